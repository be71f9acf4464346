"""The pipeline over recordings: analyse, learn, bench."""

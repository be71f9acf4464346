"""What a verdict rests on: the parts, and how much of the time each was judged. No numpy."""

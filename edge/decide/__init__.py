"""From observations to judgements: the one place that decides, rests and saves."""

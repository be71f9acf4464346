"""The shared stages, in order."""

"""Open switches and diodes in the generator's converter."""

from edge.methods.converter.detector import build

__all__ = ["build"]

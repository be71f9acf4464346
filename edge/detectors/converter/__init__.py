"""Open switches and diodes in the generator's converter."""

from edge.detectors.converter._detector import build

__all__ = ["build"]

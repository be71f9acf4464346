"""Faults of the stator winding."""

from edge.detectors.winding._detector import build

__all__ = ["build"]

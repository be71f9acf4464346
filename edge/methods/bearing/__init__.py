"""Bearing faults from the current."""

from edge.methods.bearing.detector import build

__all__ = ["build"]

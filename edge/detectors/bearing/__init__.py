"""Bearing faults from the current."""

from edge.detectors.bearing._detector import build

__all__ = ["build"]

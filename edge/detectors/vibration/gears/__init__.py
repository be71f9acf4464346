"""Gear faults from vibration: a damaged tooth, a wheel out of true, and wear."""

from edge.detectors.vibration.gears._detector import build

__all__ = ["build"]

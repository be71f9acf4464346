"""Gear faults from vibration: a damaged tooth, a wheel out of true, and wear."""

from edge.methods.vibration.gears.detector import build

__all__ = ["build"]

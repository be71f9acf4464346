"""Faults of the stator winding."""

from edge.methods.winding.detector import build

__all__ = ["build"]

"""The shaft's rotation with no speed sensor, from lines at known multiples of its speed."""

from edge.dsp._combs._meshes import MeshLines
from edge.dsp._combs._stator import StatorLines

__all__ = ["MeshLines", "StatorLines"]

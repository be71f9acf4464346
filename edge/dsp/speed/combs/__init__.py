"""The shaft's rotation with no speed sensor, from lines at known multiples of its speed."""

from edge.dsp.speed.combs.meshes import MeshLines
from edge.dsp.speed.combs.stator import StatorLines

__all__ = ["MeshLines", "StatorLines"]

"""Fast sinusoids. Phase stays in float64 cycles, which are good to a millionth after a year;
only the fraction of a cycle goes into the much cheaper float32 trigonometry.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Single = NDArray[np.floating[Any]]  # float32, which the type checker cannot follow through sums
Complex = NDArray[Any]  # the type checker takes a real array times 1j for real
Level = float | Single  # steady over a chunk, or one value a sample

# A recorder's anti-alias filter passes nothing above this share of the sample rate.
PASSBAND = 0.47


def radians(cycles: Real) -> Single:
    angle = (cycles - np.rint(cycles)).astype(np.float32)
    angle *= np.float32(2 * np.pi)
    return angle


def cosine(cycles: Real) -> Single:
    return np.cos(radians(cycles))


def sine(cycles: Real) -> Single:
    return np.sin(radians(cycles))


def turning(angle: Single) -> Complex:
    """exp(j angle), several times faster."""
    unit = np.empty(len(angle), np.complex64)
    unit.real, unit.imag = np.cos(angle), np.sin(angle)
    return unit


def present(level: Level) -> bool:
    return isinstance(level, np.ndarray) or level != 0

"""Small pieces that the spectral stages share."""

from functools import lru_cache

import numpy as np

from edge.dsp.signals import Real


def fast_length(least: int) -> int:
    """A length of at least `least` whose FFT is quick. There are few, so caches stay small."""
    power = 1 << max(0, least.bit_length() - 4)
    return next(size * power for size in (8, 9, 10, 12, 15, 16) if size * power >= least)


@lru_cache(maxsize=16)
def hann(length: int) -> Real:
    """The periodic Hann window. Shared: do not write to it."""
    return 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)


# Row k holds the coefficient of fraction**k for each of six neighbouring samples.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True))


def interpolate(rows: Real, positions: Real) -> Real:
    """(rows, n) samples at fractional `positions`, by six-point Lagrange interpolation.

    Exact for polynomials up to the fifth degree; 0.02 % in error at a tenth of the sample rate.
    """
    starts = np.minimum(np.maximum(positions.astype(np.intp) - 2, 0), rows.shape[1] - 6)
    fraction = positions - (starts + 2)
    powers = np.empty((6, len(positions)))
    powers[0] = 1
    for degree in range(1, 6):
        np.multiply(powers[degree - 1], fraction, out=powers[degree])
    values = np.zeros((len(rows), len(positions)))
    for lag, weights in enumerate(_LAGRANGE.T @ powers):
        for row, value in zip(rows, values, strict=True):
            value += weights * row[lag:].take(starts, mode="clip")
    return values

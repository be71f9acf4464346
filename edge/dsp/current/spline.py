"""Resampling by a quintic spline, for frames.

Any interpolation leaves images of a line about the sample rate, which a new grid can fold onto a
bearing's order. Lagrange's are only 30 dB down for a grid harmonic near a third of the rate. The
spline's are 70 dB down, for much the same work.
"""

import math

import numpy as np

from edge.dsp.decimate import OVERSAMPLING
from edge.dsp.signals import Complex, Real

_REACH = 4  # of the filter that undoes the spline's smoothing, in samples each way
_AT_ONCE = 2400  # points, whose working arrays stay in the processor's cache


def _pieces() -> Real:
    """Row k holds the coefficient of fraction**k for each of six neighbouring samples."""
    fractions = np.linspace(0, 1, 6)
    places = np.subtract.outer(fractions, np.arange(-2, 4)) + 3
    weights = sum((-1) ** j * math.comb(6, j) * (places - j).clip(0) ** 5 for j in range(7)) / 120
    return np.linalg.solve(np.vander(fractions, increasing=True), weights)


def _sharpening() -> Real:
    """Taps whose gain is that of 1 / sinc**6 across the decimator's passband."""
    cycles = np.linspace(0, 1 / OVERSAMPLING, 50)
    basis = 2 * np.cos(2 * np.pi * np.outer(cycles, np.arange(1, _REACH + 1))) - 2
    side = np.linalg.lstsq(basis, np.sinc(cycles) ** -6 - 1)[0]
    return np.concatenate([side[::-1], [1 - 2 * side.sum()], side])


_PIECES, _SHARPENING = _pieces(), _sharpening()


def summed_at(real: Real, imaginary: Real, positions: Real) -> Complex:
    """The running sum of some complex steps, at fractional positions."""
    sums = np.empty(len(real), np.complex128)
    for part, steps in ((sums.real, real), (sums.imag, imaginary)):
        padded = np.concatenate([steps[_REACH:0:-1], steps, steps[-2 : -_REACH - 2 : -1]])
        part[:] = np.convolve(padded, _SHARPENING, "valid")
    return _spline(sums.cumsum(out=sums), positions)


def _spline(samples: Complex, positions: Real) -> Complex:
    if len(positions) > _AT_ONCE:
        parts = np.array_split(positions, -(-len(positions) // _AT_ONCE))
        return np.concatenate([_spline(samples, part) for part in parts])
    starts = np.minimum(np.maximum(positions.astype(np.intp) - 2, 0), len(samples) - 6)
    fraction = (positions - (starts + 2)).astype(samples.dtype)
    near = np.empty((6, len(positions)), samples.dtype)
    for lag in range(6):
        samples[lag:].take(starts, out=near[lag], mode="clip")
    coefficients = (_PIECES @ near.view(np.float64)).view(samples.dtype)
    values: Complex = coefficients[5]
    for degree in range(4, -1, -1):
        values *= fraction
        values += coefficients[degree]
    return values

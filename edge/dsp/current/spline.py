"""Resampling by a quintic spline, for frames.

Any interpolation leaves images of a line about the sample rate, which a new grid can fold onto a
bearing's order. Lagrange's are only 30 dB down for a grid harmonic near a third of the rate. The
spline's are 70 dB down, for much the same work.
"""

import math

import numpy as np
from numpy.typing import NDArray

from edge.dsp.decimate import OVERSAMPLING
from edge.dsp.signals import Complex, Complex64, Indices, Real

_REACH = 4  # of the filter that undoes the spline's smoothing, in samples each way
_AT_ONCE = 6000  # points, whose working arrays stay in the processor's cache


def _pieces() -> NDArray[np.float32]:
    """The spline between the third and fourth of six samples, less the third. Row k holds the
    coefficient of fraction**k for each of the five steps between them.
    """
    fractions = np.linspace(0, 1, 6)
    places = np.subtract.outer(fractions, np.arange(-2, 4)) + 3
    weights = sum((-1) ** j * math.comb(6, j) * (places - j).clip(0) ** 5 for j in range(7)) / 120
    of_samples = np.linalg.solve(np.vander(fractions, increasing=True), weights)
    of_samples[0, 2] -= 1
    return np.asarray(-of_samples.cumsum(axis=1)[:, :5], np.float32)


def _sharpening() -> Real:
    """Taps whose gain is that of 1 / sinc**6 across the decimator's passband."""
    cycles = np.linspace(0, 1 / OVERSAMPLING, 50)
    basis = 2 * np.cos(2 * np.pi * np.outer(cycles, np.arange(1, _REACH + 1))) - 2
    side = np.linalg.lstsq(basis, np.sinc(cycles) ** -6 - 1)[0]
    return np.concatenate([side[::-1], [1 - 2 * side.sum()], side])


_PIECES, _SHARPENING = _pieces(), _sharpening()


def summed_at(real: Real, imaginary: Real, positions: Real) -> Complex:
    """The running sum of some complex steps, at fractional positions.

    Only the sum needs double precision. What the spline adds to it is as small as a step.
    """
    steps = np.empty(len(real), np.complex128)
    for part, given in ((steps.real, real), (steps.imag, imaginary)):
        padded = np.concatenate([given[_REACH:0:-1], given, given[-2 : -_REACH - 2 : -1]])
        part[:] = np.convolve(padded, _SHARPENING, "valid")
    whole = positions.astype(np.intp).clip(2, len(steps) - 4)
    starts, fractions = whole - 1, (positions - whole).astype(np.complex64)
    values, single = steps.cumsum().take(whole), steps.astype(np.complex64)
    for first in range(0, len(positions), _AT_ONCE):
        points = slice(first, first + _AT_ONCE)
        values[points] += _spline(single, starts[points], fractions[points])
    return values


def _spline(steps: Complex64, starts: Indices, fractions: Complex64) -> Complex64:
    near = np.empty((5, len(starts)), np.complex64)
    for lag in range(5):
        steps[lag:].take(starts, out=near[lag], mode="clip")
    coefficients = (_PIECES @ near.view(np.float32)).view(np.complex64)
    values: Complex64 = coefficients[5]
    for degree in range(4, -1, -1):
        values *= fractions
        values += coefficients[degree]
    return values

"""A linear law between phasors, fitted on their mean products, that knows what it has not seen."""

import math
from collections.abc import Mapping

import numpy as np

from edge.dsp.signals import Complex, Real

SIGMAS = 3.0


def products(phasors: Complex) -> Complex:
    return np.outer(phasors.conj(), phasors)


def packed(matrix: Complex) -> Real:
    """The real part is symmetric and the imaginary part is antisymmetric: their sum holds both."""
    return (matrix.real + matrix.imag).ravel()


def unpacked(values: Real) -> Complex:
    square = values.reshape(math.isqrt(len(values)), -1)
    return (square + square.T) / 2 + 0.5j * (square - square.T)


class Fit:
    """Bayesian least squares (Bishop 2006, section 3.3) for one phasor on some of the others.

    `spreads` gives each cause's place, and how large its coefficient may be before anything is
    known. The data counts as `weight` independent observations, each in error by `error`.
    """

    def __init__(
        self, means: Complex, weight: float, effect: int, spreads: Mapping[int, float], error: float
    ) -> None:
        causes, sizes = list(spreads), np.array(list(spreads.values()))
        scales = np.outer(sizes, sizes)  # in these units the matrix is well conditioned
        gain = weight / error**2
        information = np.eye(len(causes)) + gain * scales * means[np.ix_(causes, causes)]
        covariance = np.linalg.inv(information) * scales
        self._covariance = np.zeros_like(means)
        self._covariance[np.ix_(causes, causes)] = covariance
        self.coefficients = np.zeros(len(means), dtype=np.complex128)
        self.coefficients[causes] = gain * covariance @ means[causes, effect]
        self._weights = -self.coefficients
        self._weights[effect] = 1
        self.scatter = math.sqrt(abs(np.vdot(self._weights, means @ self._weights)))
        self._covariance *= max(1.0, self.scatter / error) ** 2  # the data is worse than assumed

    def residual(self, phasors: Complex) -> Complex:
        """What the law leaves of the effect; the last axis holds the phasors."""
        return phasors @ self._weights

    def doubt(self, phasors: Complex) -> float:
        """How far the law itself may be wrong here."""
        return SIGMAS * math.sqrt(abs(phasors @ self._covariance @ phasors.conj()))

"""The filter bank and Fisher discriminant of Brigham et al. 2020."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.dsp.signals import Real

HARMONICS = 20


def band_magnitudes(
    samples: Real, rate_hz: float, grid_hz: float, bands_hz: Sequence[tuple[float, float]]
) -> Real:
    """For each supply harmonic, the mean of the spectrum over the bands at these offsets from it
    (equations 2 to 5), in the samples' units. Zero where the sample rate does not reach.
    """
    window = np.hamming(len(samples))
    spectrum = np.abs(np.fft.rfft(samples * window)) * 2 / window.sum()
    means = np.zeros(HARMONICS)
    for index in range(HARMONICS):
        edges_hz = (index + 1) * grid_hz + np.array(bands_hz)
        edges = np.floor(edges_hz * len(samples) / rate_hz).astype(int).clip(0)
        if edges.max() < len(spectrum):
            means[index] = np.concatenate([spectrum[low : high + 1] for low, high in edges]).mean()
    return means


@dataclass(frozen=True)
class Fisher:
    """A projection on which the healthy mean is 0 and the faulty mean 1."""

    weights: Real
    healthy_mean: Real

    @classmethod
    def fit(cls, healthy: Real, faulty: Real) -> "Fisher | None":
        """Equation 14, for a row for each record. None if the classes cannot be told apart."""
        means = healthy.mean(axis=0), faulty.mean(axis=0)
        within = np.vstack([healthy - means[0], faulty - means[1]])
        between = means[1] - means[0]
        # The pseudo-inverse is the inverse wherever there is one.
        weights = np.linalg.pinv(within.T @ within, hermitian=True) @ between
        distance = weights @ between
        return cls(weights / distance, means[0]) if distance > 0 else None

    def position(self, features: Real) -> float:
        return float((features - self.healthy_mean) @ self.weights)

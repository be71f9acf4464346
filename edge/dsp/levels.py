"""Broadband measures of an acceleration signal."""

import math

import numpy as np

from edge.dsp.signals import Real
from edge.dsp.spectra import hann

QUANTITIES = ("velocity_mm_s", "acceleration_m_s2", "crest_factor", "kurtosis")
SHORTEST_S = 0.5  # for velocity: in less, the window spills low tones across the band's edge


class Levels:
    """Gathers pieces of about a second, each taken about its own mean."""

    def __init__(self, rate_hz: float, velocity_band_hz: tuple[float, float]) -> None:
        self._rate_hz = rate_hz
        self._band_hz = velocity_band_hz
        self._count = 0
        self._squares = self._fourths = self._velocity_squares = self._peak = 0.0

    @property
    def duration_s(self) -> float:
        return self._count / self._rate_hz

    def add(self, acceleration_m_s2: Real) -> None:
        count = len(acceleration_m_s2)
        if count < SHORTEST_S * self._rate_hz:
            return
        centred = acceleration_m_s2 - acceleration_m_s2.mean()
        squares = centred * centred
        self._count += count
        self._squares += float(squares.sum())
        self._fourths += float(squares @ squares)
        self._peak = max(self._peak, math.sqrt(squares.max()))
        bin_hz = self._rate_hz / count
        first, last = (round(edge / bin_hz) for edge in self._band_hz)
        band = np.fft.rfft(centred * hann(count))[max(first, 1) : last + 1]
        velocity = np.abs(band) / (2 * np.pi * bin_hz * (max(first, 1) + np.arange(len(band))))
        # Parseval's theorem, for one side of the spectrum and a window of mean square 3/8.
        self._velocity_squares += 2 * float(velocity @ velocity) / (count * 3 / 8)

    def values(self) -> dict[str, float]:
        """RMS velocity and acceleration, peak over RMS, and kurtosis (3 for Gaussian noise)."""
        power = max(self._squares / self._count, 1e-100)
        measured = (
            1000 * math.sqrt(self._velocity_squares / self._count),
            math.sqrt(power),
            self._peak / math.sqrt(power),
            self._fourths / self._count / power**2,
        )
        return dict(zip(QUANTITIES, measured, strict=True))

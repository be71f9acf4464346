"""Broadband measures of an acceleration signal."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.dsp.decimate import Decimator, factor_for
from edge.dsp.signals import Real
from edge.dsp.spectra import fast_length, hann, row_medians

QUANTITIES = ("velocity_mm_s", "acceleration_m_s2", "crest_factor", "kurtosis")
SHORTEST_S = 0.5  # for velocity: in less, the window spills low tones across the band's edge
# Where a recorder stalls more often than that, its scraps are measured once they add up to a
# second. Each must hold this many cycles of the velocity band's lower edge.
SCRAP_CYCLES, SCRAPS_S = 2, 1.0
SCRAP_TREND = 3  # the degree of a polynomial that takes out what is slower than half a cycle or so
GROUP_BINS = 64  # wide against a tone, and narrow against a resonance
# A band that starts below this needs finer bins than a second gives. The slow spectrum has them,
# and hands over to the other gradually, so that a tone in between is counted once.
SLOW_BELOW_HZ = 8.0
HANDOVER_HZ = (16.0, 32.0)
SLOW_CYCLES = (3, 8)  # of a band's lower edge: the least that measures it, and all that is kept
BATCH = 4  # pieces; numpy transforms four rows in the time of two

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Spectrum:
    """The mean square of acceleration in each bin. Bin k lies at k × bin_hz."""

    power: Real
    bin_hz: float
    averages: int = 1

    @classmethod
    def of(cls, samples: Real, rate_hz: float) -> "Spectrum":
        """For samples whose mean is nought."""
        return _summed((samples * hann(len(samples)))[np.newaxis], np.ones(1), rate_hz)

    @cached_property
    def hz(self) -> Real:
        return self.bin_hz * np.arange(len(self.power), dtype=np.float64)

    @cached_property
    def floor(self) -> Real:
        """The power of a bin between the tones, for each group of bins."""
        groups = self.power[: len(self.power) // GROUP_BINS * GROUP_BINS].reshape(-1, GROUP_BINS)
        # The median of a mean of exponential variables lies this far below their mean.
        floor: Real = row_medians(groups) / (1 - 1 / (3 * self.averages))
        return floor

    def mean_square(self, band_hz: tuple[float, float], velocity: bool = False) -> float:
        """Of acceleration in m/s², or of velocity in mm/s."""
        first, last = (round(edge / self.bin_hz) for edge in band_hz)
        band = slice(max(first, 1), last + 1)
        weights = (1000 / (2 * np.pi * self.hz[band])) ** 2 if velocity else 1.0
        return float(np.sum(weights * self.power[band]))

    def noise_mean_square(self, band_hz: tuple[float, float]) -> float:
        """Of acceleration, without the tones."""
        first, end = (round(edge / self.bin_hz / GROUP_BINS) for edge in band_hz)
        return GROUP_BINS * float(self.floor[first:end].sum())

    def share(self, slow: bool) -> "Spectrum":
        """The part below the handover, or the part above it."""
        weights = np.interp(self.hz, HANDOVER_HZ, (1.0, 0.0) if slow else (0.0, 1.0))
        return Spectrum(weights * self.power, self.bin_hz, self.averages)

    def on_bins_of(self, other: "Spectrum") -> Real:
        if (self.bin_hz, len(self.power)) == (other.bin_hz, len(other.power)):
            return self.power
        below = np.interp(
            other.hz + other.bin_hz / 2, self.hz + self.bin_hz / 2, self.power.cumsum()
        )
        power: Real = np.diff(below, prepend=0.0)
        return power


class Levels:
    """Gathers pieces of about a second, each taken about its own mean."""

    def __init__(
        self, rate_hz: float, velocity_band_hz: tuple[float, float], block_s: float = 1.0
    ) -> None:
        """`block_s` is the length of the stretches that `blocks` describes."""
        self._rate_hz = rate_hz
        self._band_hz = velocity_band_hz
        self._block = max(round(block_s * rate_hz), 1)
        self._count = 0
        self._squares = self._fourths = self._peak = 0.0
        self._first: Spectrum | None = None
        self._energy = np.zeros(0)
        self._blocks: list[Real] = []
        self._waiting: list[tuple[Floats, float]] = []  # tapered pieces, and their units
        self._scraps: list[Floats] = []  # in a row, each between two gaps

    @property
    def duration_s(self) -> float:
        return self._count / self._rate_hz

    def add(self, acceleration_m_s2: Floats, unit_m_s2: float = 1.0) -> None:
        """Samples in single precision are quicker. Give those in a unit near their RMS."""
        seconds = len(acceleration_m_s2) / self._rate_hz
        if seconds >= SHORTEST_S:
            pieces = max(round(seconds), 1)
            for k in range(pieces):
                piece = acceleration_m_s2[k * len(acceleration_m_s2) // pieces :]
                self._add(piece[: len(acceleration_m_s2) // pieces], unit_m_s2)
            self._scraps = []
        elif seconds * self._band_hz[0] >= SCRAP_CYCLES and not self._count:
            self._scraps.append(_level(unit_m_s2 * acceleration_m_s2.astype(np.float64)))
            if sum(map(len, self._scraps)) >= SCRAPS_S * self._rate_hz:
                for scrap in self._scraps:
                    self._add(scrap, 1.0)
                self._scraps = []

    def spectrum(self) -> Spectrum:
        self._transform()
        assert self._first
        return Spectrum(self._energy / self._count, self._first.bin_hz, len(self._blocks))

    def blocks(self) -> tuple[Real, Real]:
        """The mean square and the kurtosis of each short stretch."""
        squares, fourths = np.concatenate(self._blocks, axis=1)
        return squares, fourths / np.maximum(squares, 1e-100) ** 2

    def values(self) -> dict[str, float]:
        """RMS velocity and acceleration, peak over RMS, and kurtosis (3 for Gaussian noise)."""
        power = max(self._squares / self._count, 1e-100)
        measured = (
            math.sqrt(self.spectrum().mean_square(self._band_hz, velocity=True)),
            math.sqrt(power),
            self._peak / math.sqrt(power),
            self._fourths / self._count / power**2,
        )
        return dict(zip(QUANTITIES, measured, strict=True))

    def _add(self, piece: Floats, unit: float) -> None:
        precision: Any = piece.dtype.type
        count, window = len(piece), hann(len(piece), precision)
        centred = piece - piece.sum() / count
        squares = centred * centred
        self._count += count
        self._squares += unit**2 * float(centred @ centred)
        self._fourths += unit**4 * float(squares @ squares)
        self._peak = max(self._peak, unit * math.sqrt(squares.max()))
        blocks = max(count // self._block, 1)
        rows = squares[: count // blocks * blocks].reshape(blocks, -1)
        moments = np.array([rows.sum(axis=1), np.vecdot(rows, rows)], np.float64)
        self._blocks.append(moments * [[unit**2 / rows.shape[1]], [unit**4 / rows.shape[1]]])
        if self._waiting and len(self._waiting[0][0]) != count:
            self._transform()
        centred *= window
        self._waiting.append((centred, unit))
        if len(self._waiting) == BATCH:
            self._transform()

    def _transform(self) -> None:
        if not self._waiting:
            return
        pieces, units = zip(*self._waiting, strict=True)
        self._waiting = []
        spectrum = _summed(np.array(pieces), np.square(units), self._rate_hz)
        if not self._first:
            self._first, self._energy = spectrum, np.zeros(len(spectrum.power))
        self._energy += len(pieces[0]) * spectrum.on_bins_of(self._first)


def _level(scrap: Real) -> Real:
    """Without the tower's sway, which so short a window would spill into the velocity band."""
    at = np.linspace(-1, 1, len(scrap))
    trend = np.polyfit(at, scrap, SCRAP_TREND, w=np.sqrt(hann(len(scrap))))
    return scrap - np.polyval(trend, at)


def _summed(tapered: Floats, weights: Real, rate_hz: float) -> Spectrum:
    """The weighted sum of the spectra of some rows, each under a Hann window."""
    count = tapered.shape[1]
    length = count if count % 100 == 0 else fast_length(count)
    if count < SHORTEST_S * rate_hz:  # a scrap's bins would be too coarse for the bands' edges
        length = fast_length(round(rate_hz))
    power = np.abs(np.fft.rfft(tapered, length, norm="ortho"))
    power *= power
    # Parseval's theorem, for one side of the spectrum and a window of mean square 3/8.
    return Spectrum(weights * (2 / (count * 3 / 8)) @ power, rate_hz / length)


class SlowSignal:
    """The latest unbroken stretch, decimated, for bands that reach down to `lowest_hz`."""

    def __init__(self, rate_hz: float, lowest_hz: float) -> None:
        self._decimator = Decimator(factor_for(rate_hz, HANDOVER_HZ[1]))
        self._rate_hz = rate_hz / self._decimator.factor
        self._longest_s = SLOW_CYCLES[1] / lowest_hz
        self._samples = np.zeros(0)

    def add(self, acceleration_m_s2: Real, keep_s: float) -> None:
        fresh = self._decimator.feed(acceleration_m_s2[np.newaxis])[0]
        most = math.ceil(max(self._longest_s, keep_s) * self._rate_hz)
        self._samples = np.concatenate([self._samples, fresh])[-most:]

    def reset(self) -> None:
        self._decimator.reset()
        self._samples = np.zeros(0)

    def spectrum(self, low_hz: float, least_s: float) -> Spectrum | None:
        """Of the last `least_s`, or of more if a band from `low_hz` needs it; None if too short."""
        if len(self._samples) < 0.95 * SLOW_CYCLES[0] / low_hz * self._rate_hz:
            return None
        samples = self._samples[-math.ceil(max(SLOW_CYCLES[1] / low_hz, least_s) * self._rate_hz) :]
        # A sensor's bias drifts, and integration to velocity would make much of that.
        ramp = np.linspace(-1, 1, len(samples))
        level = samples - samples.mean() - ramp * (ramp @ samples) / (ramp @ ramp)
        return Spectrum.of(level, self._rate_hz)

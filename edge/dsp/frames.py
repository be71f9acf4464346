"""Synchronous resampling and FFT framing: the current's modulation against shaft order."""

import math
from functools import lru_cache

import numpy as np

from edge.dsp.decimate import Decimator, factor_for
from edge.dsp.signals import Complex, Frame, Framing, Real, Rotation, Track
from edge.dsp.spectra import fast_length, hann, interpolate
from edge.machine import RANGE_MARGIN

_MOST_SAMPLES = 500_000  # a shaft that crawls must not fill the memory
_EDGE = 4  # samples that interpolation needs on each side

# Places in a frame that each stand for an equal share of the Hann window's weight.
_PLACES = np.linspace(0, 1, 201)
_PROFILE = np.interp(
    (np.arange(24) + 0.5) / 24, _PLACES - np.sin(2 * np.pi * _PLACES) / (2 * np.pi), _PLACES
)


@lru_cache(maxsize=32)
def _undifference(bins: int, size: int) -> Complex:
    """Undoes, in the spectrum, the taking of two differences. Order 0 is lost."""
    return np.append(0j, np.expm1(2j * np.pi * np.arange(1, bins) / size) ** -2)


class Framer:
    """Gathers tracks, and gives a frame each time the shaft has turned half a frame further."""

    def __init__(self, framing: Framing, rate_hz: float, generator_top_hz: float) -> None:
        self.framing = framing
        shaft_top_hz = generator_top_hz * framing.shaft.ratio * (1 + RANGE_MARGIN)
        factor = factor_for(rate_hz, framing.top_order * shaft_top_hz)
        self._decimator = Decimator(factor, increments=True)
        self._rate_hz = rate_hz / factor
        self._pieces: list[Real] = []  # rows: steps of log amplitude, phase and revolutions
        self._levels: list[tuple[float, float, float]] = []  # each hop's time, amplitude, error
        self._revs = 0.0
        self._count = 0
        self._end_s = 0.0
        self._phases = 0
        self._full_load_a = 0.0
        self._framed = False

    def feed(self, track: Track, rotation: Rotation) -> list[Frame]:
        frames = [] if track.follows else self.flush()
        times_s = track.start_s + np.arange(len(track.steps)) / track.rate_hz
        revs = np.interp(times_s, rotation.times_s, rotation.revs) * self.framing.shaft.ratio
        rows = np.empty((3, len(revs)))
        rows[0], rows[1] = track.steps.real, track.steps.imag
        rows[2, 1:] = revs[1:] - revs[:-1]
        rows[2, 0] = rows[2, 1]
        self._end_s, self._phases = float(times_s[-1]), track.phases
        self._full_load_a = track.full_load_a
        self._levels.append((self._end_s, track.amplitude_a, rotation.error))
        self._hold(self._decimator.feed(rows))

        frame_revs = self.framing.frame_revs
        while self._revs * (1 - 2 * _EDGE / max(self._count, 1)) > frame_revs:
            steps = self._take()
            sums = steps.cumsum(axis=1)
            frames.append(self._frame(sums, frame_revs))
            used = int(np.searchsorted(sums[2], sums[2, 0] + frame_revs / 2))
            self._hold(steps[:, max(used, 1) :])
            self._framed = True
        if self._count > _MOST_SAMPLES:
            frames += self.flush()
        return frames

    def flush(self) -> list[Frame]:
        """The signal breaks here. A stretch that gave no frame may give one short frame."""
        frames = []
        enough = self._revs >= self.framing.shortest_revs and self._count > 8 * _EDGE
        if enough and not self._framed:
            sums = self._take().cumsum(axis=1)
            frames.append(self._frame(sums, float(sums[2, -_EDGE] - sums[2, _EDGE - 1])))
        self._pieces, self._levels = [], []
        self._revs, self._count, self._framed = 0.0, 0, False
        self._decimator.reset()
        return frames

    def _hold(self, steps: Real) -> None:
        self._pieces.append(steps)
        self._revs += float(steps[2].sum())
        self._count += steps.shape[1]

    def _take(self) -> Real:
        steps = np.concatenate(self._pieces, axis=1)
        self._pieces, self._revs, self._count = [], 0.0, 0
        return steps

    def _frame(self, sums: Real, revs: float) -> Frame:
        framing = self.framing
        revs = min(revs, framing.frame_revs)
        turned = np.maximum.accumulate(sums[2]) - sums[2, _EDGE - 1]
        indices = np.arange(len(turned), dtype=np.float64)
        # More points than samples, or the slow part of the frame would alias.
        bins = math.ceil(framing.top_order * framing.frame_revs) + 1
        samples = np.searchsorted(turned, revs) * framing.frame_revs / revs
        size = fast_length(int(max(1.2 * samples, 2.2 * bins)))
        count = round(size * revs / framing.frame_revs)
        positions = np.interp(np.arange(count + 2) * (framing.frame_revs / size), turned, indices)
        rows = interpolate(sums[:2], positions)

        # Against its own angle a synchronous machine's phase is a straight line. The modulation
        # is then in the timing, so phase is taken against that of a steady carrier.
        span = positions[count] - positions[0]
        rad_a_sample = (rows[1, count] - rows[1, 0]) / span
        rows[1] -= rad_a_sample * positions
        # Differences flatten the steep spectrum of gusts, which would leak through the window.
        rows = rows[:, 1:] - rows[:, :-1]
        windowed = ((rows[:, 1:] - rows[:, :-1]) * hann(count)).astype(np.float32)
        spectra = np.fft.rfft(windowed, size, norm="forward")[:, :bins]
        spectra = spectra * _undifference(bins, size) * (4 * size / count)

        stride = max(1, count // 50)
        at = (_PROFILE * (count - stride)).astype(np.intp)
        profile = stride * framing.frame_revs / size / (positions[at + stride] - positions[at])
        delay = self._decimator.delay
        start_s = self._end_s - (len(turned) - positions[0] + delay) / self._rate_hz
        self._levels = [level for level in self._levels if level[0] >= start_s]
        amplitude_a = sum(level for _, level, _ in self._levels) / len(self._levels)
        return Frame(
            shaft=framing.shaft,
            frame_revs=framing.frame_revs,
            revs=revs,
            start_s=float(start_s),
            end_s=float(start_s + span / self._rate_hz),
            speed_hz=float(revs / span * self._rate_hz),
            speeds_hz=profile * self._rate_hz,
            fundamental_hz=float(rad_a_sample * self._rate_hz / (2 * np.pi)),
            amplitude_a=amplitude_a,
            phases=self._phases,
            amplitude=spectra[0],
            phase=spectra[1],
            speed_error=sum(error for _, _, error in self._levels) / len(self._levels),
            load=amplitude_a / self._full_load_a,
        )

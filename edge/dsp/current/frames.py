"""Synchronous resampling and FFT framing: the current's modulation against shaft order."""

import math
from functools import lru_cache

import numpy as np

from edge.dsp.current.spline import summed_at
from edge.dsp.decimate import Decimator, factor_for
from edge.dsp.signals import Complex, Frame, Framing, Real, Rotation, Speed, Track
from edge.dsp.spectra import fast_length, hann
from edge.machine import RANGE_MARGIN

_MOST_SAMPLES = 500_000  # a shaft that crawls must not fill the memory
_MOST_WAITING = 12_000  # samples; a slow shaft's hops are thinned out in bulk, which is cheaper
_EDGE = 4  # samples that interpolation needs on each side

# Places in a frame that each stand for an equal share of the Hann window's weight.
_PLACES = np.linspace(0, 1, 201)
PROFILE = np.interp(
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
        self._phases = 0
        self._end_s = self._full_load_a = 0.0
        self.restart()

    def restart(self) -> None:
        """Drop what has been gathered."""
        self._waiting: list[tuple[Track, Rotation]] = []
        self._pieces: list[Real] = []  # rows: steps of log amplitude, phase and revolutions
        self._levels: list[tuple[float, float, float]] = []  # each hop's time, amplitude, error
        self._revs = self._waiting_revs = 0.0
        self._count = 0
        self._framed = False
        self._decimator.reset()

    def follow(self, track: Track | None, speed: Speed, last: bool) -> list[Frame]:
        """Take the next hop, whether or not it can be used."""
        frames = self.flush() if speed.changed else []
        if track and speed.rotation:
            frames += self.feed(track, speed.rotation)
        if last or not (track and speed.rotation):
            frames += self.flush()
        return frames

    def feed(self, track: Track, rotation: Rotation) -> list[Frame]:
        frames = [] if track.follows else self.flush()
        frame_revs = self.framing.frame_revs
        self._waiting.append((track, rotation))
        self._waiting_revs += (rotation.revs[-1] - rotation.revs[0]) * self.framing.shaft.ratio
        room = len(self._waiting) * len(track.steps) < _MOST_WAITING
        if room and self._revs + self._waiting_revs < frame_revs:
            return frames
        self._thin_out()
        while self._revs * (1 - 2 * _EDGE / max(self._count, 1)) > frame_revs:
            steps = self._take()
            turned = steps[2].cumsum()
            frames.append(self._frame(steps, turned, frame_revs))
            used = int(np.searchsorted(turned, turned[0] + frame_revs / 2))
            self._hold(steps[:, max(used, 1) :].copy())
            self._framed = True
        if self._count > _MOST_SAMPLES:
            frames += self.flush()
        return frames

    def flush(self) -> list[Frame]:
        """The signal breaks here. A stretch that gave no frame may give one short frame."""
        frames = []
        self._thin_out()
        enough = self._revs >= self.framing.shortest_revs and self._count > 8 * _EDGE
        if enough and not self._framed:
            steps = self._take()
            turned = steps[2].cumsum()
            frames.append(self._frame(steps, turned, float(turned[-_EDGE] - turned[_EDGE - 1])))
        self.restart()
        return frames

    def _thin_out(self) -> None:
        """Put the waiting hops beside the shaft's angle, at the rate that the frames need."""
        if not self._waiting:
            return
        rows, end = np.empty((3, sum(len(track.steps) for track, _ in self._waiting))), 0
        for track, rotation in self._waiting:
            count = len(track.steps)
            part, end = rows[:, end : end + count], end + count
            part[0], part[1] = track.steps.real, track.steps.imag
            revs = rotation.sampled(track.start_s, track.rate_hz, count)
            np.subtract(revs[1:], revs[:-1], out=part[2, 1:])
            part[2, 0] = part[2, 1]
            self._end_s = track.start_s + (count - 1) / track.rate_hz
            self._levels.append((self._end_s, track.amplitude_a, rotation.error))
        rows[2] *= self.framing.shaft.ratio
        self._phases, self._full_load_a = track.phases, track.full_load_a
        self._waiting, self._waiting_revs = [], 0.0
        self._hold(self._decimator.feed(rows))

    def _hold(self, steps: Real) -> None:
        self._pieces.append(steps)
        self._revs += float(steps[2].sum())
        self._count += steps.shape[1]

    def _take(self) -> Real:
        steps = np.concatenate(self._pieces, axis=1)
        self._pieces, self._revs, self._count = [], 0.0, 0
        return steps

    def _frame(self, steps: Real, turned: Real, revs: float) -> Frame:
        framing = self.framing
        revs = min(revs, framing.frame_revs)
        if steps[2].min() < 0:
            turned = np.maximum.accumulate(turned)
        turned = turned - turned[_EDGE - 1]
        # More points than samples, or the slow part of the frame would alias; and so would the
        # images that interpolation leaves of strong lines near half the sample rate.
        bins = math.ceil(framing.top_order * framing.frame_revs) + 1
        samples = np.searchsorted(turned, revs) * framing.frame_revs / revs
        size = fast_length(int(max(1.2 * samples, 2.2 * bins)))
        count = round(size * revs / framing.frame_revs)
        angles = np.arange(count + 2) * (framing.frame_revs / size)
        positions = np.interp(angles, turned, np.arange(len(turned), dtype=np.float64))

        # Against its own angle a synchronous machine's phase is a straight line. The modulation
        # is then in the timing, so phase is taken against that of a steady carrier.
        span = positions[count] - positions[0]
        rad_a_sample = steps[1, round(positions[0]) + 1 : round(positions[count]) + 1].mean()
        logs = summed_at(steps[0], steps[1] - rad_a_sample, positions)
        # Differences flatten the steep spectrum of gusts, which would leak through the window.
        logs = (logs[1:] - logs[:-1]).astype(np.complex64)
        logs = logs[1:] - logs[:-1]
        windowed = np.array([logs.real, logs.imag])
        windowed *= hann(count, np.float32)
        spectra = np.fft.rfft(windowed, size, norm="forward")[:, :bins]
        spectra = spectra * (_undifference(bins, size) * (4 * size / count))

        stride = max(1, count // 50)
        at = (PROFILE * (count - stride)).astype(np.intp)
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
            fast=framing.fast,
        )

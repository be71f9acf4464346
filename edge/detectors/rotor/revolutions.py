"""Gathers speed and current over windows of rotor revolutions."""

from dataclasses import dataclass

import numpy as np

from edge.detectors.base import Setup
from edge.dsp.signals import Hop, Real, Rotation, Track

POINTS_PER_REV = 12
WINDOW_REVS = 16
WINDOW_S = 5.0  # at the least, so that a streak of windows outlasts a gust
SHORTEST_REVS = 2.5


@dataclass(frozen=True)
class Revolutions:
    """Points evenly spaced in time. Logarithms, so that a ripple is a share of the whole."""

    revs: Real  # of the rotor, counted from the last break
    log_speed: Real
    log_current: Real
    rotor_hz: float
    amplitude_a: float
    gain: float  # what averaging into points has left of order 1
    start_s: float = 0.0

    @property
    def span(self) -> float:
        return float(self.revs[-1] - self.revs[0])


class Gatherer:
    def __init__(self, setup: Setup) -> None:
        machine = setup.machine
        self._ratio = machine.rotor.ratio
        self._pole_pairs = machine.pole_pairs if machine.speed_from == "current" else None
        top_hz = machine.shaft_hz[1] * self._ratio
        self.window_revs = max(WINDOW_REVS, round(WINDOW_S * top_hz))
        self.window_s = self.window_revs / top_hz
        self.follows = False  # the latest window continues the one before, angle and all
        self._short_will_do = not setup.live
        self._hops: list[tuple[Track, Rotation]] = []
        self._revs = 0.0
        self._origin: float | None = None

    def restart(self) -> None:
        self._hops, self._revs, self._origin = [], 0.0, None

    def feed(self, hop: Hop) -> Revolutions | None:
        track, rotation = hop.track, hop.rotation
        if track and rotation:
            if not track.follows:
                self.restart()
            self._hops.append((track, rotation))
            self._revs += rotation.speed_hz * self._ratio * len(track.steps) / track.rate_hz
        short = hop.last and self._short_will_do and self._revs >= SHORTEST_REVS
        window = self._window() if short or self._revs >= self.window_revs else None
        if not (track and rotation):
            self.restart()
        elif window:
            self._hops, self._revs = [], 0.0
        return window

    def _window(self) -> Revolutions:
        tracks = [track for track, _ in self._hops]
        logs = np.concatenate([track.steps for track in tracks]).cumsum()
        rate_hz = tracks[0].rate_hz
        if self._pole_pairs:
            revs = logs.imag * (self._ratio / (2 * np.pi * self._pole_pairs))
        else:
            revs = self._sensed_revs(len(logs), rate_hz)
        # Averaging twice, over a point and then over two, keeps harmonics from folding down.
        size = max(1, round(len(logs) / self._revs / POINTS_PER_REV))
        count = len(logs) // size
        starts = np.arange(count) * size
        angle = np.add.reduceat(revs[: count * size], starts) / size
        level = np.add.reduceat(logs.real[: count * size], starts) / size
        turned = np.diff(angle)
        step = float(turned.mean())
        self.follows, origin = self._origin is not None, self._origin or 0.0
        self._origin = (origin + float(revs[-1])) % 1
        self._short_will_do = False
        return Revolutions(
            revs=origin + angle[1:] - turned / 2,
            log_speed=np.log(np.maximum(turned, 0.1 * step)),
            log_current=(level[1:] + level[:-1]) / 2,
            rotor_hz=step * rate_hz / size,
            amplitude_a=sum(track.amplitude_a for track in tracks) / len(tracks),
            gain=float(np.sinc(step) ** 2),
            start_s=tracks[0].start_s,
        )

    def _sensed_revs(self, count: int, rate_hz: float) -> Real:
        """The rotor's angle at each sample of the track, from a speed sensor or stated speed."""
        times_s = np.concatenate([rotation.times_s[1:] for _, rotation in self._hops])
        revs = np.concatenate([np.diff(rotation.revs) for _, rotation in self._hops]).cumsum()
        track, rotation = self._hops[0]
        sensed: Real = np.interp(
            track.start_s + np.arange(count) / rate_hz,
            np.append(rotation.times_s[0], times_s),
            np.append(0.0, revs * self._ratio),
        )
        return sensed

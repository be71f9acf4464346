"""Gathers speed and current over windows of rotor revolutions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.dsp.signals import Complex, Hop, Real
from edge.machine import Machine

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
    start_s: float

    @property
    def span(self) -> float:
        return float(self.revs[-1] - self.revs[0])


class _Stretch(NamedTuple):
    """What is kept of a hop."""

    steps: Complex
    revs: Real  # of the generator, from the window's start
    amplitude_a: float


class RevolutionWindows:
    def __init__(self, machine: Machine) -> None:
        self._ratio = machine.rotor.ratio
        self._pole_pairs = machine.pole_pairs if machine.speed_from == "current" else None
        top_hz = machine.shaft_hz[1] * self._ratio
        self.window_revs = max(WINDOW_REVS, round(WINDOW_S * top_hz))
        self.window_s = self.window_revs / top_hz
        self.follows = False  # the latest window continues the one before, angle and all
        self._short_will_do = True  # for the first window, if the signal breaks off
        self._hops: list[_Stretch] = []
        self._start_s = self._rate_hz = 0.0
        self._revs = 0.0
        self._origin: float | None = None

    def restart(self) -> None:
        self._hops, self._revs, self._origin = [], 0.0, None

    def feed(self, hop: Hop) -> Revolutions | None:
        track, rotation = hop.track, hop.rotation
        if track and rotation:
            if hop.first or not track.follows:
                self.restart()
            if not self._hops:
                self._start_s, self._rate_hz = track.start_s, track.rate_hz
            revs = rotation.sampled(track.start_s, track.rate_hz, len(track.steps))
            revs = revs + (self._revs / self._ratio - rotation.revs[0])
            self._hops.append(_Stretch(track.steps, revs, track.amplitude_a))
            self._revs += float(rotation.revs[-1] - rotation.revs[0]) * self._ratio
        short = hop.last and self._short_will_do and self._revs >= SHORTEST_REVS
        window = self._window() if short or self._revs >= self.window_revs else None
        if not (track and rotation):
            self.restart()
        elif window:
            self._hops, self._revs = [], 0.0
        return window

    def _window(self) -> Revolutions:
        logs = np.concatenate([hop.steps for hop in self._hops])
        logs.cumsum(out=logs)
        if self._pole_pairs:
            revs = logs.imag * (self._ratio / (2 * np.pi * self._pole_pairs))
        else:
            revs = np.concatenate([hop.revs for hop in self._hops]) * self._ratio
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
            rotor_hz=step * self._rate_hz / size,
            amplitude_a=sum(hop.amplitude_a for hop in self._hops) / len(self._hops),
            gain=float(np.sinc(step) ** 2),
            start_s=self._start_s,
        )

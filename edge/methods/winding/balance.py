"""The balance of three currents, and how far it has moved."""

import cmath
import math
from collections import deque
from collections.abc import Collection, Sequence
from statistics import median
from typing import NamedTuple

from edge.dsp.signals import Track

LEAST_TURN_RAD = 0.15  # a grid's frequency changes by less than this a hop: 0.012 Hz in 2 s
TURN_MEMORY_S = 120.0  # by then the recent reference has taken up the new angle


class Balance(NamedTuple):
    """The sequence currents in peak amperes, and how much the negative one scatters."""

    positive: float
    negative: complex
    zero: complex
    scatter: float = 0.0

    @classmethod
    def from_values(cls, values: Sequence[float]) -> "Balance":
        return cls(values[0], complex(*values[1:3]), complex(*values[3:5]), values[5])

    def values(self) -> list[float]:
        parts = self.negative.real, self.negative.imag, self.zero.real, self.zero.imag
        return [self.positive, *parts, self.scatter]

    def change_from(self, usual: "Balance", turn_rad: float = 0.0) -> float:
        """Amperes of negative sequence that neither load, the sensors nor a turn explain."""
        gain = self.positive / usual.positive
        moved = _distance(self.negative, usual.negative, gain)
        if turn_rad:
            apart_rad = cmath.phase(self.negative * usual.negative.conjugate())
            turned = usual.negative * cmath.rect(1, min(max(apart_rad, -turn_rad), turn_rad))
            moved = min(moved, _distance(self.negative, turned, gain))
        return max(0.0, moved - _distance(self.zero, usual.zero, gain))

    def towards(self, new: "Balance", weight: float) -> "Balance":
        error = new.negative - self.negative
        variance = self.scatter**2 + weight * abs(error) ** 2
        return Balance(
            self.positive + weight * (new.positive - self.positive),
            self.negative + weight * error,
            self.zero + weight * (new.zero - self.zero),
            math.sqrt((1 - weight) * variance + weight * new.scatter**2),
        )


def _distance(now: complex, usual: complex, gain: float) -> float:
    """Healthy unbalance is part fixed (the grid's) and part in proportion to load (the
    machine's), so anything on the line from `usual` to `gain` × `usual` is no change.
    """
    span = (gain - 1) * usual
    along = ((now - usual) / span).real if abs(span) > 1e-12 else 0.0
    return abs(now - usual - min(max(along, 0.0), 1.0) * span)


def mean(slices: Collection[Balance]) -> Balance:
    positives, negatives, zeros, _ = zip(*slices, strict=True)
    count = len(slices)
    negative = sum(negatives) / count
    scatter = math.hypot(*[abs(one - negative) for one in negatives]) / math.sqrt(count)
    return Balance(sum(positives) / count, negative, sum(zeros) / count, scatter)


class Turns:
    """How far the current has turned against the grid's voltage, as reactive power steps.

    The grid's unbalance stands still against its voltage, so it turns against the current.
    No voltage is needed to see a step: the current's frequency leaves the grid's for a moment.
    """

    def __init__(self) -> None:
        self._frequencies_hz: deque[float] = deque(maxlen=15)
        self.recent_rad = 0.0
        self.largest_rad = 0.0

    def follow(self, track: Track, duration_s: float) -> None:
        self._frequencies_hz.append(track.frequency_hz)
        turn_rad = 2 * math.pi * duration_s * abs(track.frequency_hz - median(self._frequencies_hz))
        self.recent_rad *= math.exp(-duration_s / TURN_MEMORY_S)
        if turn_rad > LEAST_TURN_RAD:
            self.recent_rad = min(self.recent_rad + turn_rad, math.pi)
            self.largest_rad = max(self.largest_rad, self.recent_rad)

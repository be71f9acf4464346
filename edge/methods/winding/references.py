"""What the currents' unbalance is held against: nothing, the last half minute, the baseline."""

import cmath
import math
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from edge.baseline.spec import Normal, Point, Spec, current_setup
from edge.dsp.signals import Track
from edge.methods.base import Setup
from edge.methods.winding.unbalance import SUBJECT, Test, worst

MEMORY_SLICES = 150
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

    def follow(self, track: Track, duration_s: float) -> None:
        self._frequencies_hz.append(track.frequency_hz)
        turn_rad = 2 * math.pi * duration_s * abs(track.frequency_hz - median(self._frequencies_hz))
        self.recent_rad *= math.exp(-duration_s / TURN_MEMORY_S)
        if turn_rad > LEAST_TURN_RAD:
            self.recent_rad = min(self.recent_rad + turn_rad, math.pi)


class Limits(NamedTuple):
    """Negative sequence as a share of the current, or of half the full load if that is more."""

    gross: float
    sudden: float
    baseline: float
    outside: float  # from the baseline, for a phasor that is longer than any healthy one


# Healthy machines read up to 4 %. On a doubly-fed rig, the healthy phasor moved by 0.4 % between
# speeds and loads, and two shorted turns moved it by 1 % and more.
LIMITS = Limits(gross=0.06, sudden=0.02, baseline=0.01, outside=0.006)
# A cage machine draws about six times the grid's voltage unbalance as current unbalance.
INDUCTION_LIMITS = Limits(gross=0.10, sudden=0.04, baseline=0.03, outside=0.03)
LONGER = 1.5  # than the longest healthy phasor
SCATTERS = 4.0  # that a change must exceed
LOAD_REACH = 1.3  # how far beyond the learned loads that length is trusted


class Learned(NamedTuple):
    """What one stage of the baseline says."""

    usual: Balance  # at the nearest operating point
    longest_a: float  # of a healthy phasor, at any of them
    loads_a: tuple[float, float]  # between which that length is trusted

    @classmethod
    def of(cls, nearest: Normal, normals: list[Normal], lengths: list[Normal]) -> "Learned":
        """Records that point different ways are no bell curve: some sigmas of their scatter
        reach far beyond them all. So the longest that was seen bounds what scatter allows.
        """
        # A baseline that was begun without lengths has none that cover all of its data.
        seen_a = {(cell.point, cell.count): float(cell.high[0]) for cell in lengths}
        longest_a, loads_a = 0.0, []
        for normal in normals:
            if (cell := _balance(normal)).positive:
                scattered_a = abs(cell.negative) + 3 * cell.scatter
                most_a = LONGER * seen_a.get((normal.point, normal.count), math.inf)
                longest_a = max(longest_a, LONGER * abs(cell.negative), min(scattered_a, most_a))
                loads_a.append(cell.positive)
        usual = _balance(nearest)
        scatter = min(usual.scatter, (longest_a + abs(usual.negative)) / SCATTERS)
        reach_a = min(loads_a) / LOAD_REACH, max(loads_a) * LOAD_REACH
        return cls(usual._replace(scatter=scatter), longest_a, reach_a)


class References:
    def __init__(self, setup: Setup) -> None:
        self.limits = INDUCTION_LIMITS if setup.machine.generator == "induction" else LIMITS
        self.baseline = setup.baselines.get(
            Spec(
                "winding",
                size=4,
                faults=(SUBJECT.fault,),
                depends_on=current_setup(setup.machine),
                enough=150,
                across_speed=True,
                across_load=True,
                parts=(SUBJECT.component,),
            )
        )
        self._lengths = setup.baselines.get(
            replace(self.baseline.spec, name="winding length", size=1)
        )
        self.turns = Turns()
        self.recent: Balance | None = None
        self.remembered = 0  # slices in `recent`
        self.full_load_a = 0.0
        self._recalled: tuple[Normal | None, int] = None, -1
        self._learned: list[Learned] = []

    def recall(self, point: Point) -> None:
        """The first stage is kept beside the latest, which may have taken in a growing short."""
        normal = self.baseline.at(point)
        if (normal, self.baseline.revision) == self._recalled:
            return
        self._recalled, self._learned = (normal, self.baseline.revision), []
        if normal and normal.point.load_a:
            first, *later = self.baseline.stages()
            lengths = self._lengths.normals()
            self._learned = [Learned.of(normal, self.baseline.normals(), lengths)]
            if later and (nearest := self.baseline.at_first(point)):
                self._learned.append(Learned.of(nearest, first, lengths))

    def offer(self, point: Point, now: Balance, doubtful: bool) -> None:
        self.baseline.offer(point, now.values()[1:5], doubtful=doubtful)
        self._lengths.offer(point, [abs(now.negative)], doubtful=doubtful)

    def remember(self, now: Balance, count: int) -> None:
        """`now` stands for `count` slices."""
        self.remembered = min(self.remembered + count, MEMORY_SLICES)
        self.recent = (self.recent or now).towards(now, count / self.remembered)

    def scale_a(self, now: Balance) -> float:
        # Negative-sequence amperes hardly fall with load, so their share soars at light load.
        return max(now.positive, self.full_load_a / 2)

    def tests(self, now: Balance, largest_turn_rad: float) -> list[Test]:
        """In peak amperes, as if the supply were steady."""
        limits, scale_a = self.limits, self.scale_a(now)
        level_a = max(0.0, abs(now.negative) - abs(now.zero))
        tests = [Test("level", level_a, limits.gross * scale_a)]
        if self.recent and self.remembered >= 2:
            change_a = now.change_from(self.recent, self.turns.recent_rad)
            tests.append(Test("sudden", change_a, _allowed(self.recent, limits.sudden, scale_a)))
        departures = []
        for usual, longest_a, (least_a, most_a) in self._learned:
            limit_a = _allowed(usual, limits.baseline, scale_a)
            # Scatter between operating points widens that limit, but not in every direction.
            if abs(now.negative) > longest_a and least_a <= now.positive <= most_a:
                limit_a = min(limit_a, limits.outside * max(scale_a, usual.positive))
            departures.append(Test("baseline", now.change_from(usual, largest_turn_rad), limit_a))
        return [*tests, worst(departures)] if departures else tests


def _allowed(usual: Balance, share: float, scale_a: float) -> float:
    # A slow change of power factor turns healthy unbalance: allow half its length.
    allowed_a = share * max(scale_a, usual.positive) + abs(usual.negative) / 2
    return math.hypot(allowed_a, SCATTERS * usual.scatter)


def _balance(normal: Normal) -> Balance:
    scatter = math.hypot(*normal.spread[:2])
    return Balance.from_values([normal.point.load_a or 0.0, *normal.mean.tolist(), scatter])

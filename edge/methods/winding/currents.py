"""Judges the winding by its currents alone.

The negative-sequence phasor is followed rather than its length, because a short can turn it
without lengthening it. Whatever the zero sequence does is subtracted, since a sensor's error
moves both alike. What the grid may draw is added to each limit, unless a coil leaves its mark.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

from edge.baseline.spec import Point
from edge.dsp.signals import Hop, Track
from edge.findings import Measure
from edge.methods.base import Setup
from edge.methods.winding.balance import Balance, mean
from edge.methods.winding.coil import Coil
from edge.methods.winding.reading import MOST_ADMITTANCE, Kind, Reading, Test, worst
from edge.methods.winding.references import MEMORY_SLICES, References

# In slices of about 0.2 s. Most dips of a grid are cleared in a second, and nearly all in three.
PERSISTENCE = 4
SAG_PERSISTENCE = 8
DIP_PERSISTENCE = 16
# Of full load: what a sag of 5 %, and a dip of 10 %, of one phase draw at the least.
SAG_SHARE = 0.05
DIP_SHARE = 0.12
SUSPICION_SCORE = 0.75  # of one slice that stands out from the next
ENDING_SCORE = 0.7
WAITING_SLICES = 50  # a change is kept out of the recent reference while a coil's mark may come
FORGET_AFTER_S = 600.0  # after a longer stop the grid's own unbalance may be another
ALARM_CHANGE = 2.5  # times the sudden limit
OWN_SHARE = 0.02  # the unbalance of a sound machine and its clamps, beside the grid's
UNRATED_MARGIN = 3.0  # the rating may be this many times the largest current seen


@dataclass
class Standing:
    """A finding, as it was at its largest."""

    kind: Kind
    size_a: float
    balance: Balance
    wandered: bool = False

    def ended(self, now: Balance, tests: list[Test], on_grid: bool) -> bool:
        """A short does not fade, but a wandering grid can cancel it for a while. So on a grid
        only a single step back counts, from a phasor that had kept still until then.
        """
        excess_a = next((test.excess for test in tests if test.kind == self.kind), self.size_a)
        quiet = worst(tests).score < ENDING_SCORE
        if now.scatter > 0.15 * self.size_a and on_grid:  # in the middle of a step
            return False
        if excess_a > self.size_a:
            self.size_a, self.balance = excess_a, now
        if not on_grid:
            return quiet and excess_a < ENDING_SCORE * self.size_a
        moved = now.change_from(self.balance) / self.size_a
        if quiet and moved > 0.45 and not self.wandered:
            return True
        self.wandered |= moved > 0.25
        return False


class CurrentJudge:
    def __init__(self, setup: Setup, bound_percent: float | None) -> None:
        """`bound_percent` is the most voltage unbalance that the grid may show."""
        machine = setup.machine
        self._live = setup.live
        self._on_grid = machine.grid_tied
        self._by_speed = machine.speed_from != "stator"  # that speed comes and goes
        self._grid_share = MOST_ADMITTANCE * (bound_percent or 0.0) / 100 * self._on_grid
        self._grid_share *= 1.0 if machine.rated_current_a else UNRATED_MARGIN
        self._references = References(setup)
        self._coil = Coil(setup) if self._grid_share else None
        self._slices: deque[Balance] = deque(maxlen=PERSISTENCE)
        self._tested: deque[Test] = deque(maxlen=DIP_PERSISTENCE)
        self._standing: Standing | None = None
        self._resumed = False  # a finding stood before a restart, and its size is not known
        self._cleared = False  # a finding has ended, so the recent past is known to be sound
        self._changed_slices = 0
        self._unbroken = False  # since the recording began
        self._judged_s = self._since_s = 0.0

    @property
    def faulty(self) -> bool:
        return bool(self._standing) or self._resumed

    def update(self, hop: Hop) -> Reading | None:
        track, references = hop.track, self._references
        if not (track and track.follows and self._tested):
            self._slices.clear()
            self._tested.clear()
            self._since_s, self._unbroken = hop.start_s, hop.first
        if not track or not len(track.sequences):
            return None
        if hop.start_s - self._judged_s > FORGET_AFTER_S and not self.faulty:
            references.recent, references.remembered = None, 0
        self._judged_s, references.full_load_a = hop.end_s, track.full_load_a
        speed_rpm = 60 * hop.rotation.speed_hz if hop.rotation and self._by_speed else None
        references.recall(point := Point(speed_rpm, track.amplitude_a))
        if self._on_grid:
            references.turns.follow(track, hop.end_s - hop.start_s)
        if self._coil and hop.phasors:
            self._coil.follow(hop.phasors, point, track.full_load_a)

        slices = [Balance(abs(plus), minus, zero) for plus, minus, zero in track.sequences.tolist()]
        reading = self._take_calm(slices, hop) or self._take_each(slices, hop, track)
        if reading:
            doubtful = reading.faulty or max(test.score for test in self._tested) > 0.6
            references.baseline.offer(point, mean(self._slices).values()[1:5], doubtful=doubtful)
            if self._coil and not (reading.faulty or self._changed_slices):
                self._coil.learn(point)
            self._since_s = hop.end_s
        return reading

    def pause(self) -> None:
        """This hop cannot be used."""
        self._slices.clear()
        self._tested.clear()
        self._unbroken = False

    def overrule(self) -> None:
        """The voltages have explained what was taken for a short."""
        self._standing, self._resumed = None, False
        self._references.recent, self._references.remembered = None, 0
        self.pause()

    def snapshot(self) -> dict[str, Any]:
        """Without the held reference, a restart would take the fault as normal."""
        references, standing = self._references, self._standing
        saved: dict[str, Any] = {"turn_rad": references.turns.largest_rad}
        if self.faulty and references.recent:
            saved["usual"] = references.recent.values()
        if standing:
            saved["standing"] = vars(standing) | {"balance": standing.balance.values()}
        return saved

    def restore(self, snapshot: dict[str, Any]) -> None:
        references = self._references
        references.turns.largest_rad = snapshot.get("turn_rad", 0.0)
        if usual := snapshot.get("usual"):
            references.recent, references.remembered = Balance.from_values(usual), MEMORY_SLICES
        if saved := snapshot.get("standing"):
            self._standing = Standing(**saved | {"balance": Balance.from_values(saved["balance"])})
        self._resumed = bool(usual) and not saved

    def _tests(self, now: Balance) -> tuple[list[Test], list[Test]]:
        """With what the grid may draw, and without."""
        free = self._references.tests(now)
        if not self._coil:
            return free, free
        grid_a = self._grid_share * self._references.full_load_a
        own_a = OWN_SHARE * self._references.scale_a(now)
        bounded = []
        for kind, excess_a, limit_a in free:
            if not self._coil.marks(kind, excess_a):
                # The grid may step from one side of its bound to the other.
                limit_a = max(limit_a, grid_a + own_a) if kind == "level" else limit_a + 2 * grid_a
            bounded.append(Test(kind, excess_a, limit_a))
        return bounded, free

    def _take_calm(self, slices: list[Balance], hop: Hop) -> Reading | None:
        """Nearly always no slice is anywhere near a limit, and then their mean will do."""
        if self.faulty or len(slices) < PERSISTENCE or not self._tested or self._changed_slices:
            return None
        now = mean(slices)
        tests, free = self._tests(now)
        score = max(test.score for test in tests + [t for t in free if t.kind == "sudden"])
        if score + 3 * now.scatter / min(test.limit for test in free) >= 1:
            return None
        self._take(now, tests, free, len(slices))
        return self._reading(now, tests, free, hop.end_s)

    def _take_each(self, slices: list[Balance], hop: Hop, track: Track) -> Reading | None:
        raised_s, brief, tested = None, False, self._tested
        for number, now in enumerate(slices, 1):
            self._take(now, *self._tests(now))
            if self.faulty or len(tested) < 2:
                continue
            if self._persists(track) and self._raise():
                raised_s = hop.start_s + (hop.end_s - hop.start_s) * number / len(slices)
            brief |= tested[-1].score < min(1, tested[-2].score - 0.25) and (
                tested[-2].score >= SUSPICION_SCORE
            )
        ends = hop.last and not self._live
        if len(tested) < (2 if ends else PERSISTENCE):
            return None
        if ends and self._unbroken and not self.faulty and min(t.score for t in tested) >= 1:
            self._raise()  # too short to wait, and unbalanced from end to end
        if self.faulty and not raised_s:
            self._review()
        if self._standing:
            return self._finding(self._standing, raised_s or hop.end_s)
        if min(tested[-1].score, tested[-2].score) >= 1:  # a dip or a short: the next hop tells
            return replace(self._sound(hop.end_s), doubt="brief") if ends else None
        reading = self._sound(hop.end_s)
        return replace(reading, doubt="brief") if brief else reading

    def _take(self, now: Balance, tests: list[Test], free: list[Test], count: int = 1) -> None:
        """`now` stands for `count` slices."""
        test = worst(tests)
        self._slices.extend([now] * count)
        self._tested.extend([test] * count)
        changed = test.score >= 1 or any(t.score >= 1 for t in free if t.kind == "sudden")
        self._changed_slices = self._changed_slices + count if changed else 0
        waiting = 0 < self._changed_slices <= WAITING_SLICES
        if test.score < 1 and not (self.faulty or waiting):
            self._references.remember(now, count)

    def _persists(self, track: Track) -> bool:
        if self._tested[-1].score < 1:
            return False
        needed = PERSISTENCE
        if self._on_grid:
            share = max(test.excess for test in self._tested) / track.full_load_a
            now, before = self._slices[-1], self._references.recent or self._slices[-1]
            # A dip of all three phases shows in the positive sequence.
            if max(share, abs(now.positive - before.positive) / track.full_load_a) > SAG_SHARE:
                needed = DIP_PERSISTENCE if share > DIP_SHARE else SAG_PERSISTENCE
        latest = list(self._tested)[-needed:]
        return sum(test.score >= 1 for test in latest) >= needed - (needed - 1) // 4

    def _raise(self) -> bool:
        now = mean(self._slices)  # a sideband that passes by the negative sequence averages out
        test = worst(self._tests(now)[0])
        if test.score >= (ENDING_SCORE if self._resumed else 1):
            self._standing = Standing(test.kind, test.excess, now)
        return bool(self._standing)

    def _review(self) -> None:
        now = mean(self._slices)
        if not self._standing:
            self._cleared, self._resumed = not self._raise(), False
        elif self._standing.ended(now, self._tests(now)[1], self._on_grid):
            self._standing, self._cleared = None, True

    def _sound(self, time_s: float) -> Reading:
        now = mean(self._slices)
        return self._reading(now, *self._tests(now), time_s)

    def _reading(self, now: Balance, tests: list[Test], free: list[Test], time_s: float) -> Reading:
        # The recent past may itself hold a fault, so it does not show that there is none.
        lasting = [test for test in tests if test.kind != "sudden" or self._cleared]
        keenest = min(lasting, key=lambda test: test.limit)
        score = min(worst(tests).score, *[test.score for test in self._tested][-PERSISTENCE:], 0.99)
        return Reading(
            worst(free).kind,
            score,
            self._measure(keenest.excess, keenest.limit, now),
            time_s,
            self._since_s,
            doubt="grid" if self._coil and worst(free).score >= 1 else None,
            evidence=_evidence(now, worst(free).excess),
        )

    def _finding(self, standing: Standing, time_s: float) -> Reading:
        now = mean(self._slices)
        tests, free = self._tests(now)
        test, hidden = worst(tests), worst(free).score < ENDING_SCORE
        if test.score < ENDING_SCORE:
            test = Test(standing.kind, standing.size_a, standing.size_a)
        evidence = _evidence(now, test.excess)
        if self._coil:
            evidence["coil_lines"] = self._coil.marks(test.kind, test.excess)
        return Reading(
            test.kind,
            max(test.score, 1.0),
            self._measure(test.excess, test.limit, now),
            time_s,
            self._since_s,
            faulty=True,
            hidden=hidden,
            evidence=evidence,
        )

    def _measure(self, excess_a: float, limit_a: float, now: Balance) -> Measure:
        alarm_a = ALARM_CHANGE * self._references.limits.sudden * self._references.scale_a(now)
        return Measure("unbalance_a", *(a / math.sqrt(2) for a in (excess_a, limit_a, alarm_a)))


def _evidence(now: Balance, excess_a: float) -> dict[str, float | bool]:
    return {
        "negative_sequence_percent": 100 * abs(now.negative) / now.positive,
        "negative_sequence_a": abs(now.negative) / math.sqrt(2),
        "excess_a": excess_a / math.sqrt(2),
        "current_a": now.positive / math.sqrt(2),
    }

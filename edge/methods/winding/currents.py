"""Measures the winding by its currents alone.

The negative-sequence phasor is followed rather than its length, because a short can turn it
without lengthening it. Whatever the zero sequence does is subtracted, since a sensor's error
moves both alike. What the grid may draw is added to each limit, unless a coil leaves its mark.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

from edge.baseline.spec import Point
from edge.dsp.signals import Hop, Track
from edge.findings import Measure
from edge.methods.base import Setup
from edge.methods.winding.coil import Coil
from edge.methods.winding.references import MEMORY_SLICES, Balance, References, mean
from edge.methods.winding.unbalance import (
    MOST_ADMITTANCE,
    PER_TURN_ON_GRID,
    Kind,
    Test,
    Unbalance,
    worst,
)

# In slices of about 0.2 s. Most dips of a grid are cleared in a second, and nearly all in three.
BLIP_SLICES = 4
SAG_SLICES = 8
DIP_SLICES = 16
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
class Step:
    """A change of the unbalance that has outlasted any dip, as it was at its largest."""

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


@dataclass
class CurrentsState:
    held: Balance | None = None  # the reference at a step; else a restart would take it as normal
    step: Step | None = None  # None beside `held` while that is yet to be confirmed
    largest_turn_rad: float = 0.0


class ByCurrents:
    def __init__(self, setup: Setup, bound_percent: float) -> None:
        """`bound_percent` is the most voltage unbalance that the grid may show."""
        machine = setup.machine
        self._on_grid = machine.grid_tied
        self._by_speed = machine.speed_from != "stator"  # that speed comes and goes
        self._grid_share = MOST_ADMITTANCE * bound_percent / 100 * self._on_grid
        self._grid_share *= 1.0 if machine.rated_current_a else UNRATED_MARGIN
        self._references = References(setup)
        self._coil = Coil(setup) if self._grid_share else None
        self._slices: deque[Balance] = deque(maxlen=BLIP_SLICES)
        self._tested: deque[Test] = deque(maxlen=DIP_SLICES)
        self.state = CurrentsState()
        self._cleared = False  # a finding has ended, so the recent past is known to be sound
        self._changed_slices = 0
        self._unbroken = False  # since the recording began
        self._judged_s = self._since_s = 0.0

    @property
    def faulty(self) -> bool:
        return bool(self.state.step or self.state.held)

    def update(self, hop: Hop) -> Unbalance | None:
        track, references = hop.track, self._references
        if not (track and track.follows and self._tested):
            self._slices.clear()
            self._tested.clear()
            self._since_s, self._unbroken = hop.start_s, hop.first
            if self._coil:
                self._coil.resume()
        if not track or not len(track.sequences):
            return None
        if self.state.held:
            references.recent, references.remembered = self.state.held, MEMORY_SLICES
        elif hop.start_s - self._judged_s > FORGET_AFTER_S and not self.faulty:
            references.recent, references.remembered = None, 0
        self._judged_s, references.full_load_a = hop.end_s, track.full_load_a
        speed_rpm = 60 * hop.rotation.speed_hz if hop.rotation and self._by_speed else None
        references.recall(point := Point(speed_rpm, track.amplitude_a))
        if self._on_grid:
            references.turns.follow(track, hop.end_s - hop.start_s)
            self.state.largest_turn_rad = max(
                self.state.largest_turn_rad, references.turns.recent_rad
            )
        if self._coil and hop.phasors:
            self._coil.follow(hop.phasors, point, track.full_load_a)

        slices = [Balance(abs(plus), minus, zero) for plus, minus, zero in track.sequences.tolist()]
        unbalance = self._take_calm(slices, hop) or self._take_each(slices, hop, track)
        if unbalance:
            doubtful = unbalance.faulty or max(test.score for test in self._tested) > 0.6
            references.offer(point, mean(self._slices), doubtful)
            if self._coil and not (unbalance.faulty or self._changed_slices):
                self._coil.learn(point)
            self._since_s = hop.end_s
        return unbalance

    def pause(self) -> None:
        """This hop cannot be used."""
        self._slices.clear()
        self._tested.clear()
        self._unbroken = False

    def reconsider(self) -> None:
        """The step must show again, against the reference that is held."""
        self.state.step = None
        self.pause()

    def overrule(self) -> None:
        """The voltages have explained what was taken for a short."""
        self.state.step = self.state.held = None
        self._references.recent, self._references.remembered = None, 0
        self.pause()

    def _tests(self, now: Balance) -> tuple[list[Test], list[Test]]:
        """With what the grid may draw, and without."""
        free = self._references.tests(now, self.state.largest_turn_rad)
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

    def _take_calm(self, slices: list[Balance], hop: Hop) -> Unbalance | None:
        """Nearly always no slice is anywhere near a limit, and then their mean will do."""
        if self.faulty or len(slices) < BLIP_SLICES or not self._tested or self._changed_slices:
            return None
        now = mean(slices)
        tests, free = self._tests(now)
        score = max(test.score for test in tests + [t for t in free if t.kind == "sudden"])
        if score + 3 * now.scatter / min(test.limit for test in free) >= 1:
            return None
        self._take(now, tests, free, len(slices))
        return self._unbalance(now, tests, free, hop.end_s)

    def _take_each(self, slices: list[Balance], hop: Hop, track: Track) -> Unbalance | None:
        held_s, brief, tested = None, False, self._tested
        for number, now in enumerate(slices, 1):
            self._take(now, *self._tests(now))
            if self.faulty or len(tested) < 2:
                continue
            if self._outlasts_a_dip(track) and self._hold():
                held_s = hop.start_s + (hop.end_s - hop.start_s) * number / len(slices)
            brief |= tested[-1].score < min(1, tested[-2].score - 0.25) and (
                tested[-2].score >= SUSPICION_SCORE
            )
        ends = hop.final
        if len(tested) < (2 if ends else BLIP_SLICES):
            return None
        if ends and self._unbroken and not self.faulty and min(t.score for t in tested) >= 1:
            self._hold()  # too short to wait, and unbalanced from end to end
        if self.faulty and not held_s:
            self._review()
        if self.state.step:
            return self._faulty(self.state.step, held_s or hop.end_s)
        if min(tested[-1].score, tested[-2].score) >= 1:  # a dip or a short: the next hop tells
            return replace(self._sound(hop.end_s), doubt="brief") if ends else None
        unbalance = self._sound(hop.end_s)
        return replace(unbalance, doubt="brief") if brief else unbalance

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

    def _outlasts_a_dip(self, track: Track) -> bool:
        if self._tested[-1].score < 1:
            return False
        needed = BLIP_SLICES
        if self._on_grid:
            share = max(test.excess for test in self._tested) / track.full_load_a
            now, before = self._slices[-1], self._references.recent or self._slices[-1]
            # A dip of all three phases shows in the positive sequence.
            if max(share, abs(now.positive - before.positive) / track.full_load_a) > SAG_SHARE:
                needed = DIP_SLICES if share > DIP_SHARE else SAG_SLICES
        latest = list(self._tested)[-needed:]
        return sum(test.score >= 1 for test in latest) >= needed - (needed - 1) // 4

    def _hold(self) -> bool:
        now = mean(self._slices)  # a sideband that passes by the negative sequence averages out
        test = worst(self._tests(now)[0])
        if test.score >= (ENDING_SCORE if self.state.held else 1):
            self.state.step = Step(test.kind, test.excess, now)
            self.state.held = self._references.recent
        return bool(self.state.step)

    def _review(self) -> None:
        now, step = mean(self._slices), self.state.step
        if step.ended(now, self._tests(now)[1], self._on_grid) if step else not self._hold():
            self.state.step, self.state.held, self._cleared = None, None, True

    def _sound(self, time_s: float) -> Unbalance:
        now = mean(self._slices)
        return self._unbalance(now, *self._tests(now), time_s)

    def _unbalance(
        self, now: Balance, tests: list[Test], free: list[Test], time_s: float
    ) -> Unbalance:
        # The recent past may itself hold a fault, so it does not show that there is none. But a
        # short that has been seen to go is known by the keenest test, whatever the grid may draw.
        lasting = free if self._cleared else [test for test in tests if test.kind != "sudden"]
        keenest = min(lasting, key=lambda test: test.limit)
        score = min(worst(tests).score, *[test.score for test in self._tested][-BLIP_SLICES:], 0.99)
        references = self._references
        level_a = next(test.limit for test in tests if test.kind == "level")
        unproved = (
            0.0 if references.baseline.has_vouched_cells else level_a / references.full_load_a
        )
        return Unbalance(
            worst(free).kind,
            score,
            self._measure(keenest.excess, keenest.limit, now),
            time_s,
            self._since_s,
            doubt="grid" if self._coil and worst(free).score >= 1 else None,
            unproved_turns=unproved / PER_TURN_ON_GRID,
            evidence=_evidence(now, worst(free).excess),
        )

    def _faulty(self, step: Step, time_s: float) -> Unbalance:
        now = mean(self._slices)
        tests, free = self._tests(now)
        test, hidden = worst(tests), worst(free).score < ENDING_SCORE
        if test.score < ENDING_SCORE:
            test = Test(step.kind, step.size_a, step.size_a)
        evidence = _evidence(now, test.excess)
        if self._coil:
            evidence["coil_lines"] = self._coil.marks(test.kind, test.excess)
        return Unbalance(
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

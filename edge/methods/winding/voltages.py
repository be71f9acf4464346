"""Measures the unbalance that the measured voltages do not explain."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edge.baseline.spec import Normal, Point, Spec, current_setup
from edge.dsp.phasors import Phasors
from edge.dsp.signals import Complex, Hop, Track
from edge.findings import Measure
from edge.methods.base import SavedArray, Setup
from edge.methods.winding import cage, laws
from edge.methods.winding.laws import (
    I0,
    I1,
    I2,
    SIZE,
    V0,
    V1,
    V2,
    Bases,
    Law,
    Unexplained,
    packed,
    products,
    unpacked,
)
from edge.methods.winding.unbalance import (
    MOST_ADMITTANCE,
    PER_TURN_BEHIND_CONVERTER,
    PER_TURN_ON_GRID,
    SUBJECT,
    Kind,
    Unbalance,
)

WINDOW_S = 8.0  # outlasts any dip, and averages out a line that passes by
MEMORY_S = 1200.0
QUARANTINE_S = 120.0  # a short that grows for this long is still held against the time before
MOST_WEIGHT = 10.0  # errors drift, so even hours are worth only a few independent observations
UNSTEADY = 0.01  # V2 over V1: a larger move within a hop is a dip, or a step
REVIEW_S = 32.0  # between looks at every stage of the baseline; growth that hides is far slower
DRIFT_S = 7200.0  # in which two voltage sensors may drift as far apart as they ever do
DISTURBED = 0.04  # twice what a public grid may hold (EN 50160); nothing is learned beyond it
ENDING_SHARE = 0.6  # of a finding's size: what is left must be shown to be less
STILL_SHARE = 0.3  # of the most that a change of V2 can draw; if less followed, it is not real
# A generator's power factor is over 0.9, but a cage draws its magnetising current. Voltages
# that are wired one phase along would move these by 60 degrees.
CURRENT_DEG = -28.0, 28.0
CAGE_CURRENT_DEG = 20.0, 78.0


class _Sample(NamedTuple):
    start_s: float
    seconds: float
    phasors: Complex


@dataclass
class VoltagesState:
    recent: SavedArray = field(default_factory=lambda: np.zeros(SIZE**2))  # mean products, packed
    recent_s: float = 0.0
    excesses: dict[Kind, float] = field(default_factory=dict)  # the largest of each failed test
    sensors_moved: bool = False  # an excess came with no change of the currents
    slip: float = 0.0
    staleness: float = 0.0  # of `recent`, from time spent stopped or in another connection: 0 to 1


class ByVoltages:
    def __init__(self, setup: Setup, suffix: str = "") -> None:
        """`suffix` ends the name of its baseline."""
        self._machine = machine = setup.machine
        self._law: type[Law] = laws.GridLaw if machine.grid_tied else laws.ConverterLaw
        voltages = [machine.channels[row] for row in machine.rows("voltage")]
        wiring = [[float(channel.scale), channel.line_to_line] for channel in voltages]
        currents = [machine.channels[row].name for row in machine.rows("current")]
        self._baseline = setup.baselines.get(
            Spec(
                f"winding_supply{suffix}",
                size=SIZE**2,
                faults=(SUBJECT.fault,),
                depends_on=(*current_setup(machine), wiring),
                enough=150,
                across_speed=True,
                across_load=True,
                parts=(SUBJECT.component,),
                sensors=(*currents, *(channel.name for channel in voltages)),
            )
        )
        self._current_deg = CAGE_CURRENT_DEG if machine.generator == "induction" else CURRENT_DEG
        self._two_sensors, self._drift = len(voltages) == 2, 0j
        self._top_hz = machine.fundamental_hz[1]
        self._window: deque[_Sample] = deque()
        self._waiting: deque[_Sample] = deque()  # whole windows, in quarantine
        self._gathered_s = 0.0  # since the last of them
        self.state = VoltagesState()
        self._laws: dict[Kind, Law] = {}
        self._fitted: tuple[object, ...] = ()
        self._recent_is_new = True
        self._earlier: list[Law] = []  # those of the baseline's earlier stages
        self._strictest: list[Law] = []  # the one of them, if any, that was last near its limit
        self._reviewed_s = -math.inf
        self._magnetising = 0.0  # siemens, as a cage came on line
        self._largest_a = 0.0  # since then
        self._borrowed: list[Complex] = []  # mean products that stand in for a recent past
        self._borrowed_laws: list[Law] = []
        self._cleared = False
        self._unbroken = False
        self._sound: deque[Complex] = deque(maxlen=2)  # the latest whole windows with no excess

    @property
    def faulty(self) -> bool:
        return bool(self.state.excesses)

    @property
    def settled(self) -> bool:
        """Whether a whole window has passed since the last pause."""
        return sum(sample.seconds for sample in self._window) >= WINDOW_S - 0.1

    @property
    def recent(self) -> Complex:
        return unpacked(self.state.recent)

    @property
    def known(self) -> Complex:
        """Mean products of all that the baseline holds, even in quarantine; or else `recent`."""
        memory = self._baseline.memory
        held = [cell.fit for cell in memory.cells]
        held += [visit.moments for batch in memory.waiting for visit in batch.cells.values()]
        if not any(counts := [moments.count for moments in held]):
            return self.recent
        return unpacked(np.average([moments.mean for moments in held], axis=0, weights=counts))

    def connect(self, magnetising: float) -> None:
        """A cage has come on line with this susceptance."""
        self._magnetising, self._largest_a = magnetising, 0.0

    def borrow(self, other: "ByVoltages", gain: float) -> None:
        """This connection is new, and draws `gain` times the current of `other`. A short that
        came with it must not be learned. Capacitors too can change the reactive current
        threefold, so the other's law may also hold as it is.
        """
        means = other.recent if other.state.recent_s else other.known
        self._borrowed = [laws.with_gain(means, gain), means]
        self.state.staleness = other.state.staleness if other.state.recent_s else 1.0

    def age(self, unseen_s: float) -> None:
        if self._two_sensors and self.state.recent_s:
            self.state.staleness = min(self.state.staleness + unseen_s / DRIFT_S, 1.0)

    def pause(self) -> None:
        """This hop cannot be used."""
        self._window.clear()
        self._gathered_s, self._unbroken = 0.0, False

    def reconsider(self) -> None:
        """The excess must show again, against the same laws."""
        self.state.excesses = {}
        self._sound.clear()
        self.pause()

    def update(self, hop: Hop, track: Track, phasors: Phasors | None) -> Unbalance | None:
        if hop.first:
            self.pause()
            self._unbroken = True
        if phasors and (seen := self._observe(hop, track, phasors)) is not None:
            self._window.append(_Sample(hop.start_s, hop.end_s - hop.start_s, seen))
            self._gathered_s += hop.end_s - hop.start_s
            self._drift = self._two_sensors * laws.drift_of_two(phasors.reversed_order)
        elif not hop.last:
            return None
        while sum(sample.seconds for sample in list(self._window)[1:]) >= WINDOW_S - 0.1:
            self._window.popleft()
        seconds = sum(sample.seconds for sample in self._window)
        whole_recording = hop.final and self._unbroken
        if not (self.settled or (seconds and whole_recording)):
            return None
        now = np.sum([s.phasors * (s.seconds / seconds) for s in self._window], axis=0)
        self._refit(bases := self._bases(now, track))
        if hop.end_s >= self._reviewed_s + REVIEW_S:
            self._review(now, hop.end_s)
        tests = self._tests(now)
        fired = self._fired(tests)
        self._weigh(fired, tests, now, bases.amperes)
        self._learn(now, tests, Point(None, track.amplitude_a))
        pending = any(test.score >= 1 and not test.supplied for test in tests.values())
        if self.state.sensors_moved or (pending and not self.state.excesses):
            return None
        return self._unbalance(tests, now, hop.end_s, bases.amperes)

    def _observe(self, hop: Hop, track: Track, phasors: Phasors) -> Complex | None:
        """None while the grid's voltage jumps."""
        slices = np.hstack([phasors.sequences(phasors.currents[:, 1]), phasors.supply])
        slices *= np.exp(-1j * np.angle(slices[:, [V1]]))
        seen = slices.mean(axis=0)
        if not self._machine.grid_tied:
            return np.append(seen, seen[[V1, I1]] * (track.frequency_hz / self._top_hz))
        if np.abs(slices[:, V2] - seen[V2]).max() > UNSTEADY * abs(seen[V1]):
            return None
        if hop.rotation and self._machine.generator == "doubly-fed":
            pole_pairs = self._machine.pole_pairs or 0
            self.state.slip = 1 - pole_pairs * hop.rotation.speed_hz / track.frequency_hz
        return np.append(seen, [seen[V2] * self.state.slip, seen[V2] * abs(seen[I1])])

    def _bases(self, now: Complex, track: Track) -> Bases:
        """In star a short draws a third as much, so the limits follow."""
        self._largest_a = max(self._largest_a, abs(now[I1]))
        own_a = cage.full_load_a(self._magnetising * abs(now[V1]), track.full_load_a)
        amperes = min(max(own_a, self._largest_a), track.full_load_a)
        rated = bool(self._machine.rated_current_a)
        return Bases(amperes, track.full_load_a, abs(now[V1]), rated, self._current_deg)

    def _refit(self, bases: Bases) -> None:
        steps = (
            round(100 * math.log(bases.amperes * bases.machine_a)),
            round(10 * math.log(bases.volts)),
        )
        if (self._baseline.digest, steps) != self._fitted:
            self._fitted, self._recent_is_new = (self._baseline.digest, steps), True
            self._earlier = [self._law_of(cells, bases) for cells in self._baseline.stages()]
            self._laws = {"baseline": self._earlier.pop()} if self._earlier else {}
            self._reviewed_s = -math.inf
        if self._recent_is_new:
            weight = min(self.state.recent_s / WINDOW_S, MOST_WEIGHT)
            self._laws["sudden"] = self._law(self.recent, weight, bases)
            self._recent_is_new = False
        borrowed = () if self.state.recent_s else self._borrowed
        self._borrowed_laws = [self._law(means, 1.0, bases) for means in borrowed]

    def _law_of(self, cells: list[Normal], bases: Bases) -> Law:
        counts = [cell.count for cell in cells]
        means = unpacked(np.average([cell.mean for cell in cells], axis=0, weights=counts))
        return self._law(means, min(sum(counts) / 4 + 1, MOST_WEIGHT), bases)

    def _review(self, now: Complex, time_s: float) -> None:
        """A short that grows as the wind rises looks like a term in I1, which the latest law
        takes up. An earlier one knows less, so it has a say only when it is near its limit.
        """
        scores = {law: self._departure(law, now).score for law in self._earlier}
        near = [law for law, score in scores.items() if score >= ENDING_SHARE]
        self._strictest, self._reviewed_s = sorted(near, key=scores.__getitem__)[-1:], time_s

    def _departure(self, law: Law, now: Complex) -> Unexplained:
        return law.change(now, laws.LIMITS["baseline"], self._drift)

    def _tests(self, now: Complex) -> dict[Kind, Unexplained]:
        levels = [law.level(now) for law in self._laws.values()]
        tests: dict[Kind, Unexplained] = {"level": min(levels, key=lambda level: level.limit)}
        if not self._disturbed(now):
            drift = self._drift * self.state.staleness
            if self.state.recent_s:
                tests["sudden"] = self._laws["sudden"].change(now, laws.LIMITS["sudden"], drift)
            elif self._borrowed_laws:
                limit = laws.BORROWED_LIMIT + MOST_ADMITTANCE * abs(drift)
                leeway = laws.BORROWED_ADMITTANCE * now[V2] / now[V1]
                changes = [law.change(now, limit, leeway) for law in self._borrowed_laws]
                tests["sudden"] = min(changes, key=lambda test: test.excess)
            if latest := self._laws.get("baseline"):
                departures = [self._departure(law, now) for law in (latest, *self._strictest)]
                tests["baseline"] = max(departures, key=lambda test: test.score)
        return tests

    def _disturbed(self, now: Complex) -> bool:
        volts = min(abs(now[V2]), abs(now[V2] - now[V0]))
        return bool(self._machine.grid_tied and volts > DISTURBED * abs(now[V1]))

    def _fired(self, tests: dict[Kind, Unexplained]) -> list[Kind]:
        """The tests that the window fails, and every hop in it nearly does."""
        fired = [kind for kind, test in tests.items() if test.score >= 1 and not test.supplied]
        for sample in self._window if fired else ():
            each = self._tests(sample.phasors)
            fired = [kind for kind in fired if kind in each and each[kind].score >= 0.7]
        return fired

    def _weigh(
        self, fired: list[Kind], tests: dict[Kind, Unexplained], now: Complex, full_load_a: float
    ) -> None:
        if fired and not self.state.excesses and self._sound and self._machine.grid_tied:
            # On a grid a short moves the current. A sensor's fault moves only what it reads.
            excess_a = max(tests[kind].excess for kind in fired) * full_load_a
            # A short can undo what a step of the grid has just drawn, so one look back is too few.
            moved = np.abs(now - np.array(self._sound)).max(axis=0)
            due_a = MOST_ADMITTANCE * full_load_a * moved[V2] / abs(now[V1])
            still = moved[I2] < min(STILL_SHARE * due_a, excess_a / 2)
            self.state.sensors_moved |= bool(still and due_a > excess_a / 2)
        if self.state.sensors_moved:
            self.state.sensors_moved = len(tests) == 1 or max(t.score for t in tests.values()) > 0.5
            return
        for kind in fired:
            self.state.excesses[kind] = max(self.state.excesses.get(kind, 0.0), tests[kind].excess)
        gone = [
            kind in tests
            and tests[kind].excess + tests[kind].doubt < ENDING_SHARE * size
            and tests[kind].score < ENDING_SHARE
            for kind, size in self.state.excesses.items()
        ]
        if gone and all(gone):
            self.state.excesses, self._cleared = {}, True

    def _learn(self, now: Complex, tests: dict[Kind, Unexplained], point: Point) -> None:
        score = max(test.score for test in tests.values())
        unfit = self.faulty or self.state.sensors_moved or self._disturbed(now)
        if not self._disturbed(now):
            self._baseline.offer(point, packed(products(now)), doubtful=unfit or score > 0.8)
        if self.faulty or self.state.sensors_moved:
            self._waiting.clear()
        if self._gathered_s < WINDOW_S - 0.1:
            return
        self._gathered_s = 0.0
        if unfit or score >= 1:
            return
        self._sound.append(now)
        self._waiting.append(_Sample(self._window[0].start_s, WINDOW_S, now))
        # At first there is little past to spare, so only its later half is held back.
        while len(self._waiting) * WINDOW_S > min(QUARANTINE_S, self.state.recent_s + WINDOW_S):
            self.state.recent_s = min(self.state.recent_s + WINDOW_S, MEMORY_S)
            oldest = packed(products(self._waiting.popleft().phasors))
            self.state.recent += (oldest - self.state.recent) * (WINDOW_S / self.state.recent_s)
            self.state.staleness *= 1 - WINDOW_S / self.state.recent_s
            self._recent_is_new = True

    def _unbalance(
        self, tests: dict[Kind, Unexplained], now: Complex, time_s: float, full_load_a: float
    ) -> Unbalance:
        kind = max(tests, key=lambda kind: tests[kind].score)
        test, score = tests[kind], tests[kind].score
        supplied, hidden = test.supplied and score >= 1, self.faulty and score < ENDING_SHARE
        if hidden:
            kind = max(self.state.excesses, key=self.state.excesses.__getitem__)
            test = Unexplained(self.state.excesses[kind], self.state.excesses[kind], 0.0)
        elif not self.faulty:
            # The recent past may itself hold a fault, so it does not show that there is none.
            lasting = [t for kind, t in tests.items() if kind != "sudden" or self._cleared]
            test = min(lasting, key=lambda test: test.limit)
        evidence: dict[str, float | bool] = {
            "negative_sequence_percent": float(100 * abs(now[I2] / now[I1])),
            "negative_sequence_a": float(abs(now[I2])) / math.sqrt(2),
            "voltage_unbalance_percent": float(100 * abs(now[V2] / now[V1])),
            "unexplained_percent": float(100 * test.excess),
            "current_a": float(abs(now[I1])) / math.sqrt(2),
        }
        # To show, a short may first have to outweigh the machine's own unbalance and the clamps'.
        unproved = tests["level"].limit
        if self._machine.grid_tied:
            unproved += tests["level"].excess + 2 * float(abs(now[I0])) / full_load_a
        name, unit, per_turn = "unbalance_percent", 100.0, PER_TURN_BEHIND_CONVERTER
        if self._machine.grid_tied:
            name, unit, per_turn = "unbalance_a", full_load_a / math.sqrt(2), PER_TURN_ON_GRID
            evidence["excess_a"] = float(test.excess * unit)
        return Unbalance(
            kind,
            max(float(score), 1.0) if self.faulty else min(float(score), 0.99),
            Measure(
                name, *(float(share * unit) for share in (test.excess, test.limit, laws.ALARM))
            ),
            time_s,
            self._window[0].start_s,
            faulty=self.faulty,
            hidden=hidden,
            doubt="supply" if supplied and not self.faulty else None,
            unproved_turns=0.0 if self._baseline.has_vouched_cells else unproved / per_turn,
            evidence=evidence,
        )

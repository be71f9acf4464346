"""Shorted stator turns, from the negative-sequence current.

The phasor is followed rather than its length, because a short can turn it without lengthening
it. Three tests share it: a gross level, a sudden change, and a departure from the baseline.
Whatever the zero sequence does is subtracted, since a sensor's error moves both alike.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edge.baseline.spec import Normal, Point, Spec, current_setup
from edge.detectors.base import Setup, UnavailableError
from edge.dsp.signals import Framing, Hop
from edge.findings import Judgement, Plot, Subject

SUBJECT = Subject("stator_winding", "stator")
PERSISTENCE = 4  # slices of about 0.2 s; a grid dip is cleared sooner
MEMORY_SLICES = 150
FORGET_AFTER_S = 600.0  # after a longer stop the grid's own unbalance may be another


class Limits(NamedTuple):
    """Negative sequence as a share of the current, or of half the full load if that is more."""

    gross: float
    sudden: float
    baseline: float


LIMITS = Limits(gross=0.06, sudden=0.02, baseline=0.01)  # healthy machines read up to 4 %
# A cage machine draws about six times the grid's voltage unbalance as current unbalance.
INDUCTION_LIMITS = Limits(gross=0.10, sudden=0.04, baseline=0.03)
ALARM_CHANGE = 2.5  # times the sudden limit


@dataclass(frozen=True)
class Balance:
    """The sequence currents in peak amperes, and how much the negative one scatters."""

    positive: float
    negative: complex
    zero: complex
    scatter: float = 0.0

    def change_from(self, usual: "Balance") -> float:
        """Amperes of negative sequence that neither load nor the sensors explain."""
        gain = self.positive / usual.positive
        moved = _distance(self.negative, usual.negative, gain)
        return max(0.0, moved - _distance(self.zero, usual.zero, gain))

    def towards(self, new: "Balance", weight: float) -> "Balance":
        error = new.negative - self.negative
        return Balance(
            self.positive + weight * (new.positive - self.positive),
            self.negative + weight * error,
            self.zero + weight * (new.zero - self.zero),
            math.sqrt((1 - weight) * (self.scatter**2 + weight * abs(error) ** 2)),
        )

    def values(self) -> list[float]:
        return [self.negative.real, self.negative.imag, self.zero.real, self.zero.imag]


def _distance(now: complex, usual: complex, gain: float) -> float:
    """Healthy unbalance is part fixed (the grid's) and part in proportion to load (the
    machine's), so anything on the line from `usual` to `gain` × `usual` is no change.
    """
    span = (gain - 1) * usual
    along = ((now - usual) / span).real if abs(span) > 1e-12 else 0.0
    return abs(now - usual - min(max(along, 0.0), 1.0) * span)


def _mean(slices: deque[Balance]) -> Balance:
    count = len(slices)
    return Balance(
        sum(s.positive for s in slices) / count,
        sum(s.negative for s in slices) / count,
        sum(s.zero for s in slices) / count,
    )


class Test(NamedTuple):
    score: float
    kind: str
    excess_a: float


class WindingDetector:
    subjects = (SUBJECT,)
    framings: tuple[Framing, ...] = ()

    def __init__(self, setup: Setup) -> None:
        self._limits = INDUCTION_LIMITS if setup.machine.generator == "induction" else LIMITS
        self._live = setup.live
        supply = "grid voltages" if setup.machine.grid_tied else "converter's phases"
        self._first_check = f"Check that the {supply} are balanced,"
        self._baseline = setup.baselines.get(
            Spec(
                "winding",
                size=4,
                faults=(SUBJECT.fault,),
                depends_on=current_setup(setup.machine),
                enough=300,
                across_speed=True,
                across_load=True,
            )
        )
        self._normal: Normal | None = None
        self._learned: Balance | None = None
        self._recent: Balance | None = None  # the last half minute, held still during a finding
        self._remembered = 0
        self._slices: deque[Balance] = deque(maxlen=PERSISTENCE)
        self._scores: deque[float] = deque(maxlen=PERSISTENCE)
        self._history: deque[tuple[float, float]] = deque(maxlen=300)
        self._faulty = False
        self._full_load_a = 0.0
        self._judged_s = 0.0
        self.blind = "no signal yet"

    def update(self, hop: Hop) -> list[Judgement]:
        track = hop.track
        if not (track and track.follows):
            self._slices.clear()
            self._scores.clear()
        if not track or track.phases != 3:
            self.blind = hop.trouble or "a current sensor cannot be trusted"
            return []
        if hop.start_s - self._judged_s > FORGET_AFTER_S and not self._faulty:
            self._recent, self._remembered = None, 0
        self._judged_s, self._full_load_a = hop.end_s, track.full_load_a
        point = Point(60 * hop.rotation.speed_hz if hop.rotation else None, track.amplitude_a)
        self._recall(point)

        judgements = []
        slice_s = (hop.end_s - hop.start_s) / max(len(track.sequences), 1)
        for number, (positive, negative, zero) in enumerate(track.sequences.tolist(), 1):
            time_s = hop.start_s + number * slice_s
            self._take(Balance(abs(positive), negative, zero), time_s)
            if not self._faulty and len(self._scores) == PERSISTENCE and min(self._scores) >= 1:
                judgements = [self._judge(time_s)]
            elif (
                not judgements
                and len(self._scores) > 1
                and self._scores[-2] >= 1 > self._scores[-1]
            ):
                judgements = [self._brief(time_s - slice_s)] if not self._faulty else []
        enough = PERSISTENCE if self._live or not hop.last else 2
        if len(self._slices) < enough:
            self.blind = "too little signal so far"
            return []
        self.blind = ""
        if not judgements or judgements[0].suspicion:
            latest = self._judge(hop.end_s)
            judgements = judgements if judgements and not latest.severity else [latest]
        values = np.array(_mean(self._slices).values())
        self._baseline.offer(point, values, doubtful=max(self._scores) > 0.6)
        return judgements

    def plots(self, subject: Subject) -> list[Plot]:
        times_s, shares = map(list, zip(*self._history, strict=True))
        label = "Negative sequence (% of current)"
        return [Plot("Unbalance of the three currents", "Signal time (s)", label, times_s, shares)]

    def snapshot(self) -> dict[str, Any]:
        """Only a held reference matters: without it a restart would take the fault as normal."""
        if not (self._faulty and self._recent):
            return {}
        return {"usual": [self._recent.positive, *self._recent.values(), self._recent.scatter]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        if usual := snapshot.get("usual"):
            self._recent = Balance(usual[0], complex(*usual[1:3]), complex(*usual[3:5]), usual[5])
            self._remembered, self._faulty = MEMORY_SLICES, True

    def _recall(self, point: Point) -> None:
        normal = self._baseline.at(point)
        if normal is not self._normal:
            self._normal, self._learned = normal, None
            if normal and normal.point.load_a:
                negative, zero = complex(*normal.mean[:2]), complex(*normal.mean[2:])
                scatter = math.hypot(*normal.spread[:2])
                self._learned = Balance(normal.point.load_a, negative, zero, scatter)

    def _take(self, now: Balance, time_s: float) -> None:
        score = self._test(now).score
        self._slices.append(now)
        self._scores.append(score)
        self._history.append((time_s, 100 * abs(now.negative) / now.positive))
        if score < 1 and not self._faulty:
            self._remembered = min(self._remembered + 1, MEMORY_SLICES)
            self._recent = (self._recent or now).towards(now, 1 / self._remembered)

    def _scale_a(self, now: Balance) -> float:
        # Negative-sequence amperes hardly fall with load, so their share soars at light load.
        return max(now.positive, self._full_load_a / 2)

    def _test(self, now: Balance) -> Test:
        scale_a = self._scale_a(now)
        level_a = max(0.0, abs(now.negative) - abs(now.zero))
        worst = Test(level_a / (self._limits.gross * scale_a), "level", level_a)
        recent = self._recent if self._remembered >= 2 else None
        for usual, limit, kind in (
            (recent, self._limits.sudden, "sudden"),
            (self._learned, self._limits.baseline, "baseline"),
        ):
            if usual:
                # A change of power factor turns healthy unbalance: allow half its length.
                allowed_a = limit * max(scale_a, usual.positive) + abs(usual.negative) / 2
                change_a = now.change_from(usual)
                score = change_a / math.hypot(allowed_a, 4 * usual.scatter)
                worst = max(worst, Test(score, kind, change_a))
        return worst

    def _judge(self, time_s: float) -> Judgement:
        now = _mean(self._slices)  # a sideband that passes by the negative sequence averages out
        test = self._test(now)
        score = min(test.score, *self._scores)
        self._faulty = test.score > 0.7 if self._faulty else score >= 1
        if not self._faulty:
            return Judgement(*SUBJECT, "winding", time_s, score)
        share = 100 * abs(now.negative) / now.positive
        excess = f"{test.excess_a / math.sqrt(2):.3g} A"
        seen = {
            "level": "is more than a healthy machine shows",
            "sudden": f"changed suddenly by {excess}",
            "baseline": f"lies {excess} from the healthy baseline",
        }[test.kind]
        severe = test.excess_a >= ALARM_CHANGE * self._limits.sudden * self._scale_a(now)
        return Judgement(
            *SUBJECT,
            "winding",
            time_s,
            score=max(test.score, 1.0),
            severity="alarm" if severe else "warning",
            message=f"Shorted stator turns are likely: the unbalance of the three currents (now "
            f"{share:.1f} %) {seen}. {self._first_check} and test the stator winding soon, as "
            "shorted turns spread quickly.",
            evidence={
                "test": test.kind,
                "negative_sequence_percent": share,
                "negative_sequence_a": abs(now.negative) / math.sqrt(2),
                "excess_a": test.excess_a / math.sqrt(2),
                "current_a": now.positive / math.sqrt(2),
            },
        )

    def _brief(self, time_s: float) -> Judgement:
        return Judgement(
            *SUBJECT,
            "winding",
            time_s,
            score=min(self._scores),
            suspicion=True,
            message="The three currents were unbalanced for less than a second: a grid dip, or a "
            "short that cleared. Test the stator winding if it recurs on a steady grid.",
        )


def build(setup: Setup) -> WindingDetector:
    if len(setup.machine.rows("current")) != 3:
        raise UnavailableError("needs three currents")
    return WindingDetector(setup)

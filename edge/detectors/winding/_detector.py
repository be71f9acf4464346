"""Shorted stator turns, from the negative-sequence current.

The phasor is followed rather than its length, because a short can turn it without lengthening
it. Three tests share it: a gross level, a sudden change, and a departure from the baseline.
Whatever the zero sequence does is subtracted, since a sensor's error moves both alike.
"""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

from edge.baseline.spec import Normal, Point, Spec, current_setup
from edge.detectors.base import Setup, UnavailableError
from edge.dsp.signals import Framing, Hop
from edge.findings import NO_SIGNAL, Judgement, Plot, Subject

SUBJECT = Subject("stator_winding", "stator")
PERSISTENCE = 4  # slices of about 0.2 s; a grid dip is cleared sooner
SUSPICION_SCORE = 0.75  # of one slice that stands out from the next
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


class Balance(NamedTuple):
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
        variance = self.scatter**2 + weight * abs(error) ** 2
        return Balance(
            self.positive + weight * (new.positive - self.positive),
            self.negative + weight * error,
            self.zero + weight * (new.zero - self.zero),
            math.sqrt((1 - weight) * variance + weight * new.scatter**2),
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


def _mean(slices: Collection[Balance]) -> Balance:
    positives, negatives, zeros, _ = zip(*slices, strict=True)
    count = len(slices)
    negative = sum(negatives) / count
    scatter = math.hypot(*[abs(one - negative) for one in negatives]) / math.sqrt(count)
    return Balance(sum(positives) / count, negative, sum(zeros) / count, scatter)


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
                enough=150,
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
        self.blind = NO_SIGNAL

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

        slices = [Balance(abs(plus), minus, zero) for plus, minus, zero in track.sequences.tolist()]
        judgement = self._take_calm(slices, hop.end_s) or self._take_each(slices, hop)
        self.blind = "" if judgement else "too little signal so far"
        if not judgement:
            return []
        self._baseline.offer(point, _mean(self._slices).values(), doubtful=max(self._scores) > 0.6)
        return [judgement]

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

    def _take_calm(self, slices: list[Balance], time_s: float) -> Judgement | None:
        """Nearly always no slice is anywhere near a limit, and then their mean will do."""
        if self._faulty or len(slices) < PERSISTENCE or max(self._scores, default=1) >= 1:
            return None
        mean = _mean(slices)
        score = self._test(mean).score
        if score + 3 * mean.scatter / (self._limits.sudden * self._scale_a(mean)) >= 1:
            return None
        self._take(mean, score, time_s, len(slices))
        return Judgement(*SUBJECT, "winding", time_s, score)

    def _take_each(self, slices: list[Balance], hop: Hop) -> Judgement | None:
        raised = brief = None
        scores = self._scores
        for number, now in enumerate(slices, 1):
            time_s = hop.start_s + (hop.end_s - hop.start_s) * number / len(slices)
            self._take(now, self._test(now).score, time_s)
            if self._faulty or len(scores) < 2:
                continue
            if len(scores) == PERSISTENCE and min(scores) >= 1:
                judgement = self._judge(time_s)
                raised = judgement if judgement.severity else None
            elif scores[-1] < 1 and scores[-2] >= max(SUSPICION_SCORE, scores[-1] + 0.25):
                brief = self._brief(time_s)
        if len(scores) < (PERSISTENCE if self._live or not hop.last else 2):
            return None
        latest = self._judge(hop.end_s)
        if raised and latest.severity:
            return replace(latest, time_s=raised.time_s)
        return raised or (latest if latest.severity else brief or latest)

    def _take(self, now: Balance, score: float, time_s: float, count: int = 1) -> None:
        """`now` stands for `count` slices."""
        self._slices.extend([now] * count)
        self._scores.extend([score] * count)
        self._history.append((time_s, 100 * abs(now.negative) / now.positive))
        if score < 1 and not self._faulty:
            self._remembered = min(self._remembered + count, MEMORY_SLICES)
            self._recent = (self._recent or now).towards(now, count / self._remembered)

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

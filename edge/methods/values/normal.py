"""Normal behaviour: each temperature, pressure and counter against what ambient, load and speed
lead one to expect, and each against its sisters. A value's own past is never among the terms, or a
lasting rise would predict itself.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from edge.baseline.law import Fit, Law, Lesson, Plan
from edge.baseline.spec import Spec
from edge.dsp.values.days import DAY_S, LOAD_POWERS, LOADS, Day, Look
from edge.findings import Measure, Plot, Subject, Symptom, rounded
from edge.machine import Value
from edge.methods.base import Observation, Persistence, Setup, Sight, UnavailableError
from edge.methods.values import UNITS, ValueMethod, subject_of

# These were chosen on the real turbines of docs/figures.md.
# A day gives one lesson at each load that it has seen for two hours.
FEWEST_LESSONS, GROWN_LESSONS = 20, 80
RIDGE = np.r_[0, np.full(len(LOAD_POWERS) - 1, 0.015)]
PLAN = Plan(most=30, quarantine=35, ridge=RIDGE, loads=tuple(LOADS.values()))
SIGMAS = 4.0
# At light load, sunshine and the cycling of fans and thermostats outweigh the machine's own heat.
WIDER = {"light": 2.0, "medium": 1.0, "high": 1.0}
BARELY_WARM_K, SUNSHINE_K = 20.0, 5.0  # so they do on a part that is little warmer than the air
UNLEARNED_K = 15.0  # so far outside the weather that was learned, the floor is added to the limit
PERSISTENCE = Persistence(in_a_row=2)
GROSS, ALARM = 1.5, 2.0  # as scores
# With no ambient temperature to go by, the seasons are scatter, and all of a year is learned.
NO_AMBIENT_K, NO_AMBIENT_LESSONS = 10.0, 300
NO_AMBIENT = 'with no kind = "ambient" channel, only a rise beyond the seasons\' own shows'
LEAST_LIMIT = 1e-9  # for a pressure that has always been nought
PLOTTED_DAYS = 90


class Kind(NamedTuple):
    measure: str
    floor: Callable[[float, float], float]  # the least finding, from what is expected and the hours
    either_way: bool = False


KINDS = {
    "temperature": Kind("excess_k", lambda expected, hours: 3.0),
    "pressure": Kind("departure", lambda expected, hours: 0.08 * abs(expected), either_way=True),
    # Twice the usual rate, and more than chance gives where only a few are counted.
    "counter": Kind(
        "excess_per_h",
        lambda expected, hours: max(expected, 0) + 4 * math.sqrt(max(expected * hours, 1)) / hours,
    ),
}


def build(setup: Setup) -> Iterator[ValueMethod]:
    machine = setup.machine
    rows = [row for row, value in enumerate(machine.values) if value.kind in KINDS]
    if not rows:
        raise UnavailableError("needs a temperature, pressure or counter channel")
    if machine.value_row("power") is None and machine.value_row("speed") is None:
        raise UnavailableError("needs the controller's power, or at least its speed")
    for row in rows:
        yield Expected(setup, row, [])
        own = machine.values[row]
        if sisters := [r for r in rows if r != row and own.group == machine.values[r].group != ""]:
            yield AmongSisters(setup, row, sisters)


@dataclass
class Memory:
    fit: Fit | None = None
    scores: dict[str, list[float]] = field(default_factory=dict)  # the last two at each load


class Comparison(NamedTuple):
    score: float
    look: Look
    lesson: Lesson
    expected: float
    excess: float
    limit: float


_score = attrgetter("score")


class Expected(ValueMethod):
    """One value against its law."""

    cause = ""

    def __init__(self, setup: Setup, row: int, sisters: list[int]) -> None:
        machine = setup.machine
        self._value: Value = machine.values[row]
        super().__init__(setup, [subject_of(self._value)])
        self._row, self._sisters, self._kind = row, sisters, KINDS[self._value.kind]
        causes = {kind: machine.value_row(kind) for kind in ("ambient", "power", "speed", "state")}
        self._needs = row, *sisters, *causes.values()
        names = [machine.values[r].name for r in (row, *sisters)]
        spec = Spec(
            f"normal_behaviour {self._value.name}{' and its sisters' * bool(sisters)}",
            2 + len(LOAD_POWERS) + (len(sisters) or 1),
            (self.subjects[0].fault,),
            (names, [r is None for r in causes.values()][:3], machine.speed_rpm[1]),
            enough=FEWEST_LESSONS,
            parts=(self._value.name, self._value.part),
            sensors=tuple(names),
        )
        self._no_ambient = causes["ambient"] is None
        self._is_heat = self._value.kind == "temperature" and not sisters
        plan = PLAN._replace(most=NO_AMBIENT_LESSONS) if self._no_ambient else PLAN
        self._law = Law(setup.baselines.get(spec), plan)
        self._scores: dict[str, list[float]] = {}
        self._weak = ""
        self._plotted: deque[tuple[float, float]] = deque(maxlen=PLOTTED_DAYS)

    @property
    def state(self) -> Memory:
        return Memory(self._law.fit, self._scores)

    @state.setter
    def state(self, memory: Memory) -> None:
        self._law.fit, self._scores = memory.fit, memory.scores

    @property
    def note(self) -> str:
        return NO_AMBIENT * (self._no_ambient and self._is_heat)

    def sight(self, subject: Subject) -> Sight:
        blind = self.latest.why_not(*self._needs) or self._law.why_not
        return Sight(DAY_S, blind, self._weak or self.note)

    def forget(self, subject: Subject) -> None:
        """The law stays: until a new part has been learned, it is held against the old one."""
        self._scores = {}

    def plots(self, subject: Subject) -> list[Plot]:
        if not self._plotted:
            return []
        ends_s, scores = zip(*self._plotted, strict=True)
        days = [(end_s - ends_s[-1]) / DAY_S for end_s in ends_s]
        held = "its sister sensors" if self._sisters else "what is expected"
        title = f"{self._value.name} against {held}"
        return [
            Plot(
                title,
                "Days from the finding",
                "Excess (1 is the limit)",
                days,
                list(scores),
                threshold=1.0,
            )
        ]

    def judge(self, day: Day) -> list[Observation]:
        law, frozen = self._law, self.latest.frozen
        if frozen.any() and any(frozen[row] for row in self._needs if row is not None):
            return []
        if self._value.kind == "temperature" and day.unchanged[self._row]:  # its sensor's, maybe
            return []
        law.refresh(day.units, day.rated_kw)
        looks = [(look, lesson) for look in day.looks if (lesson := self._lesson(look))]
        if not law.fit or law.baseline.lost:
            self._learn([lesson for _, lesson in looks])
            return []
        compared = [self._compare(look, lesson) for look, lesson in looks]
        before = self._scores.copy()
        for one in compared:
            self._scores[one.look.load] = [before.get(one.look.load, [0.0])[-1], one.score]
        self._learn([one.lesson for one in compared if abs(one.score) < ALARM])
        if not compared:
            return []
        worst, trends = max(compared, key=_score), self._trends(compared)
        self._plotted.append((day.end_s, worst.score))
        self._weak = self._weakness(compared[-1].lesson)
        # A load at which it is quiet, and was on the last two days, has nothing to add.
        return [
            self._observe(day, one, trends)
            for one in compared
            if one is worst
            or max(one.score, *before.get(one.look.load, [1.0])) >= PERSISTENCE.suspicion
        ]

    def _lesson(self, look: Look) -> Lesson | None:
        own = look.means[self._row]
        values = [own - look.means[row] for row in self._sisters] or [own]
        if math.isnan(sum(values)):
            return None
        return Lesson(look.load_kw, look.ambient_c, look.terms, values)

    def _learn(self, lessons: list[Lesson]) -> None:
        suspected = any(min(last) >= PERSISTENCE.suspicion for last in self._scores.values())
        if suspected or self.baselines.reaches(self.baselines.standing, self._law.baseline):
            self._law.doubt()
        else:
            self._law.learn(lessons)

    def _compare(self, look: Look, lesson: Lesson) -> Comparison:
        """With several sisters, it must stand out from each: one that reads low accuses nobody."""
        predicted = self._law.expected(look.terms)
        if self._is_heat and lesson.ambient_c > (mild_c := sum(self._law.known_c(lesson)) / 2):
            # A cooler that cuts in can teach a law that warm weather cools. It does so only once.
            predicted = max(predicted, self._law.expected(look.terms_at(mild_c)))
        wider = WIDER[look.load] * (self._law.youth(GROWN_LESSONS) if self._is_heat else 1.0)
        comparisons, unlearned = [], self._unlearned_k(lesson) / UNLEARNED_K
        for value, usual, error in zip(
            lesson.values, predicted, self._law.errors(lesson), strict=True
        ):
            excess = value - usual
            floor = self._floor(expected := look.means[self._row] - excess, look)
            limit = wider * (max(floor, SIGMAS * error) + floor * unlearned) or LEAST_LIMIT
            size = abs(excess) if self._kind.either_way else excess
            comparisons.append(Comparison(size / limit, look, lesson, expected, size, limit))
        return min(comparisons, key=_score)

    def _floor(self, expected: float, look: Look) -> float:
        if self._is_heat and self._no_ambient:
            return NO_AMBIENT_K
        if self._is_heat and expected < look.ambient_c + BARELY_WARM_K:
            return SUNSHINE_K
        return self._kind.floor(expected, look.hours)

    def _unlearned_k(self, lesson: Lesson) -> float:
        return self._law.unlearned_k(lesson)

    def _weakness(self, latest: Lesson) -> str:
        if not self._law.is_own:
            return "since its repair it is held against how it ran before, until it is learned anew"
        if self._unlearned_k(latest) < 1:
            return ""
        coldest_c, warmest_c = self._law.known_c(latest)
        return (
            f"this season has not been learned, but only {coldest_c:.0f} to {warmest_c:.0f} °C "
            "outside, so it must depart further to be noticed"
        )

    def _trends(self, compared: list[Comparison]) -> dict[str, float]:
        hours, trend = sum(one.look.hours for one in compared), UNITS[self._value.kind][1]
        measured = sum(one.look.hours * one.look.means[self._row] for one in compared) / hours
        expected = sum(one.look.hours * one.expected for one in compared) / hours
        return {f"measured_{trend}": measured, f"expected_{trend}": expected}

    def _observe(self, day: Day, one: Comparison, trends: dict[str, float]) -> Observation:
        [subject], score = self.subjects, max(one.score, 0.0)
        name = f"{'sisters_' * bool(self._sisters)}{self._kind.measure}"
        seen = Observation(
            subject,
            day.start_s,
            day.end_s,
            score,
            Measure(name, one.excess, one.limit, ALARM * one.limit),
            PERSISTENCE,
            indicator=one.look.load,
            trends=trends,
            symptoms=(Symptom(subject, name, max(one.excess, 0.0), score),),
        )
        if score < PERSISTENCE.suspicion:
            return seen
        measured, unit = one.look.means[self._row], UNITS[self._value.kind][0]
        words = (
            f"{self._value.name} was {measured:.4g}{unit} at {one.look.load} load, over "
            f"{one.look.hours:.0f} hours of the last day, where {one.expected:.4g}{unit} is "
            f"expected{' from its sisters' * bool(self._sisters)}."
        )
        before = " That is how it ran before its repair." * (not self._law.is_own)
        numbers = {"measured": measured, "expected": one.expected, "limit": one.limit}
        numbers |= {"ambient_c": one.lesson.ambient_c} if not self._no_ambient else {}
        evidence = {key: rounded(number) for key, number in numbers.items()}
        return replace(
            seen,
            seen=words + before,
            cause=self.cause,
            evidence={**evidence, "load": one.look.load},
            gross=score >= GROSS,
        )


class AmongSisters(Expected):
    """Its difference from each sister, which hardly knows the seasons."""

    cause = "sisters"

    def forget(self, subject: Subject) -> None:
        """A new part's sensors differ among themselves in their own way."""
        self._scores, self._law.fit = {}, None

    def judge(self, day: Day) -> list[Observation]:
        if not self._law.is_own:  # a sister may have been repaired
            self._law.fit = None
        return super().judge(day)

    def _unlearned_k(self, lesson: Lesson) -> float:
        return 0.0

    def _trends(self, compared: list[Comparison]) -> dict[str, float]:
        return {}

"""The site's own limits on slow values. They need nothing learned, and hold at a standstill too."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edge.dsp.signals import Indices, Real
from edge.dsp.values.readings import Stretch
from edge.faults import SITE_LIMIT
from edge.findings import Subject, rounded
from edge.machine import Limits, Machine
from edge.methods.base import Observation, Persistence, Setup, Sight, UnavailableError
from edge.methods.values import UNITS, ValueMethod, subject_of

HOLD_S = 60.0
ROUTINE_S = 600.0  # between two words on a value that is far from its limits
SPAN = 0.1  # of a limit: the score rises from 0 to 1 over this much of the way to it
PERSISTENCE = Persistence(seconds=HOLD_S, release=0.7, suspicion=1.0)


def build(setup: Setup) -> Iterator[ValueMethod]:
    if not (edges := Edges(setup.machine)).rows:
        raise UnavailableError("no channel of the controller has limits")
    yield SiteLimits(setup, edges)


class Edges:
    """Each limited side of each value. A low limit is a high one on the value's negative."""

    def __init__(self, machine: Machine) -> None:
        sides = [
            (row, sign, *ends)
            for row, value in enumerate(machine.values)
            for sign in (1, -1)
            if (ends := _ends(value.limits, sign))
        ]
        self.rows = [side[0] for side in sides]
        self.signs, self.warnings, self.alarms = np.array(sides).reshape(-1, 4).T[1:]
        self._spans = SPAN * np.where(self.warnings, np.abs(self.warnings), 1.0)

    def scores(self, values: Real, limits: Real) -> Real:
        """For `warnings` or for `alarms`: 1 at each."""
        scores: Real = 1 + (self.signs * values[:, self.rows] - limits) / self._spans
        return scores

    def grades(self, values: Real) -> Indices:
        """A stretch must be cut where one of these changes."""
        scores = self.scores(values, self.warnings)
        passed = scores >= PERSISTENCE.release, scores >= 1, self.scores(values, self.alarms) >= 1
        return np.asarray(np.sum(passed, axis=0))


def _ends(limits: Limits, sign: int) -> tuple[float, float] | None:
    warning, alarm = limits[:2] if sign > 0 else limits[2:]
    if (first := alarm if warning is None else warning) is None:
        return None
    return sign * first, np.inf if alarm is None else sign * alarm


class SiteLimits(ValueMethod):
    def __init__(self, setup: Setup, edges: Edges) -> None:
        self._edges, values = edges, setup.machine.values
        self._rows = {subject_of(values[row]): row for row in edges.rows}
        super().__init__(setup, list(self._rows))
        self._sides = [subject_of(values[row]) for row in edges.rows]
        self._said_s, self._near_s = np.full((2, len(edges.rows)), -np.inf)

    def sight(self, subject: Subject) -> Sight:
        return Sight(ROUTINE_S, self.latest.why_not(self._rows[subject]))

    def take(self, stretch: Stretch) -> list[Observation]:
        if not len(stretch.times_s):
            return []
        edges = self._edges
        scores = np.fmin.reduce(edges.scores(stretch.values, edges.warnings))
        self._near_s[scores >= PERSISTENCE.release] = stretch.end_s
        # Near a limit every reading counts. Far from it, a word now and then will do.
        near = stretch.start_s - self._near_s <= 2 * HOLD_S
        near |= [subject in self.baselines.standing for subject in self._sides]
        due = ~np.isnan(scores) & (near | (stretch.end_s - self._said_s >= ROUTINE_S))
        due &= ~self.latest.frozen[edges.rows] | (scores >= 1)
        return [
            self._observe(side, float(scores[side]), stretch, bool(near[side]))
            for side in np.flatnonzero(due).tolist()
        ]

    def _observe(self, side: int, score: float, stretch: Stretch, near: bool) -> Observation:
        edges, said_s = self._edges, float(self._said_s[side])
        self._said_s[side], sign = stretch.end_s, edges.signs[side]
        unsaid = not near and stretch.start_s - said_s <= ROUTINE_S
        seen = Observation(
            self._sides[side],
            said_s if unsaid else stretch.start_s,
            stretch.end_s,
            max(score, 0.0),
            persistence=PERSISTENCE,
            indicator="high" if sign > 0 else "low",
            cause=SITE_LIMIT,
        )
        if score < PERSISTENCE.release:
            return seen
        value = self.machine.values[edges.rows[side]]
        held = sign * np.fmin.reduce(sign * stretch.values[:, edges.rows[side]])
        grave = sign * held >= edges.alarms[side]
        limit, unit = sign * (edges.alarms if grave else edges.warnings)[side], UNITS[value.kind][0]
        where = "near" if score < 1 else "over" if sign > 0 else "under"
        return replace(
            seen,
            alarm_share=float(grave),
            seen=f"{value.name} is {held:.4g}{unit}, {where} this site's limit of {limit:g}{unit}.",
            evidence={"value": rounded(held), "limit": float(limit)},
        )

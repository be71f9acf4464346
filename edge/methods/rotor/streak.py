"""Persistence, for detectors that judge one record at a time."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

from edge.dsp.signals import Hop
from edge.findings import Judgement
from edge.methods.base import Setup
from edge.methods.rest import Rest

# A recording that ends cannot wait for more, so this many records in a row will do there.
AT_THE_END = 3
CLEARS_BELOW = 0.8


class Streak:
    """Raises a finding once enough records in a row are over their limit, and clears it once as
    many are well under. `chance` is how often a healthy record may be over; the length of the
    streak then follows from the false-alarm budget.
    """

    def __init__(self, setup: Setup, record_s: float, chance: float = 0.01) -> None:
        budget = min(setup.false_alarms_per_s * record_s, chance)
        self.length = max(2, math.ceil(math.log(budget) / math.log(chance)))
        self.raised = False
        self._live = setup.live
        self._vouched = setup.baselines.policy.mode == "vouched"
        self._rest = Rest()
        self._scores: deque[float] = deque(maxlen=self.length)
        self._held: Judgement | None = None

    def rest_s(self, score: float, time_s: float, longest_s: float) -> float:
        """How long to skip after a record."""
        quiet = not (self.raised or self._vouched) and score < CLEARS_BELOW
        return self._rest.take(time_s, longest_s, quiet)

    def add(self, record: Judgement, *, trusted: bool = True) -> list[Judgement]:
        """`record` has a severity if it is over its limit. One that is not `trusted` counts
        towards a streak, but cannot complete it.
        """
        self._scores.append(record.score)
        self._held = record if record.severity and trusted else None
        if self._held and len(self._scores) == self.length and min(self._scores) >= 1:
            self.raised = True
        elif len(self._scores) == self.length and max(self._scores) < CLEARS_BELOW:
            self.raised = False
        if not self.raised:
            suspicion = record.suspicion or record.score >= 1
            return [replace(record, score=_shown(record), severity=None, suspicion=suspicion)]
        if not record.severity:
            return []
        # One outlier must not turn a warning into an alarm.
        typical = sorted(self._scores)[(len(self._scores) - 1) // 2]
        return [record if typical > 0.75 * record.score else replace(record, severity="warning")]

    def close(self, hop: Hop) -> list[Judgement]:
        """The answer for a recording that ends before its streak could."""
        if self._live or self.raised or not (hop.last and self._held):
            return []
        held, self._held = self._held, None
        return [held] if min(list(self._scores)[-AT_THE_END:]) >= 1 else []

    def snapshot(self) -> dict[str, Any]:
        return {"raised": self.raised, "scores": list(self._scores)}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.raised = bool(snapshot.get("raised"))
        self._scores.extend(snapshot.get("scores", ()))

    def forget(self) -> None:
        self.raised, self._held, self._rest = False, None, Rest()
        self._scores.clear()


def _shown(record: Judgement) -> float:
    """Under its limit, a record scores by how far it has come from the usual level towards it."""
    measure = record.measure
    if record.score >= 1 or not measure or not 0 < (measure.usual or 0) < measure.smallest:
        return record.score
    assert measure.usual
    share = (measure.value - measure.usual) / (measure.smallest - measure.usual)
    return min(max(share, 0.0), record.score)

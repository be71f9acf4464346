"""The rows of the log, as plain values."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from edge.alarms import Alarm


@dataclass(frozen=True)
class LoggedEvent:
    """An `edge.alarms.Event` as it was logged. Ids rise by one, and are never used again."""

    id: int
    kind: str
    at: str
    clock_s: float
    who: str
    note: str
    alarm: Alarm
    finding: dict[str, Any] | None  # the fields of a Judgement


class Spell(NamedTuple):
    """Lost samples ("gap") or a time of being unable to judge ("blind").

    Those that begin within a minute of each other share a row: `duration_s` is their sum.
    """

    kind: str
    at: str
    clock_s: float
    duration_s: float
    times: int
    reason: str


class Note(NamedTuple):
    at: str
    clock_s: float
    kind: str  # start, stop, relay, source, storage, outage or repair
    text: str


class Repair(NamedTuple):
    at: str
    clock_s: float
    kind: str  # of the part: one of `edge.verdict.KINDS`
    component: str
    who: str
    note: str


class TrendPoint(NamedTuple):
    at: str  # the start of its period
    clock_s: float
    span_s: float
    origin: str
    series: str
    low: float
    mean: float
    high: float

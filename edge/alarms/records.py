"""An alarm, an event in its life, and what a person may ask for."""

import shlex
from dataclasses import dataclass, field, fields
from typing import Any

from edge.faults import LEVEL
from edge.findings import Judgement, Plot, Severity, Subject


@dataclass(frozen=True)
class Alarm:
    id: int
    fault: str
    component: str
    severity: Severity  # the worst so far
    raised_at: str
    time_s: float  # signal time when raised, from the start of that run
    origin: str  # measured, replayed or simulated
    # These four follow the latest finding of that severity.
    message: str
    detector: str
    score: float
    evidence: dict[str, Any]
    detectors: list[str]  # all that have seen it
    seen_by: list[str]  # those that have not since found the part sound
    returns: int = 0
    acknowledged_at: str | None = None
    acknowledged_by: str | None = None
    note: str = ""  # the latest reason that a person gave
    shelved_until: str | None = None
    shelved_by: str | None = None
    shelf_left_s: float = 0.0
    closed_at: str | None = None
    outgrew: str | None = None  # who had acknowledged it before it worsened
    held: str = ""  # why no detector can end it
    witnesses: dict[str, dict[str, Any]] = field(default_factory=dict)  # by detector
    unshelved: bool = False  # it has come off a shelf, and has not been acknowledged since

    @property
    def subject(self) -> Subject:
        return Subject(self.fault, self.component)

    @property
    def state(self) -> str:
        if self.closed_at:
            return "closed"
        if self.shelved_until:
            return "shelved"
        if self.acknowledged_at:
            return "acknowledged"
        return "active" if self.seen_by else "recovered"

    @property
    def alerting(self) -> bool:
        """Whether it holds the relays."""
        return self.state in ("active", "recovered")

    @property
    def situation(self) -> str:
        """How things stand with it."""
        if self.closed_at:
            return ""
        if not self.seen_by:
            ends = "when its shelf ends" if self.acknowledged_at else "when it is acknowledged"
            return f"It is no longer seen, and closes {ends}."
        if self.held:
            return f"It cannot end by itself: {self.held}."
        if self.shelved_until:
            return "It is shelved, so it does not switch the relay."
        if self.acknowledged_at:
            return "It has been acknowledged."
        if self.outgrew is not None:
            return (
                f"It has worsened since {self.outgrew or 'someone'} acknowledged it; do so again."
            )
        if self.unshelved:
            return "Its shelf has ended and the fault is still there, so it needs a new answer."
        return "Nobody has acknowledged it."

    @property
    def standing(self) -> str:
        """Its situation, and the command that would end it."""
        mended = f'statorwatch repaired {shlex.quote(self.component)} --note "what was done"'
        if self.fault == LEVEL:  # its component is the sensor, not what was mended
            mended = "statorwatch repaired, with the part's name"
        if self.held and self.seen_by and not self.closed_at:
            return (
                f"{self.situation} If the part was mended, use {mended}; if you have found it "
                f'sound, statorwatch ack {self.id} --close --note "what was found".'
            )
        if self.state == "acknowledged" and self.seen_by:
            return f"{self.situation} Once it is mended, use {mended}."
        return self.situation

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "state": self.state, "standing": self.standing}

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> "Alarm":
        return cls(**{f.name: value[f.name] for f in fields(cls) if f.name in value})


@dataclass(frozen=True)
class Event:
    """`kind` is raised, worsened, confirmed, recovered, returned, acknowledged, shelved,
    unshelved, repaired, closed or carried_over (into a new log). `alarm` is as it stood just after.
    """

    kind: str
    at: str
    time_s: float
    alarm: Alarm
    who: str = ""
    note: str = ""
    finding: Judgement | None = None  # new evidence: raised, worsened and confirmed have it
    plots: list[Plot] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """What a person asks of the book. With no `ids`, it is for every alarm that it suits."""

    action: str  # acknowledge, close, false, undo_false, shelve, unshelve or repair
    who: str
    note: str = ""
    ids: list[int] = field(default_factory=list)
    fault: str | None = None  # only alarms of this fault
    duration_s: float = 0.0  # shelve
    component: str = ""  # repair
    kind: str | None = None  # repair: of the part, where two share a name
    more_components: list[str] = field(default_factory=list)  # repair: done with it
    at: str = ""  # repair: when, if not now


def one_line(text: str) -> str:
    """Without the control characters that could forge a log line or drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def as_recorded(who: str, note: str) -> tuple[str, str]:
    """What a person typed, as it is kept."""
    return one_line(who)[:120], one_line(note)[:2000]

"""How much of the running time went into judgements of each subject."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from edge.findings import Judgement, Measure, Subject

Coverage = Literal["full", "partial", "none"]

FULL_SHARE = 0.8
RECENT_S = 1800.0  # the time constant of "recent running", unless judgements are slower:
RECENT_JUDGEMENTS = 5
MOST_STOPS = 1000  # that one judgement may reach back over


@dataclass(frozen=True)
class Account:
    """One subject, as `subjects` lists it."""

    subject: Subject
    state: Literal["healthy", "fault", "cannot_judge"]
    reason: str  # why it is not judged, or what limits its judgement
    judged_share: float  # of the recording, or of recent running
    running_share: float  # of the running time alone
    measure: Measure | None = None  # of its latest judgement
    stalled_s: float = 0.0  # running time, once it has gone unjudged for far too long

    def to_json(self) -> dict[str, Any]:
        seen = self.measure if self.state != "cannot_judge" else None
        return {
            "fault": self.subject.fault,
            "component": self.subject.component,
            "state": self.state,
            "reason": self.reason,
            "judged_share": round(self.judged_share, 3),
            "measure": vars(seen) if seen else None,
        }


def coverage_of(accounts: Iterable[Account]) -> Coverage:
    shares = [account.running_share for account in accounts]
    if not any(shares):
        return "none"
    return "full" if min(shares) >= FULL_SHARE else "partial"


@dataclass
class _Entry:
    """Times are on the running clock, except where they say "signal"."""

    judged_s: float = 0.0
    recent_s: float = 0.0  # the same, fading
    counted_to_s: float = 0.0
    rests_to_signal_s: float | None = None
    began_s: float = 0.0
    heard_s: float = 0.0  # when it was last judged, or learned


class Ledger:
    """Keeps a clock that stands while the machine does, and each subject's share of it."""

    def __init__(self, saved: Iterable[Any] = ()) -> None:
        """`saved` is an earlier run's `snapshot`, whose times lie before this clock's zero."""
        self.running_s = 0.0
        # Each stretch of running: its start and end in signal time, and the clock at its start.
        self._stretches: deque[list[float]] = deque(maxlen=MOST_STOPS)
        self._entries = {Subject(*subject): _Entry(**entry) for subject, entry in saved}

    def snapshot(self, subjects: Iterable[Subject]) -> list[Any]:
        """As strict JSON values. A rest ends with the run."""
        saved = []
        for subject in subjects:
            entry = self._settled(subject, 0.0)
            fields = {
                "recent_s": entry.recent_s,
                "counted_to_s": entry.counted_to_s - self.running_s,
                "began_s": entry.began_s - self.running_s,
                "heard_s": -self.silent_s(subject),
            }
            saved.append([list(subject), {key: round(s, 2) for key, s in fields.items()}])
        return saved

    def run(self, start_s: float, end_s: float) -> None:
        """The machine ran, or may have, between these signal times."""
        if self._stretches and start_s - self._stretches[-1][1] < 1e-6:
            self._stretches[-1][1] = end_s
        else:
            self._stretches.append([start_s, end_s, self.running_s])
        self.running_s += end_s - start_s

    def credit(self, judgement: Judgement, end_s: float, usual_s: float) -> None:
        """`end_s` is the end of the hop that brought it."""
        entry = self._settled(judgement.subject, usual_s)
        since_s = end_s - usual_s if judgement.since_s is None else judgement.since_s
        self._count(entry, self._clock(since_s), self._clock(end_s), usual_s)
        entry.rests_to_signal_s = max(entry.rests_to_signal_s or 0.0, end_s + judgement.rest_s)
        entry.heard_s = self.running_s

    def excuse(self, subject: Subject, rest_s: float = 0.0) -> None:
        """It is being learned, so its silence is no failure, nor is a rest between lessons."""
        entry = self._entries.setdefault(subject, _Entry())
        entry.heard_s = max(entry.heard_s, self.running_s + rest_s)

    def overlook(self, subject: Subject, duration_s: float) -> None:
        """The machine may have stood, so this time neither lengthens a silence nor ends it."""
        entry = self._entries.setdefault(subject, _Entry())
        entry.heard_s = min(entry.heard_s + duration_s, self.running_s)

    def restart(self, subject: Subject) -> None:
        now_s = self.running_s
        self._entries[subject] = _Entry(counted_to_s=now_s, began_s=now_s, heard_s=now_s)

    def silent_s(self, subject: Subject) -> float:
        """A rest for which the last judgement stands is no silence."""
        entry = self._entries.setdefault(subject, _Entry())
        return self.running_s - max(entry.heard_s, self._rested_to_s(entry))

    def judged_s(self, subject: Subject) -> float:
        return self._settled(subject, 0.0).judged_s

    def recent_share(self, subject: Subject, usual_s: float) -> float:
        """Signal that the next judgement is still gathering counts neither way."""
        entry = self._settled(subject, usual_s)
        window_s, end_s = _window_s(usual_s), max(entry.counted_to_s, self.running_s - usual_s)
        whole_s = -window_s * math.expm1((entry.began_s - end_s) / window_s)
        judged_s = entry.recent_s * math.exp((entry.counted_to_s - end_s) / window_s)
        return min(judged_s / whole_s, 1.0) if whole_s > 0 else 0.0

    def _settled(self, subject: Subject, usual_s: float) -> _Entry:
        entry = self._entries.setdefault(subject, _Entry())
        self._count(entry, entry.counted_to_s, self._rested_to_s(entry), usual_s)
        return entry

    def _rested_to_s(self, entry: _Entry) -> float:
        end_s = entry.rests_to_signal_s
        return -math.inf if end_s is None else self._clock(end_s)

    def _count(self, entry: _Entry, from_s: float, to_s: float, usual_s: float) -> None:
        from_s, window_s = max(from_s, entry.counted_to_s), _window_s(usual_s)
        if to_s > from_s:
            entry.recent_s *= math.exp((entry.counted_to_s - to_s) / window_s)
            entry.recent_s -= window_s * math.expm1((from_s - to_s) / window_s)
            entry.judged_s += to_s - from_s
            entry.counted_to_s = to_s

    def _clock(self, signal_s: float) -> float:
        for start_s, end_s, clock_s in reversed(self._stretches):
            if signal_s >= start_s:
                return clock_s + min(signal_s, end_s) - start_s
        return self._stretches[0][2] if self._stretches else 0.0


def _window_s(usual_s: float) -> float:
    return max(RECENT_S, RECENT_JUDGEMENTS * usual_s)

"""Gaps in the signal and times of being unable to judge, in a bounded number of rows."""

from edge.clock import stamp
from edge.store.records import Spell

# Spells that begin within this time of a row's start are added to that row.
ROW_S = 60.0


class Spells:
    """Spells of one kind. Each method returns the row as it now stands."""

    def __init__(self, kind: str) -> None:
        self.count = 0
        self.total_s = 0.0
        self._row = Spell(kind, "", -ROW_S, 0.0, 0, "")

    def begin(self, time_s: float, duration_s: float, reason: str) -> Spell:
        if time_s - self._row.clock_s >= ROW_S:
            self._row = Spell(self._row.kind, stamp(), time_s, 0.0, 0, reason)
        self.count += 1
        # Of several reasons, the row tells the latest: that is the one which may last.
        self._row = self._row._replace(times=self._row.times + 1, reason=reason)
        return self.extend(duration_s)

    def extend(self, duration_s: float) -> Spell:
        self.total_s += duration_s
        self._row = self._row._replace(duration_s=self._row.duration_s + duration_s)
        return self._row

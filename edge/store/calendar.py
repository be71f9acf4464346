"""Real time in the log, whose own clock stands still between runs and between recordings."""

import numpy as np
from numpy.typing import ArrayLike

from edge.dsp.signals import Real
from edge.store.reader import LogReader

SHORTEST_PAUSE_S = 120.0  # a shorter one may be only a correction of the clock
LONGEST_PAUSE_S = 3 * 365 * 86400.0  # a clock that leaps further than this had not been set


class Calendar:
    """The log's clock, with the pauses that the wall clock bears out.

    A pause counts only as far as every later date lies after every earlier one. So a clock that
    strays and comes back invents none, and with no usable dates this is the time monitored.
    """

    def __init__(self, clocks_s: ArrayLike, walls_s: ArrayLike) -> None:
        """The start of each period by both clocks, oldest first."""
        self._clocks_s = np.append(0.0, clocks_s)
        ahead_s = np.subtract(walls_s, clocks_s)
        later_s = np.minimum.accumulate(ahead_s[::-1])[::-1]
        pauses_s = later_s[1:] - np.maximum.accumulate(ahead_s)[:-1]
        pauses_s *= (pauses_s >= SHORTEST_PAUSE_S) & (pauses_s < LONGEST_PAUSE_S)
        self._paused_s = np.append([0.0, 0.0], pauses_s.cumsum())[: len(self._clocks_s)]
        # The latest date is the likeliest to be right.
        self._epoch_s = float(ahead_s[-1] - self._paused_s[-1]) if len(ahead_s) else None

    @classmethod
    def of(cls, log: LogReader) -> "Calendar":
        return cls(*np.array(log.dates(), dtype=np.float64).reshape(-1, 2).T)

    def elapsed_s(self, clocks_s: ArrayLike) -> Real:
        """Since the log began. The end of a period lies before the pause that follows it."""
        periods = np.searchsorted(self._clocks_s, np.subtract(clocks_s, 1e-3), "right") - 1
        return np.asarray(clocks_s + self._paused_s[np.maximum(periods, 0)])

    def clock_s(self, elapsed_s: float) -> float:
        """The inverse. All of a pause is the moment at which the clock went on."""
        starts_s = self._clocks_s + self._paused_s
        period = max(int(np.searchsorted(starts_s, elapsed_s, "right")) - 1, 0)
        next_s = self._clocks_s[period + 1] if period + 1 < len(starts_s) else np.inf
        return max(float(min(elapsed_s - self._paused_s[period], next_s)), 0.0)

    def clock_on(self, wall_s: float) -> float:
        """At a date, given in seconds since 1970."""
        return 0.0 if self._epoch_s is None else self.clock_s(wall_s - self._epoch_s)

"""Follows a live source's clock against the computer's, on which all sources meet."""

import math
from collections import deque

import numpy as np

WINDOW_S = 5.0
MARKS = 360  # half an hour: long against the delivery's jitter, short against a day's warming
RECENT_MARKS = 12
JITTER_S = 0.01  # of the promptest delivery in a window
USUAL_DRIFT = 100e-6  # of a crystal; less than this is not taken from a few jittery marks


class SourceClock:
    """Samples come late but never early, so the promptest deliveries tell the time best."""

    def __init__(self) -> None:
        self.drift = 0.0  # the computer's seconds in one of the source's, less 1
        self.restart()

    @property
    def ppm(self) -> float:
        """By how much the source runs fast."""
        return 1e6 / (1 + self.drift) - 1e6

    def restart(self) -> None:
        """After a gap the offset is found anew; the crystal is still the same."""
        self._marks: deque[tuple[float, float]] = deque(maxlen=MARKS)  # signal time, and its lag
        self._promptest: tuple[float, float] | None = None
        self._window_ends_s = 0.0
        self._earlier_drift = self.drift
        self._at_s, self._lag_s = 0.0, math.inf

    def place(self, signal_s: float, now_s: float) -> float:
        """Told that the signal up to `signal_s` has just come, it gives when that was sampled."""
        lag_s = now_s - signal_s
        if self._promptest is None:
            self._window_ends_s = now_s + WINDOW_S
        if self._promptest is None or lag_s < self._promptest[1]:
            self._promptest = signal_s, lag_s
        if now_s >= self._window_ends_s:
            self._marks.append(self._promptest)
            self._promptest = None
            self._fit(signal_s)
        self._lag_s = min(self._lag_s + self.drift * (signal_s - self._at_s), lag_s)
        self._at_s = signal_s
        return signal_s + self._lag_s

    def _fit(self, signal_s: float) -> None:
        times_s, lags_s = np.transpose(self._marks)
        if (half := len(times_s) // 2) >= 2:
            spans_s, slips_s = times_s[-half:] - times_s[:half], lags_s[-half:] - lags_s[:half]
            span_s = float(np.median(spans_s))
            change = float(np.median(slips_s / spans_s)) - self._earlier_drift
            plain = abs(change) * span_s > 5 * JITTER_S
            trust = 1.0 if plain else span_s**2 / (span_s**2 + (JITTER_S / USUAL_DRIFT) ** 2)
            self.drift = self._earlier_drift + trust * change
        lags_now_s = lags_s + self.drift * (signal_s - times_s)
        self._at_s, self._lag_s = signal_s, float(lags_now_s[-RECENT_MARKS:].min())

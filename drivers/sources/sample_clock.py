"""Tells how much signal went missing, for devices that cannot say."""

import time

# A slow device clock must not add up to a loss, so samples are taken to last a little longer.
ALLOWANCE = 1.05


class SampleClock:
    """When the latest sample was taken, which is well before it is read if there is a backlog."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self.reset()

    def reset(self) -> None:
        self._taken_at = time.monotonic()

    def count(self, samples: float) -> None:
        self._taken_at = min(time.monotonic(), self._taken_at + ALLOWANCE * samples / self._rate_hz)

    def missing_s(self, waiting: int = 0) -> float:
        """The time since then that `waiting` more samples do not account for."""
        return max(0.0, time.monotonic() - self._taken_at - waiting / self._rate_hz)

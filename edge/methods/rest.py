"""Rests, for detectors of faults that grow over days: a quiet machine is only sampled."""

WATCHFUL_S = 30.0


class Rest:
    """Rests lengthen gradually, so that a short recording is examined whole."""

    def __init__(self) -> None:
        self._quiet_since_s: float | None = None

    def take(self, time_s: float, longest_s: float, quiet: bool) -> float:
        """Call it after each look. Gives the length of the rest that now begins, or 0."""
        if self._quiet_since_s is None or not quiet:
            self._quiet_since_s = time_s
        return max(0.0, min((time_s - self._quiet_since_s - WATCHFUL_S) / 2, longest_s))

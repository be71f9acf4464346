"""Whether a standing finding is a warning or an alarm."""

from collections import deque
from statistics import median

# Damage that was first found just under an alarm's size must grow by this much (2 dB) to become
# one. Else its scatter from look to look, a few per cent, would tip it over some day.
GROWN = 1.25


class Gravity:
    """Of one finding, for as long as it stands. Sizes are shares of what makes an alarm."""

    def __init__(self, in_a_row: int) -> None:
        self._sizes: deque[float] = deque(maxlen=in_a_row)
        self._needed: float | None = None  # to turn the warning into an alarm, once it is given
        self.alarm = False

    @property
    def rising(self) -> bool:
        """Whether the next looks may make an alarm of it."""
        return not self.alarm and bool(self._sizes) and self._sizes[-1] >= (self._needed or 1.0)

    def add(self, size: float) -> None:
        self._sizes.append(float(size))

    def clear(self) -> None:
        self._sizes.clear()
        self._needed, self.alarm = None, False

    def is_alarm(self, final: bool) -> bool:
        """For a finding that is now given. `final`: there will be no more looks to wait for."""
        sizes = list(self._sizes)[-1:] if final else self._sizes
        if sizes and self._needed is None:
            self.alarm |= median(sizes) >= 1
            self._needed = max(GROWN * median(sizes), 1.0)
        elif sizes and (final or len(sizes) == self._sizes.maxlen):
            self.alarm |= min(sizes) >= (self._needed or 1.0)
        return self.alarm

    def snapshot(self) -> float | None:
        return self._needed

    def restore(self, needed: float | None, alarm: bool) -> None:
        self._needed, self.alarm = needed, alarm

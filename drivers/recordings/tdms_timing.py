"""When a TDMS channel began, and the time that passed between its parts."""

import math
from array import array
from collections.abc import Mapping
from typing import Any, NamedTuple

_RELATIVE_S = 365 * 86_400  # a stamp within a year of 1904 counts from the start of the test
_DRIFT = 1e-4  # between a sample clock and the computer's, each on an ordinary crystal


class Stamp(NamedTuple):
    seconds: int
    fraction: int  # in units of 2**-64 s

    def since(self, origin_s: int) -> float:
        return self.seconds - origin_s + self.fraction * 2.0**-64


class Waveform:
    """Follows the `wf_` properties, which any segment may state afresh."""

    def __init__(self) -> None:
        self.first: tuple[Stamp, float] | None = None  # start time and offset
        self.intervals: list[float] = []  # the first, and the first that differs from it
        self._last = (Stamp(0, 0), 0.0)
        self._rows = array("q", [0])  # where a new start was stated
        self._steps_s = array("d")  # from the start before

    @property
    def dated(self) -> bool:
        return self.first is not None and self.first[0].seconds > _RELATIVE_S

    def part_begins(self, row: int, properties: Mapping[str, Any]) -> None:
        interval = _number(properties.get("wf_increment"))
        known = self.intervals
        if interval > 0 and (not known or (len(known) < 2 and abs(interval / known[0] - 1) > 1e-5)):
            known.append(interval)
        stamp = properties.get("wf_start_time")
        stamp = stamp if isinstance(stamp, Stamp) else Stamp(0, 0)
        offset_s = _number(properties.get("wf_start_offset"))
        if not row:
            self.first = (stamp, offset_s)
        elif (stamp, offset_s) != self._last:
            before, before_s = self._last
            self._rows.append(row)
            step_s = stamp.since(before.seconds) - before.since(before.seconds)
            self._steps_s.append(step_s + offset_s - before_s)
        self._last = (stamp, offset_s)

    def start_s(self, origin_s: int) -> float:
        stamp, offset_s = self.first or self._last
        return stamp.since(origin_s if self.dated else 0) + offset_s

    def gaps(self, rate_hz: float) -> dict[int, float] | None:
        """As in `Series`. Stamps that come early by a little show the jitter of them all."""
        if not self._steps_s:
            return None
        steps = []
        jitter = 0.0
        for before, row, step_s in zip(self._rows, self._rows[1:], self._steps_s, strict=False):
            late = step_s * rate_hz - (row - before)
            if abs(late) > 0.5 + _DRIFT * (row - before):
                steps.append((row, late))
                if -late < (row - before) / 2:
                    jitter = max(jitter, -late)
        return {row: max(late, 0.0) for row, late in steps if abs(late) > 2 * jitter}


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else 0.0

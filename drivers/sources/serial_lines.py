"""The `lines` protocol: "counter,v1,v2,..." for each scan, the counter rising by one."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.sources.base import Block
from drivers.sources.sample_clock import SampleClock

MOST_VALUES = 64
LONGEST_LINE_BYTES = 4096
LARGEST_VALUE = 1e12
WRAPS = (1 << 16, 1 << 32)
# Noise, half a line or a damaged counter can pass for one line, but not for this many in a row.
SHORTEST_RUN = 4
LONGEST_JUMP_S = 60.0  # how far a counter may run ahead of our clock, and still be believed

_NUMBER = r"[ \t]*[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?[ \t]*"
_SOUND_LINE = re.compile(rf"(?>{_NUMBER})(?:,(?>{_NUMBER}))+")


def shortest_line_bytes(values: int) -> int:
    """With three digits and a separator for each number."""
    return 4 * (1 + values)


class LineStream:
    """Lines that cannot be read are dropped; the counter then shows them as lost."""

    ranges_v = None

    def __init__(self, numbers: Sequence[int], rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self._columns = list(numbers)  # the counter is column 0
        self._width: int | None = None  # numbers on a line, fixed by the first sound run
        self._partial = b""
        self._unproven = np.empty((0, 0))  # the start of a run that is still too short
        self._counter: float | None = None  # of the last line given out
        self._clock = SampleClock(rate_hz)
        self._unread = ""  # the latest line, if no samples have come of it

    def decode(self, data: bytes) -> list[Block]:
        rows = self._parse(self._whole_lines(data))
        if not len(rows):
            return []
        if self._unproven.shape[1] == rows.shape[1]:
            rows = np.concatenate((self._unproven, rows))
        self._unproven = np.empty((0, 0))
        breaks = np.flatnonzero(~_is_next(np.diff(rows[:, 0]))) + 1
        blocks = []
        for start, end in pairwise([0, *breaks.tolist(), len(rows)]):
            run = rows[start:end]
            follows = self._counter is not None and _is_next(run[0, 0] - self._counter)
            if follows or len(run) >= SHORTEST_RUN:
                gap = not follows and self._counter is not None
                lost_s = self._lost_s(run[0, 0], len(rows) - start) if gap else 0.0
                if self._counter is None:
                    self._clock.reset()
                self._clock.count(len(run) + lost_s * self.rate_hz)
                blocks.append(Block(run.T[self._columns], gap, lost_s))
                self._unread = ""
                self._counter, self._width = run[-1, 0], run.shape[1]
            elif end == len(rows):
                self._unproven = run
        return blocks

    def advice(self) -> str:
        line = self._unread
        if not line:
            return "it is silent; check that the board is powered and runs its program"
        seen = f"it sends {line[:60]!a}"
        if not _SOUND_LINE.fullmatch(line):
            return f'{seen}, not "counter,v1,v2,..."; check baud and protocol'
        if line.count(",") < max(self._columns):
            return (
                f"{seen}, which has no value {max(self._columns)} after the counter; "
                "correct input, or the board's program"
            )
        return f"{seen}; each line must hold as many numbers, and start with a counter rising by 1"

    def stop(self) -> None:
        pass

    def _whole_lines(self, data: bytes) -> list[str]:
        text = self._partial + data
        end = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
        self._partial = text[end:][-LONGEST_LINE_BYTES:]
        whole = text[:end].replace(b"\r", b"\n").replace(b",\n", b"\n").decode("latin-1")
        lines = list(filter(None, whole.split("\n")))
        if data:
            self._unread = lines[-1] if lines else self._partial.decode("latin-1")
        return lines

    def _parse(self, lines: list[str]) -> NDArray[np.float64]:
        try:
            rows = _table(lines)
        except ValueError:
            rows = _table(self._sound(lines))
        if rows.shape[1] <= max(self._columns) or self._width not in (None, rows.shape[1]):
            return np.empty((0, 0))
        if not np.abs(rows).max() <= LARGEST_VALUE:  # also true with a NaN
            rows = rows[(np.abs(rows) <= LARGEST_VALUE).all(axis=1)]
        return rows

    def _sound(self, lines: list[str]) -> list[str]:
        """The slow way, for a block that holds a damaged line."""
        numeric = list(filter(_SOUND_LINE.fullmatch, lines))
        widths = [line.count(",") + 1 for line in numeric]
        usual = self._width or (Counter(widths).most_common(1)[0][0] if widths else 0)
        return [line for line, width in zip(numeric, widths, strict=True) if width == usual]

    def _lost_s(self, counter: float, waiting: int) -> float:
        """By the counter, unless the board has restarted it; then by the clock."""
        assert self._counter is not None
        elapsed_s = self._clock.missing_s(waiting)
        step = counter - self._counter
        wrap = WRAPS[0] if max(abs(counter), abs(self._counter)) < WRAPS[0] else WRAPS[1]
        counted_s = float((step - 1) % wrap) / self.rate_hz
        ahead_s = LONGEST_JUMP_S if step > 0 else 1.0
        return counted_s if counted_s <= elapsed_s + ahead_s else elapsed_s


def _table(lines: list[str]) -> NDArray[np.float64]:
    if not lines:
        return np.empty((0, 0))
    return np.loadtxt(lines, delimiter=",", comments=None, ndmin=2)


def _is_next(step: NDArray[np.float64]) -> NDArray[np.bool_]:
    """A signed counter wraps by the same step as an unsigned one."""
    follows: NDArray[np.bool_] = (step == 1) | (step == 1 - WRAPS[0]) | (step == 1 - WRAPS[1])
    return follows

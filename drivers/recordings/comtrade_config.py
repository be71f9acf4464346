"""A COMTRADE configuration, with the fields that no sample depends on mended first.

The `comtrade` package stops at any flaw, though recorders often leave such fields blank.
"""

import math
import re
from collections.abc import Container
from typing import Any

from drivers.errors import require
from drivers.recordings.base import check_signal_count, damage_reported, damaged, truncated

# The numbers in an analogue channel's line: position, name, and what stands in for a flawed one.
_ANALOGUE = (
    (5, "multiplier", None),
    (6, "offset", None),
    (7, "skew", None),
    (8, "minimum", "0"),
    (9, "maximum", "0"),
    (10, "primary rating", "1"),
    (11, "secondary rating", "1"),
)
_STAMP = r"\d\d?/\d\d?/\d{2,4} *, *\d\d?:\d\d:\d\d?(\.\d+)?"


def configuration(text: str, kinds: Container[str]) -> tuple[Any, list[str]]:
    """The package's `Cfg`, and notes. `kinds` are the types of data file that can be read."""
    cfg = require("comtrade", "formats").Cfg(ignore_warnings=True)
    lines = _Lines(text)
    station = lines.take().split(",")
    counts = re.fullmatch(r"(?i)[^,]*, *(\d{1,9}) *A *, *(\d{1,9}) *D[ ,]*", lines.take())
    if not counts:
        raise lines.wrong("the numbers of channels, such as 6,4A,2D")
    analogue, status = int(counts[1]), int(counts[2])
    check_signal_count(analogue)
    mended = [",,1999", f"{analogue + status},{analogue}A,{status}D"]
    mended += [_channel(lines, number) for number in range(1, analogue + 1)]
    for number in range(1, status + 1):
        lines.take()
        mended.append(f"{number},,,,0")
    mended.append(lines.number(lines.take() or "0", "line frequency", "0"))
    mended += _rates(lines)
    mended += [_stamp(lines), _stamp(lines), lines.take()]
    if mended[-1].upper() not in kinds:
        raise lines.wrong("the type of data file, such as ASCII or BINARY")
    if len(station) > 2 and station[-1].strip() != "1991" and lines.left:
        mended.append(lines.number(lines.take() or "1", "time multiplier", "0"))
    with damage_reported("COMTRADE"):
        cfg.read("\n".join(mended))
    listed = ", ".join(f"the {name} on line {line}" for name, line in lines.flaws.items())
    return cfg, [f"no sample depends on what is flawed in it: {listed}"] if listed else []


class _Lines:
    def __init__(self, text: str) -> None:
        self.flaws: dict[str, int] = {}  # the first line with each
        self._lines = re.split(r"\r*\n|\r", text.rstrip("\x1a \r\n"))
        self._taken = 0

    @property
    def left(self) -> int:
        return len(self._lines) - self._taken

    def take(self) -> str:
        if not self.left:
            raise truncated(f"its configuration ends at line {self._taken}")
        self._taken += 1
        return self._lines[self._taken - 1].strip()

    def flawed(self, name: str) -> None:
        self.flaws.setdefault(name, self._taken)

    def wrong(self, expected: str) -> Exception:
        line = self._lines[self._taken - 1][:60]
        return damaged("COMTRADE", f'line {self._taken}, "{line}", should give {expected}')

    def number(self, cell: str, name: str, otherwise: str | None = None) -> str:
        try:
            if math.isfinite(float(cell)):
                return cell
        except ValueError:
            pass
        if otherwise is None:
            raise self.wrong(f"a number as the {name}")
        self.flawed(name)
        return otherwise


def _channel(lines: _Lines, number: int) -> str:
    cells = [cell.strip() for cell in lines.take().split(",")]
    if len(cells) < 6:
        raise lines.wrong("an analogue channel")
    cells = (cells + ["0"] * 13)[:13]
    if not cells[0].isdecimal():
        lines.flawed("channel number")
        cells[0] = str(number)
    cells[6:8] = [cell or "0" for cell in cells[6:8]]
    for position, name, otherwise in _ANALOGUE:
        cells[position] = lines.number(cells[position], name, otherwise)
    return ",".join(cells)


def _rates(lines: _Lines) -> list[str]:
    if not (count := lines.take()).isdecimal() or len(count) > 9:
        raise lines.wrong("the number of sample rates")
    found = [count]
    for _ in range(max(1, int(count))):
        rate, last = [*lines.take().split(","), ""][:2]
        samples = int(float(lines.number(last, "last sample")))
        found.append(f"{lines.number(rate, 'sample rate')},{samples}")
    return found


def _stamp(lines: _Lines) -> str:
    """Only its number of decimals matters, which gives the unit of the samples' stamps."""
    line = lines.take()
    if not re.fullmatch(_STAMP, line) or re.match(r"0+/|\d+/0+/", line):
        lines.flawed("date")
    nanoseconds = re.search(r":\d+\.\d{7}", line)
    return "01/01/2000,00:00:00." + "0" * (9 if nanoseconds else 6)

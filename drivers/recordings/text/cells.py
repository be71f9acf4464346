"""Lines into cells, and cells into numbers and times."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.recordings import words
from drivers.recordings.base import Floats

SPACES = " "  # as a delimiter: any run of blanks
OVERRANGE = 9.9e37  # what SCPI instruments write for infinity and for not-a-number

_GROUPING = "'’ "
_NUMBER = re.compile(
    rf"((?:[-+−] *)?(?:[0-9]{{1,3}}(?:[{_GROUPING}][0-9]{{3}})+(?:[.,][0-9]*)?"
    r"|[0-9]{1,3}(?:,[0-9]{3})+\.[0-9]*|[0-9]{1,3}(?:\.[0-9]{3})+,[0-9]*"
    r"|[0-9]{1,3}(?:,[0-9]{3}){2,}|[0-9]{1,3}(?:\.[0-9]{3}){2,}"
    r"|[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][-+−]?[0-9]+)?)\s*([^\s0-9.,+-]\S{0,7})?"
)
_PLAIN = re.compile(r"[-+]?[0-9]{1,99}(?:\.[0-9]{0,99})?(?:[eE][-+]?[0-9]{1,9})?")  # tried first
_MARKS = re.compile("[.,]")
_LEDGER_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_MISSING = re.compile(
    r"(?i)|[-+]?(nan(\(ind\))?|inf|infinity|∞|1[.,]#(inf|ind|qnan)0*|over|ovl|ol|overload|overflow)"
    r"|n/?a|n\.a\.|null|none|missing|[-–—?*]+|\.|#[\w/]+[!?]?|\++over|burnout|under"
)
_MAY_BE_THOUSANDS = re.compile(r"(?:[-+−] *)?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-/ ][A-Za-z]{3,9}[-/ ]\d{2,4}"
    r"|[A-Za-z]{3,9} \d{1,2},? \d{4}"
)
STAMP = re.compile(
    rf"(?:(?P<date>{DATE})(?:T|_|,?\s+)|(?P<days>\d+) days? )?"
    r"(?:(?P<hour>\d{1,3}):)?(?P<minute>\d\d?):(?P<second>\d\d?)"
    r"(?:[.,](?P<fraction>\d+)|:(?P<milli>\d{3}|\d{6}))?"
    r"(?P<tail>\s*(?P<half>[AaPp][Mm])?\s*(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d(?::?\d\d)?)?)"
)
_DATE_THEN_TIME = re.compile(rf"(?<!\S)({DATE}) (\d+:\S+(?: [AP]M)?)")


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        if ":" in line:
            line = _DATE_THEN_TIME.sub(r'"\1 \2"', line)
        cells = re.findall(r'"[^"]*"|[^ \t]+', line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
        if "'" not in line and "=" not in line:
            return [cell.strip() for cell in cells]
    return [_unwrapped(cell.strip()) for cell in cells]


def _unwrapped(cell: str) -> str:
    """Spreadsheets protect a cell as ="1.5" or '1.5."""
    return cell.removeprefix("=").strip("\"'").strip() if cell[:1] in "\"'=" else cell


def number_and_unit(cell: str) -> tuple[str, str] | None:
    if _PLAIN.fullmatch(cell):
        return cell, ""
    if len(cell) > 400:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)  # full-width digits
    if negative := _LEDGER_NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    match = _NUMBER.fullmatch(cell)
    if not match or (match[2] and not words.is_unit(match[2])):
        return None
    return match[1], match[2] or ""


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_value(cell: str) -> bool:
    return bool(cell and (_PLAIN.fullmatch(cell) or number_and_unit(cell) or STAMP.fullmatch(cell)))


def may_be_thousands(number: str) -> bool:
    return bool(_MAY_BE_THOUSANDS.fullmatch(number))


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers. An empty `decimal` means that its first rows do not show."""

    decimal: str = ""
    grouped: bool = False  # the other mark has been seen to group thousands

    @classmethod
    def of(cls, numbers: Iterable[str]) -> "Notation":
        votes, grouped = {".": 0, ",": 0}, False
        for number in numbers:
            marks = _MARKS.findall(number)
            if len(marks) > 1:
                grouped = True
                votes[marks[-1] if marks[0] != marks[-1] else _other(marks[0])] += 1
            elif marks and not may_be_thousands(number):
                votes[marks[0]] += 1
        return cls(max(votes, key=votes.__getitem__) if any(votes.values()) else "", grouped)

    def value(self, number: str) -> float:
        """Raises ValueError, with cause and remedy, for a number that can be read two ways."""
        if self.decimal == "." and _PLAIN.fullmatch(number):
            return float(number)
        marks = _MARKS.findall(number)
        text = re.sub(f"[{_GROUPING}]", "", number).replace("−", "-").lower().replace("d", "e")
        if len(marks) > 1:
            text = text.replace(marks[0], "")
        elif marks and marks[0] != self.decimal and may_be_thousands(number):
            whole = text.replace(marks[0], "")
            if not self.grouped:
                raise ValueError(
                    f"may mean {text.replace(',', '.')} or {whole}; "
                    "export with one decimal mark and no thousands separator"
                )
            text = whole
        return float(text.replace(",", "."))


def _other(mark: str) -> str:
    return "," if mark == "." else "."


class Stamps:
    """Counts from the first stamp's midnight, which keeps microseconds exact in a float."""

    def __init__(self) -> None:
        self._origin: list[int] | None = None
        self._days: dict[str, int] = {}

    def seconds(self, stamp: str) -> float:
        match = STAMP.fullmatch(stamp)
        if not match:
            raise ValueError("is not a time; correct it or delete its line")
        hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
        if match["date"] and not match["hour"] and not match["fraction"]:
            hour, minute, second = minute, second, 0
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].lower() == "pm")
        if zone := match["zone"]:
            east = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
            minute -= east if zone[0] == "+" else -east
        days = self._day(match["date"]) if match["date"] else int(match["days"] or 0)
        fraction = float(f"0.{match['fraction'] or match['milli'] or 0}")
        return ((days * 24 + hour) * 60 + minute) * 60 + second + fraction

    def column(self, stamps: NDArray[np.str_]) -> Floats:
        """Parses in full only where the minute changes. Raises ValueError on anything unusual."""
        stamps = np.char.strip(stamps)
        first = STAMP.fullmatch(stamps[0])
        if not first or not first["hour"] or first["milli"]:
            raise ValueError
        if tail := first["tail"]:
            if not np.char.endswith(stamps, tail).all():
                raise ValueError
            stamps = np.char.replace(stamps, tail, "")
        parts = np.char.rpartition(stamps, ":")
        minutes, seconds = parts[:, 0], np.char.replace(parts[:, 2], ",", ".").astype(float)
        starts = np.flatnonzero(np.append(True, minutes[1:] != minutes[:-1]))
        whole = [self.seconds(f"{minutes[row]}:00{tail}") for row in starts]
        return np.asarray(np.repeat(whole, np.diff(starts, append=len(stamps))) + seconds)

    def _day(self, text: str) -> int:
        """Only the days since the first stamp matter, so 01/02 need not be told from 02/01."""
        if text not in self._days:
            readings = _readings(text)
            self._origin = self._origin or readings
            spans = [b - a for a, b in zip(self._origin, readings, strict=True) if a and b]
            if not spans:
                raise ValueError("has no valid date; write dates as 2024-12-31")
            self._days = {text: min(spans, key=lambda span: (span < 0, abs(span)))}
        return self._days[text]


def _readings(text: str) -> list[int]:
    """The day's number if read as y-m-d, d-m-y and m-d-y; 0 where that makes no date."""
    fields = [
        int(f) if f.isdigit() else _MONTHS.index(m) + 1 if (m := f[:3].lower()) in _MONTHS else 0
        for f in re.findall(r"\w+", text)
    ]
    days = [0, 0, 0]
    for index, order in enumerate(((0, 1, 2), (2, 1, 0), (2, 0, 1))):
        year, month, day = (fields[n] for n in order)
        with suppress(ValueError):
            days[index] = date(year + 2000 * (year < 100), month, day).toordinal()
    return days

"""Lines into cells, and cells into numbers and times."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from drivers.recordings import words
from drivers.recordings.dates import DATE, STAMP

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

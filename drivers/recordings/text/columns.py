"""Which columns of a table hold numbers, and what their first rows show."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.base import Floats
from drivers.recordings.text.cells import (
    OVERRANGE,
    Notation,
    is_missing,
    is_value,
    may_be_thousands,
    number_and_unit,
)
from drivers.recordings.text.grid import Grid, Row
from drivers.recordings.text.headings import Headings
from drivers.recordings.text.lines import spellings
from drivers.recordings.text.stamps import STAMP, Stamps

_REMARKS = r"comments?|notes?|remarks?|events?|kommentar|bemerkung|start|markers?|.*=.*"
_ROW_LABELS = r"name|label|title|source|channel"  # heads the names of the settings
_VOTING_CELLS = 5000


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    names: Sequence[str]  # the heading in each code page; [""] if there is none
    unit: str
    suffix: str  # a unit written after every value
    stamped: bool
    values: Floats  # in the first rows, with NaN for whatever is not a number
    whole: bool  # all are written as integers

    @property
    def name(self) -> str:
        return self.names[0].encode(errors="replace").decode() or f"column {self.index + 1}"

    @property
    def named_time(self) -> bool:
        """A wrong code page can spell a short Latin word by chance, so those do not count."""
        others = [name for name in self.names[1:] if not words.plain(name).isascii()]
        return any(map(words.names_time, (self.names[0], *others)))

    @property
    def unit_s(self) -> float | None:
        named = next(filter(None, map(words.time_unit_s, self.names)), None)
        return 1.0 if self.stamped else words.seconds_in(self.unit) or named


def numeric_columns(grid: Grid, names: Row) -> list[int]:
    found: list[int] = []
    labels: list[str] = []  # the text in the column before, unless that is one of those found
    for index in range(max(len(row.cells) for row in grid.body)):
        cells = [row.cell(index) for row in grid.body]
        text = [cell for cell in cells if not is_value(cell) and not is_missing(cell)]
        name = names.cell(index)
        if not name and any(map(words.rate_key, labels[:40])):
            keep = False  # the values of settings that stand beside the table
        elif index in grid.shape.columns:
            keep = True
        elif name and not is_value(name):
            follows = index - 1 in found if index else not re.search(_ROW_LABELS, name.lower())
            keep = _headed_signal(name, cells, text, follows and not words.mentions_time(name))
        else:
            # Without headings, only its place among the signals shows a dead or patchy channel.
            before_last = index < grid.shape.columns[-1]
            inside = bool(found) and before_last and not names.cells
            patchy = sum(map(is_value, cells)) > (0 if before_last else len(cells) / 5)
            keep = not text and not labels and (inside or patchy)
        if keep:
            found.append(index)
        labels = [] if keep else text
    _check_not_stacked(grid, found)
    return found


def _headed_signal(name: str, cells: list[str], text: list[str], follows: bool) -> bool:
    """A dead channel stays a signal, so that those after it keep their numbers."""
    if re.fullmatch(_REMARKS, words.plain(name)) or words.rate_key(name):
        return False
    if words.names_channel(name):
        return True
    if numbers := sum(map(is_value, cells)):
        return 4 * numbers >= len(text)
    return not text and follows


def _check_not_stacked(grid: Grid, numeric: list[int]) -> None:
    """Rows that take turns among the channels would read as one fast signal."""
    for index in set(range(len(grid.body[0].cells))) - set(numeric):
        labels = [row.cell(index) for row in grid.body]
        turn = len(set(labels))
        if 1 < turn <= len(labels) // 3 and all(labels) and labels[turn:] == labels[:-turn]:
            raise InputError(
                f"its rows take turns among {', '.join(labels[: min(turn, 8)])} (column "
                f"{index + 1}); export it with one signal to a column"
            )


def find_notation(grid: Grid, indices: list[int]) -> Notation:
    rows = grid.body[:: 1 + len(grid.body) * len(indices) // _VOTING_CELLS]
    columns = [[x[0] for row in rows if (x := number_and_unit(row.cell(i)))] for i in indices]
    numbers = [number for column in columns for number in column]
    notation = Notation.of(numbers)
    # Left open only by numbers such as 1,234. Beside a plain 987 those may well be thousands.
    if notation.decimal or any(map(_mixes_hundreds_and_thousands, columns)):
        return notation
    marks = {mark for number in numbers for mark in ".," if mark in number}
    if marks == {","} and grid.shape.delimiter == ";":
        return Notation(",")
    return notation if "," in marks else Notation(".")


def _mixes_hundreds_and_thousands(numbers: list[str]) -> bool:
    hundreds = any(re.fullmatch(r"-?\d{3}", number) for number in numbers)
    return hundreds and any(map(may_be_thousands, numbers))


def read_column(
    body: list[Row], index: int, headings: Headings, notation: Notation, encoding: str
) -> Column:
    cells = [row.cell(index) for row in body]
    stamped = 2 * sum(bool(STAMP.fullmatch(cell)) for cell in cells if ":" in cell) > len(cells)
    parsed = [number_and_unit(cell) for cell in cells]
    suffix = next((number[1] for number in parsed if number), "")
    stamps = Stamps()
    values = np.full(len(cells), np.nan)
    for row, (cell, number) in enumerate(zip(cells, parsed, strict=True)):
        try:
            if stamped or number:
                values[row] = notation.value(number[0]) if number else stamps.seconds(cell)
        except ValueError:
            continue  # reported with its line when the rows are read
    values[np.abs(values) >= OVERRANGE] = np.nan
    name = headings.names.cell(index)
    unit = headings.units.cell(index).strip("()[] -") or words.split_unit(name)[1] or suffix
    unit = next((u for u in spellings(unit, encoding) if words.is_unit(u)), unit)
    whole = all(re.fullmatch(r"[-+]?\d*", cell) for cell in cells)
    return Column(index, spellings(name, encoding), unit, suffix, stamped, values, whole)

"""Which columns of a table hold signals, and which tell the time or count the rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.base import Floats
from drivers.recordings.clock import is_ramp
from drivers.recordings.dates import STAMP, Stamps
from drivers.recordings.text.cells import (
    OVERRANGE,
    Notation,
    Row,
    is_missing,
    is_value,
    may_be_thousands,
    number_and_unit,
)
from drivers.recordings.text.lines import spellings
from drivers.recordings.text.table import Headings, TextTable

_REMARKS = r"comments?|notes?|remarks?|events?|kommentar|bemerkung|start|markers?|.*=.*"
_ROW_LABELS = r"name|label|title|source|channel"  # heads the names of the settings
_VOTING_CELLS = 5000
_MIN_ROWS_TO_OVERRULE_A_NAME = 16
_RISING_SHARE = 0.9  # of its steps; a list with a mistake is still a list, and the mistake is named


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
        return self.names[0] or f"column {self.index + 1}"

    @property
    def filled(self) -> NDArray[np.bool_]:
        return np.isfinite(self.values)

    @property
    def named_time(self) -> bool:
        """A wrong code page can spell a short Latin word by chance, so those do not count."""
        others = [name for name in self.names[1:] if not words.plain(name).isascii()]
        return any(map(words.names_time, (self.names[0], *others)))

    @property
    def unit_s(self) -> float | None:
        named = next(filter(None, map(words.time_unit_s, self.names)), None)
        return 1.0 if self.stamped else words.seconds_in(self.unit) or named


def numeric_columns(table: TextTable, names: Row) -> list[int]:
    found: list[int] = []
    labels: list[str] = []  # the text in the column before, unless that is one of those found
    for index in range(max(len(row.cells) for row in table.body)):
        cells = [row.cell(index) for row in table.body]
        text = [cell for cell in cells if not is_value(cell) and not is_missing(cell)]
        name = names.cell(index)
        if not name and any(map(words.rate_key, labels[:40])):
            keep = False  # the values of settings that stand beside the table
        elif index in table.shape.columns:
            keep = True
        elif name and not is_value(name):
            follows = index - 1 in found if index else not re.search(_ROW_LABELS, name.lower())
            keep = _headed_signal(name, cells, text, follows and not words.mentions_time(name))
        else:
            # Without headings, only its place among the signals shows a dead or patchy channel.
            before_last = index < table.shape.columns[-1]
            inside = bool(found) and before_last and not names.cells
            patchy = sum(map(is_value, cells)) > (0 if before_last else len(cells) / 5)
            keep = not text and not labels and (inside or patchy)
        if keep:
            found.append(index)
        labels = [] if keep else text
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


def find_notation(table: TextTable, indices: list[int]) -> Notation:
    rows = table.body[:: 1 + len(table.body) * len(indices) // _VOTING_CELLS]
    columns = [[x[0] for row in rows if (x := number_and_unit(row.cell(i)))] for i in indices]
    numbers = [number for column in columns for number in column]
    notation = Notation.of(numbers)
    # Left open only by numbers such as 1,234. Beside a plain 987 those may well be thousands.
    if notation.decimal or any(map(_mixes_hundreds_and_thousands, columns)):
        return notation
    marks = {mark for number in numbers for mark in ".," if mark in number}
    if marks == {","} and table.shape.delimiter == ";":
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


def find_lists(columns: list[Column], last_rows: list[Row]) -> list[Column]:
    """Columns that rise from the first row, and end before the table does: the times of pulses."""
    ended = [c for c in columns if all(is_missing(row.cell(c.index)) for row in last_rows)]
    rising = [c for c in ended if np.isfinite(c.values[:2]).all() and _mostly_rises(c)]
    # With a signal after it that ends too, it is that signal's time.
    timing = [a for a, b in pairwise(columns) if b in ended and b not in rising and b.filled.any()]
    lists = [column for column in rising if column not in timing]
    return lists if len(ended) < len(columns) else []


def _mostly_rises(column: Column) -> bool:
    steps = _steps(column)
    return len(steps) > 1 and bool(np.mean(steps > 0) > _RISING_SHARE)


@dataclass(frozen=True)
class TimeColumns:
    time: Column | None  # the finest of them; a counter shows holes as well as a clock does
    counts: bool  # `time` is a counter
    fraction: Column | None  # milliseconds in a column of their own, after whole seconds
    columns: list[Column]  # all of them


def find_time_columns(columns: list[Column]) -> TimeColumns:
    found: list[Column] = []
    for position, column in enumerate(columns):
        leading = position == len(found) and position < len(columns) - 1
        if (
            _marked_as_time(column, leading)
            or (len(columns) > 1 and _marked_as_counter(column, leading))
            or (leading and _behaves_as_time(column, found))
            or any(_repeats(column, other) for other in found)
        ):
            found.append(column)
    whole, fraction = _split_seconds(found, columns)
    times = [column for column in found if not _counts(column) and column is not fraction]
    _check_same_times(times)
    time = whole or max(times or found, key=_fineness, default=None)
    return TimeColumns(
        time, not (times or whole), fraction, [*found, *([fraction] if fraction else [])]
    )


def _steps(column: Column) -> Floats:
    return np.diff(column.values[np.isfinite(column.values)])


def _marked_as_time(column: Column, leading: bool) -> bool:
    """The heading "Time" is enough. Under "t", "x" or a unit of seconds, values must rise."""
    name = column.names[0]
    named = column.named_time
    if column.stamped or (named and len(words.split_unit(name)[0]) > 3):
        return True
    hinted = words.mentions_time(name) or words.seconds_in(column.unit)
    if not named and not hinted:
        return False
    steps = _steps(column)
    rises = not len(steps) or (np.mean(steps < 0) < 0.2 and np.mean(steps > 0) > 0)
    return bool(leading and rises and (named or column.unit_s)) or is_ramp(column.values)


def _marked_as_counter(column: Column, leading: bool) -> bool:
    if not words.names_counter(column.names[0]):
        return False
    steps = _steps(column)
    return bool(np.mean(steps == 1) > 0.6) if len(steps) else leading


def _behaves_as_time(column: Column, before: list[Column]) -> bool:
    """For a leading column with no heading, or one in a language that is not known here."""
    name, steps = column.names[0], _steps(column)
    if column.unit or words.names_channel(name):
        return False
    if before and (column.whole or not all(map(_counts, before))):
        return False
    if name:
        return len(steps) >= _MIN_ROWS_TO_OVERRULE_A_NAME and is_ramp(column.values)
    numbers_rows = len(steps) > 1 and (steps == 1).all() and column.values[0] in (0, 1)
    return bool(numbers_rows) or is_ramp(column.values[np.isfinite(column.values)])


def _repeats(column: Column, other: Column) -> bool:
    return len(column.values) > 4 and np.array_equal(column.values, other.values)


def _counts(column: Column) -> bool:
    if column.unit_s or column.named_time:
        return False
    steps = _steps(column)
    return not len(steps) or bool(np.mean(steps == 1) > 0.6 and not column.values[0] % 1)


def _fineness(column: Column) -> tuple[int, bool]:
    return round(np.log2(len(np.unique(column.values)))), bool(column.unit_s)


def _split_seconds(
    found: list[Column], columns: list[Column]
) -> tuple[Column | None, Column | None]:
    """Whole seconds, followed by a column headed "ms" or "us" that stays under a second."""
    for whole, after in pairwise(columns):
        if whole in found and whole.unit_s == 1 and not (whole.values % 1).any():
            unit_s = words.seconds_in(after.names[0])
            if unit_s and after.whole and 0 < after.values.max() * unit_s < 1:
                return whole, after
    return None, None


def alike_times(columns: list[Column]) -> list[Column]:
    """Some programs give each signal a time column of its own."""
    times = [column for column in columns if not _counts(column)]
    stems = [column.names[0].rstrip("0123456789 ._") for column in times]
    return [column for column, stem in zip(times, stems, strict=True) if stem == stems[0]]


def _check_same_times(times: list[Column]) -> None:
    alike = alike_times(times)
    for other in alike[1:]:
        apart, steps = np.abs(other.values - alike[0].values), _steps(alike[0])
        if len(steps) and (apart > np.abs(steps).max()).any():
            raise InputError(
                f"columns {alike[0].index + 1} and {other.index + 1} hold different times; "
                "export the signals on one time base"
            )

"""What each column of a text file is: time, a counter, a signal or something to leave out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.base import Floats
from drivers.recordings.clock import is_ramp
from drivers.recordings.text.cells import Notation, is_missing, is_value, number_and_unit
from drivers.recordings.text.grid import Grid, Row, Shape, find_grid
from drivers.recordings.text.headings import (
    StatedRate,
    find_headings,
    stated_rates,
    stated_time_unit,
)
from drivers.recordings.text.lines import spellings
from drivers.recordings.text.stamps import STAMP, Stamps

_REMARKS = r"comments?|notes?|remarks?|events?|kommentar|bemerkung|start|markers?"
_CHANNEL = (
    r"(ch|chan|channel|kanal|ai|[iuv])[ _]?([abcuvwrst]|l?\d+)?|.*(current|volt|strom|speed|rpm).*"
)


@dataclass(frozen=True)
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
        printable = self.names[0].encode(errors="replace").decode()
        return printable or f"column {self.index + 1}"

    @property
    def unit_s(self) -> float | None:
        named = next(filter(None, map(words.time_unit_s, self.names)), None)
        return 1.0 if self.stamped else words.seconds_in(self.unit) or named


@dataclass(frozen=True)
class Layout:
    shape: Shape
    notation: Notation
    above: list[Row]
    heading: Row
    first_line: int
    width: int  # cells in the usual row
    signals: list[Column]
    time: Column | None  # or a counter, which shows holes as well
    counts: bool  # `time` is a counter
    fraction: Column | None  # milliseconds in a column of their own, after whole seconds
    unit_s: float | None
    rates: list[StatedRate]


def find_layout(lines: list[str], encoding: str) -> Layout:
    grid = find_grid(lines)
    headings = find_headings(grid)
    indices = _numeric_columns(grid, headings.names)
    notation = _notation(grid, indices)
    columns = [
        _column(grid.body, index, headings.names, headings.units, notation, encoding)
        for index in indices
    ]
    _check_not_stacked(grid, indices)

    clocks = _clock_columns(columns)
    times = [c for c in clocks if not _counts(c)]
    time = max(times or clocks, key=_fineness, default=None)
    fraction = _fraction(time, columns)
    signals = [c for c in columns if all(c is not other for other in (*clocks, fraction))]
    if not signals:
        raise InputError("holds a time column and no signal; export it with its channels")
    _check_same_times(times)

    beside = [_without(row, indices) for row in grid.body[:40]]
    settings = grid.above + [row for row in beside if any(row.cells)]
    axis_unit = stated_time_unit(settings)
    if re.fullmatch(r"(?i)frequency|[kM]?Hz", axis_unit):
        raise InputError("holds a spectrum and not a waveform; export the signal against time")
    unit_s = (time.unit_s if time and times else None) or words.seconds_in(axis_unit)
    widths = [len(row.cells) for row in grid.body]
    return Layout(
        shape=grid.shape,
        notation=notation,
        above=grid.above,
        heading=headings.names,
        first_line=grid.body[0].line,
        width=max(sorted(set(widths), reverse=True), key=widths.count),
        signals=signals,
        time=time,
        counts=not times,
        fraction=fraction,
        unit_s=unit_s,
        rates=stated_rates(settings, notation, words.seconds_in(axis_unit)),
    )


def _without(row: Row, indices: list[int]) -> Row:
    """The settings that stand beside the samples."""
    cells = ["" if index in indices else cell for index, cell in enumerate(row.cells)]
    return Row(row.line, "\t".join(cells), cells)


def _numeric_columns(grid: Grid, names: Row) -> list[int]:
    """A column that is empty but has a heading stays, so that those after it keep their number."""
    found: list[int] = []
    words_before: list[str] = []
    for index in range(max(len(row.cells) for row in (names, *grid.body))):
        cells = [row.cell(index) for row in grid.body]
        text = [cell for cell in cells if not is_value(cell) and not is_missing(cell)]
        numbers = sum(map(is_value, cells))
        name = names.cell(index)
        remark = re.fullmatch(_REMARKS, words.plain(name)) or words.rate_key(name)
        if any(map(words.rate_key, set(words_before[:40]))) and not name:
            keep = False
        elif index in grid.shape.columns:
            keep = True
        elif remark or 4 * numbers < len(text):
            keep = False
        elif numbers:
            keep = not words_before or (bool(name) and not is_value(name) and not text)
        elif name:
            keep = not is_value(name) and (index - 1 in found if index else not _axis_name(name))
        else:
            keep = any(cell[-1:].isalnum() for cell in cells)  # NaN throughout
            keep |= (
                not text
                and index - 1 in found
                and index + 1 in grid.shape.columns
                and not names.cells
            )
        if keep:
            found.append(index)
        words_before = [] if keep else [name, *text] if words.rate_key(name) else text
    return found


def _axis_name(name: str) -> bool:
    return words.mentions_time(name) or bool(re.search(r"(?i)name|label|title|source", name))


def _notation(grid: Grid, indices: list[int]) -> Notation:
    rows = grid.body[:: 1 + len(grid.body) * len(indices) // 5000]
    numbers = [x[0] for row in rows for i in indices if (x := number_and_unit(row.cell(i)))]
    notation = Notation.of(numbers)
    if notation.decimal:
        return notation
    # Every number such as 1,234 could be either. Only decimals are written to a fixed length.
    marks = {mark for number in numbers for mark in ".," if mark in number}
    if marks == {","} and grid.shape.delimiter == ";":
        return Notation(",")
    return notation if "," in marks else Notation(".")


def _column(
    body: list[Row], index: int, names: Row, units: Row, notation: Notation, encoding: str
) -> Column:
    cells = [row.cell(index) for row in body]
    stamped = 2 * sum(bool(STAMP.fullmatch(cell)) for cell in cells) > len(cells)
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
    name = names.cell(index)
    unit = units.cell(index).strip("()[] ") or words.split_unit(name)[1] or suffix
    unit = next((u for u in spellings(unit, encoding) if words.is_unit(u)), unit)
    whole = all(re.fullmatch(r"[-+]?\d*", cell) for cell in cells)
    return Column(index, spellings(name, encoding), unit, suffix, stamped, values, whole)


def _clock_columns(columns: list[Column]) -> list[Column]:
    """Those marked as time or as a counter, and leading ones that behave as such."""
    found: list[Column] = []
    for position, column in enumerate(columns):
        name, values = column.names[0], column.values[np.isfinite(column.values)]
        steps = np.diff(values)
        rises = not len(steps) or (np.mean(steps < 0) < 0.2 and values[-1] != values[0])
        timed = any(map(words.names_time, column.names))
        leading = position == len(found) and position < len(columns) - 1
        if column.stamped or (timed and (len(words.split_unit(name)[0]) > 3 or rises)):
            marked = True
        elif rises and (words.mentions_time(name) or words.seconds_in(column.unit)):
            marked = is_ramp(values) or (leading and (name.lower() != "x" or bool(column.unit_s)))
        else:
            marked = False
        if not marked and words.names_counter(name) and len(columns) > 1:
            marked = bool(np.mean(steps == 1) > 0.6) if len(steps) else leading
        if not marked and leading and not column.unit and not re.fullmatch(_CHANNEL, name.lower()):
            short_count = not name and len(steps) > 1 and (steps == 1).all() and values[0] in (0, 1)
            first = not any(not _counts(other) for other in found) and (
                not found or not column.whole
            )
            marked = first and (short_count or is_ramp(values)) and (not name or len(values) >= 16)
        if marked:
            found.append(column)
    return found


def _counts(column: Column) -> bool:
    if column.unit_s or any(map(words.names_time, column.names)):
        return False
    steps = np.diff(column.values)
    return not len(steps) or bool(np.mean(steps == 1) > 0.6 and not (column.values[0] % 1))


def _fineness(column: Column) -> tuple[int, bool]:
    return round(np.log2(len(np.unique(column.values)))), bool(column.unit_s)


def _fraction(time: Column | None, columns: list[Column]) -> Column | None:
    if time is None or (time.values % 1).any():
        return None
    after = next((c for c in columns if c.index == time.index + 1), None)
    unit_s = after and words.seconds_in(after.names[0])
    if after and unit_s and after.whole and 0 < after.values.max() * unit_s < 1:
        return after
    return None


def _check_same_times(times: list[Column]) -> None:
    """Some programs give each signal a time column of its own."""
    alike = [
        c
        for c in times
        if c.names[0].rstrip("0123456789 ._") == times[0].names[0].rstrip("0123456789 ._")
    ]
    for other in alike[1:]:
        apart = np.abs(other.values - alike[0].values)
        if len(apart) > 1 and (apart > np.abs(np.diff(alike[0].values)).max()).any():
            raise InputError(
                f"columns {alike[0].index + 1} and {other.index + 1} hold different times; "
                "export the signals on one time base"
            )


def _check_not_stacked(grid: Grid, indices: list[int]) -> None:
    """Rows that take turns among the channels would read as one fast signal."""
    for index in set(range(len(grid.body[0].cells))) - set(indices):
        labels = [row.cell(index) for row in grid.body]
        turn = len(set(labels))
        if 1 < turn <= len(labels) // 3 and all(labels) and labels[turn:] == labels[:-turn]:
            raise InputError(
                f"its rows take turns among {', '.join(labels[: min(turn, 8)])} (column "
                f"{index + 1}); export it with one signal to a column"
            )

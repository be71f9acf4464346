"""All that the first lines of a text file tell about how to read the rest."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.text.cells import Notation, Row, number_and_unit, split
from drivers.recordings.text.columns import (
    Column,
    alike_times,
    find_lists,
    find_notation,
    find_time_columns,
    numeric_columns,
    read_column,
)
from drivers.recordings.text.instants import check_not_stacked, check_rows_are_shared
from drivers.recordings.text.settings import StatedRate, stated_rates, stated_time_unit
from drivers.recordings.text.table import RowShape, TextTable, find_headings, find_table

_ROWS_WITH_SETTINGS = 40
_LAST_ROWS = 20


@dataclass(frozen=True)
class TextLayout:
    shape: RowShape
    notation: Notation
    above: list[Row]
    heading: Row
    settings: list[Row]  # above and beside the table
    first_row: Row
    width: int  # cells in the usual row
    signals: list[Column]
    lists: list[Column]  # those of the signals that list times, and end before the rest
    time_columns: list[Column]
    time: Column | None  # these three are as in `TimeColumns`
    counts: bool
    fraction: Column | None
    unit_s: float | None  # of `time`
    rates: list[StatedRate]
    own_times: Sequence[Column]  # where the signals have a time column each
    long_first_line: int | None  # the first row's, if further numbers follow its samples

    @property
    def first_line(self) -> int:
        return self.first_row.line


def find_layout(lines: list[str], last_lines: list[str], encoding: str) -> TextLayout:
    table = find_table(lines)
    headings = find_headings(table)
    indices = numeric_columns(table, headings.names)
    notation = find_notation(table, indices)
    columns = [read_column(table.body, index, headings, notation, encoding) for index in indices]
    last_rows = _last_rows(last_lines, table.shape)
    lists = find_lists(columns, last_rows)
    full = [column for column in columns if column not in lists]
    axis = find_time_columns(full)
    signals = [column for column in columns if column not in axis.columns]
    if len(signals) == len(lists):
        raise InputError("holds a time column and no signal; export it with its channels")
    check_not_stacked(table.body, last_rows, headings.names, columns, axis)
    check_rows_are_shared([column for column in signals if column not in lists])

    beside = [_without(row, set(indices)) for row in table.body[:_ROWS_WITH_SETTINGS]]
    settings = table.above + [row for row in beside if any(row.cells)]
    axis_unit = stated_time_unit(settings)
    if re.fullmatch(r"(?i)frequency|[kM]?Hz", axis_unit):
        raise InputError("holds a spectrum and not a waveform; export the signal against time")
    axis_unit_s = words.seconds_in(axis_unit)
    width = Counter(len(row.cells) for row in table.body).most_common(1)[0][0]
    return TextLayout(
        shape=_without_lists(table.shape, lists, full),
        notation=notation,
        above=table.above,
        heading=headings.names,
        settings=settings,
        first_row=table.body[0],
        width=width,
        signals=signals,
        lists=lists,
        time_columns=axis.columns,
        time=axis.time,
        counts=axis.counts,
        fraction=axis.fraction,
        unit_s=(axis.time.unit_s if axis.time else None) or axis_unit_s,
        rates=stated_rates(settings, notation, axis_unit_s),
        own_times=alike_times(axis.columns),
        long_first_line=_long_first_line(
            table, max(width, len(headings.names.cells), indices[-1] + 1)
        ),
    )


def _last_rows(lines: list[str], shape: RowShape) -> list[Row]:
    rows = (Row(0, line, split(line, shape.delimiter)) for line in lines[-_LAST_ROWS:])
    return [row for row in rows if shape.fits(row)]


def _without_lists(shape: RowShape, lists: list[Column], full: list[Column]) -> RowShape:
    """However long a list is, the rows below it are whole."""
    kept = [index for index in shape.columns if index not in [c.index for c in lists]]
    return replace(shape, columns=tuple(kept or [full[0].index]))


def _long_first_line(table: TextTable, width: int) -> int | None:
    """Some loggers end the first row with a figure for each signal, such as its offset."""
    first = table.body[0]
    if not number_and_unit(first.cell(width)):
        return None
    # Decimal commas between commas make a row long too, but then its cells are whole numbers.
    return first.line if table.shape.delimiter != "," or "." in first.text else None


def _without(row: Row, indices: set[int]) -> Row:
    """What stands beside the samples."""
    cells = ["" if index in indices else cell for index, cell in enumerate(row.cells)]
    return Row(row.line, "\t".join(cells), cells)

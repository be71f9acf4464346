"""All that the first lines of a text file tell about how to read the rest."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.text.cells import Notation, Row, number_and_unit
from drivers.recordings.text.columns import (
    Column,
    alike_times,
    find_notation,
    find_time_columns,
    numeric_columns,
    read_column,
)
from drivers.recordings.text.settings import StatedRate, stated_rates, stated_time_unit
from drivers.recordings.text.table import RowShape, TextTable, find_headings, find_table

_ROWS_WITH_SETTINGS = 40


@dataclass(frozen=True)
class TextLayout:
    shape: RowShape
    notation: Notation
    above: list[Row]
    heading: Row
    first_line: int
    width: int  # cells in the usual row
    signals: list[Column]
    time: Column | None  # these three are as in `TimeColumns`
    counts: bool
    fraction: Column | None
    unit_s: float | None  # of `time`
    rates: list[StatedRate]
    own_times: Sequence[Column]  # where the signals have a time column each
    long_first_line: int | None  # the first row's, if further numbers follow its samples


def find_layout(lines: list[str], encoding: str) -> TextLayout:
    table = find_table(lines)
    headings = find_headings(table)
    indices = numeric_columns(table, headings.names)
    notation = find_notation(table, indices)
    columns = [read_column(table.body, index, headings, notation, encoding) for index in indices]
    axis = find_time_columns(columns)
    signals = [column for column in columns if column not in axis.columns]
    if not signals:
        raise InputError("holds a time column and no signal; export it with its channels")

    beside = [_without(row, set(indices)) for row in table.body[:_ROWS_WITH_SETTINGS]]
    settings = table.above + [row for row in beside if any(row.cells)]
    axis_unit = stated_time_unit(settings)
    if re.fullmatch(r"(?i)frequency|[kM]?Hz", axis_unit):
        raise InputError("holds a spectrum and not a waveform; export the signal against time")
    axis_unit_s = words.seconds_in(axis_unit)
    width = Counter(len(row.cells) for row in table.body).most_common(1)[0][0]
    return TextLayout(
        shape=table.shape,
        notation=notation,
        above=table.above,
        heading=headings.names,
        first_line=table.body[0].line,
        width=width,
        signals=signals,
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

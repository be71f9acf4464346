"""All that the first lines of a text file tell about how to read the rest."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.text.axis import alike_times, find_axis
from drivers.recordings.text.cells import Notation
from drivers.recordings.text.columns import Column, find_notation, numeric_columns, read_column
from drivers.recordings.text.grid import Row, Shape, find_grid
from drivers.recordings.text.headings import find_headings
from drivers.recordings.text.settings import StatedRate, stated_rates, stated_time_unit

_ROWS_WITH_SETTINGS = 40


@dataclass(frozen=True)
class Layout:
    shape: Shape
    notation: Notation
    above: list[Row]
    heading: Row
    first_line: int
    width: int  # cells in the usual row
    signals: list[Column]
    time: Column | None  # these three are as in `Axis`
    counts: bool
    fraction: Column | None
    unit_s: float | None  # of `time`
    rates: list[StatedRate]
    own_times: Sequence[Column] = ()  # where the signals have a time column each


def find_layout(lines: list[str], encoding: str) -> Layout:
    grid = find_grid(lines)
    headings = find_headings(grid)
    indices = numeric_columns(grid, headings.names)
    notation = find_notation(grid, indices)
    columns = [read_column(grid.body, index, headings, notation, encoding) for index in indices]
    axis = find_axis(columns)
    signals = [column for column in columns if column not in axis.columns]
    if not signals:
        raise InputError("holds a time column and no signal; export it with its channels")

    beside = [_without(row, set(indices)) for row in grid.body[:_ROWS_WITH_SETTINGS]]
    settings = grid.above + [row for row in beside if any(row.cells)]
    axis_unit = stated_time_unit(settings)
    if re.fullmatch(r"(?i)frequency|[kM]?Hz", axis_unit):
        raise InputError("holds a spectrum and not a waveform; export the signal against time")
    axis_unit_s = words.seconds_in(axis_unit)
    return Layout(
        shape=grid.shape,
        notation=notation,
        above=grid.above,
        heading=headings.names,
        first_line=grid.body[0].line,
        width=Counter(len(row.cells) for row in grid.body).most_common(1)[0][0],
        signals=signals,
        time=axis.time,
        counts=axis.counts,
        fraction=axis.fraction,
        unit_s=(axis.time.unit_s if axis.time else None) or axis_unit_s,
        rates=stated_rates(settings, notation, axis_unit_s),
        own_times=alike_times(axis.columns),
    )


def _without(row: Row, indices: set[int]) -> Row:
    """What stands beside the samples."""
    cells = ["" if index in indices else cell for index, cell in enumerate(row.cells)]
    return Row(row.line, "\t".join(cells), cells)

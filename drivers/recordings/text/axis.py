"""Which columns tell the time or count the rows, and so are not signals."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.base import Floats
from drivers.recordings.clock import is_ramp
from drivers.recordings.text.columns import Column

_MIN_ROWS_TO_OVERRULE_A_NAME = 16


@dataclass(frozen=True)
class Axis:
    time: Column | None  # the finest of them; a counter shows holes as well as a clock does
    counts: bool  # `time` is a counter
    fraction: Column | None  # milliseconds in a column of their own, after whole seconds
    columns: list[Column]  # all of them


def find_axis(columns: list[Column]) -> Axis:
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
    return Axis(time, not (times or whole), fraction, [*found, *([fraction] if fraction else [])])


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

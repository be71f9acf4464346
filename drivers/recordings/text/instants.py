"""Refuses tables that are not one row for each instant, which would read as some other signal."""

import re
from collections import Counter, defaultdict
from itertools import groupby

import numpy as np

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.base import Floats
from drivers.recordings.text.cells import Row
from drivers.recordings.text.columns import Column, TimeColumns
from drivers.recordings.text.lines import ONE_TO_A_LINE

SLOW_SHARE = 0.1  # of the fastest signal's values; a column with fewer is a reading, not a waveform

_SENSOR = r"sensor|channel|chan|ch|kanal|axis|node|device|turbine"
_WHICH = r"id|no|nr|num|number|name|index"
_MOST_UNNAMED_SENSORS = 8  # more numbers than this under one stamp count the samples of a packet
_FEWEST_TURNS = 3
_SHORTEST_BLOCK = 16  # half of a MEMS sensor's usual buffer
_NEARER = 0.75  # in white noise the two distances are equal; in a sampled signal, down is nearer
# Nobody logs this many numbered waveforms at under 100 Hz, nor this many with no time at all.
_WIDE, _SLOW_HZ, _WIDE_UNTIMED = 64, 100.0, 256


def check_not_stacked(
    body: list[Row], last_rows: list[Row], names: Row, columns: list[Column], axis: TimeColumns
) -> None:
    """A column that says which sensor each row is of. The rows would read as one fast signal."""
    numeric = {column.index: column for column in columns}
    clock = [] if axis.counts else [c.index for c in (axis.time, axis.fraction) if c]
    signals = [column for column in columns if column not in axis.columns]
    for index in range(len(body[0].cells)):
        column = numeric.get(index)
        if index in clock or (column and (not column.whole or signals == [column])):
            continue
        labels = [row.cell(index) for row in body]
        # All of one sensor's rows may come before the next one's. The last row may be cut short.
        every = list(dict.fromkeys(labels + [row.cell(index) for row in last_rows[:-1]]))
        if not all(labels) or not 1 < len(every := [*filter(None, every)]) <= len(labels) // 3:
            continue
        name = re.sub(r"[\W_]", "", words.plain(names.cell(index)))
        sensor = re.fullmatch(f"({_SENSOR})({_WHICH})?", name)
        named, text = bool(sensor) or name == "id", column is None
        few = len(every) <= _MOST_UNNAMED_SENSORS and not words.names_counter(name)
        turn = _rows_in_a_turn(labels)
        if (
            (sensor and (text or sensor[2]))  # numbers under a bare "sensor" may be its samples
            or (named and turn)
            or (text and turn == 1)
            or ((named or text or few) and _share_their_times(labels, body, clock))
        ):
            raise InputError(
                f"its rows take turns among {', '.join(every[:8])} (column {index + 1}); "
                "export it with one signal to a column, or one sensor to a file"
            )


def _rows_in_a_turn(labels: list[str]) -> int:
    """0 unless the labels come round in one order, each for as many rows."""
    runs = [(label, len(list(rows))) for label, rows in groupby(labels)]
    order, count = [label for label, _ in runs], len(set(labels))
    lengths = {length for _, length in runs[1:-1]}
    regular = len(runs) >= _FEWEST_TURNS * count and order[count:] == order[:-count]
    return lengths.pop() if regular and len(lengths) == 1 else 0


def _share_their_times(labels: list[str], body: list[Row], clock: list[int]) -> bool:
    """Whether most stamps come once under every label. A machine has one state at a time."""
    under: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for label, row in zip(labels, body, strict=True):
        under[tuple(map(row.cell, clock))].append(label)
    every = sorted(set(labels))
    shared = sum(sorted(label for label, _ in groupby(some)) == every for some in under.values())
    return len(every) > 1 and shared >= max(_FEWEST_TURNS, len(under) / 2)


def check_rows_are_shared(signals: list[Column]) -> None:
    """Waveforms that each have rows of their own would read as half missing."""
    fastest = max(signals, key=lambda column: column.filled.sum())
    for column in signals:
        own = column.filled & ~fastest.filled
        turns = np.count_nonzero(own[:-1] & fastest.filled[1:] & ~column.filled[1:])
        often = column.filled.sum() >= SLOW_SHARE * fastest.filled.sum()
        if often and turns >= _FEWEST_TURNS and own.sum() > column.filled.sum() / 2:
            raise InputError(
                f"its rows take turns between {fastest.name} and {column.name}, which each have "
                "times of their own; export them on one time base, or one to a file"
            )


def check_not_blocks(signals: list[Column], rows_hz: float | None) -> None:
    """A block of samples in each row would read as many slow signals."""
    stems = [re.sub(r"\d+", "", column.name) for column in signals]
    stem, count = Counter(stems).most_common(1)[0]
    if count < _SHORTEST_BLOCK:
        return
    block = np.array([c.values for c, own in zip(signals, stems, strict=True) if own == stem]).T
    too_wide = count >= _WIDE and rows_hz < _SLOW_HZ if rows_hz else count >= _WIDE_UNTIMED
    if too_wide or _runs_along_rows(block):
        rate = f" (at {count * rows_hz:.6g} Hz, if none is lost)" if rows_hz else ""
        raise InputError(
            f"seems to hold a block of {count} samples in each row{rate}, and not {count} "
            f"signals; {ONE_TO_A_LINE}"
        )


def _runs_along_rows(block: Floats) -> bool:
    """Whether values are nearer to the next in the row than to the one below, also at its end."""
    block = block[np.isfinite(block).all(axis=1)]
    if len(block) < _SHORTEST_BLOCK:
        return False
    along, down = (np.abs(np.diff(block, axis=axis)).mean() for axis in (1, 0))
    onward = np.abs(block[1:, 0] - block[:-1, -1]).mean()
    return bool(max(along, onward) < _NEARER * down)

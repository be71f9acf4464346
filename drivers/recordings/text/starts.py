"""When each signal of a table begins, where its settings or its own time column say so."""

import re

import numpy as np

from drivers.recordings import words
from drivers.recordings.text.cells import number_and_unit
from drivers.recordings.text.columns import Column
from drivers.recordings.text.grid import Row
from drivers.recordings.text.layout import Layout
from drivers.recordings.text.stamps import Stamps

_OFFSET_KEYS = r"x0|t0|(h|x|time|horizontal)[ _]?offset|skew|start[ _]?time"
_CLOCK_KEYS = r"time|start[ _]?time"
_DAY_S = 86_400.0


def starts_s(layout: Layout) -> list[float]:
    """A row of settings counts only if it has a value over every signal."""
    offsets_s = clocks_s = np.zeros(len(layout.signals))
    for row in layout.above:
        key, unit = words.split_unit(row.cell(0).strip(" :="))
        if re.fullmatch(_CLOCK_KEYS, words.plain(key)) and (found := _clocks_s(row, layout)):
            clocks_s = (np.subtract(found, found[0]) + _DAY_S / 2) % _DAY_S - _DAY_S / 2
        elif re.fullmatch(_OFFSET_KEYS, words.plain(key)) and (
            found := _offsets_s(row, layout, unit)
        ):
            offsets_s = np.array(found)
    if len(layout.own_times) > 1:  # these include the offsets
        offsets_s = np.array([_own_lag_s(layout, signal) for signal in layout.signals])
    return [float(start_s) for start_s in offsets_s + clocks_s]


def _clocks_s(row: Row, layout: Layout) -> list[float]:
    stamps = Stamps()
    try:
        return [stamps.seconds(row.cell(signal.index)) for signal in layout.signals]
    except ValueError:
        return []


def _offsets_s(row: Row, layout: Layout, unit: str) -> list[float]:
    found = []
    for signal in layout.signals:
        if not (parsed := number_and_unit(row.cell(signal.index))):
            return []
        try:
            value = layout.notation.value(parsed[0])
        except ValueError:
            return []
        found.append(value * (words.seconds_in(parsed[1] or unit) or layout.unit_s or 1.0))
    return found


def _own_lag_s(layout: Layout, signal: Column) -> float:
    first = layout.own_times[0]
    own = next((time for time in reversed(layout.own_times) if time.index < signal.index), first)
    lags = own.values - first.values
    lags = lags[np.isfinite(lags)]
    return float(lags.mean()) * (layout.unit_s or 1.0) if len(lags) else 0.0

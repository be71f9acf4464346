"""The forecast from the log's trends, each since its part was last repaired."""

from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np

from edge.config.schema import Config
from edge.dsp.signals import Real
from edge.forecast.history import IndicatorHistory, forecast
from edge.forecast.indicators import Entry, Indicator, Scale, entry, indicator_in, renews, scale_of
from edge.store.calendar import Calendar
from edge.store.reader import read_log
from edge.store.series import Series
from edge.verdict.parts import Part


def from_log(config: Config, scales: Mapping[Indicator, Scale]) -> list[Entry]:
    """`scales` are the detectors', as the service last had them. Raises as `read_log` does."""
    entries = []
    for key, history in histories(config):
        known = scales.get(key, Scale())
        scale = known._replace(limit=scale_of(key, None, config.options).limit or known.limit)
        entries.append(entry(key, forecast(history, *scale), scale))
    return entries


def histories(config: Config) -> Iterator[tuple[Indicator, IndicatorHistory]]:
    """One at a time, each in a short transaction of its own."""
    directory, machine = config.storage.directory, config.machine
    with read_log(directory) as log:
        names, repairs = log.series(), log.repairs()
        calendar = Calendar.of(log)
        speeds, loads = (_columns(log.means(name)) for name in ("speed_rpm", "current_a"))
    for name in names:
        if not (key := indicator_in(Series.named(name), config)):
            continue
        own = (r for r in repairs if renews(Part(r.kind, r.component), key, machine))
        since_s = max((repair.clock_s for repair in own), default=0.0)
        with read_log(directory) as log:
            clocks_s, values = _columns(log.means(name, since_s))
        hours = calendar.elapsed_s(clocks_s) / 3600
        yield key, IndicatorHistory(hours, values, _at(speeds, clocks_s), _at(loads, clocks_s))


def _columns(rows: Iterator[tuple[float, float]]) -> Real:
    return np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, 2).T


def _at(series: Real, clocks_s: Real) -> Real | None:
    return np.interp(clocks_s, *series) if series.size else None

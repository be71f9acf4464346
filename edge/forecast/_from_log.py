"""The indicators' histories in the log, each since its part was last repaired."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from edge.dsp.signals import Real
from edge.findings import Subject
from edge.forecast._history import History
from edge.forecast._indicators import LEVEL, Indicator
from edge.machine import Machine
from edge.store.reader import Repair, read_log
from edge.verdict import Part, is_described


def from_log(directory: Path, machine: Machine) -> Iterator[tuple[Indicator, History]]:
    """One at a time, each in a short transaction of its own. Raises RunError as `read_log` does."""
    with read_log(directory) as log:
        names, repairs = log.series(), log.repairs()
        speeds, loads = (_columns(log.means(name)) for name in ("speed_rpm", "current_a"))
    for name in names:
        if not (indicator := _indicator(name, machine)):
            continue
        since_s = max((r.clock_s for r in repairs if _renews(r, indicator, machine)), default=0.0)
        with read_log(directory) as log:
            clocks_s, values = _columns(log.means(name, since_s))
        yield (
            indicator,
            History(clocks_s / 3600, values, _at(speeds, clocks_s), _at(loads, clocks_s)),
        )


def _indicator(series: str, machine: Machine) -> Indicator | None:
    name, _, component = series.partition("/")
    if name == "size":
        name, fault, component = component.split("/", 2)
        described = is_described(machine, Subject(fault, component))
        return Indicator(fault, component, name) if described else None
    accelerometers = [machine.channels[row].name for row in machine.rows("vibration")]
    is_level = component in accelerometers and name != "score"
    return Indicator(LEVEL, component, name) if is_level else None


def _renews(repair: Repair, indicator: Indicator, machine: Machine) -> bool:
    """A level starts again with its sensor or any part that it hears; a size with any sensor."""
    if indicator.fault != LEVEL:
        part = Part(repair.kind, repair.component)
        return repair.kind == "channel" or part.owns(Subject(indicator.fault, indicator.component))
    sensor = next(channel for channel in machine.channels if channel.name == indicator.component)
    heard = {"bearing": sensor.bearings, "gear": sensor.gears, "channel": (sensor.name,)}
    return repair.component in (heard.get(repair.kind) or (repair.component,))


def _columns(rows: Iterator[tuple[float, float]]) -> Real:
    return np.fromiter(chain.from_iterable(rows), np.float64).reshape(-1, 2).T


def _at(series: Real, clocks_s: Real) -> Real | None:
    return np.interp(clocks_s, *series) if series.size else None

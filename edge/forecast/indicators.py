"""What is forecast, against which limit, and how it is told."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any, NamedTuple

from edge.clock import in_words
from edge.config.schema import Config
from edge.faults import LEVEL, VALUE_FAULTS
from edge.findings import Measure, Subject, rounded
from edge.forecast.history import Forecast
from edge.machine import Channel, Machine
from edge.options import Options
from edge.store.series import Series
from edge.verdict.parts import Part, is_described
from edge.verdict.quantities import amount
from edge.verdict.words import label

Entry = dict[str, Any]  # as `forecast --json` prints it

# A line's measure is mostly noise until it is this share of the smallest that would be a finding.
NOISE_SHARE = 0.5
_SHAPES = ("crest_factor", "kurtosis")  # an accelerometer's levels, beside its bands


class Indicator(NamedTuple):
    fault: str
    component: str
    name: str


class Scale(NamedTuple):
    limit: float | None = None  # the alarm's
    floor: float = 0.0


def indicator_in(series: Series, config: Config) -> Indicator | None:
    """None for a series that is not forecast."""
    kind, quantity, component, fault = series
    if kind == "size" and is_described(config.machine, series.subject):
        return Indicator(fault, component, quantity)
    # A gear stage, or the stator, has trends of its own and may share an accelerometer's name.
    is_sensor = any(c.name == component and c.kind == "vibration" for c in config.channels)
    is_level = quantity in (*config.options.vibration.bands_of(component), *_SHAPES)
    return Indicator(LEVEL, component, quantity) if is_sensor and is_level else None


def scale_of(indicator: Indicator, measure: Measure | None, options: Options) -> Scale:
    """The site's own alarm limit where it has set one, and otherwise the detector's."""
    limit = measure.alarm if measure else None
    if indicator.fault == LEVEL:
        own = options.vibration.limits_of(indicator.component).get(indicator.name)
        return Scale((own and own.alarm) or limit)
    return Scale(limit, NOISE_SHARE * measure.smallest if measure else 0.0)


def renews(repaired: Part, indicator: Indicator, machine: Machine) -> bool:
    """A level starts again with its sensor or any part that it hears; a size with its own part or
    a sensor that measures it."""
    if indicator.fault in VALUE_FAULTS.values():
        own = (v for v in machine.values if v.name == indicator.component)
        return any(repaired.name in (value.name, value.part) for value in own)
    if indicator.fault == LEVEL:
        sensors = (channel for channel in machine.channels if channel.name == indicator.component)
        return any(map(repaired.may_change_levels_of, sensors))
    if repaired.kind == "channel":
        sensors = (channel for channel in machine.channels if channel.name == repaired.name)
        return any(_measures(sensor, indicator, machine) for sensor in sensors)
    return repaired.owns(Subject(indicator.fault, indicator.component))


def _measures(sensor: Channel, size: Indicator, machine: Machine) -> bool:
    """An acceleration comes from the accelerometers that hear the part, and any other size from
    the currents, or for the winding also the voltages. A tachometer scales none."""
    if size.name.endswith("_m_s2"):
        heard = machine.gears_heard if size.fault == "gear" else machine.bearings_heard
        return sensor.kind == "vibration" and size.component in heard(sensor)
    return sensor.kind == "current" or (sensor.kind, size.fault) == ("voltage", "stator_winding")


def indicator_of(row: Entry) -> Indicator:
    return Indicator(row["fault"], row["component"], row["indicator"])


def scales_in(entries: Iterable[Entry]) -> dict[Indicator, Scale]:
    return {indicator_of(row): Scale(row["limit"], row["floor"]) for row in entries}


def entry(indicator: Indicator, outlook: Forecast, scale: Scale) -> Entry:
    hours = outlook.hours_to_alarm
    return {
        "fault": indicator.fault,
        "component": indicator.component,
        "indicator": indicator.name,
        "trend": outlook.trend,
        "doubling_hours": _short(outlook.doubling_hours),
        "hours_to_alarm": {k: _short(h) for k, h in hours._asdict().items()} if hours else None,
        "since_hours": _short(outlook.since_hours),
        "value": _short(outlook.value),
        "limit": scale.limit,
        "floor": scale.floor,
        "words": _words(outlook, amount(indicator.name, scale.limit) if scale.limit else ""),
    }


def outlook_of(row: Entry) -> str:
    """Its trend, or "slow" for one that is steady only in that its rise is not urgent."""
    return "slow" if row["trend"] == "steady" and row.get("doubling_hours") else str(row["trend"])


def worst_first(entries: Iterable[Entry]) -> list[Entry]:
    def urgency(row: Entry) -> tuple[int, float]:
        hours = row["hours_to_alarm"]
        rank = ("growing", "slow", "unknown", "steady").index(outlook_of(row))
        return rank, hours["median"] if hours else float("inf")

    return sorted(entries, key=urgency)


def by_outlook(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    """Each part once, under the outlook of its worst indicator, and the worst first."""
    parts: dict[str, Entry] = {}
    for row in worst_first(entries):
        parts.setdefault(label(row["fault"], row["component"]), row)
    return {outlook: list(rows) for outlook, rows in groupby(parts.values(), outlook_of)}


def _words(outlook: Forecast, limit: str) -> str:
    if outlook.trend == "steady":
        if doubling_h := outlook.doubling_hours:
            return f"It rises slowly, and would take {_span(doubling_h)} to double: not urgent."
        return "It is not growing."
    if outlook.trend == "unknown":
        if outlook.value is None:
            return "Too little is on record to tell."
        return "Its record shows neither that it grows nor that it is steady."
    words = f"It has been growing for about {_span(outlook.since_hours or 0)}"
    if outlook.doubling_hours:
        words += f", and doubles in {_span(outlook.doubling_hours)} at this rate"
    if not limit:
        return f"{words}. It has no alarm limit, so no time is forecast."
    if not (hours := outlook.hours_to_alarm):
        return f"{words}. Its alarm limit of {limit} is too far off to forecast."
    if not hours.median:
        return f"{words}. It has reached its alarm limit of {limit}."
    latest = f"to {_span(hours.high)}" if hours.high else "or much later"
    return (
        f"{words}. It may reach its alarm limit of {limit} in {_span(hours.median)} "
        f"({_span(hours.low)} {latest}). That forecasts the limit, not the failure."
    )


def _span(hours: float) -> str:
    """To two figures, or the ends of a narrow interval would read alike."""
    return f"{hours / 24:.1f} days" if 48 <= hours < 240 else in_words(3600 * hours)


def _short(value: float | None) -> float | None:
    return None if value is None else rounded(value)

"""The analyst's desk: any spectrum of any capture of a sensor, against any other."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urlencode

from edge.clock import in_utc, stamp
from edge.config.schema import Config
from edge.machine import Channel, Machine
from edge.report import from_log, spectra
from edge.report.archive import NONE_KEPT, Archive, SensorHistory
from edge.report.spectra import Quantity, View, quantities_of, sensors_of
from edge.service.status import is_judging
from edge.store.captures import Capture
from edge.store.reader import read_log

if TYPE_CHECKING:
    import jinja2

SPECTRA_S = 10.0  # how long the live signal stays the latest
READING_S = 0.5  # of the processor at a time, for a waterfall's captures
NOTHING = "none"


class Choice(NamedTuple):
    """What a query asks for. Whatever in it makes no sense is taken as not given."""

    sensor: Channel
    quantity: Quantity
    axis: str  # "hz" or "orders"; empty for the usual one
    capture: str  # a date, for the capture nearest to it; empty for the latest signal
    against: str  # a date or NOTHING; empty for the usual comparison

    @classmethod
    def of(cls, sensor: Channel, query: Mapping[str, str]) -> "Choice":
        offered = quantities_of(sensor)
        quantity = next((q for q in offered if q == query.get("show")), offered[0])
        axis = query["axis"] if query.get("axis") in ("hz", "orders") else ""
        against = NOTHING if query.get("against") == NOTHING else _date(query.get("against", ""))
        return cls(sensor, quantity, axis, _date(query.get("capture", "")), against)

    def query(self, **changes: Any) -> str:
        _, quantity, axis, capture, against = self._replace(**changes)
        given = {"show": quantity, "axis": axis, "capture": capture, "against": against}
        return "?" + urlencode({key: value for key, value in given.items() if value}, safe=":")


def sensor_for(machine: Machine, part: str) -> Channel:
    """The channel of this name; or the sensor that best hears this part."""
    sensors = sensors_of(machine)
    near = [s for s in sensors if s.name == part or part in (*s.bearings, *s.gears)]
    near += [
        s
        for s in sensors
        if s.kind == "vibration" and part in (*machine.bearings_heard(s), *machine.gears_heard(s))
    ]
    currents = [s for s in sensors if s.kind == "current" and part]
    return (near + currents + sensors)[0]


class _Live(NamedTuple):
    sensor: Channel
    capture: Capture
    taken_s: float


class Desk:
    """Only the renderer's thread draws with it."""

    def __init__(
        self,
        config: Config,
        templates: "jinja2.Environment",
        signal: Callable[[float], list[Capture]],
    ) -> None:
        self.unread: dict[Channel, int] = {}  # captures that each waterfall still lacks
        self._config, self._templates, self._signal = config, templates, signal
        self._archive = Archive(config)
        self._live: _Live | None = None  # kept, so that a closer look is at the same signal

    def signal_at(self, sensor: Channel) -> str:
        return live.capture.at if (live := self._live) and live.sensor == sensor else ""

    def _render(self, macro: str, *arguments: object) -> str:
        return str(getattr(self._templates.get_template("desk.html").module, macro)(*arguments))

    def spectrum(self, choice: Choice, status: dict[str, Any], whole: bool = False) -> str:
        history = self._history(choice.sensor, status, renew=not (whole or choice.capture))
        if not (shown := history.nearest(choice.capture) if choice.capture else history.latest()):
            return self._render("nothing", choice.sensor.name, NONE_KEPT)
        if choice.against:
            behind = None if choice.against == NOTHING else history.nearest(choice.against)
        else:
            behind = history.usual_comparison(shown)
        has_orders = shown.signal.has(View(choice.quantity, True))
        wants_orders = choice.axis == "orders" if choice.axis else choice.quantity == "envelope"
        view = View(choice.quantity, has_orders and wants_orders)
        evidence = history.evidence(shown, behind, [view])
        if not whole:
            lines = [line._replace(whole=None) for line in evidence.charts[0].lines]
            evidence.charts[0] = replace(evidence.charts[0], lines=lines)
        picked = choice._replace(
            capture=choice.capture and shown.shot.at,
            against=behind.shot.at if behind and choice.against else choice.against,
        )
        kept = [shot for shot in reversed(history.shots) if shot.kind != "live"]
        quantities = quantities_of(choice.sensor)
        return self._render("spectrum", evidence, picked, kept, quantities, view, has_orders)

    def waterfall(self, sensor: Channel, status: dict[str, Any]) -> str:
        history = self._history(sensor, status, renew=False)
        latest = history.latest()
        charts, self.unread[sensor] = history.waterfall(latest, READING_S) if latest else ([], 0)
        return self._render("waterfall", charts, self.unread[sensor])

    def _history(self, sensor: Channel, status: dict[str, Any], renew: bool) -> SensorHistory:
        alarms = from_log.open_alarms(status)
        # A turbine that stands shows little, so the last kept signal serves better.
        live = self._live_signal(sensor, renew) if is_judging(status) else None
        with read_log(self._config.storage.directory) as log:
            history = self._archive.history(sensor, log, alarms, live)
            if history.shots or not (live := self._live_signal(sensor, renew)):
                return history
            return self._archive.history(sensor, log, alarms, live)

    def _live_signal(self, sensor: Channel, renew: bool) -> Capture | None:
        live, oldest_s = self._live, time.monotonic() - SPECTRA_S * (1 if renew else 3)
        if live and live.sensor == sensor and live.taken_s > oldest_s:
            return live.capture
        self._live = None
        for capture in self._signal(spectra.LONGEST_S):
            if sensor.name in capture.channels:
                capture = spectra.needed_of(self._config.machine, capture, [sensor])
                self._live = _Live(sensor, capture, time.monotonic())
                return capture
        return None


def _date(text: str) -> str:
    """As the log writes dates; empty if it is none. One without a time zone is in UTC."""
    with suppress(ValueError, OverflowError):
        when = datetime.fromisoformat(text)
        if when.year >= 1970:
            return stamp(in_utc(when))
    return ""

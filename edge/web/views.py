"""The page's views. Each is a list of panes, and a browser fetches only those that have changed."""

import hashlib
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from http import HTTPStatus
from typing import Any, NamedTuple

from markupsafe import Markup

from drivers.errors import RunError
from edge.alarms.records import Alarm
from edge.commissioning.live_check import seconds_needed
from edge.config.schema import Config
from edge.faults import SENSOR
from edge.findings import SIGNAL_LOST
from edge.machine import Channel
from edge.report import from_log, html, log_trends, words
from edge.report.page import Assessment
from edge.report.spectra import sensors_of
from edge.service.status import is_judging
from edge.store.captures import Capture
from edge.store.reader import LoggedEvent, read_log
from edge.web import commissioning, described, scripts
from edge.web.answer import Answer, as_json, as_page, redirect, refusal
from edge.web.board import StatusBoard
from edge.web.desk import SPECTRA_S, Choice, Desk, sensor_for
from edge.web.renderer import ChartRenderer

SPANS_DAYS = {"day": 1, "month": 30, "year": 366, "all": None}
# How long a drawing stays fresh.
TRENDS_S = {"day": 20.0, "month": 300.0, "year": 900.0, "all": 900.0}
EVIDENCE_S = 120.0
WATERFALL_S = 60.0
LOAD_S = 60.0
SENSORS_S = 1.0
CAPTURE_DUE_S = 5.0  # of signal after an alarm, by when its waveform is on disk
DRAWING = "drawing"  # the digest of a pane that is not ready
PIECE = 65536  # characters of a long answer
Query = Mapping[str, str]


class Pane(NamedTuple):
    digest: str
    html: str


class _Now(NamedTuple):
    """All that is made from one status."""

    status: dict[str, Any]
    events: Hashable  # changes with any event or repair, so that no drawing outlives one
    page: Assessment
    panes: dict[str, Pane]


class Views:
    def __init__(self, config: Config, board: StatusBoard, renderer: ChartRenderer) -> None:
        self._config = config
        self._board = board
        self._renderer = renderer
        sensors = {f"/spectra/{n}": s for n, s in enumerate(sensors_of(config.machine), 1)}
        self._sensors_at = sensors
        self._templates = html.templates("edge.web")
        self._templates.globals["figure"] = partial(described.figure, has_spectra=bool(sensors))
        self._making = threading.Lock()
        self._last: _Now | None = None
        self._logged: tuple[int, Hashable] = -1, None  # with the board's count of posts
        self._desk = Desk(config, self._templates, self._signal)
        self._choices = {
            **{f"/trends/{span}": span.capitalize() for span in SPANS_DAYS},
            **{path: sensor.name for path, sensor in sensors.items()},
        }
        self.paths: dict[str, Callable[[_Now, Query], list[Pane]]] = {
            "/": self._overview,
            **{f"/trends/{span}": partial(self._trends, span) for span in SPANS_DAYS},
            **{path: partial(self._spectra, sensor) for path, sensor in sensors.items()},
            **({"/sensors": self._sensors} if config.channels else {}),
        }

    def answer(self, path: str, query: Query) -> Answer:
        if script := scripts.answer(path):
            return script
        if path not in self.paths:
            return self._elsewhere(path.rstrip("/"), query)
        if "whole" in query and path in self._sensors_at:
            return self._whole_spectrum(self._sensors_at[path], query)
        if "have" in query:
            return as_json(self.news(path, query))
        return as_page(self.page(path, query))

    def _elsewhere(self, path: str, query: Query) -> Answer:
        """What people type, and the link from a point on a trend."""
        machine = self._config.machine
        if path == "/trends":
            return redirect("/trends/day" if machine.channels else "/trends/year")
        if path == "/spectra" and self._sensors_at:
            alarms = from_log.open_alarms(self._board.status())
            sensor = sensor_for(machine, query.get("part", alarms[0].component if alarms else ""))
            own = next(path for path, one in self._sensors_at.items() if one == sensor)
            return redirect(own + Choice.of(sensor, query).query())
        if path in self.paths:
            return redirect(path)
        why = "There is no such page."
        if path.startswith("/spectra") and not self._sensors_at:
            why = "This turbine has no accelerometer or current clamp, so it has no spectra."
        page = self._templates.get_template("missing.html").render(machine=machine, why=why)
        return as_page(page, HTTPStatus.NOT_FOUND)

    def page(self, path: str, query: Query) -> str:
        now = self._now()
        return self._templates.get_template("live.html").render(
            machine=self._config.machine,
            path=path,
            paths=self.paths,
            choices=[c for c in self._choices.items() if c[0].split("/")[1] == path.split("/")[1]],
            panes=self.paths[path](now, query),
            news=self._headline(now),
        )

    def news(self, path: str, query: Query) -> dict[str, Any]:
        """The view's panes, without the text of those whose digests `have` has in their places."""
        now = self._now()
        shown = set(enumerate(query["have"].split(",")))
        panes = [
            (digest, None if (place, digest) in shown else text)
            for place, (digest, text) in enumerate(self.paths[path](now, query))
        ]
        return self._headline(now) | {"panes": panes}

    def _headline(self, now: _Now) -> dict[str, Any]:
        name, age_s = self._config.machine.name, self._board.age_s
        title = f"{name}: {now.page.machine.headline}"
        pulse, at = "Live" if now.status["running"] else "As of", words.when(now.status["at"])
        return {"name": name, "title": title, "pulse": pulse, "at": at, "age_s": age_s}

    def _now(self) -> _Now:
        status = self._board.status()
        with self._making:
            events = self._events(status)
            if not self._last or (self._last.status, self._last.events) != (status, events):
                self._last = _Now(status, events, from_log.assess_status(self._config, status), {})
            return self._last

    def _events(self, status: dict[str, Any]) -> Hashable:
        if self._logged[0] != (posts := self._board.posts):
            try:
                with read_log(self._config.storage.directory) as log:
                    self._logged = posts, (log.last_event, len(log.repairs()))
            except RunError:  # the drawings say why
                self._logged = posts, None
        alarms = tuple((a["id"], a["state"], a["severity"]) for a in status["alarms"])
        return self._logged[1], alarms

    def _render(self, macro: str, *arguments: object) -> str:
        return str(getattr(self._templates.get_template("views.html").module, macro)(*arguments))

    def _live(self, now: _Now, macro: str) -> Pane:
        """Made once for each status, however many ask."""
        with self._making:
            if macro not in now.panes:
                now.panes[macro] = _pane(self._render(macro, now.page))
            return now.panes[macro]

    def _drawn(
        self, key: Hashable, make: Callable[[], str], fresh_s: float, wait: bool = True
    ) -> Pane:
        text = self._renderer.get(key, partial(self._guarded, make), fresh_s, wait)
        return Pane(DRAWING, self._render("pending", "Drawing…")) if text is None else _pane(text)

    def _guarded(self, make: Callable[[], str]) -> str:
        try:
            return make()
        except RunError as error:  # the log cannot be read
            return self._render("pending", words.sentence(str(error)))

    def _overview(self, now: _Now, _: Query) -> list[Pane]:
        panes = [self._live(now, "summary"), self._live(now, "drivetrain")]
        pairs = zip(from_log.open_alarms(now.status), now.page.findings, strict=True)
        for place, (alarm, finding) in enumerate(pairs):
            charts = ""
            if place < from_log.MOST_DRAWN:
                age_s = now.status["time_s"] - alarm.time_s if now.status["running"] else -1.0
                settled = not 0 <= age_s < CAPTURE_DUE_S
                key = alarm.id, alarm.severity, len(alarm.detectors), settled
                make = partial(self._evidence, alarm, settled)
                charts = self._drawn(key, make, EVIDENCE_S, wait=place == 0).html
            panes.append(_pane(self._render("finding", finding, Markup(charts), place == 0)))
        if self._config.values and (concerns := log_trends.concerns(now.status)):
            shown = frozenset(concerns), now.events
            make = partial(self._with_trends, "compared", "year", now)
            panes.append(self._drawn(shown, make, TRENDS_S["year"], wait=False))
        return [*panes, self._live(now, "account")]

    def _evidence(self, alarm: Alarm, settled: bool) -> str:
        with read_log(self._config.storage.directory) as log:
            charts, remarks = from_log.evidence_of(log, self._config, alarm)
        return self._render("evidence", charts, remarks if settled else [])

    def _trends(self, span: str, now: _Now, _: Query) -> list[Pane]:
        make = partial(self._with_trends, "trends", span, now)
        return [self._brief(now), self._drawn((span, now.events), make, TRENDS_S[span])]

    def _brief(self, now: _Now) -> Pane:
        """With the reason, if nothing new is coming to the charts below it."""
        brief, monitor = self._live(now, "brief"), now.status["monitor"]
        if is_judging(now.status) or now.status["history"]:
            return brief
        why = words.sentence(monitor["reason"] or words.spaced(monitor["state"]))
        return _pane(brief.html + self._render("cause", why))

    def _with_trends(self, macro: str, span: str, now: _Now) -> str:
        page, alarms = replace(now.page), from_log.open_alarms(now.status)
        with read_log(self._config.storage.directory) as log:
            raised = from_log.add_history(page, log, alarms)
            window = self._window(now, SPANS_DAYS[span], raised)
            log_trends.add_trends(page, log, self._config, window)
        return self._render(macro, page)

    def _spectra(self, sensor: Channel, now: _Now, query: Query) -> list[Pane]:
        choice, events = Choice.of(sensor, query), now.events

        def against_load() -> str:
            with read_log(self._config.storage.directory) as log:
                window = self._window(now, SPANS_DAYS["month"])
                charts = log_trends.against_load(log, self._config, window, sensor.name)
            return self._render("against_load", replace(now.page, against_load=charts))

        spectrum = partial(self._desk.spectrum, choice, now.status)
        waterfall = partial(self._desk.waterfall, sensor, now.status)
        reading_s = 0.0 if self._desk.unread.get(sensor) else WATERFALL_S
        panes = [self._brief(now), self._drawn((choice, events), spectrum, SPECTRA_S)]
        later = [
            self._drawn(("waterfall", sensor.name, events), waterfall, reading_s, wait=False),
            self._drawn(("load", sensor.name, events), against_load, LOAD_S, wait=False),
        ]
        return panes + [p._replace(html="") if p.digest == DRAWING else p for p in later]

    def _whole_spectrum(self, sensor: Channel, query: Query) -> Answer:
        """The spectrum's pane again, with every point. The browser asks until it is ready."""
        now, choice = self._now(), Choice.of(sensor, query)
        key = choice, now.events, self._desk.signal_at(sensor)
        make = partial(self._guarded, partial(self._desk.spectrum, choice, now.status, whole=True))
        if (text := self._renderer.get(key, make, SPECTRA_S)) is None:
            return refusal(HTTPStatus.ACCEPTED, "It is being worked out.")
        pieces = (text[n : n + PIECE].encode(errors="replace") for n in range(0, len(text), PIECE))
        return as_page("")._replace(body=pieces)

    def _signal(self, seconds: float) -> list[Capture]:
        """Empty once samples have stopped coming: what the service still holds is then old."""
        captures, status = self._board.signal(seconds), self._board.status()
        if any(detector["reason"] == SIGNAL_LOST for detector in status["detectors"]):
            return []
        taken = {"at": status["at"], "origin": status["origin"]}
        return [replace(c, **taken, speed_rpm=status["machine"]["speed_rpm"]) for c in captures]

    def _window(
        self, now: _Now, days: float | None, raised: Sequence[LoggedEvent] = ()
    ) -> log_trends.Window:
        return log_trends.Window(days, raised, log_trends.concerns(now.status), self._board.recent)

    def _sensors(self, now: _Now, _: Query) -> list[Pane]:
        def make() -> str:
            machine = self._config.machine
            captures = self._signal(seconds_needed(machine))
            alarms = [a for a in now.status["alarms"] if a["fault"] == SENSOR and a["seen_by"]]
            failed = {alarm["component"]: alarm["message"] for alarm in alarms}
            checks = [commissioning.check(machine, one, failed) for one in captures]
            return self._render("sensors", checks)

        return [self._live(now, "brief"), self._drawn("sensors", make, SENSORS_S)]


def _pane(text: str) -> Pane:
    return Pane(hashlib.blake2s(text.encode(errors="replace"), digest_size=6).hexdigest(), text)

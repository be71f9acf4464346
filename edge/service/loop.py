"""The loop: read, analyse, record, switch, feed the watchdog."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

from drivers import notify
from drivers.errors import InputError, RunError
from drivers.sources.base import Block, Source
from edge import status as wording
from edge.alarms import AlarmBook, Event
from edge.clock import stamp
from edge.config.schema import Config
from edge.findings import DetectorStatus, Judgement
from edge.pipeline import Condition
from edge.relay_bank import RelayBank
from edge.service.acquisition import Acquisition
from edge.service.journal import UNLIMITED
from edge.service.judge import Judge
from edge.service.publishing import Publishers
from edge.service.recorder import Recorder
from edge.sources import build_source
from edge.store.control import Control
from edge.store.log import Log

logger = logging.getLogger(__name__)
alarm_logger = logging.getLogger(UNLIMITED)

STEP_S = 1.0  # of signal, between looks at the machine's condition
REPORT_S = 1.0  # of real time, between new statuses
CHORES_S = 5.0  # of real time


@dataclass(frozen=True)
class Step:
    """What a watcher is told, about once in each second of signal."""

    time_s: float
    length_s: float | None  # of the whole run, where it has an end
    condition: Condition
    events: list[Event]  # already in the log
    switched: list[tuple[str, bool]]  # each relay that changed, and whether it is now energised


class Service:
    """`Service(config).run()` monitors until the signal ends or `stop` is called.

    `watch` is called from the loop, and may call `status` and `stop`. `source` stands in for
    the config's own.
    """

    def __init__(
        self,
        config: Config,
        *,
        fast: bool = False,
        duration_s: float | None = None,
        watch: Callable[[Step], None] | None = None,
        source: Source | None = None,
    ) -> None:
        self.config = config
        self.book = AlarmBook()
        self.relays = RelayBank(config.relays)
        self._input = Acquisition(source or build_source(config), fast, duration_s)
        self._origin = self._input.source.origin
        self._fail_safe = {relay.name for relay in config.relays if relay.fail_safe}
        self._watch = watch
        self._control = Control(config.storage.directory)
        self._stopping = False
        self._end = ""  # why the run is over
        self._step_s = self._report_at = self._chores_at = 0.0
        self._summary = ""

    def stop(self) -> None:
        """Safe from a signal handler or another thread."""
        self._stopping = True

    def run(self) -> None:
        with ExitStack() as parts:
            self._start(parts)
            try:
                while not self._stopping and (block := self._input.read()) is not None:
                    self._pass(self._analyse(block))
                self._pass(self._judge.finish(), last=True)
                logger.info("at the end, %s", wording.summary(self.status()))
                self._end = "it was told to stop" if self._stopping else "its signal ended"
            except BaseException as error:
                self._end = f"it failed: {str(error) or type(error).__name__}"
                raise
            finally:
                self._finish()
        if not self._input.signal_s and not self._stopping:
            raise RunError(self._input.trouble or "the source gave no samples; check [source]")

    def _analyse(self, block: Block) -> list[Judgement]:
        if not block.samples.size:
            return []
        source = self._input
        self._recorder.samples(block, source.rate_hz, source.signal_s, source.trouble)
        return self._judge.feed(block, source.rate_hz, source.signal_s)

    def _pass(self, judgements: list[Judgement], last: bool = False) -> None:
        time_s = self._log.time_s = self._input.time_s
        # First, so that nobody acknowledges an alarm before its relay has closed.
        if not self._control.requests.empty():
            self._step(time_s, self._answer_request())
        self._recorder.judgements(judgements)
        events = self.book.advance(time_s) + self.book.judge(judgements, self._origin)
        if events:
            self._record(events)  # on disk before any relay closes
        if events or last or time_s >= self._step_s or time.monotonic() >= self._report_at:
            self._step(time_s, events)

    def _step(self, time_s: float, events: list[Event]) -> None:
        now = time.monotonic()
        self._step_s = time_s + STEP_S - 1e-6
        self._condition = condition = self._look()
        switched = self._switch(self.relays.update(self.book.alerting(), condition.judging))
        self._recorder.condition(condition, time_s)
        self._recorder.write_captures()
        if now >= self._chores_at or events:
            self._chores()
        if now >= self._report_at or events or switched:
            self._report()
        if self._recorder.batch_due or events:
            self._recorder.write_batch(self.status(), self._judge.evidence())
        if self._watch:
            self._watch(Step(time_s, self._input.length_s, condition, events, switched))

    def status(self) -> dict[str, Any]:
        """The present state as JSON values; docs/service.md lists the fields."""
        condition, recorder, alarms = self._condition, self._recorder, self.book.alarms
        relay_problems = self.relays.problems()
        problems = [
            *(f'relay "{name}": {text}' for name, text in relay_problems.items()),
            *recorder.problems,
            *self._publishers.problems,
            *self._damaged_logs,
            *wording.sensor_problems(alarms),
        ]
        severities = {alarm.subject: alarm.severity for alarm in alarms}
        status = {
            "version": wording.VERSION,
            "turbine": self.config.turbine.name,
            "at": stamp(),
            "running": True,
            "origin": self._origin,
            "started_at": self._started_at,
            "time_s": self._input.time_s,
            "sample_rate_hz": self._input.rate_hz or None,
            "monitor": {
                "state": "blind" if condition.trouble else "degraded" if problems else "watching",
                "reason": condition.trouble,
                "since": recorder.since[0],
                "for_s": self._input.time_s - recorder.since[1],
                "problems": problems,
            },
            "machine": {
                "state": wording.machine_state(alarms, condition.judging),
                "speed_rpm": condition.speed_rpm,
                "current_a": condition.current_a,
                "frequency_hz": condition.frequency_hz,
            },
            "alarms": [alarm.to_json() for alarm in alarms],
            "detectors": [vars(detector) for detector in condition.detectors],
            "subjects": [
                {"fault": s[0], "component": s[1], "score": score, "severity": severities.get(s)}
                for s, score in (dict.fromkeys(severities) | self._judge.scores(condition)).items()
            ],
            "relays": [
                {"name": name, "energised": on, "problem": relay_problems.get(name, "")}
                for name, on in self.relays.states().items()
            ],
            "gaps": {"count": recorder.gaps.count, "lost_s": recorder.gaps.total_s},
            "storage": {
                "size_mb": recorder.size_bytes / 1e6,
                "problem": self._log.problem,
                "waiting": self._log.waiting,
            },
            "baselines": self._baselines,
        }
        return wording.inactive(status, "stopped", self._end) if self._end else status

    def _start(self, parts: ExitStack) -> None:
        self._started_at = stamp()
        self._log = Log(self.config.storage.directory, self.book)
        for close in (self._log.close, self._control.close, self._input.close):
            parts.callback(close)
        evidence = self._log.read(lambda log: log.saved("evidence"), None)
        self._judge = Judge(self.config, self._origin, evidence)
        self._recorder = Recorder(self.config, self._log, self._origin)
        self._publishers = Publishers(self.config, self._log, self._control.post)
        self._condition = self._look()
        start = f"statorwatch {version('statorwatch')} watches {self.config.turbine.name}"
        self._note("start", f"{start} ({self._origin} signal)")
        for alarm in self.book.alarms:
            alarm_logger.warning("still open: %s", wording.alarm_line(alarm))
        self._pass([])
        self._recorder.write_batch(self.status(), evidence)
        notify.ready()

    def _finish(self) -> None:
        notify.stopping()
        self._input.close()
        self._switch(self.relays.close())
        self._note("stop", f"stopped after {self._input.time_s:.1f} s: {self._end}")
        self._recorder.write_captures(cut=True)
        self._judge.keeper.close()
        self._recorder.write_batch(self.status(), self._judge.evidence(), last=True)
        self._report()
        self._publishers.close()
        self._log.commit()  # for the publishers' cursors
        if self._log.waiting:
            logger.error("%d alarm events could not be written to the log", self._log.waiting)

    def _look(self) -> Condition:
        """The pipeline's condition, unless its signal has stopped coming."""
        condition, trouble = self._judge.condition(), self._input.trouble
        if not trouble:
            return condition
        detectors = [
            d if d.state == "unavailable" else DetectorStatus(d.name, "cannot_judge", "no signal")
            for d in condition.detectors
        ]
        return Condition(condition.time_s, None, None, None, False, trouble, detectors)

    def _record(self, events: list[Event]) -> None:
        self._recorder.events(
            [replace(e, plots=self._judge.plots(e.finding)) if e.finding else e for e in events]
        )
        for event in events:
            level = logging.WARNING if event.finding else logging.INFO
            alarm_logger.log(level, "%s", wording.event_line(event))

    def _answer_request(self) -> list[Event]:
        pending = self._control.requests.get()
        if not pending.claim():
            return []
        try:
            events = self.book.handle(pending.request)
        except InputError as error:
            pending.answers.put({"error": str(error)})
            return []
        if events:
            self._record(events)
            self._control.show(self.status())
        pending.answers.put(wording.answer(events, self._log.problem))
        return events

    def _switch(self, changes: list[tuple[str, bool]]) -> list[tuple[str, bool]]:
        for name, energised in changes:
            text = f'relay "{name}" {"energised" if energised else "released"}'
            logger.info("%s", text)
            if name not in self._fail_safe:  # those follow the blind spells, which are logged
                self._log.add_note("relay", text)
        return changes

    def _note(self, kind: str, text: str) -> None:
        logger.info("%s", text)
        self._log.add_note(kind, text)

    def _chores(self) -> None:
        self._chores_at = time.monotonic() + CHORES_S
        if self._log.retry_due:
            self._log.commit()
        if self._log.locked:
            self._control.listen()
        faulty = any(alarm.seen_by and alarm.fault != "sensor" for alarm in self.book.alarms)
        self._judge.sync_baselines(alarm_stands=faulty)
        self._baselines = self._judge.keeper.summary()
        self._damaged_logs = wording.damaged_logs(self._log.directory)

    def _report(self) -> None:
        self._report_at = time.monotonic() + REPORT_S
        status, periods = self.status(), list(self._recorder.periods)
        self._recorder.periods.clear()
        self._control.show(status)
        self._publishers.update(status, periods)
        notify.watchdog()
        if (summary := wording.summary(status)) != self._summary:
            self._summary = summary
            notify.status(summary)

"""Tells commands, publishers and systemd how things stand."""

from dataclasses import dataclass, field
from typing import Any

from drivers import notify
from edge.alarms import AlarmBook
from edge.alarms.relays import RelayBank
from edge.clock import stamp
from edge.config.schema import Config
from edge.findings import DetectorStatus
from edge.pipeline import Condition
from edge.service import status as wording
from edge.service.acquisition import Acquisition
from edge.service.judge import Judge
from edge.service.publishing import Publishers
from edge.service.recorder import Recorder
from edge.store.control import Control
from edge.store.log import Log


@dataclass
class Reporter:
    config: Config
    source: Acquisition
    judge: Judge
    book: AlarmBook
    recorder: Recorder
    log: Log
    relays: RelayBank
    control: Control
    publishers: Publishers
    end: str = ""  # why the run is over
    _started_at: str = field(default_factory=stamp)
    _summary: str = ""

    def __post_init__(self) -> None:
        self.look()
        self.refresh()

    def look(self) -> Condition:
        """The pipeline's condition, unless its signal has stopped coming."""
        condition = self.judge.condition()
        if trouble := self.source.trouble:
            detectors = [
                d
                if d.state == "unavailable"
                else DetectorStatus(d.name, "cannot_judge", "no signal")
                for d in condition.detectors
            ]
            condition = Condition(condition.time_s, None, None, None, False, trouble, detectors)
        self._condition = condition
        return condition

    def refresh(self) -> None:
        """Renew the parts of the status that change slowly and cost more."""
        self._baselines = self.judge.keeper.summary()
        self._damaged_logs = wording.damaged_logs(self.log.directory)

    def report(self) -> None:
        status, periods = self.status(), list(self.recorder.periods)
        self.recorder.periods.clear()
        self.control.show(status)
        self.publishers.update(status, periods)
        if (summary := wording.summary(status)) != self._summary:
            self._summary = summary
            notify.status(summary)

    def status(self) -> dict[str, Any]:
        """The present state as JSON values; docs/service.md lists the fields."""
        condition, recorder, alarms = self._condition, self.recorder, self.book.alarms
        relay_problems = self.relays.problems()
        problems = [
            *(f'relay "{name}": {text}' for name, text in relay_problems.items()),
            *recorder.problems,
            *self.publishers.problems,
            *self._damaged_logs,
            *wording.sensor_problems(alarms),
        ]
        severities = {alarm.subject: alarm.severity for alarm in alarms}
        status = {
            "version": wording.VERSION,
            "turbine": self.config.turbine.name,
            "at": stamp(),
            "running": True,
            "origin": self.source.origin,
            "started_at": self._started_at,
            "time_s": self.source.time_s,
            "sample_rate_hz": self.source.rate_hz or None,
            "monitor": {
                "state": "blind" if condition.trouble else "degraded" if problems else "watching",
                "reason": condition.trouble,
                "since": recorder.since[0],
                "for_s": self.source.time_s - recorder.since[1],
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
                for s, score in (dict.fromkeys(severities) | self.judge.scores(condition)).items()
            ],
            "relays": [
                {"name": name, "energised": on, "problem": relay_problems.get(name, "")}
                for name, on in self.relays.states().items()
            ],
            "gaps": {"count": recorder.gaps.count, "lost_s": recorder.gaps.total_s},
            "storage": {
                "size_mb": recorder.size_bytes / 1e6,
                "problem": self.log.problem,
                "waiting": self.log.waiting,
            },
            "baselines": self._baselines,
        }
        return wording.inactive(status, "stopped", self.end) if self.end else status

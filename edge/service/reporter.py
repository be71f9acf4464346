"""Tells commands, outputs and systemd how things stand."""

from dataclasses import dataclass, field, replace
from typing import Any

from drivers import notify
from edge.alarms.book import AlarmBook
from edge.alarms.relays import RelayBank
from edge.clock import in_words, stamp
from edge.config.schema import Config
from edge.findings import NO_SIGNAL, SIGNAL_LOST, DetectorStatus
from edge.pipeline import Condition
from edge.service import lines
from edge.service.acquisition import Intake, SourceState
from edge.service.controllers import Controllers
from edge.service.forecaster import Forecaster
from edge.service.judge import Judge
from edge.service.outputs import Outputs
from edge.service.recorder import Recorder
from edge.service.status import (
    VERSION,
    as_they_stand,
    damaged_logs,
    inactive,
    machine_state,
    sensor_problems,
    with_alarms,
)
from edge.store import waivers
from edge.store.control import Control
from edge.store.log import Log
from edge.verdict.account import Account, coverage_of
from edge.verdict.words import by_reason, listed

# A start or a stop blinds the detectors for seconds. Blindness that lasts this long while the
# turbine runs has a cause that will not pass, such as clipping or a wrong speed.
BLIND_RUNNING_S = 120.0


@dataclass
class Reporter:
    config: Config
    source: Intake
    controllers: Controllers
    judge: Judge
    book: AlarmBook
    recorder: Recorder
    log: Log
    relays: RelayBank
    control: Control
    outputs: Outputs
    end: str = ""  # why the run is over
    history: dict[str, Any] | None = None  # how far one has been replayed, and its last verdict
    _started_at: str = field(default_factory=stamp)
    _summary: str = ""
    _state: tuple[str, str, float] = ("", "", 0.0)  # the monitor's, and its start by both clocks
    _usable_s: float | None = None  # when the signal was last fit to judge, or the turbine at rest

    def __post_init__(self) -> None:
        last = self.log.read(lambda log: log.saved("status"), None) or {}
        self.forecaster = Forecaster(self.config, last.get("forecast", ()))
        self._config_digest = self.config.text.digest
        # A config that was parsed from text has no file whose edits would matter.
        self._config_is_file = not self.config.text.is_edited()
        self.look()
        self.refresh()

    def look(self) -> Condition:
        """The pipeline's condition, unless its signal has stopped coming."""
        condition = self.judge.condition()
        if trouble := self.source.trouble:
            detectors = [
                d
                if d.state == "unavailable"
                else DetectorStatus(d.name, "cannot_judge", SIGNAL_LOST)
                for d in condition.detectors
            ]
            condition = Condition(condition.time_s, None, None, None, False, trouble, detectors)
        values = self.judge.values and self.judge.values.condition()
        if values and not self.config.channels:
            condition, values = values, None
        self._condition = _joined(condition, values) if values else condition
        # Detectors that start anew, after a repair or `learn`, have had no signal for a moment.
        fit = (condition.judging or not condition.signal_unusable) and not condition.speed_doubt
        if condition.trouble != NO_SIGNAL and (fit or self._usable_s is None):
            self._usable_s = self.source.time_s
        return self._condition

    @property
    def working(self) -> bool:
        """Whether the monitor would judge if the turbine ran: the `system` relay follows it."""
        if self.source.trouble or self.source.problems or self._usable_s is None:
            return False
        if self.controllers.lost:
            return False
        if any(alarm.fault == "sensor" and alarm.seen_by for alarm in self.book.alarms):
            return False
        return self.source.time_s - self._usable_s < BLIND_RUNNING_S

    def refresh(self) -> None:
        """Renew the parts of the status that change slowly and cost more."""
        self._baselines = self.judge.keeper.summary()
        self._called_false = [waivers.as_json(w) for w in self.judge.keeper.baselines.waivers]
        self._damaged_logs = damaged_logs(self.log.directory)
        self._edited = self._config_is_file and self.config.text.is_edited()

    def report(self) -> None:
        status, periods = self.status(), list(self.recorder.periods)
        self.recorder.periods.clear()
        self.control.show(status)
        self.outputs.update(status, periods)
        if (summary := lines.summary(status)) != self._summary:
            self._summary = summary
            notify.status(summary)

    def status(self) -> dict[str, Any]:
        """The present state as JSON values; docs/service.md lists the fields."""
        condition, recorder, alarms = self._condition, self.recorder, as_they_stand(self.book)
        accounts = self._accounts()
        relay_problems, sources = self.relays.problems(), self._sources()
        troubles = [source.trouble for source in sources]
        partly_lost = any(troubles) and not all(troubles)
        wholly = [self.source.trouble, *(source.trouble for source in self.controllers.states())]
        problems = [
            *(f'relay "{name}": {text}' for name, text in relay_problems.items()),
            *recorder.problems,
            *self.outputs.problems,
            *self._damaged_logs,
            *sensor_problems(alarms),
            *self.source.problems,
            *filter(None, wholly if partly_lost else ()),
            *self.judge.keeper.problems,
            *filter(None, [condition.speed_doubt]),
            *_stalls([a for a in accounts if a.subject not in {alarm.subject for alarm in alarms}]),
        ]
        blind = condition.trouble and not partly_lost
        state = "blind" if blind else "degraded" if problems else "watching"
        vouched = condition.judging and not all(s.trouble or s.doubt for s in sources)
        if state != self._state[0]:
            self._state = state, stamp(), self.source.time_s
        scores = self.judge.scores(condition)
        subjects = [a.to_json() | {"score": scores.get(a.subject)} for a in accounts]
        status = {
            "version": VERSION,
            "turbine": self.config.turbine.name,
            "at": stamp(),
            "running": True,
            "origin": "simulated" if self.controllers.simulated else self.source.origin,
            "started_at": self._started_at,
            "time_s": self.source.time_s,
            "sample_rate_hz": self.source.rate_hz or None,
            "sources": [source.to_json() for source in sources if source.name],
            "monitor": {
                "state": state,
                "reason": condition.trouble,
                "since": self._state[1],
                "for_s": self.source.time_s - self._state[2],
                "working": self.working,
                "problems": problems,
            },
            "machine": {
                "state": machine_state(alarms, vouched),
                "coverage": coverage_of(accounts),
                "speed_rpm": condition.speed_rpm,
                "current_a": condition.current_a,
                "frequency_hz": condition.frequency_hz,
            },
            "values": self.judge.values.readings() if self.judge.values else [],
            "alarms": [alarm.to_json() for alarm in alarms],
            "suspicions": [vars(suspicion) for suspicion in self.judge.suspicions()],
            "called_false": self._called_false,
            "detectors": [vars(detector) for detector in condition.detectors],
            "subjects": with_alarms(subjects, alarms),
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
            "forecast": self.forecaster.entries(accounts, self.source.time_s),
            "limits": self.judge.limits(),
            "config_digest": self._config_digest,
            "restart_due": self._edited,
            "history": self.history,
        }
        return inactive(status, "stopped", self.end) if self.end else status

    def _accounts(self) -> list[Account]:
        accounts = self.judge.accounts()
        if trouble := self.source.trouble:
            accounts = [replace(a, state="cannot_judge", reason=trouble) for a in accounts]
        return accounts + self.judge.values.accounts() if self.judge.values else accounts

    def _sources(self) -> list[SourceState]:
        """An only source of waveforms goes by its name once there is a controller beside it."""
        own, controllers = self.source.states(), self.controllers.states()
        if controllers and len(own) == 1:
            own = [replace(own[0], name=self.config.source.name or "waveforms")]
        return own + controllers


def _joined(waveforms: Condition, values: Condition) -> Condition:
    return replace(
        waveforms,
        speed_rpm=values.speed_rpm if waveforms.speed_rpm is None else waveforms.speed_rpm,
        judging=waveforms.judging or values.judging,
        trouble="" if values.judging else waveforms.trouble,
        detectors=waveforms.detectors + values.detectors,
        by_values_alone=values.judging and not waveforms.judging,
    )


def _stalls(accounts: list[Account]) -> list[str]:
    rows = [a.to_json() | {"stalled_s": a.stalled_s} for a in accounts if a.stalled_s]
    return [
        f"{listed(group, 4)}: not judged in {in_words(max(row['stalled_s'] for row in group))} "
        f"of running: {reason}"
        for reason, group in by_reason(rows).items()
    ]

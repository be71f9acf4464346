"""The one analysis: builds stages and detectors from the machine's description."""

import importlib
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from drivers.sources.base import Block
from edge.baseline.book import Baselines
from edge.detectors import DETECTORS
from edge.detectors._accountant import Accountant
from edge.detectors.base import Detector, Setup, UnavailableError
from edge.detectors.options import Options
from edge.detectors.precedence import Precedence
from edge.dsp.chain import Chain
from edge.dsp.signals import Hop
from edge.findings import NO_SIGNAL, DetectorStatus, Judgement, Plot, Subject
from edge.machine import Machine
from edge.verdict import Account


@dataclass(frozen=True)
class Condition:
    """The machine and the detectors as of the latest hop."""

    time_s: float
    speed_rpm: float | None
    current_a: float | None  # RMS of the fundamental
    frequency_hz: float | None
    judging: bool  # some detector of machine faults can judge
    trouble: str  # why none can
    detectors: list[DetectorStatus]
    speed_doubt: str = ""  # how the signal contradicts the stated speed, or the speed channel
    signal_unusable: bool = False  # the machine evidently runs, but its signal cannot be followed


@dataclass
class _Speeds:
    """Of the generator, over all the time that it was known."""

    low: float = math.inf
    high: float = 0.0
    revs: float = 0.0
    time_s: float = 0.0

    def add(self, speed_hz: float, duration_s: float) -> None:
        self.low, self.high = min(self.low, 60 * speed_hz), max(self.high, 60 * speed_hz)
        self.revs += speed_hz * duration_s
        self.time_s += duration_s

    def in_rpm(self) -> dict[str, float] | None:
        if not self.time_s:
            return None
        mean = min(max(60 * self.revs / self.time_s, self.low), self.high)
        return {"low": self.low, "mean": mean, "high": self.high}


class Pipeline:
    """Blocks in, judgements out. How the signal is cut into blocks makes no difference."""

    def __init__(
        self,
        machine: Machine,
        rate_hz: float,
        options: Options | None = None,
        baselines: Baselines | None = None,
        *,
        live: bool = False,
    ) -> None:
        self._baselines = baselines or Baselines()
        setup = Setup(machine, rate_hz, options or Options(), self._baselines, live)
        self._baselines.machine, self._setup = machine, setup
        self.detectors: dict[str, Detector] = {}
        self.unavailable: dict[str, str] = {}
        for name, module in DETECTORS.items():
            try:
                self.detectors[name] = importlib.import_module(module).build(setup)
            except UnavailableError as reason:
                self.unavailable[name] = str(reason)
        framings = [framing for found in self.detectors.values() for framing in found.framings]
        self._chain = Chain(machine, rate_hz, framings)
        self._faults: set[tuple[str, Subject]] = set()
        self._precedence = Precedence()
        self._accountant = Accountant(self.detectors, self._baselines)
        self._hop: Hop | None = None
        self._speeds = _Speeds()
        self._names = [channel.name for channel in machine.channels]
        self.unreadable: tuple[str, float] | None = None  # channel and time of the first NaN

    @property
    def time_s(self) -> float:
        """Signal time fed so far, gaps included."""
        return self._chain.time_s

    @property
    def subjects(self) -> list[Subject]:
        return list(dict.fromkeys(s for d in self.detectors.values() for s in d.subjects))

    @property
    def point(self) -> tuple[float | None, float | None]:
        """The latest speed in rpm, and the RMS of the current's fundamental."""
        rotation, track = (self._hop.rotation, self._hop.track) if self._hop else (None, None)
        return (
            60 * rotation.speed_hz if rotation else None,
            track.amplitude_a / 2**0.5 if track else None,
        )

    @property
    def speed_rpm(self) -> dict[str, float] | None:
        """The `low`, `mean` and `high` of the generator's speed so far, if it was ever known."""
        return self._speeds.in_rpm()

    def feed(self, block: Block) -> list[Judgement]:
        hops = self._chain.feed(block.samples, block.gap, block.lost_s)
        return [judgement for hop in hops for judgement in self._judge(hop)]

    def finish(self) -> list[Judgement]:
        """Judge what is left when the signal ends."""
        judgements = [judgement for hop in self._chain.flush() for judgement in self._judge(hop)]
        self._baselines.end_recording()
        return judgements

    def condition(self) -> Condition:
        hop = self._hop
        track = hop.track if hop else None
        statuses = [self._status(name) for name in self.detectors]
        watchers = [status for status in statuses if status.name != "sensors"]
        judging = any(status.state != "cannot_judge" for status in watchers)
        reasons = [hop.trouble if hop else NO_SIGNAL, *(s.reason for s in watchers)]
        statuses += [DetectorStatus(n, "unavailable", why) for n, why in self.unavailable.items()]
        return Condition(
            time_s=self.time_s,
            speed_rpm=self.point[0],
            current_a=self.point[1],
            frequency_hz=track.frequency_hz if track else None,
            judging=judging,
            trouble="" if judging else next(filter(None, reasons), "no detector is available"),
            detectors=statuses,
            speed_doubt=hop.speed_doubt if hop else "",
            signal_unusable=bool(hop and hop.running and hop.trouble),
        )

    def accounts(self, whole: bool = False) -> list[Account]:
        """Each subject at present; or with `whole`, over all the signal, findings apart."""
        return self._accountant.in_all(self.time_s) if whole else self._accountant.now()

    def yardstick(self, subject: Subject) -> list[str]:
        """Changes with the baselines that a subject is held against."""
        return sorted(filter(None, (b.digest for b in self._accountant.baselines_of(subject))))

    def forget(self, subjects: Collection[Subject]) -> None:
        """Drop all evidence on these subjects, as after a repair."""
        for name, detector in self.detectors.items():
            own = [subject for subject in detector.subjects if subject in subjects]
            forget = getattr(detector, "forget", None)
            if forget and len(own) < len(detector.subjects):
                for subject in own:
                    forget(subject)
            elif own:
                self.detectors[name] = importlib.import_module(DETECTORS[name]).build(self._setup)
        self._faults = {(name, s) for name, s in self._faults if s not in subjects}
        for subject in subjects:
            self._precedence.forget(subject)
            self._accountant.forget(subject)

    def note(self, detector: str) -> str:
        """What limits a detector, for those that keep a `note` of it."""
        return str(getattr(self.detectors[detector], "note", ""))

    def plots(self, finding: Judgement) -> list[Plot]:
        return self.detectors[finding.detector].plots(finding.subject)

    def snapshot(self) -> dict[str, Any]:
        """Accumulated evidence as strict JSON values, to carry over a restart."""
        return {name: detector.snapshot() for name, detector in self.detectors.items()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Only for a snapshot that was made with the same machine and options."""
        for name, detector in self.detectors.items():
            if name in snapshot:
                detector.restore(snapshot[name])

    def _judge(self, hop: Hop) -> list[Judgement]:
        self._hop = hop
        if hop.rotation:
            self._speeds.add(hop.rotation.speed_hz, hop.end_s - hop.start_s)
        for name, quality in zip(self._names, hop.quality, strict=True):
            if not quality.finite and not self.unreadable:
                self.unreadable = name, hop.start_s
        judgements = [j for detector in self.detectors.values() for j in detector.update(hop)]
        judgements = self._precedence.apply(judgements)
        for judgement in judgements:
            record = self._faults.add if judgement.severity else self._faults.discard
            record((judgement.detector, judgement.subject))
        faults = {subject for _, subject in self._faults}
        self._baselines.observe(hop.end_s, bool(faults), faults)
        judging = any(not d.blind for name, d in self.detectors.items() if name != "sensors")
        self._accountant.take(hop, judgements, judging)
        return judgements

    def _status(self, name: str) -> DetectorStatus:
        if reason := self.detectors[name].blind:
            return DetectorStatus(name, "cannot_judge", reason)
        faulty = any(detector == name for detector, _ in self._faults)
        return DetectorStatus(name, "fault" if faulty else "healthy", self.note(name))

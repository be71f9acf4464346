"""The one analysis: builds stages and detectors from the machine's description."""

import importlib
from dataclasses import dataclass
from typing import Any

from drivers.sources.base import Block
from edge.baseline.book import Baselines
from edge.detectors import DETECTORS
from edge.detectors.base import Detector, Setup, UnavailableError
from edge.detectors.options import Options
from edge.detectors.precedence import Precedence
from edge.dsp.chain import Chain
from edge.dsp.signals import Hop
from edge.findings import NO_SIGNAL, DetectorStatus, Judgement, Plot, Subject
from edge.machine import Machine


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
        self._hop: Hop | None = None
        self._names = [channel.name for channel in machine.channels]
        self.unreadable: tuple[str, float] | None = None  # channel and time of the first NaN

    @property
    def time_s(self) -> float:
        """Signal time fed so far, gaps included."""
        return self._chain.time_s

    @property
    def subjects(self) -> list[Subject]:
        return list(dict.fromkeys(s for d in self.detectors.values() for s in d.subjects))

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
            speed_rpm=60 * hop.rotation.speed_hz if hop and hop.rotation else None,
            current_a=track.amplitude_a / 2**0.5 if track else None,
            frequency_hz=track.frequency_hz if track else None,
            judging=judging,
            trouble="" if judging else next(filter(None, reasons), "no detector is available"),
            detectors=statuses,
        )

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
        for name, quality in zip(self._names, hop.quality, strict=True):
            if not quality.finite and not self.unreadable:
                self.unreadable = name, hop.start_s
        judgements = [j for detector in self.detectors.values() for j in detector.update(hop)]
        judgements = self._precedence.apply(judgements)
        for judgement in judgements:
            record = self._faults.add if judgement.severity else self._faults.discard
            record((judgement.detector, judgement.subject))
        self._baselines.observe(hop.end_s, finding=bool(self._faults))
        return judgements

    def _status(self, name: str) -> DetectorStatus:
        if reason := self.detectors[name].blind:
            return DetectorStatus(name, "cannot_judge", reason)
        faulty = any(detector == name for detector, _ in self._faults)
        return DetectorStatus(name, "fault" if faulty else "healthy", self.note(name))

"""The one analysis: builds stages and detectors from the machine's description."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from drivers.sources.base import Block, Sourced
from edge.baseline.book import Baselines
from edge.dsp.lanes import Feed, Lane, Lanes
from edge.dsp.signals import Hop
from edge.findings import NO_SIGNAL, DetectorStatus, Judgement, Plot, Subject
from edge.machine import Machine
from edge.methods import DETECTORS
from edge.methods.accountant import LEAST_PATIENCE_S, STALLED_AFTER, Accountant
from edge.methods.base import Detector, Setup, UnavailableError
from edge.methods.joined import Joined, build_on
from edge.methods.precedence import OF_THE_CURRENT, WAKING_S, Precedence
from edge.options import Options
from edge.verdict import Account

SEAM_S = 0.1  # the correction of a source's clock may leave this much between two of its hops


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
    """Blocks in, judgements out. How the signal is cut into blocks makes no difference.

    With `feeds`, each source has its own rate and its blocks are `Sourced`. Judgements are then
    timed by the clock that the sources share. `sparing` lets detectors rest while their parts are
    sound, as they do by default when `live`.
    """

    def __init__(
        self,
        machine: Machine,
        rate_hz: float,
        options: Options | None = None,
        baselines: Baselines | None = None,
        *,
        live: bool = False,
        feeds: Sequence[Feed] = (),
        sparing: bool | None = None,
    ) -> None:
        only = Feed("", rate_hz, tuple(range(len(machine.channels))))
        self._lanes = Lanes(machine, feeds or [only])
        self._baselines = baselines or Baselines()
        sparing = live if sparing is None else sparing
        setup = Setup(machine, rate_hz, options or Options(), self._baselines, live, sparing)
        self._baselines.machine, self._setup = machine, setup
        self.detectors: dict[str, Detector] = {}
        self.unavailable: dict[str, str] = {}
        for name, module in DETECTORS.items():
            try:
                self.detectors[name] = build_on(self._lanes, module, setup)
            except UnavailableError as reason:
                self.unavailable[name] = str(reason)
        self._lanes.start(
            {
                name: [framing for part in self._parts_on(lane) for framing in part.framings]
                for name, lane in self._lanes.all.items()
            }
        )
        self._faults: set[tuple[str, Subject]] = set()
        self._precedence = Precedence()
        self._accountant = Accountant(self.detectors, self._baselines)
        self._accounted_s = self._restored_s = -math.inf
        self._speeds = _Speeds()
        self.unreadable: tuple[str, float] | None = None  # channel and time of the first NaN

    @property
    def time_s(self) -> float:
        """Signal time fed so far, gaps included."""
        return self._lanes.time_s

    @property
    def subjects(self) -> list[Subject]:
        return list(dict.fromkeys(s for d in self.detectors.values() for s in d.subjects))

    @property
    def point(self) -> tuple[float | None, float | None]:
        """The latest speed in rpm, and the RMS of the current's fundamental."""
        hops = self._hops()
        rotation = next((hop.rotation for hop in hops if hop.rotation), None)
        track = next((hop.track for hop in hops if hop.track), None)
        return (
            60 * rotation.speed_hz if rotation else None,
            track.amplitude_a / 2**0.5 if track else None,
        )

    @property
    def speed_rpm(self) -> dict[str, float] | None:
        """The `low`, `mean` and `high` of the generator's speed so far, if it was ever known."""
        return self._speeds.in_rpm()

    def feed(self, block: Block) -> list[Judgement]:
        piece = block.samples, block.gap, block.lost_s
        if isinstance(block, Sourced):
            return self._judge(self._lanes.feed_one(block.source, *piece, block.end_s, block.pace))
        return self._judge(self._lanes.feed(*piece))

    def lose(self, source: str, trouble: str) -> list[Judgement]:
        """Say why one of several sources gives no samples, or with "" that it does again."""
        lane = self._lanes.all[source]
        judgements = self._judge(self._lanes.flush(source)) if trouble and not lane.trouble else []
        if trouble or lane.trouble:
            self._restored_s = self.time_s
        lane.trouble = trouble
        return judgements

    def doubt(self, source: str, why: str) -> None:
        """While a source's rate is in doubt, its findings count and its sound judgements do not."""
        self._lanes.all[source].doubt = why

    def finish(self) -> list[Judgement]:
        """Judge what is left when the signal ends."""
        judgements = self._judge(self._lanes.flush())
        self._baselines.end_recording()
        return judgements

    def condition(self) -> Condition:
        hops = self._hops()
        track = next((hop.track for hop in hops if hop.track), None)
        statuses = [self._status(name) for name in self.detectors]
        watchers = [status for status in statuses if status.name != "sensors"]
        judging = any(status.state != "cannot_judge" for status in watchers)
        reasons = [lane.trouble for lane in self._lanes.all.values()]
        reasons += [hop.trouble for hop in hops] or [NO_SIGNAL]
        reasons += [status.reason for status in watchers]
        statuses = [self._unless_doubted(status) for status in statuses]
        statuses += [DetectorStatus(n, "unavailable", why) for n, why in self.unavailable.items()]
        return Condition(
            time_s=self.time_s,
            speed_rpm=self.point[0],
            current_a=self.point[1],
            frequency_hz=track.frequency_hz if track else None,
            judging=judging,
            trouble="" if judging else next(filter(None, reasons), "no detector is available"),
            detectors=statuses,
            speed_doubt=next((hop.speed_doubt for hop in hops if hop.speed_doubt), ""),
            signal_unusable=any(hop.running and hop.trouble for hop in hops),
        )

    def accounts(self, whole: bool = False) -> list[Account]:
        """Each subject at present; or with `whole`, over all the signal, findings apart."""
        if whole:
            return self._accountant.in_all(self.time_s)
        return [self._qualified(account) for account in self._accountant.now()]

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
                self.detectors[name] = build_on(self._lanes, DETECTORS[name], self._setup)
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

    def _hops(self) -> list[Hop]:
        return [lane.hop for lane in self._lanes.all.values() if lane.hop and not lane.trouble]

    def _parts_on(self, lane: Lane) -> list[Detector]:
        parts = (d.parts.get(lane) if isinstance(d, Joined) else d for d in self.detectors.values())
        return [part for part in parts if part is not None]

    def _judge(self, hops: Iterable[tuple[Lane, Hop]]) -> list[Judgement]:
        return [judgement for lane, hop in hops for judgement in self._judge_hop(lane, hop)]

    def _judge_hop(self, lane: Lane, hop: Hop) -> list[Judgement]:
        if hop.rotation:
            self._speeds.add(hop.rotation.speed_hz, hop.end_s - hop.start_s)
        judgements = [j for detector in self.detectors.values() for j in detector.update(hop)]
        if any(j.severity and j.detector in OF_THE_CURRENT for j in judgements):
            hop.rests.bar(hop.end_s + WAKING_S)
        if self._lanes.several:
            judgements = [_on_shared_time(judgement, lane) for judgement in judgements]
            hop = self._once(lane, hop)
        if lane.doubt:
            judgements = [j if j.severity else _unvouched(j) for j in judgements]
            for baseline in self._baselines.in_use.values():  # every speed and band reads wrong
                baseline.drop_waiting()
        for channel, quality in zip(lane.own.channels, hop.quality, strict=False):
            if not quality.finite and not self.unreadable:
                self.unreadable = channel.name, hop.start_s
        judgements = self._precedence.apply(judgements)
        for judgement in judgements:
            if judgement.severity or not lane.doubt:
                record = self._faults.add if judgement.severity else self._faults.discard
                record((judgement.detector, judgement.subject))
        faults = {subject for _, subject in self._faults}
        self._accounted_s = max(self._accounted_s, hop.end_s)
        self._baselines.observe(self._accounted_s, bool(faults), faults)
        judging = any(not d.blind for name, d in self.detectors.items() if name != "sensors")
        self._accountant.take(hop, judgements, judging)
        return judgements

    def _once(self, lane: Lane, hop: Hop) -> Hop:
        """On the shared time, and adding no running time that another source has accounted for."""
        start_s, end_s = lane.clock.shared(hop.start_s), lane.clock.shared(hop.end_s)
        if end_s <= self._accounted_s:
            return replace(hop, start_s=start_s, end_s=end_s, running=False)
        joins = start_s < self._accounted_s + SEAM_S
        return replace(hop, start_s=self._accounted_s if joins else start_s, end_s=end_s)

    def _qualified(self, account: Account) -> Account:
        """With what a lost or doubted source means for it."""
        subject, lanes = account.subject, self._lanes.all.values()
        if account.stalled_s and self._lanes.several:
            # The loss of a source is told once, and its return is given time to be judged.
            usual_s = max(
                d.sight(subject).usual_s
                for d in self.detectors.values()
                if isinstance(d, Joined) and subject in d.subjects
            )
            if self.time_s < self._restored_s + max(STALLED_AFTER * usual_s, LEAST_PATIENCE_S):
                return replace(account, stalled_s=0.0)
        if account.state == "fault" or not any(lane.doubt for lane in lanes):
            return account
        doubts = [
            lane.doubt
            for lane in lanes
            if not lane.trouble and any(subject in part.subjects for part in self._parts_on(lane))
        ]
        if doubts and all(doubts):
            return replace(account, state="cannot_judge", reason=doubts[0], stalled_s=0.0)
        return account

    def _unless_doubted(self, status: DetectorStatus) -> DetectorStatus:
        detector = self.detectors[status.name]
        lanes = detector.parts if isinstance(detector, Joined) else self._lanes.all.values()
        doubts = [lane.doubt for lane in lanes]
        if status.state == "healthy" and all(doubts):
            return DetectorStatus(status.name, "cannot_judge", doubts[0])
        return status

    def _status(self, name: str) -> DetectorStatus:
        if reason := self.detectors[name].blind:
            return DetectorStatus(name, "cannot_judge", reason)
        faulty = any(detector == name for detector, _ in self._faults)
        return DetectorStatus(name, "fault" if faulty else "healthy", self.note(name))


def _on_shared_time(judgement: Judgement, lane: Lane) -> Judgement:
    since_s = None if judgement.since_s is None else lane.clock.shared(judgement.since_s)
    return replace(judgement, time_s=lane.clock.shared(judgement.time_s), since_s=since_s)


def _unvouched(judgement: Judgement) -> Judgement:
    return replace(judgement, evidence=judgement.evidence | {"trend_only": True})

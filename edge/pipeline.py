"""The one analysis: builds stages and detectors from the machine's description."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from drivers.sources.base import Block, Sourced
from edge.baseline.book import Baselines
from edge.decide import keeper, running
from edge.decide.confirmation import Confirmation
from edge.decide.coverage import LEAST_PATIENCE_S, STALLED_AFTER, unwatched
from edge.decide.detector import on_waveforms
from edge.decide.panel import Panel, assembled
from edge.decide.precedence import Precedence, in_current
from edge.decide.schedule import Schedule
from edge.decide.watch import Watch
from edge.dsp.lanes import Feed, Lane, Lanes
from edge.dsp.signals import Framing, Hop, Told
from edge.dsp.vibration.accelerometer import Accelerometer
from edge.findings import NO_SIGNAL, DetectorStatus, Judgement, Plot, Subject, Suspicion
from edge.machine import Machine
from edge.methods import DETECTORS, OF_SENSORS
from edge.methods.base import Setup
from edge.options import Options
from edge.verdict.account import Account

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
    by_values_alone: bool = False  # it is judging, but no waveform is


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
    timed by the clock that the sources share. In a `live` one, as in the service, a part
    whose verdict is settled is only looked at now and then, and slow damage waits to be
    confirmed. One recording of a `history` only waits. Nothing else differs.
    """

    def __init__(
        self,
        machine: Machine,
        rate_hz: float,
        options: Options | None = None,
        baselines: Baselines | None = None,
        *,
        feeds: Sequence[Feed] = (),
        live: bool = False,
        history: bool = False,
    ) -> None:
        options, only = options or Options(), Feed("", rate_hz, tuple(range(len(machine.channels))))
        self.machine = machine
        self._lanes = Lanes(machine, feeds or [only])
        self._baselines = baselines or Baselines()
        self._baselines.machine = machine
        setups = {lane: _setup(lane, options, self._baselines) for lane in self._lanes.all.values()}
        self._accelerometers = {lane: list(s.accelerometers.values()) for lane, s in setups.items()}
        names = [name for name, row in DETECTORS.items() if row.signal != "values"]
        self.detectors, self.unavailable = assembled(
            names, lambda name: on_waveforms(name, machine, setups)
        )
        for setup in setups.values():  # a circle of references would keep a history's buffers alive
            setup.shared.clear()
        watches = [watch for detector in self.detectors.values() for watch in detector.watches]
        self._watches = {lane: [w for w in watches if w.lane is lane] for lane in setups}
        self._lanes.start({lane.name: _framings(own) for lane, own in self._watches.items()})
        self._schedule = Schedule(watches, options.vibration, rests=live)
        asked_s = {
            name: max(map(self._schedule.asked_s, detector.watches))
            for name, detector in self.detectors.items()
        }
        self._precedence = Precedence(machine)
        self.panel = Panel(self.detectors, Confirmation(machine, history), self._baselines, asked_s)
        self._confirmation, self._accountant = self.panel.confirmation, self.panel.accountant
        self._confirms, self._history = live or history, history
        self.corroborated: frozenset[Subject] = frozenset()  # by a temperature of the same part
        self._unwatched = unwatched(machine, self.detectors, self.unavailable)
        self._accounted_s = self._restored_s = -math.inf
        self._speeds = _Speeds()
        self.unreadable: dict[str, float] = {}  # by channel: the time of its first NaN

    @property
    def time_s(self) -> float:
        """Signal time fed so far, gaps included."""
        return self._lanes.time_s

    @property
    def subjects(self) -> list[Subject]:
        return self.panel.subjects

    @property
    def point(self) -> tuple[float | None, float | None]:
        """The latest speed in rpm, and the RMS of the current's fundamental."""
        points = [hop.point for hop in self._hops()]
        speed_rpm, current_a = (next(filter(None, (p[i] for p in points)), None) for i in (0, 1))
        return speed_rpm, current_a

    @property
    def speed_rpm(self) -> dict[str, float] | None:
        """The `low`, `mean` and `high` of the generator's speed so far, if it was ever known."""
        return self._speeds.in_rpm()

    @property
    def suspicions(self) -> list[Suspicion]:
        """The findings that are waiting to be confirmed."""
        return self._confirmation.suspicions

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

    def finish(self, final: bool = True) -> list[Judgement]:
        """Judge what is left. `final` is for the end of a recording, which cannot wait for more
        evidence; a monitor that is merely stopped can.
        """
        judgements = self._judge(self._lanes.flush(final=final))
        for lane, watches in self._watches.items() if final else ():
            if hop := lane.hop:
                last = [
                    j for w in watches for j in self.detectors[w.detector].report(w, w.finish())
                ]
                last = [replace(judgement, time_s=hop.end_s) for judgement in last]
                judgements += self._conclude(lane, replace(hop, start_s=hop.end_s), last)
        self._baselines.end_recording()
        self._confirmation.end_recording()
        return judgements

    def condition(self) -> Condition:
        hops = self._hops()
        track = next((hop.track for hop in hops if hop.track), None)
        statuses = [self.panel.status(name) for name in self.detectors]
        watchers = [status for status in statuses if status.name not in OF_SENSORS]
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
            return self._accountant.in_all(self.time_s) + self._unwatched
        return [self._qualified(account) for account in self._accountant.now()] + self._unwatched

    def yardstick(self, subject: Subject) -> list[str]:
        """Changes with the baselines that a subject is held against."""
        return sorted(filter(None, (b.digest for b in self._accountant.baselines_of(subject))))

    def forget(self, subjects: Collection[Subject], repaired: bool = True) -> None:
        """Drop the evidence on these subjects; if `repaired`, also what was normal for them."""
        self.panel.forget(subjects, repaired)
        for detector in self.detectors.values():
            if not set(detector.subjects).isdisjoint(subjects):
                self._schedule.wake(detector.watches)
        for lane in self._watches:
            self._tell_idle(lane)
        for subject in subjects:
            self._precedence.forget(subject)

    def tell(self, told: Told) -> None:
        """What the turbine's controller says of the present."""
        for lane in self._watches:
            lane.chain.told = told

    def note(self, detector: str) -> str:
        return self.panel.note(detector)

    def plots(self, finding: Judgement) -> list[Plot]:
        return self.panel.plots(finding)

    def snapshot(self) -> dict[str, Any]:
        """Accumulated evidence as strict JSON values, to carry over a restart."""
        evidence = self.panel.snapshot()
        return keeper.without_triggers(evidence) if self._history else evidence

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Only for a snapshot that was made with the same machine and options."""
        self.panel.restore(snapshot)

    def skip(self, pause_s: float) -> None:
        """Tell it how long after the history's last recording this one begins."""
        self._baselines.skip(pause_s)
        self._confirmation.skip(pause_s)

    def _hops(self) -> list[Hop]:
        return [lane.hop for lane in self._lanes.all.values() if lane.hop and not lane.trouble]

    def _judge(self, hops: Iterable[tuple[Lane, Hop]]) -> list[Judgement]:
        return [judgement for lane, hop in hops for judgement in self._judge_hop(lane, hop)]

    def _judge_hop(self, lane: Lane, hop: Hop) -> list[Judgement]:
        hop = lane.hop = self._with_running(lane, hop)
        if hop.rotation:
            self._speeds.add(hop.rotation.speed_hz, hop.end_s - hop.start_s)
        for channel, quality in zip(lane.own.channels, hop.quality, strict=False):
            if not quality.finite:
                self.unreadable.setdefault(channel.name, hop.start_s)
        judgements = [j for watch in self._watches[lane] for j in self._observe(watch, hop)]
        if any(judgement.severity and in_current(judgement) for judgement in judgements):
            self._schedule.found_in_current(hop)
        self._tell_idle(lane)
        return self._conclude(lane, hop, judgements)

    def _observe(self, watch: Watch, hop: Hop) -> list[Judgement]:
        taken = self._schedule.hop_for(watch, hop)
        if not (observations := watch.observe(taken) if taken else []):
            return []
        judgements = self.detectors[watch.detector].report(watch, watch.take(observations))
        rest_s = self._schedule.after(watch, hop, observations)
        if rest_s and all(seen.learning and seen.blind for seen in observations):
            self._accountant.excuse(watch.method.subjects, rest_s)
        return [replace(j, rest_s=rest_s) for j in judgements] if rest_s else judgements

    def _with_running(self, lane: Lane, hop: Hop) -> Hop:
        for accelerometer in self._accelerometers[lane]:
            accelerometer.trouble(hop)
        heard = [
            one for own, ones in self._accelerometers.items() if not own.trouble for one in ones
        ]
        hop = running.decided(hop, self.machine, heard)
        for accelerometer in self._accelerometers[lane] if hop.running else ():
            accelerometer.learn_running()
        return hop

    def _tell_idle(self, lane: Lane) -> None:
        if lane.hop:
            lane.chain.idle = self._schedule.idle(self._watches[lane], lane.hop.end_s)

    def _conclude(self, lane: Lane, hop: Hop, judgements: list[Judgement]) -> list[Judgement]:
        """Weigh one hop's judgements against each other, and account for them."""
        if self._lanes.several:
            judgements = [_on_shared_time(judgement, lane) for judgement in judgements]
            hop = self._once(lane, hop)
        if lane.doubt:
            judgements = [j if j.severity else replace(j, counts=False) for j in judgements]
            for baseline in self._baselines.in_use.values():  # every speed and band reads wrong
                baseline.drop_waiting()
        judgements = self._precedence.apply(judgements)
        self.panel.note_faults(judgements)
        faults = self.panel.faults
        self._accounted_s = max(self._accounted_s, hop.end_s)
        self._baselines.observe(self._accounted_s, bool(faults), faults)
        if self._confirms:
            self._confirmation.follow(hop, *self.point)
            alarmed = self._baselines.standing | self.corroborated
            judgements = self._confirmation.apply(judgements, alarmed)
            self._schedule.suspected({j.subject for j in judgements if j.held})
        self._accountant.take(hop, judgements)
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
                d.sight(subject).usual_s for d in self.detectors.values() if subject in d.subjects
            )
            if self.time_s < self._restored_s + max(STALLED_AFTER * usual_s, LEAST_PATIENCE_S):
                return replace(account, stalled_s=0.0)
        if account.state == "fault" or not any(lane.doubt for lane in lanes):
            return account
        doubts = [
            lane.doubt
            for lane in lanes
            if not lane.trouble and any(subject in w.method.subjects for w in self._watches[lane])
        ]
        if doubts and all(doubts):
            return replace(account, state="cannot_judge", reason=doubts[0], stalled_s=0.0)
        return account

    def _unless_doubted(self, status: DetectorStatus) -> DetectorStatus:
        doubts = [watch.lane.doubt for watch in self.detectors[status.name].watches]
        if status.state == "healthy" and all(doubts):
            return DetectorStatus(status.name, "cannot_judge", doubts[0])
        return status


def _on_shared_time(judgement: Judgement, lane: Lane) -> Judgement:
    since_s = None if judgement.since_s is None else lane.clock.shared(judgement.since_s)
    return replace(judgement, time_s=lane.clock.shared(judgement.time_s), since_s=since_s)


def _setup(lane: Lane, options: Options, baselines: Baselines) -> Setup:
    accelerometers = {row: Accelerometer(row) for row in lane.own.rows("vibration")}
    return Setup(lane.machine, lane.rate_hz, options, baselines, accelerometers, lane.own.channels)


def _framings(watches: list[Watch]) -> list[Framing]:
    return [need for watch in watches for need in watch.method.needs if isinstance(need, Framing)]

"""One chain of stages for each source. The source that knows the shaft's angle leads, and each of
the others waits for it, so that neither block size nor the order of arrival matters.
"""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

from edge.dsp.chain import Chain
from edge.dsp.signals import Framing, Hop, Real, Reference
from edge.dsp.speed.borrowed import HopHistory, SourceClock, borrowed_reference
from edge.machine import Machine, SpeedFrom

# A leader this far behind is not waited for. Silent hardware is known to be lost sooner.
PATIENCE_S = 6.0
LOAD_WITHIN_S = 6.0  # the currents' last word still gives the load of a source that is ahead


class Feed(NamedTuple):
    """One of several sources."""

    name: str
    rate_hz: float
    rows: tuple[int, ...]  # of the machine's channels, in the order of its blocks


@dataclass(frozen=True)
class _Share(Machine):
    """The machine for one source's detectors: its own channels first, so that rows hold; then the
    others' currents, voltages and speed, so that they judge and learn as on one source.
    """

    shared_from: SpeedFrom | None = None

    @cached_property
    def speed_from(self) -> SpeedFrom | None:
        return self.shared_from


class _Piece(NamedTuple):
    samples: Real
    gap: bool
    lost_s: float


class Lane:
    def __init__(self, feed: Feed, whole: Machine) -> None:
        self.name, self.rate_hz = feed.name, feed.rate_hz
        self.own = self.machine = whole
        if len(feed.rows) < len(whole.channels):
            own = tuple(whole.channels[row] for row in feed.rows)
            others = tuple(c for c in whole.channels if c not in own and c.kind != "vibration")
            self.own = replace(whole, channels=own)
            described = {field.name: getattr(whole, field.name) for field in fields(whole)}
            share = _Share(**described, shared_from=whole.speed_from)
            self.machine = replace(share, channels=own + others)
        self.trouble = ""  # why its source gives no samples
        self.doubt = ""  # why its sample rate cannot be trusted
        self.hop: Hop | None = None  # the latest
        self.history = HopHistory()
        self.end_s = -math.inf  # of its latest block, in shared time
        self.known_s = -math.inf  # all its hops up to here are out, in its own time
        self.waiting: deque[_Piece] = deque()

    @property
    def clock(self) -> SourceClock:
        return self.history.clock

    @property
    def time_s(self) -> float:
        return self.chain.time_s

    @property
    def speed_doubt(self) -> str:
        return self.hop.rotation.doubt if self.hop and self.hop.rotation else ""

    def start(self, framings: Sequence[Framing], reference: Reference | None) -> None:
        self.chain = Chain(self.own, self.rate_hz, framings, reference)

    def add(self, piece: _Piece, end_s: float, pace: float) -> None:
        self.waiting.append(piece)
        held_s = sum(p.lost_s * p.gap + p.samples.shape[1] / self.rate_hz for p in self.waiting)
        self.end_s = end_s
        self.clock.own_s, self.clock.shared_s = self.chain.time_s + held_s, end_s
        self.clock.pace = pace

    def release(self, until_s: float) -> Iterator[Hop]:
        """Work through what waits, up to this shared time."""
        until_s = self.clock.own(until_s)
        while self.waiting:
            samples, gap, lost_s = self.waiting[0]
            start_s = self.chain.time_s + lost_s * gap
            count = int(min(samples.shape[1], max(until_s - start_s, 0) * self.rate_hz))
            if not count:
                return
            self.waiting.popleft()
            if count < samples.shape[1]:
                self.waiting.appendleft(_Piece(samples[:, count:], False, 0.0))
            if gap:
                self.known_s = start_s
            yield from self.chain.feed(samples[:, :count], gap, lost_s)


class Lanes:
    """Gives hops on their own source's clock; `Lane.clock` puts them on the shared one."""

    def __init__(self, machine: Machine, feeds: Sequence[Feed]) -> None:
        self._machine = machine
        self.all = {feed.name: Lane(feed, machine) for feed in feeds}
        self.several = len(self.all) > 1
        self._electrical = self._with("current")
        best = {"channel": "speed", "vibration": "vibration"}.get(machine.speed_from or "")
        first = next(iter(self.all.values()))
        self._leader = self._with(best or "current") or self._with("vibration") or first
        self.current = self._leader  # whose hop was last given out
        self._followers = [lane for lane in self.all.values() if lane is not self._leader]

    def start(self, framings: Mapping[str, Sequence[Framing]]) -> None:
        self._leader.start(framings[self._leader.name], None)
        for lane in self._followers:
            reference = borrowed_reference(
                lane.own,
                self._machine,
                lane.rate_hz,
                lane.clock,
                self._leader.history,
                self._absent,
            )
            lane.start(framings[lane.name], reference)

    @property
    def time_s(self) -> float:
        if not self.several:
            return self._leader.chain.time_s
        return max(0.0, *(lane.end_s for lane in self.all.values()))

    def feed(self, samples: Real, gap: bool, lost_s: float) -> Iterator[tuple[Lane, Hop]]:
        """The only source's block. Use each hop before asking for the next."""
        return self._taken(self._leader, self._leader.chain.feed(samples, gap, lost_s))

    def feed_one(
        self, source: str, samples: Real, gap: bool, lost_s: float, end_s: float, pace: float
    ) -> Iterator[tuple[Lane, Hop]]:
        """A block of one of several sources, which ends at `end_s` of the shared time."""
        lane = self.all[source]
        if lane is self._leader:
            lane.add(_Piece(samples, gap, lost_s), end_s, pace)
            yield from self._taken(lane, lane.release(math.inf))
        else:
            lane.add(_Piece(samples.copy(), gap, lost_s), end_s, pace)
        yield from self._follow()

    def flush(self, source: str | None = None, final: bool = False) -> Iterator[tuple[Lane, Hop]]:
        """What is left of one source, or of all."""
        for lane in (self._leader, *self._followers):
            if source in (None, lane.name):
                yield from self._taken(lane, lane.release(math.inf))
                yield from self._taken(lane, lane.chain.flush(final))

    def _follow(self) -> Iterator[tuple[Lane, Hop]]:
        leader = self._leader
        for lane in self._followers:
            until_s = leader.clock.shared(leader.known_s)
            if leader.end_s < lane.end_s - PATIENCE_S:
                until_s = lane.end_s - PATIENCE_S
            yield from self._taken(lane, lane.release(until_s))

    def _taken(self, lane: Lane, hops: Iterator[Hop]) -> Iterator[tuple[Lane, Hop]]:
        for hop in hops:
            if self.several:
                lane.known_s = max(lane.known_s, hop.end_s)
                if lane in (self._leader, self._electrical):
                    lane.history.add(hop)
            lane.hop, self.current = hop, lane
            yield lane, self._completed(lane, hop) if self.several else hop

    def _completed(self, lane: Lane, hop: Hop) -> Hop:
        """With what the other sources know of the same moment."""
        if lane is self._electrical:
            return hop
        middle_s = lane.clock.shared((hop.start_s + hop.end_s) / 2)
        other = self._electrical and self._electrical.history.near(middle_s, LOAD_WITHIN_S)
        if not other or (self._electrical and self._electrical.trouble):
            return hop
        trouble = hop.trouble or other.trouble
        return replace(hop, track=other.track, trouble=trouble, running=other.running)

    def _absent(self) -> str:
        why = self._leader.trouble or f'source "{self._leader.name}" has a gap in its signal'
        return f"the shaft's speed is not known, because {why}"

    def _with(self, kind: str) -> Lane | None:
        return next((lane for lane in self.all.values() if lane.own.rows(kind)), None)

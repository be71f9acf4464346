"""The shaft's rotation as another source sees it, brought onto this source's clock."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from edge.dsp.signals import Hop, Real, Reference, Rotation, Sensed, Speed
from edge.dsp.speed.reference import CrossChecked, GridChecked, reference_for
from edge.dsp.speed.sensorless import MeshLines, StatorLines
from edge.dsp.speed.shaft_line import ShaftChecked
from edge.machine import Machine

HOPS_KEPT = 48  # more than another source's longest margin, plus what a device buffers
POINTS = 801  # in a hop's rotation; the detectors of vibration take 200 a second
LEAST_COVER = 0.9  # of a hop; two sources never start or end at quite the same moment
_NONE = np.empty((0, 0))


@dataclass
class SourceClock:
    """Where a source's own time lies on the time that all sources share."""

    own_s: float = 0.0
    shared_s: float = 0.0
    pace: float = 1.0  # shared seconds in one of its own

    def shared(self, own_s: float) -> float:
        return self.shared_s + (own_s - self.own_s) * self.pace

    def own(self, shared_s: float) -> float:
        return self.own_s + (shared_s - self.shared_s) / self.pace


class HopHistory:
    """A source's last hops, without their samples, on its own clock."""

    def __init__(self) -> None:
        self.clock = SourceClock()
        self._hops: deque[Hop] = deque(maxlen=HOPS_KEPT)

    def add(self, hop: Hop) -> None:
        track, rotation = hop.track, hop.rotation
        if track:
            none = np.empty(0, complex)
            track = replace(track, currents=_NONE, phase_rad=none.real, steps=none, sequences=none)
        if rotation and len(rotation.times_s) > POINTS:
            times_s = np.linspace(rotation.times_s[0], rotation.times_s[-1], POINTS)
            revs = np.interp(times_s, rotation.times_s, rotation.revs)
            rotation = replace(rotation, times_s=times_s, revs=revs)
        self._hops.append(
            replace(hop, samples=_NONE, track=track, rotation=rotation, frames=[], phasors=None)
        )

    def between(self, start_s: float, end_s: float) -> list[Hop]:
        return [hop for hop in self._hops if hop.start_s < end_s and start_s < hop.end_s]

    def near(self, shared_s: float, within_s: float) -> Hop | None:
        at_s = self.clock.own(shared_s)
        hops = self.between(at_s - within_s, at_s + within_s)
        return min(hops, key=lambda hop: max(hop.start_s - at_s, at_s - hop.end_s), default=None)


def borrowed_reference(
    own: Machine,
    whole: Machine,
    rate_hz: float,
    clock: SourceClock,
    leader: HopHistory,
    absent: Callable[[], str],
) -> Reference:
    """For a source whose channels are those of `own`. The `leader` is the source that knows the
    speed, which is cross-checked as with one source. `absent` says why the leader gives none.
    """
    reference: Reference = _Borrowed(own, whole, rate_hz, clock, leader, absent)
    currents = bool(own.rows("current"))
    if whole.speed_from == "channel" and currents and own.generator == "doubly-fed":
        reference = CrossChecked(whole, reference, StatorLines(own, rate_hz))
    elif whole.speed_from == "channel" and own.shows_meshes:
        reference = CrossChecked(whole, reference, MeshLines(own, rate_hz))
    if whole.speed_from in ("channel", "stated"):
        reference = ShaftChecked(whole, rate_hz, reference, own)
    return GridChecked(own, reference) if currents and own.grid_tied else reference


class _Borrowed:
    """Falls back on what its own channels show, while the leader is lost."""

    def __init__(
        self,
        own: Machine,
        whole: Machine,
        rate_hz: float,
        clock: SourceClock,
        leader: HopHistory,
        absent: Callable[[], str],
    ) -> None:
        self._clock, self._leader, self._absent = clock, leader, absent
        self._stated = own.speed_from == whole.speed_from == "stated"
        # A stated speed cannot replace a measured one: the detectors' windows would be too narrow.
        usable = self._stated or own.speed_from not in (None, "stated")
        by_shaft = whole.speed_from == "vibration" and whole.shows_shaft
        self._own = reference_for(own, rate_hz, by_shaft) if usable else None
        # The leader's comb can fail while the shaft turns, and its current stops in a lull. Then
        # this source's own comb or speed channel may still give the speed.
        self._second_opinion = whole.speed_from in ("stator", "vibration") or own.rows("speed")
        self.margin_s = self._own.margin_s if self._own else 0.0

    def follow(self, sensed: Sensed) -> Speed:
        borrowed = self._from_leader(sensed)
        own = Speed()
        if self._own and (
            self._stated or not borrowed or (self._second_opinion and not borrowed.rotation)
        ):
            own = self._own.follow(sensed)
        if not borrowed:
            return own if own.rotation else replace(own, trouble=self._absent())
        if self._second_opinion and own.rotation:
            return own
        if own.rotation and own.rotation.doubt:
            return own
        return replace(borrowed, doubt=own.doubt) if own.doubt else borrowed

    def _from_leader(self, sensed: Sensed) -> Speed | None:
        """None if the leader had no signal then."""
        start_s, end_s = (
            self._leader.clock.own(self._clock.shared(time_s))
            for time_s in (sensed.start_s, sensed.end_s)
        )
        hops = self._leader.between(start_s, end_s)

        def cover(some: list[Hop]) -> float:
            held_s = sum(min(hop.end_s, end_s) - max(hop.start_s, start_s) for hop in some)
            return held_s / (end_s - start_s)

        if cover(hops) < LEAST_COVER:
            return None
        if cover([hop for hop in hops if hop.rotation]) < LEAST_COVER:
            blind = next(hop for hop in hops if not hop.rotation)
            return Speed(None, blind.trouble, blind.turning, idling=blind.idling)
        rotations = [hop.rotation for hop in hops if hop.rotation]
        revs = _joined(rotations, np.linspace(start_s, end_s, POINTS))
        times_s = np.linspace(sensed.start_s, sensed.end_s, POINTS)
        error = max(rotation.error for rotation in rotations)
        return Speed(Rotation(times_s, revs, error, rotations[-1].doubt), turning=hops[-1].turning)


def _joined(rotations: list[Rotation], times_s: Real) -> Real:
    """Revolutions at these times. Between the pieces and past them, the mean speed goes on."""
    revs, unseen_s = np.zeros(len(times_s)), times_s - times_s[0]
    for piece in rotations:
        revs += np.interp(times_s, piece.times_s, piece.revs) - piece.revs[0]
        unseen_s -= times_s.clip(piece.times_s[0], piece.times_s[-1]) - piece.times_s[0]
    speed_hz = sum(piece.speed_hz for piece in rotations) / len(rotations)
    revs += speed_hz * unseen_s
    return revs

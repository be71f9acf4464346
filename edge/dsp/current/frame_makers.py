"""Makes the frames that detectors ask for, except while all who asked are resting.

A gear's lines are so fast that following them costs more than all the other analysis. Their
frames, and all others as fast, share a second tracker, which stands still for most of the time.
"""

from collections.abc import Container, Hashable, Sequence
from dataclasses import replace

from edge.dsp.current.frames import Framer
from edge.dsp.current.tracker import NoTrackError, Tracker
from edge.dsp.decimate import factor_for
from edge.dsp.signals import CLOCK, Frame, Framing, Sensed, Speed, Track
from edge.dsp.speed.rotation import from_track, steady
from edge.machine import Machine


def frame_makers(
    machine: Machine, rate_hz: float, framings: Sequence[Framing]
) -> tuple[Tracker, list["FrameMaker"]]:
    """The tracker that takes every hop, and one frame maker for each shaft and length of frame."""
    slow_hz = [_top_hz(machine, framing) for framing in framings if not framing.fast]
    tracker = Tracker(machine, rate_hz, max(slow_hz, default=0.0))
    fast = FastTracker(machine, rate_hz, max((_top_hz(machine, f) for f in framings), default=0.0))
    alike: dict[object, list[Framing]] = {}
    for framing in framings:
        alike.setdefault((framing.shaft, framing.frame_revs, framing.fast), []).append(framing)
    return tracker, [FrameMaker(machine, rate_hz, asked, tracker, fast) for asked in alike.values()]


def _top_hz(machine: Machine, framing: Framing) -> float:
    if framing.shaft == CLOCK:
        return machine.fundamental_hz[1] + framing.top_order
    return machine.sideband_hz(framing.top_order, framing.shaft)


class FastTracker(Tracker):
    """Follows a hop only when it is asked to, and then only once."""

    _latest: tuple[float, Track | None] | None = None  # by the hop's start

    def track(self, sensed: Sensed, shared: Track) -> Track | None:
        if not self._latest or self._latest[0] != sensed.start_s:
            try:
                track = self.follow(sensed.window, sensed.quality, sensed.start_s)
            except NoTrackError:
                self._latest = sensed.start_s, None
            else:
                # Only the shared tracker has seen every hop.
                follows, full_load_a = track.follows and shared.follows, shared.full_load_a
                track = replace(track, follows=follows, full_load_a=full_load_a)
                self._latest = sensed.start_s, track
        return self._latest[1]


class FrameMaker:
    def __init__(
        self,
        machine: Machine,
        rate_hz: float,
        asked: list[Framing],
        shared: Tracker,
        fast: FastTracker,
    ) -> None:
        framing = replace(
            asked[0],
            top_order=max(one.top_order for one in asked),
            shortest_revs=min(one.shortest_revs for one in asked),
            through_lulls=all(one.through_lulls for one in asked),
        )
        self._asked, self._shared = asked, shared
        self._fast = (
            fast if factor_for(rate_hz, _top_hz(machine, framing)) < shared.factor else None
        )
        tracker, self._timed = self._fast or shared, framing.shaft == CLOCK
        self._framer = Framer(framing, tracker.rate_hz, 1.0 if self._timed else machine.shaft_hz[1])
        through_lulls = framing.through_lulls and machine.speed_from == "current"
        self._lull_pole_pairs = machine.pole_pairs if through_lulls else None
        self.margin = tracker.margin

    def frames(self, sensed: Sensed, speed: Speed, idle: Container[Hashable]) -> list[Frame]:
        if all(framing in idle for framing in self._asked):
            self._framer.restart()
            return []
        if self._timed:
            speed = Speed(steady(sensed.start_s, sensed.end_s, 1.0, 0.0), changed=speed.changed)
        track = sensed.track if speed.rotation else None
        if track and self._fast:
            track = self._fast.track(sensed, track)
        elif self._lull_pole_pairs and (track := self._shared.faint) and not sensed.track:
            speed = Speed(from_track(track, self._lull_pole_pairs))
        return self._framer.follow(track, speed, sensed.window.last)

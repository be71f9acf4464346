"""Makes the frames that detectors ask for, except while all who asked are resting.

A gear's lines are so fast that following them costs more than all the other analysis. Their
frames get a tracker of their own, which then stands still for most of the time.
"""

from collections.abc import Container, Hashable, Sequence
from dataclasses import replace

from edge.dsp.current.frames import Framer
from edge.dsp.current.tracker import NoTrackError, Tracker
from edge.dsp.signals import Frame, Framing, Sensed, Speed, Track
from edge.dsp.speed.rotation import from_track
from edge.machine import Machine


def frame_makers(
    machine: Machine, rate_hz: float, framings: Sequence[Framing]
) -> tuple[Tracker, list["FrameMaker"]]:
    """The tracker that takes every hop, and one frame maker for each shaft and length of frame."""
    tops_hz = [machine.sideband_hz(f.top_order, f.shaft) for f in framings if not f.fast]
    tracker = Tracker(machine, rate_hz, max(tops_hz, default=0.0))
    alike: dict[object, list[Framing]] = {}
    for framing in framings:
        alike.setdefault((framing.shaft, framing.frame_revs, framing.fast), []).append(framing)
    return tracker, [FrameMaker(machine, rate_hz, asked, tracker) for asked in alike.values()]


class FrameMaker:
    def __init__(
        self, machine: Machine, rate_hz: float, asked: list[Framing], shared: Tracker
    ) -> None:
        framing = replace(
            asked[0],
            top_order=max(one.top_order for one in asked),
            shortest_revs=min(one.shortest_revs for one in asked),
            through_lulls=all(one.through_lulls for one in asked),
        )
        own = Tracker(machine, rate_hz, machine.sideband_hz(framing.top_order, framing.shaft))
        self._asked, self._shared = asked, shared
        self._tracker = own if own.rate_hz > shared.rate_hz else shared
        self._framer = Framer(framing, self._tracker.rate_hz, machine.shaft_hz[1])
        through_lulls = framing.through_lulls and machine.speed_from == "current"
        self._lull_pole_pairs = machine.pole_pairs if through_lulls else None
        self.margin = self._tracker.margin
        self._resting = False

    def frames(self, sensed: Sensed, speed: Speed, idle: Container[Hashable]) -> list[Frame]:
        rested = self._resting
        self._resting = all(framing in idle for framing in self._asked)
        if self._resting:
            return []
        if rested:
            self._framer.restart()
        track = sensed.track if speed.rotation else None
        if track and self._tracker is not self._shared:
            track = self._own_track(sensed, track)
        elif self._lull_pole_pairs and (track := self._shared.faint) and not sensed.track:
            speed = Speed(from_track(track, self._lull_pole_pairs))
        return self._framer.follow(track, speed, sensed.window.last)

    def _own_track(self, sensed: Sensed, shared: Track) -> Track | None:
        try:
            track = self._tracker.follow(sensed.window, sensed.quality, sensed.start_s)
        except NoTrackError:
            return None
        # Only the shared tracker has seen every hop.
        follows = track.follows and shared.follows
        return replace(track, follows=follows, full_load_a=shared.full_load_a)

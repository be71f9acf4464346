"""Frames that are wanted only now and then, as those of a gear's fast lines are.

Following the current at such a rate costs more than all the other analysis. So each of these
framings has a tracker of its own, which stands still while the frames' detector rests.
"""

from dataclasses import replace

from edge.dsp.frames import Framer
from edge.dsp.signals import Frame, Framing, Rests, Sensed, Speed, Track
from edge.dsp.tracker import NoTrackError, Tracker
from edge.machine import Machine


class Look:
    def __init__(self, machine: Machine, rate_hz: float, framing: Framing, shared: Tracker) -> None:
        """The `shared` tracker's work is used, if its rate is high enough."""
        self.framing = framing
        own = Tracker(machine, rate_hz, machine.sideband_hz(framing.top_order, framing.shaft))
        self._tracker = own if own.rate_hz > shared.rate_hz else None
        self._framer = Framer(framing, max(own.rate_hz, shared.rate_hz), machine.shaft_hz[1])
        self.margin = own.margin
        self._resting = False

    def frames(self, sensed: Sensed, speed: Speed, rests: Rests) -> list[Frame]:
        if rests.covers(self.framing, sensed.end_s):
            self._resting = True
            return []
        if self._resting:
            self._resting = False
            self._framer.restart()
        track = self._track(sensed) if speed.rotation else None
        return self._framer.follow(track, speed, sensed.window.last)

    def _track(self, sensed: Sensed) -> Track | None:
        if not (self._tracker and sensed.track):
            return sensed.track
        try:
            track = self._tracker.follow(sensed.window, sensed.quality, sensed.start_s)
        except NoTrackError:
            return None
        # The shared tracker has seen every hop.
        follows = track.follows and sensed.track.follows
        return replace(track, follows=follows, full_load_a=sensed.track.full_load_a)

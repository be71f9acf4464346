"""The shared stages, in order: hops, quality, tracking, shaft angle, frames."""

import math
from collections.abc import Container, Hashable, Iterator, Mapping, Sequence

import numpy as np

from edge.dsp import phasors
from edge.dsp.current.frame_makers import FrameMaker, frame_makers
from edge.dsp.current.tracker import NoTrackError, Tracker
from edge.dsp.hops import Windower
from edge.dsp.quality import assess
from edge.dsp.signals import Framing, Hop, Real, Reference, Sensed, SensorFault, Speed, Told, Window
from edge.dsp.speed.controller import ControllerCheck
from edge.dsp.speed.reference import reference_for
from edge.machine import Machine

# Most of a hop's cost is the same whatever its length. Vibration's is not, and comes in bulk.
HOP_S = 2.0
VIBRATION_HOP_S = 1.0
ABNORMAL = "the controller's state is not one of normal running"


class Chain:
    def __init__(
        self,
        machine: Machine,
        rate_hz: float,
        framings: Sequence[Framing] = (),
        reference: Reference | None = None,
    ) -> None:
        """A `reference` takes the place of the one that the machine's description implies."""
        self._reference = reference or reference_for(machine, rate_hz)
        self._machine = machine
        self._rate_hz = rate_hz
        self._tracker: Tracker | None = None
        self._frame_makers: list[FrameMaker] = []
        self.idle: Container[Hashable] = ()  # set between hops
        self.told, self._check = Told(), ControllerCheck(machine)  # the same
        margin, factor = math.ceil(self._reference.margin_s * rate_hz), 1
        if machine.rows("current"):
            self._tracker, self._frame_makers = frame_makers(machine, rate_hz, framings)
            margin = max(
                margin, self._tracker.margin, *(maker.margin for maker in self._frame_makers)
            )
            factor = self._tracker.factor
        margin = factor * math.ceil(margin / factor)
        hop_s = VIBRATION_HOP_S if machine.rows("vibration") else HOP_S
        hop = max(factor * math.ceil(hop_s * rate_hz / factor), 2 * margin, 2)
        self._windower = Windower(np.array([c.scale for c in machine.channels]), hop, margin)
        # Whole samples since the last gap, so that time keeps its precision for years.
        self._origin_s = 0.0
        self._count = 0

    @property
    def time_s(self) -> float:
        return self._origin_s + self._count / self._rate_hz

    def feed(self, samples: Real, gap: bool = False, lost_s: float = 0.0) -> Iterator[Hop]:
        """Use each hop before asking for the next."""
        if gap:
            yield from self.flush()
            self._origin_s += lost_s
        self._count += samples.shape[1]
        yield from map(self._hop, self._windower.feed(samples))

    def flush(self, final: bool = False) -> Iterator[Hop]:
        yield from (self._hop(window, final and window.last) for window in self._windower.flush())
        self._origin_s, self._count = self.time_s, 0

    def _is_open_leg(self, faults: Mapping[int, SensorFault], measured: phasors.Phasors) -> bool:
        """Two clamps have no sum by which to tell an open leg from an open clamp."""
        two = len(self._machine.rows("current")) == 2 and not self._machine.grid_tied
        return two and list(faults.values()) == ["open"] and measured.is_single_phase

    def _hop(self, window: Window, final: bool = False) -> Hop:
        samples = window.samples[:, window.core]
        start_s = self._origin_s + window.index / self._rate_hz
        end_s = start_s + samples.shape[1] / self._rate_hz
        quality = assess(window.samples, window.core)
        track, trouble, running, silent = None, "", None, False
        if self.told.abnormal:
            trouble, running = ABNORMAL, False
        elif self._tracker:
            try:
                track = self._tracker.follow(window, quality, start_s)
                running = True
            except NoTrackError as reason:
                trouble, running, silent = str(reason), reason.running, reason.silent
        faults = self._tracker.faults if self._tracker and not self.told.abnormal else {}
        sensed = Sensed(window, start_s, end_s, quality, track, faults)
        speed = self._reference.follow(sensed)
        speed = self._check.checked(speed, self.told.speed_rpm, end_s - start_s)
        if self.told.abnormal:
            speed = Speed(None, ABNORMAL, False)
        frames = [f for maker in self._frame_makers for f in maker.frames(sensed, speed, self.idle)]
        measured = None
        if track and self._machine.rows("voltage"):
            measured = phasors.measure(self._machine, samples, self._rate_hz, track.frequency_hz)
        elif track:
            measured = phasors.measure(
                self._machine, track.currents, track.rate_hz, track.frequency_hz
            )
        if measured and self._is_open_leg(faults, measured):
            faults = {}
        return Hop(
            start_s=start_s,
            end_s=end_s,
            first=window.first,
            last=window.last,
            samples=samples,
            quality=quality,
            track=track,
            rotation=speed.rotation,
            frames=frames,
            trouble=trouble or speed.trouble,
            sensor_faults=faults,
            running=running,
            turning=speed.turning,
            idling=speed.idling,
            no_current=silent,
            speed_doubt=speed.doubt,
            phasors=measured,
            final=final,
            idle=self.idle,
            told=self.told,
        )

"""For detectors that work on frames: which frames are theirs, and whether any are coming."""

import math
from collections.abc import Sequence

from edge.dsp.signals import Frame, Framing, Hop


class Framed:
    def __init__(self, framings: Sequence[Framing]) -> None:
        self._framings = framings
        self._shortest_revs = {
            (f.shaft, f.frame_revs, f.fast): f.shortest_revs
            for f in sorted(framings, key=lambda f: -f.shortest_revs)
        }
        self._waiting = f"needs {framings[0].frame_revs} shaft revolutions of unbroken signal"
        self._revs = 0.0  # of the generator, since the last frame
        self._patience_revs = min(2 * f.frame_revs / f.shaft.ratio for f in framings)
        self._seen = False
        self.blind = self._waiting

    def select(self, hop: Hop) -> list[Frame]:
        resting = hop.rests.covers(self._framings[0], hop.end_s)
        frames = [] if resting else [frame for frame in hop.frames if self._is_ours(frame)]
        if frames:
            self._seen, self._revs = True, 0.0
        if hop.track and hop.rotation:
            # One gap does not blind a detector; gaps that never let a frame fill do.
            self._revs += 0.0 if resting else hop.rotation.speed_hz * (hop.end_s - hop.start_s)
            judging = self._seen and self._revs < self._patience_revs
            self.blind = "" if judging else self._waiting
        else:
            self.blind = hop.trouble
        return frames

    def _is_ours(self, frame: Frame) -> bool:
        kind = frame.shaft, frame.frame_revs, frame.fast
        return frame.revs >= self._shortest_revs.get(kind, math.inf) - 1

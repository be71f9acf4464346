"""When the service may leave signal out.

Damage grows over weeks, so a part whose verdict is settled is looked at about once a minute. Any
doubt, and any sudden change in the signal, brings the looks back to back again.
"""

import math
from collections import deque

from edge.dsp.signals import Hop
from edge.methods.base import Setup
from edge.methods.vibration.heard import roughness

# Rests lengthen gradually, each to this many times as long as the verdict has been settled.
SHORTEST_S, LENGTHENING = 20.0, 2.0
# A change is held against the roughest of a minute's hops, which span a planet's or a blade's
# passing. The latest few are left out of that, so that a change may take some seconds.
USUAL_HOPS, LATEST_HOPS = 60, 4
# Over that hop's power and kurtosis. Steady noise moves them by about 1 % from hop to hop.
LOUDER, SHARPER = 1.5, 1.2


class Stir:
    """Notices that one sensor has suddenly become rougher. It hears every hop."""

    def __init__(self, row: int) -> None:
        self._row = row
        self._powers: deque[float] = deque(maxlen=USUAL_HOPS)
        self._kurtoses: deque[float] = deque(maxlen=USUAL_HOPS)
        self._latest: deque[tuple[float, float]] = deque()

    def hear(self, hop: Hop) -> bool:
        power, kurtosis = now = roughness(hop, self._row)
        self._latest.append(now)
        if len(self._latest) > LATEST_HOPS:
            before = self._latest.popleft()
            self._powers.append(before[0])
            self._kurtoses.append(before[1])
        return bool(self._powers) and (
            power > LOUDER * max(self._powers) or kurtosis > SHARPER * max(self._kurtoses)
        )


class Rest:
    """Of one shaft's bearings, or one gear stage, at one sensor."""

    def __init__(self, setup: Setup) -> None:
        options = setup.options.vibration
        self.asked_s = options.rest_s * setup.live  # by the site; nothing cuts that short
        self._longest_s = options.settled_rest_s * setup.sparing
        self.length_s = 0.0  # of the latest built-in rest
        self._began_s = -math.inf
        self._settled_since_s = math.inf
        self._disturbed = False  # since the present look began

    def covers(self, hop: Hop) -> bool:
        return hop.start_s < self._began_s + max(self.asked_s, self.length_s)

    def left_s(self, hop: Hop) -> float:
        """Of the built-in rest, after this hop."""
        return max(self._began_s + self.length_s - hop.end_s, 0.0)

    def begin(self, hop: Hop, since_s: float, settled: bool) -> bool:
        """After a look from `since_s` to the end of this hop. False if there is to be no rest."""
        self._settled_since_s = min(self._settled_since_s, since_s) if settled else math.inf
        earned_s = max(LENGTHENING * (hop.end_s - self._settled_since_s), SHORTEST_S)
        self.length_s = min(earned_s, self._longest_s) if settled and not self._disturbed else 0.0
        self._began_s, self._disturbed = hop.end_s, False
        return bool(self.asked_s or self.length_s)

    def end(self) -> None:
        """The signal has broken off, or another part is in doubt: look as soon as may be."""
        self.length_s = 0.0

    def disturb(self, hop: Hop) -> None:
        """A look that is under way holds signal from before the change, so another must follow."""
        self._disturbed |= not self.covers(hop)
        self.end()

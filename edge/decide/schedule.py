"""The only code that rests a method.

Damage grows over days, so in the service a part whose verdict is settled is looked at about once a
minute. Any doubt, and any sudden change in the signal, brings the looks back to back again.
"""

import math
from collections.abc import Hashable, Iterable, Set
from dataclasses import dataclass, replace

from edge.decide.trigger import SLACK_S
from edge.decide.watch import Watch
from edge.dsp.signals import Hop
from edge.findings import Subject
from edge.methods.base import Observation
from edge.options import VibrationOptions

WAKING_S = 90.0  # a finding in the current keeps its other methods awake for so long
WATCHFUL_S = 30.0  # before the current's methods first rest
LESSONS = 3  # looks in a row for a baseline that is still learning


@dataclass
class _Rest:
    until_s: float = -math.inf
    asked_until_s: float = -math.inf  # by the site; nothing cuts that short
    owed_gap: bool = False  # it has missed a hop
    signal: object = None  # how the signal was when the rest began
    settled_since_s: float = math.inf
    settled: bool = True  # so far in this look
    lessons: int = 0

    def covers(self, time_s: float) -> bool:
        return time_s + SLACK_S < max(self.until_s, self.asked_until_s)


class Schedule:
    def __init__(self, watches: Iterable[Watch], options: VibrationOptions, rests: bool) -> None:
        """Without `rests`, as for a recording, every method takes every hop."""
        self._options = options
        self._rests = {w: _Rest() for w in watches if rests and _may_rest(w)}
        self._awake_until_s = -math.inf  # for the current's methods

    def asked_s(self, watch: Watch) -> float:
        """The signal that the site has asked to be left out after each look."""
        return self._options.rest_s * bool(watch in self._rests and watch.method.pace.accelerometer)

    def hop_for(self, watch: Watch, hop: Hop) -> Hop | None:
        """None while it rests. The hop after a rest is one that follows a gap."""
        if not (rest := self._rests.get(watch)):
            return hop
        resting, owed, rest.owed_gap = rest.covers(hop.start_s), rest.owed_gap, False
        accelerometer = watch.method.pace.accelerometer
        rougher = bool(accelerometer and accelerometer.is_rougher(hop))
        if not resting:
            # A look that is under way holds signal from before the change, so another must follow.
            rest.settled &= not rougher
            return replace(hop, first=True) if owed else hop
        rest.owed_gap = True
        if rougher or hop.last or rest.signal != _signal(watch, hop):
            rest.until_s = -math.inf
        return None

    def after(self, watch: Watch, hop: Hop, observations: list[Observation]) -> float:
        """Begin a rest, if what was just observed allows one. Gives its length."""
        if not (rest := self._rests.get(watch)):
            return 0.0
        if not all(_is_settled(watch, seen) for seen in observations):
            rest.settled = False
            if any(seen.score >= 1 for seen in observations):
                # To lay the blame rightly takes the word of every sensor, and of the next stage.
                self.wake(w for w in self._rests if w.detector == watch.detector)
        if all(seen.partial for seen in observations) or hop.last:
            return 0.0
        since_s = min(seen.since_s for seen in observations)
        settled, rest.settled = rest.settled, True
        rest.settled_since_s = min(rest.settled_since_s, since_s) if settled else math.inf
        rest.lessons = (rest.lessons + 1) % LESSONS * any(seen.learning for seen in observations)
        length_s = 0.0 if rest.lessons else self._length_s(watch, hop, since_s, rest)
        rest.until_s, rest.asked_until_s = hop.end_s + length_s, hop.end_s + self.asked_s(watch)
        rest.signal = _signal(watch, hop)
        return length_s

    def wake(self, watches: Iterable[Watch]) -> None:
        for watch in self._rests.keys() & watches:
            self._rests[watch].until_s = -math.inf

    def found_in_current(self, hop: Hop) -> None:
        """Another fault may explain that finding, so all that could see one must look."""
        self._awake_until_s = hop.end_s + WAKING_S
        self.wake(watch for watch in self._rests if not watch.method.pace.accelerometer)

    def suspected(self, subjects: Set[Subject]) -> None:
        """Another kind of sensor may confirm them."""
        self.wake(w for w in self._rests if subjects and not subjects.isdisjoint(w.method.subjects))

    def idle(self, watches: Iterable[Watch], time_s: float) -> set[Hashable]:
        """The shared work that none of these needs in the hop that starts then."""
        idle, needed = set[Hashable](), set[Hashable]()
        for watch in watches:
            resting = watch in self._rests and self._rests[watch].covers(time_s)
            (idle if resting else needed).update(watch.method.needs)
        return idle - needed

    def _length_s(self, watch: Watch, hop: Hop, since_s: float, rest: _Rest) -> float:
        """Rests lengthen with the time for which the verdict has been settled: quickly where a
        change detector can end them, and else slowly.
        """
        pace, look_s = watch.method.pace, hop.end_s - since_s
        settled_s = hop.end_s - rest.settled_since_s
        if pace.accelerometer:
            longest_s, earned_s = self._options.settled_rest_s, 2 * settled_s
        else:
            longest_s = pace.every_s - look_s if hop.end_s >= self._awake_until_s else 0.0
            earned_s = (settled_s - WATCHFUL_S) / 2
        # Frames half overlap, so a rest costs the half that is in hand.
        length_s = min(longest_s, earned_s)
        return length_s if length_s >= look_s / 2 else 0.0


def _may_rest(watch: Watch) -> bool:
    return bool(watch.method.pace.every_s or watch.method.pace.accelerometer)


def _signal(watch: Watch, hop: Hop) -> object:
    """A method must see a stop or a failed sensor for itself, to say that it is blind."""
    if accelerometer := watch.method.pace.accelerometer:
        return hop.rotation is None, accelerometer.trouble(hop)
    return hop.track is None, bool(hop.sensor_faults)


def _is_settled(watch: Watch, seen: Observation) -> bool:
    """Whether the next look is unlikely to change anything."""
    trigger = None if seen.blind else watch.triggers.get((seen.subject, seen.indicator))
    if trigger and trigger.severity:
        return seen.score >= seen.persistence.release and not trigger.rising
    return seen.score < watch.method.pace.quiet and not seen.doubt

"""Which wheel a sign belongs to.

One stage's pinion and the next one's wheel share a shaft, and so the rate at which they knock.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edge.methods.vibration.gears.ear import ENOUGH_CONTACTS, Ear, Reading
from edge.methods.vibration.gears.signs import IN_A_ROW, Norms, Sign, disturbs
from edge.methods.vibration.gears.stage import Stage
from edge.methods.vibration.gears.wheels import Wheel
from edge.methods.vibration.gravity import Gravity

HOLD_SCORE = 0.8  # a finding stands down to here, so that it does not flicker
NEARER = 2.0  # times as loud; less may be only how two sensors are mounted


@dataclass(eq=False)
class Post:
    """One wheel as one sensor hears it."""

    ear: Ear
    wheel: Wheel
    norms: Norms
    signs: list[Sign] = field(default_factory=list)  # of the latest reading
    readings: int = 0
    run: int = 0  # readings in a row that showed damage
    unheard: bool = False
    behind: bool = False  # its signs are from before a rest, and its shaft is now in doubt
    gravity: Gravity = field(default_factory=lambda: Gravity(IN_A_ROW))
    _faded: bool = False  # its mesh has only just ceased to be heard

    @property
    def stage(self) -> Stage:
        return self.ear.stages[self.wheel.stage]

    @property
    def settled(self) -> bool:
        """Whether the next reading is unlikely to change anything."""
        if self._faded:
            return False
        if self.run:
            return self.run >= IN_A_ROW and not self.gravity.rising
        return all(sign.score < HOLD_SCORE or sign.bare for sign in self.signs)

    @property
    def key(self) -> str:
        return f"{self.ear.channel}/{self.wheel.stage}/{self.wheel.name}"

    def take(self, reading: Reading | None) -> None:
        self._faded = not (reading or self.unheard)
        self.unheard, self.behind = not reading, False
        self.signs = self.norms.signs(reading) if reading else []
        if reading:
            score, stands = max(sign.score for sign in self.signs), self.run >= IN_A_ROW
            self.readings += 1
            if score >= (HOLD_SCORE if stands else 1.0):
                self.run = min(self.run + 1, IN_A_ROW)
                measures = [sign.measure for sign in self.signs if sign.score >= HOLD_SCORE]
                self.gravity.add(max(m.value / (m.alarm or math.inf) for m in measures))
            elif reading.contacts >= ENOUGH_CONTACTS:
                self.run = 0
                self.gravity.clear()


class Blame(NamedTuple):
    sign: Sign
    post: Post  # that gave the sign
    wheel: Wheel  # that is held to be damaged
    rivals: list[Wheel]  # on the same shaft, and not ruled out


def blame(sign: Sign, post: Post, posts: Sequence[Post]) -> Blame:
    if sign.score < HOLD_SCORE or not sign.profile:  # growth is of the stage's own lines
        return Blame(sign, post, post.wheel, [])
    shaft = [p for p in posts if p.signs and p.wheel.times_as_fast(post.wheel) == 1]
    wheels = sorted(dict.fromkeys(p.wheel for p in shaft), key=lambda wheel: wheel.mesh_order)
    pinion, wheel = wheels[0], wheels[-1]
    if pinion == wheel:
        return Blame(sign, post, wheel, [])
    if not any(p.signs[0].score >= HOLD_SCORE for p in shaft):  # no knock, so no doubt
        clearest = max(shaft, key=lambda p: max(s.score for s in p.signs if s.profile))
        return Blame(sign, post, clearest.wheel, [])
    disturbed = {p.wheel for p in shaft if disturbs(p.signs[0].reading)}
    # The pinion's mesh is the slower. A knock rings far above it, and so cannot mimic it.
    if pinion in disturbed:
        return Blame(sign, post, pinion, [])
    # A sensor that hears both stages cannot tell them apart, but serves to compare the others with.
    both = {p.ear for p in shaft if p.wheel == pinion} & {p.ear for p in shaft if p.wheel == wheel}
    shared = [p for p in shaft if p.ear in both]
    slow, fast = (
        _loudest([p for p in shaft if p.wheel == one and p.ear not in both] or shared)
        for one in (pinion, wheel)
    )
    if fast > NEARER * slow or (wheel in disturbed and slow <= NEARER * fast):
        return Blame(sign, post, wheel, [pinion])
    return Blame(sign, post, pinion, [wheel])  # whose teeth are the more highly stressed


def _loudest(posts: Sequence[Post]) -> float:
    """The highest knock over the other teeth, in m/s2."""
    knocks = [knock for post in posts for knock in post.signs[0].reading.knocks.values()]
    return max((knock.peak - knock.rest for knock in knocks), default=0.0)

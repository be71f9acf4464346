"""Which wheel a indicator belongs to.

One stage's pinion and the next one's wheel share a shaft, and so the rate at which they knock.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edge.dsp.vibration.mesh import Wheel
from edge.methods.gear_vibration.front_end import (
    FrontEnd,
    WheelReading,
)
from edge.methods.gear_vibration.indicators import PERSISTENCE, Indicator, Limits, disturbs

NEARER = 2.0  # times as loud; less may be only how two sensors are mounted


@dataclass(eq=False)
class WheelAtSensor:
    """One wheel as one sensor hears it."""

    front_end: FrontEnd
    wheel: Wheel
    limits: Limits
    indicators: list[Indicator] = field(default_factory=list)  # of the latest reading
    unheard: bool = False
    read_s: float = -math.inf
    onset_s: float = math.inf  # where the signal begins in which a tooth has stood out ever since

    def take(self, reading: WheelReading | None, time_s: float) -> None:
        self.unheard, self.read_s = not reading, time_s
        self.indicators = self.limits.indicators(reading) if reading else []
        if reading and any(
            indicator.profile and indicator.score >= 1 for indicator in self.indicators
        ):
            self.onset_s = min(self.onset_s, reading.since_s)
        else:
            self.onset_s = math.inf

    def shares_a_shaft(self, other: "WheelAtSensor") -> bool:
        return self.wheel.times_as_fast(other.wheel) == 1


class Blame(NamedTuple):
    indicator: Indicator
    sensed: WheelAtSensor  # that gave the indicator
    wheel: Wheel  # that is held to be damaged
    rivals: list[Wheel]  # on the same shaft, and not ruled out


def blame(
    indicator: Indicator, sensed: WheelAtSensor, all_sensed: Sequence[WheelAtSensor]
) -> Blame:
    if (
        indicator.score < PERSISTENCE.release or not indicator.profile
    ):  # growth is of the stage's own lines
        return Blame(indicator, sensed, sensed.wheel, [])
    shaft = [p for p in all_sensed if p.indicators and p.shares_a_shaft(sensed)]
    wheels = sorted(dict.fromkeys(p.wheel for p in shaft), key=lambda wheel: wheel.mesh_order)
    pinion, wheel = wheels[0], wheels[-1]
    if pinion == wheel:
        return Blame(indicator, sensed, wheel, [])
    if not any(
        p.indicators[0].score >= PERSISTENCE.release for p in shaft
    ):  # no knock, so no doubt
        clearest = max(shaft, key=lambda p: max(s.score for s in p.indicators if s.profile))
        return Blame(indicator, sensed, clearest.wheel, [])
    disturbed = {p.wheel for p in shaft if disturbs(p.indicators[0].reading)}
    # The pinion's mesh is the slower. A knock rings far above it, and so cannot mimic it.
    if pinion in disturbed:
        return Blame(indicator, sensed, pinion, [])
    # A sensor that hears both stages cannot tell them apart, but serves to compare the others with.
    both = {p.front_end for p in shaft if p.wheel == pinion} & {
        p.front_end for p in shaft if p.wheel == wheel
    }
    shared = [p for p in shaft if p.front_end in both]
    slow, fast = (
        _loudest([p for p in shaft if p.wheel == one and p.front_end not in both] or shared)
        for one in (pinion, wheel)
    )
    if fast > NEARER * slow or (wheel in disturbed and slow <= NEARER * fast):
        return Blame(indicator, sensed, wheel, [pinion])
    return Blame(indicator, sensed, pinion, [wheel])  # whose teeth are the more highly stressed


def _loudest(all_sensed: Sequence[WheelAtSensor]) -> float:
    """The highest knock over the other teeth, in m/s2."""
    knocks = [
        knock for sensed in all_sensed for knock in sensed.indicators[0].reading.knocks.values()
    ]
    return max((knock.peak - knock.rest for knock in knocks), default=0.0)

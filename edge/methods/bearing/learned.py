"""What the baseline holds round one bearing line's window."""

from typing import NamedTuple

import numpy as np

from edge.baseline.spec import Point, Spec, current_setup
from edge.dsp.signals import Frame, Real
from edge.methods.base import Setup
from edge.methods.bearing.windows import FRAME_REVS, PARTS, SURROUND, Window
from edge.methods.bearing.words import NAME


class Usual(NamedTuple):
    """The depth at and beside a bin, and the speed at which it was learned."""

    depth: float
    speed_hz: float
    spread_hz: float


class Learned:
    """Whole frames teach it. Short ones only ask: a line is as deep in either."""

    def __init__(self, setup: Setup, window: Window) -> None:
        whole = Window.about(setup.machine, window.subject, window.shaft, window.order)
        self.bins = np.arange(whole.low - SURROUND, whole.high + SURROUND)
        self.baseline = setup.baselines.get(
            Spec(
                f"{NAME} {window.subject.component} {PARTS[window.subject.fault]}",
                size=2 * len(self.bins) + 1,  # both depths in each bin, then the speed
                faults=(window.subject.fault,),
                depends_on=(*current_setup(setup.machine), window.shaft.ratio, whole.low),
                parts=(window.subject.component,),
            )
        )

    def usual(self, frame: Frame, kind: int, bin_: int, reach: float) -> Usual | None:
        """`reach` is how many orders farther than the next bin the same line may have lain."""
        if not (normal := self.baseline.at(_point(frame))):
            return None
        depths = np.hypot(normal.mean, normal.spread)[:-1].reshape(2, -1)
        beside = (
            np.abs(self.bins * frame.frame_revs / FRAME_REVS - bin_) <= 1 + reach * frame.frame_revs
        )
        return Usual(float(depths[kind, beside].max()), normal.mean[-1], normal.spread[-1])


def offer(frame: Frame, depths: Real, learning: list[Learned]) -> bool:
    """`depths` holds both kinds, in the bins of all these baselines end to end. Returns whether
    any has yet to learn this operating point.
    """
    wanted = sum(learned.baseline.wanted for learned in learning)
    point, speed_hz, end = _point(frame), [frame.speed_hz], 0
    for learned in learning:
        start, end = end, end + len(learned.bins)
        values = np.concatenate((depths[0, start:end], depths[1, start:end], speed_hz))
        learned.baseline.offer(point, values)
    return sum(learned.baseline.wanted for learned in learning) > wanted


def _point(frame: Frame) -> Point:
    return Point(60 * frame.speed_hz / frame.shaft.ratio, frame.amplitude_a)

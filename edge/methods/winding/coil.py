"""The mark of one shorted coil: lines of one size at +3 and -3 times the fundamental.

A single coil's field pulsates, so its third harmonic turns both ways alike. An unbalanced grid
makes a field that turns.
"""

import math

import numpy as np

from edge.baseline.spec import Point, Spec, current_setup
from edge.dsp.phasors import Phasors
from edge.methods.base import Setup
from edge.methods.winding.cage import DELTA_OVER_STAR
from edge.methods.winding.unbalance import SUBJECT, Kind

# On a doubly-fed rig, 7 and 15 shorted turns gave lines of 0.10 to 0.15 times the negative
# sequence, within a factor of two of each other. Healthy, they reached 0.2 % of the current.
SHARE_OF_LEVEL = 0.10
SHARE_OF_CHANGE = 0.05  # after taking off the healthy lines, whose angle is not known
MOST_UNLIKE = 2.5
# Of full load. Single-phase loads put such lines in a grid's voltage too: 0.3 % of them draws
# 0.6 %, and that changes from day to day, but seldom in the second in which the unbalance does.
LEAST: dict[Kind, float] = {"level": 0.0075, "baseline": 0.005, "sudden": 0.002}
STEADY_SIGMAS = 4.0  # a dip, or a line that passes by, scatters from slice to slice
MEMORY_HOPS = 15


class Coil:
    def __init__(self, setup: Setup) -> None:
        self._baseline = setup.baselines.get(
            Spec(
                "winding_coil",
                size=1,
                faults=(SUBJECT.fault,),
                depends_on=current_setup(setup.machine),
                across_speed=True,
                across_load=True,
                parts=(SUBJECT.component,),
            )
        )
        self._is_cage = setup.machine.generator == "induction"
        self._lines_a = 0.0  # the smaller of the two, in this hop
        self._steady_a = self._marked_a = self._full_load_a = 0.0
        self._usual_a: dict[Kind, float] = {"level": 0.0}
        self._hops = 0

    def follow(self, phasors: Phasors, point: Point, full_load_a: float) -> None:
        self._full_load_a = full_load_a
        low, high = sorted(np.abs(phasors.harmonics[3, :2]).tolist())
        steady = 0.0
        if low > LEAST["sudden"] * full_load_a and high < MOST_UNLIKE * low:
            slices = phasors.sequences(phasors.currents[:, 3])[:, :2]
            error = float(slices.std(axis=0).max()) / math.sqrt(len(slices))
            steady = low if low > STEADY_SIGMAS * error else 0.0
        self._lines_a, self._marked_a, self._steady_a = low, min(steady, self._steady_a), steady
        if normal := self._baseline.at_first(point):
            self._usual_a["baseline"] = self._in_either_connection(float(normal.mean[0]))

    def resume(self) -> None:
        """The current has been broken off."""
        if "sudden" in self._usual_a:
            self._usual_a["sudden"] = self._in_either_connection(self._usual_a["sudden"])

    def _in_either_connection(self, usual_a: float) -> float:
        """Currents alone cannot tell whether a cage's lines were learned in star. A mark must be
        twice the usual lines, and need never be more than any sound machine shows.
        """
        in_delta_a = min(DELTA_OVER_STAR * usual_a, LEAST["level"] / 2 * self._full_load_a)
        return max(usual_a, in_delta_a) if self._is_cage else usual_a

    def marks(self, kind: Kind, excess_a: float) -> bool:
        """Whether the last two hops had the lines that a short of this size would give."""
        usual_a = self._usual_a.get(kind, math.inf)
        share = SHARE_OF_LEVEL if kind == "level" else SHARE_OF_CHANGE
        least_a = max(usual_a, share * excess_a, LEAST[kind] * self._full_load_a)
        return self._marked_a - usual_a > least_a

    def learn(self, point: Point) -> None:
        """The latest hop was sound."""
        self._baseline.offer(point, [self._lines_a])
        self._hops = min(self._hops + 1, MEMORY_HOPS)
        usual_a = self._usual_a.get("sudden", 0.0)
        self._usual_a["sudden"] = usual_a + (self._lines_a - usual_a) / self._hops

"""What either way of measuring the winding comes to."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from edge.findings import Measure, Subject

SUBJECT = Subject("stator_winding", "stator")
# A machine's negative-sequence impedance is its leakage, 0.15 to 0.25 per unit. So this is the
# most current, as a share of the rating, that a share of unbalanced voltage draws.
MOST_ADMITTANCE = 6.5
# The least unbalance that shorting a share of a phase's turns gives, over that share. In models,
# 1 % draws 1.5 to 2 % of rated current from a grid; but it moves a weak grid's voltage too, which
# widens the limit, so only 1 % counts. It leaves 0.37 to 1.7 % in the voltage of a machine behind
# a converter, the least where that is a diode bridge.
PER_TURN_ON_GRID = 1.0
PER_TURN_BEHIND_CONVERTER = 0.35

Kind = Literal["level", "sudden", "baseline"]
Doubt = Literal["brief", "grid", "supply", "sensors"]


class Test(NamedTuple):
    """Unbalance against one reference: nothing, the recent past, or the baseline."""

    kind: Kind
    excess: float
    limit: float

    @property
    def score(self) -> float:
        return self.excess / self.limit


def worst(tests: list[Test]) -> Test:
    return max(tests, key=lambda test: test.score)


@dataclass(frozen=True)
class Unbalance:
    kind: Kind
    score: float
    measure: Measure
    time_s: float
    since_s: float
    faulty: bool = False  # it has left its reference, which is held until it comes back
    hidden: bool = False  # the fault stands, though nothing shows it at this moment
    doubt: Doubt | None = None  # why something that was seen is no finding
    # Until someone vouches for a baseline: the least share of a phase's turns that would show if
    # they had been shorted all along.
    unproved_turns: float = 0.0
    evidence: dict[str, float | bool] = field(default_factory=dict)

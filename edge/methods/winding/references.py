"""What the currents' unbalance is held against: nothing, the last half minute, the baseline."""

import math
from typing import NamedTuple

from edge.baseline.spec import Normal, Point, Spec, current_setup
from edge.methods.base import Setup
from edge.methods.winding.balance import Balance, Turns
from edge.methods.winding.reading import SUBJECT, Test

MEMORY_SLICES = 150


class Limits(NamedTuple):
    """Negative sequence as a share of the current, or of half the full load if that is more."""

    gross: float
    sudden: float
    baseline: float
    outside: float  # from the baseline, for a phasor that is longer than any healthy one


# Healthy machines read up to 4 %. On a doubly-fed rig, the healthy phasor moved by 0.4 % between
# speeds and loads, and two shorted turns moved it by 1 % and more.
LIMITS = Limits(gross=0.06, sudden=0.02, baseline=0.01, outside=0.006)
# A cage machine draws about six times the grid's voltage unbalance as current unbalance.
INDUCTION_LIMITS = Limits(gross=0.10, sudden=0.04, baseline=0.03, outside=0.03)
LONGER = 1.5  # than the longest healthy phasor
LOAD_REACH = 1.3  # how far beyond the learned loads that length is trusted


class References:
    def __init__(self, setup: Setup) -> None:
        self.limits = INDUCTION_LIMITS if setup.machine.generator == "induction" else LIMITS
        self.baseline = setup.baselines.get(
            Spec(
                "winding",
                size=4,
                faults=(SUBJECT.fault,),
                depends_on=current_setup(setup.machine),
                enough=150,
                across_speed=True,
                across_load=True,
                parts=(SUBJECT.component,),
            )
        )
        self.turns = Turns()
        self.recent: Balance | None = None
        self.remembered = 0  # slices in `recent`
        self.full_load_a = 0.0
        self._recalled: tuple[Normal | None, int] = None, -1
        self._learned: Balance | None = None
        self._longest_a = 0.0
        self._loads_a = 0.0, 0.0

    def recall(self, point: Point) -> None:
        normal = self.baseline.at(point)
        if (normal, self.baseline.revision) == self._recalled:
            return
        self._recalled, self._learned = (normal, self.baseline.revision), None
        if normal and normal.point.load_a:
            self._learned = _balance(normal)
            cells = [_balance(cell) for cell in self.baseline.normals() if cell.point.load_a]
            self._longest_a = max(
                max(LONGER * abs(cell.negative), abs(cell.negative) + 3 * cell.scatter)
                for cell in cells
            )
            loads_a = [cell.positive for cell in cells]
            self._loads_a = min(loads_a) / LOAD_REACH, max(loads_a) * LOAD_REACH

    def remember(self, now: Balance, count: int) -> None:
        """`now` stands for `count` slices."""
        self.remembered = min(self.remembered + count, MEMORY_SLICES)
        self.recent = (self.recent or now).towards(now, count / self.remembered)

    def scale_a(self, now: Balance) -> float:
        # Negative-sequence amperes hardly fall with load, so their share soars at light load.
        return max(now.positive, self.full_load_a / 2)

    def tests(self, now: Balance) -> list[Test]:
        """In peak amperes, as if the supply were steady."""
        limits, scale_a = self.limits, self.scale_a(now)
        level_a = max(0.0, abs(now.negative) - abs(now.zero))
        tests = [Test("level", level_a, limits.gross * scale_a)]
        if self.recent and self.remembered >= 2:
            change_a = now.change_from(self.recent, self.turns.recent_rad)
            tests.append(Test("sudden", change_a, _allowed(self.recent, limits.sudden, scale_a)))
        if usual := self._learned:
            limit_a = _allowed(usual, limits.baseline, scale_a)
            # Scatter between operating points widens that limit, but not in every direction.
            if abs(now.negative) > self._longest_a and (
                self._loads_a[0] <= now.positive <= self._loads_a[1]
            ):
                limit_a = min(limit_a, limits.outside * max(scale_a, usual.positive))
            tests.append(Test("baseline", now.change_from(usual, self.turns.largest_rad), limit_a))
        return tests


def _allowed(usual: Balance, share: float, scale_a: float) -> float:
    # A slow change of power factor turns healthy unbalance: allow half its length.
    allowed_a = share * max(scale_a, usual.positive) + abs(usual.negative) / 2
    return math.hypot(allowed_a, 4 * usual.scatter)


def _balance(normal: Normal) -> Balance:
    scatter = math.hypot(*normal.spread[:2])
    return Balance.from_values([normal.point.load_a or 0.0, *normal.mean.tolist(), scatter])

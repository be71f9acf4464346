"""The voltage behind the grid's impedance, and the operator's reactive set point."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim.drivetrain import Motion
from sim.phases import axis
from sim.plant import Dip
from sim.processes import Lag, Overlap, Wander
from sim.scenario import Scenario
from sim.waves import Complex, Real, radians

UNBALANCE_WANDER_S, VOLTAGE_WANDER_S = 3600.0, 1200.0
HARMONIC_WANDER = 0.25  # the scatter of their logarithm, as the neighbours' loads come and go
REACTIVE_RAMP_S = 0.3
DIP_EDGE_S = 0.004
# Random dips: most are of one phase, and last as long as a breaker takes to clear a fault.
DIP_S, DIP_DEPTH = (0.1, 1.0), (0.1, 0.5)
DIP_PHASES = ("a", "b", "c", "a", "b", "c", "ab", "bc", "ca", "abc")


@dataclass(frozen=True)
class Supply:
    """At each knot, per unit."""

    positive: Complex
    negative: Complex
    distortion: Complex  # the harmonics over their stated sizes
    reactive: Real


class Steps:
    """A value that is drawn anew at random times. It is 0 until the first of them."""

    def __init__(
        self, rng: np.random.Generator, per_hour: float, start_s: float, draw: Callable[[], complex]
    ) -> None:
        self._rng, self._per_hour, self._draw = rng, per_hour, draw
        self._next_s = start_s + _pause_s(rng, per_hour)
        self._value = 0j

    def __call__(self, times_s: Real) -> Complex:
        values = np.full(len(times_s), self._value)
        while self._next_s <= times_s[-1]:
            values[times_s >= self._next_s] = self._value = complex(self._draw())
            self._next_s += _pause_s(self._rng, self._per_hour)
        return values


class Network:
    def __init__(self, scenario: Scenario, rng: np.random.Generator, step_s: float) -> None:
        self._scenario = scenario
        grid, machine, start_s = scenario.grid, scenario.machine, scenario.start_s
        loads, operator, self._dip_rng, *rngs = rng.spawn(7)
        self._unbalance = [Wander(each, UNBALANCE_WANDER_S, step_s) for each in rngs[:2]]
        self._voltage, self._distortion = (Wander(r, VOLTAGE_WANDER_S, step_s) for r in rngs[2:])
        self._loads = Steps(
            loads, grid.grid_steps_per_hour, start_s, lambda: complex(*loads.standard_normal(2))
        )
        self._orders = Steps(
            operator, machine.reactive_steps_per_hour, start_s, lambda: operator.uniform(-1, 1)
        )
        self._ramp = Lag(REACTIVE_RAMP_S, step_s)
        self._overlap = Overlap()
        self._done_s = -math.inf
        self._dip = self._random_dip(start_s)

    def next(self, times_s: Real) -> Supply:
        grid, machine = self._scenario.grid, self._scenario.machine
        times_s, self._done_s = times_s[times_s > self._done_s], times_s[-1]
        count = len(times_s)
        positive = 1 + grid.grid_voltage_wander * self._voltage(count)
        distortion = np.exp(HARMONIC_WANDER * self._distortion(count))
        reactive = np.full(count, float(machine.reactive))
        for time_s, value in sorted(machine.reactive_changes):
            reactive[times_s >= time_s] = value
        reactive = self._ramp(reactive + machine.reactive_range * self._orders(times_s).real)
        negative = positive * self._negative(times_s)
        rows = self._overlap(np.array([positive, negative, distortion, reactive]))
        return Supply(rows[0], rows[1], rows[2], rows[3].real)

    def dips(self, motion: Motion) -> Real | None:
        """What dips add to each phase's voltage, shape (3, n); None if there is none."""
        times_s = motion.times_s
        dips = list(self._scenario.grid.dips)
        while self._dip.start_s <= times_s[-1]:
            dips.append(self._dip)
            if (end_s := self._dip.start_s + self._dip.duration_s + DIP_EDGE_S) > times_s[-1]:
                break
            self._dip = self._random_dip(end_s)
        added = None
        for dip in dips:
            end_s = dip.start_s + dip.duration_s + DIP_EDGE_S
            if dip.start_s <= times_s[-1] and times_s[0] < end_s:
                added = np.zeros((3, len(times_s))) if added is None else added
                inside_s = np.minimum(times_s - dip.start_s, end_s - times_s)
                lost = dip.depth * np.clip(inside_s / DIP_EDGE_S, 0, 1)
                for phase in dip.phases:
                    lag = np.angle(axis(phase, self._scenario.current.reversed_order))
                    added["abc".index(phase)] -= lost * np.cos(radians(motion.cycles) - lag)
        return added

    def _negative(self, times_s: Real) -> Complex:
        grid, count = self._scenario.grid, len(times_s)
        steady = np.zeros(count, complex)
        first = (-math.inf, grid.grid_unbalance, grid.grid_unbalance_deg)
        for time_s, size, degrees in [first, *sorted(grid.grid_unbalance_changes)]:
            steady[times_s >= time_s] = size * np.exp(1j * math.radians(degrees))
        wander = self._unbalance[0](count) + 1j * self._unbalance[1](count)
        moving: Complex = grid.grid_unbalance_wander * wander
        moving += grid.grid_unbalance_step * self._loads(times_s)
        total = steady + moving / math.sqrt(2)
        limit = np.maximum(grid.grid_unbalance_limit, np.abs(steady))
        limited: Complex = total * np.minimum(1, limit / np.maximum(np.abs(total), 1e-12))
        return limited

    def _random_dip(self, after_s: float) -> Dip:
        rng = self._dip_rng
        start_s = after_s + _pause_s(rng, self._scenario.grid.dips_per_hour)
        phases = str(rng.choice(DIP_PHASES))
        return Dip(start_s, rng.uniform(*DIP_S), rng.uniform(*DIP_DEPTH), phases)


def _pause_s(rng: np.random.Generator, per_hour: float) -> float:
    return rng.exponential(3600 / per_hour) if per_hour else math.inf

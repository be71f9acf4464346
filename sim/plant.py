"""The parts of a scenario that only the physical model reads.

Electrical sizes are per unit: of the rated peak current, the rated peak phase voltage, and their
ratio. Torques are shares of rated torque. The defaults are those of a megawatt turbine.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sim.waves import Real

# Signed orders: a negative one turns against the fundamental. EN 50160 allows four times these.
GRID_HARMONICS = {-5: 0.015, 7: 0.01, -11: 0.004, 13: 0.003}


@dataclass(frozen=True)
class Dip:
    start_s: float
    duration_s: float
    depth: float  # the share of the voltage that is lost
    phases: str = "a"  # such as "b", "bc" or "abc"


@dataclass(frozen=True)
class Grid:
    grid_unbalance: float = 0.005  # the steady negative sequence
    grid_unbalance_deg: float = 40.0
    grid_unbalance_changes: Sequence[tuple[float, float, float]] = ()  # (time_s, size, degrees)
    grid_unbalance_wander: float = 0.002  # RMS of the part that wanders over an hour
    grid_unbalance_step: float = 0.004  # RMS of the part that single-phase loads switch
    grid_steps_per_hour: float = 0.0
    grid_unbalance_limit: float = 0.02  # wander and steps take it no further (EN 50160)
    grid_voltage_wander: float = 0.01  # standard deviation of the positive sequence
    grid_harmonics: Mapping[int, float] = field(default_factory=GRID_HARMONICS.copy)
    grid_reactance: float = 0.05  # transformer and line
    dips: Sequence[Dip] = ()
    dips_per_hour: float = 0.0  # further dips, at random


@dataclass(frozen=True)
class Generator:
    resistance: float = 0.01  # of the stator, and of a wound rotor
    leakage: float = 0.18  # the reactances of stator and rotor together
    magnetising: float = 3.3  # reactance
    saturation: float = 0.3  # the magnetising current's cubic part, over its linear part
    reactance: float = 0.4  # of a synchronous generator
    third_harmonic: float = 0.001  # the current at +3f and -3f that uneven iron draws
    belt_lines: float = 1.0  # a wound rotor's lines, over those of a measured 2 kW machine
    rotor_slots: int = 44  # of a cage
    star_delta: bool = False  # a cage of one speed goes from delta to star in light wind
    converter: Literal["active", "diode", "resistor"] = "active"  # a synchronous generator's load
    control_hz: float = 100.0  # the current loop's bandwidth
    integral_hz: float = 5.0  # below this its integral part leads
    dead_time: float = 0.01  # the voltage that each leg loses against its current
    reactive: float = 0.0  # the set point; positive delivers reactive power
    reactive_changes: Sequence[tuple[float, float]] = ()  # (time_s, new set point)
    reactive_steps_per_hour: float = 0.0  # further steps, at random...
    reactive_range: float = 0.33  # ...up to this far from the set point: a power factor of 0.95


@dataclass(frozen=True, eq=False)
class Replay:
    """A generator's motion from elsewhere. A cage follows the torque, and slips to suit."""

    times_s: Real  # from 0
    speed: Real  # over the top speed
    torque: Real

    def at(self, times_s: Real) -> tuple[Real, Real]:
        """It runs forwards and backwards in turn, so that it never jumps."""
        end_s = self.times_s[-1]
        within_s = end_s - np.abs(times_s % (2 * end_s) - end_s)
        speed, torque = (np.interp(within_s, self.times_s, y) for y in (self.speed, self.torque))
        return speed, torque


@dataclass(frozen=True)
class Rotor:
    replay: Replay | None = None  # in place of the flow and the rotor
    torsion_hz: float = 1.7  # the drive train's first mode, with both ends free
    torsion_damping: float = 0.05
    generator_inertia: float = 0.12  # its share of the whole
    blade_torque: float = 0.03  # ripple at blade passing, over the torque of the moment
    imbalance_torque: float = 0.003  # ripple once a rotor turn
    mesh_torque: float = 0.01  # ripple at each stage's mesh, over the torque of the moment

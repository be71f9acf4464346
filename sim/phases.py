"""Between three phases and their space vector, whose length is a balanced set's peak."""

import cmath
import math

import numpy as np

from sim.faults import Fault
from sim.scenario import Scenario
from sim.waves import Complex, Level, Real, Single


def axis(phase: str, reversed_order: bool = False) -> complex:
    """Where the winding lies that the recorder knows as phase "a", "b" or "c"."""
    return cmath.exp((-2j if reversed_order else 2j) * math.pi / 3 * "abc".index(phase))


def along(vector: Complex, phase: str, reversed_order: bool = False) -> Single:
    direction = axis(phase, reversed_order)
    phase_value: Single = direction.real * vector.real + direction.imag * vector.imag
    return phase_value


def lost_half_wave(fault: Fault, current: Complex, times_s: Real, reversed_order: bool) -> Complex:
    """What an open switch or diode adds to the current. The other two phases share its return."""
    sign = 1 if fault.half_wave == "positive" else -1
    half_wave = np.maximum(sign * along(current, fault.phase, reversed_order), 0)
    return -sign * axis(fault.phase, reversed_order) * (fault.level(times_s) * half_wave)


def voltages(scenario: Scenario, vector: Complex, common: Level = 0.0) -> list[Single]:
    """Each voltage channel in volts. `common` is the zero sequence, per unit like the vector."""
    peak_v = scenario.turbine.peak_v
    phases = [peak_v * (along(vector, p, scenario.current.reversed_order) + common) for p in "abc"]
    return [
        phases[k] - phases[(k + 1) % 3] if sensor.line_to_line else phases[k]
        for k, sensor in enumerate(scenario.sensors_of("voltage"))
    ]

"""Two inertias on a twisting shaft, between the flow and the generator's torque.

Speeds are shares of the top speed, and torques of the rated torque.
"""

import math
from dataclasses import dataclass

import numpy as np

from sim.scenario import Scenario
from sim.waves import Complex, Real

# Under a torque that rises with the square of speed, the shaft's time constant at rated speed is
# a third of the time that rated torque would take to run it up.
RUN_UP_PER_TIME_CONSTANT = 3.0
STALLED_TORQUE = 1.3  # the most that slow blades make, over their torque at the best speed
FIXED_SPEED_BEST_FLOW = 0.75  # a fixed-speed rotor is built for this share of the rated flow
STALL_LIMIT = 1.1  # and its blades stall towards this torque
RAMP = 0.03  # a converter brings in its torque over this much speed, above the lowest
# The pitch loop of NREL's 5 MW reference turbine (Jonkman et al. 2009).
PITCH_RAD_S, PITCH_DAMPING = 0.6, 0.7
PITCH_DRIVE_S = 0.2
SETTLING_S = 60.0


@dataclass(frozen=True)
class TorqueLaw:
    """Torque rises from `idle` speed by `gain`. A converter caps it at the best for the speed."""

    idle: Real
    gain: Real
    capped: bool

    def torque(self, speed: Real) -> Real:
        rising = (speed - self.idle) * self.gain
        return np.clip(rising, 0, np.minimum(speed**2, 1)) if self.capped else rising

    def slope(self, speed: Real) -> Real:
        if not self.capped:
            return self.gain
        rising = (speed - self.idle) * self.gain
        on_curve = np.where(speed < 1, 2 * speed, 0)
        return np.where(rising < np.minimum(speed**2, 1), self.gain * (rising > 0), on_curve)


class TwoMasses:
    def __init__(self, scenario: Scenario, step_s: float) -> None:
        self._step_s = step_s
        mode = scenario.rotor
        self._whole_s = RUN_UP_PER_TIME_CONSTANT * scenario.turbine.inertia_s
        self._generator_s = mode.generator_inertia * self._whole_s
        self._rotor_s = self._whole_s - self._generator_s
        self._reduced_s = self._rotor_s * self._generator_s / self._whole_s
        self._rad_s = 2 * math.pi * mode.torsion_hz
        self._damping = 2 * mode.torsion_damping * self._rad_s * self._reduced_s
        self._state: tuple[float, ...] | None = None

    def speed(self, flow: Real, law: TorqueLaw) -> Real:
        """The generator's speed at each knot. `flow` is a share of the rated flow."""
        if self._state is None:
            idle = float(law.idle[0])
            start = max(idle, min(float(flow[0]), 1.0)) if law.capped else idle
            self._state = (start, start, 0.0, 0.0, 0.0)
            first = np.zeros(round(SETTLING_S / self._step_s), int)
            self._run(flow[first], TorqueLaw(law.idle[first], law.gain[first], law.capped))
        return self._run(flow, law)

    def response(self, hz: Real, slope: Real | Complex, at_rotor: bool) -> Complex:
        """The generator's speed ripple for a unit of torque ripple at either end of the shaft."""
        s = 2j * np.pi * hz
        shaft = self._rad_s**2 * self._reduced_s / s + self._damping
        rotor = self._rotor_s * s + shaft
        generator = self._generator_s * s + slope + shaft
        ripple: Complex = (shaft if at_rotor else rotor) / (rotor * generator - shaft**2)
        return ripple

    def _run(self, flows: Real, law: TorqueLaw) -> Real:
        """Semi-implicit Euler steps, which stay stable however stiff the generator is."""
        assert self._state
        rotor, generator, twist, pitch, integral = self._state
        dt, damping = self._step_s, self._damping
        # The stiffness with which these steps ring at the mode's true frequency.
        stiffness = (2 / dt * math.sin(min(self._rad_s * dt / 2, 1))) ** 2 * self._reduced_s
        kp = 2 * PITCH_DAMPING * PITCH_RAD_S * self._whole_s
        ki = PITCH_RAD_S**2 * max(self._whole_s, 1)
        follow = 1 - math.exp(-dt / PITCH_DRIVE_S)
        best = 1.0 if law.capped else FIXED_SPEED_BEST_FLOW
        rated = max(1.0, float(law.idle[0]) + RAMP)
        speeds = []
        for flow, idle, gain in np.array([flows, law.idle, law.gain]).T.tolist():
            # The torque coefficient falls in a straight line with the tip-speed ratio, so the
            # power coefficient is a parabola with its top at the best ratio.
            drive = flow * min(2 * flow - best * rotor, STALLED_TORQUE * flow) / (2 - best)
            load, slope = (generator - idle) * gain, gain
            if law.capped:
                cap = min(generator * generator, 1.0)
                if not 0 < load < cap:
                    load, slope = (cap if load > 0 else 0.0), 0.0
                error = (rotor - rated) / max(drive, 1.0)
                integral = min(max(integral + ki * dt * error, 0.0), 1.0)
                pitch += follow * (min(max(integral + kp * error, 0.0), 1.0) - pitch)
                drive *= 1 - pitch
            else:
                drive /= (1 + (drive / STALL_LIMIT) ** 4) ** 0.25
            shaft = twist + damping * (rotor - generator)
            rotor += dt * (drive - shaft) / (self._rotor_s + dt * flow)
            generator += dt * (shaft - load) / (self._generator_s + dt * slope)
            twist += dt * stiffness * (rotor - generator)
            speeds.append(generator)
        self._state = (rotor, generator, twist, pitch, integral)
        return np.array(speeds)

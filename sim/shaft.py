"""The physical model's drive train: slow motion on knots, and torque ripple at each sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sim.drivetrain import Inflow, Motion, integral, scheduled, smooth_step
from sim.processes import Lag, Overlap, Spline
from sim.rotor import RAMP, TorqueLaw, TwoMasses
from sim.scenario import Scenario
from sim.waves import PASSBAND, Level, Real, Single, present, radians

# A cage's light-wind connection is a slow winding, or star. Their ratings, the flows at which they
# are taken and left, and how long the controller averages the flow.
SLOW_RATING, STAR_RATING = 0.3, 1 / 3
LIGHT_BELOW, FRESH_ABOVE = 0.58, 0.66
AVERAGING_S = 120.0
STAR_GUST = 0.75  # a flow that would overload star by a third; it is left at once
CHANGEOVER_S = 8.0
SLOWEST_RIPPLE_HZ = 0.02  # keeps the response finite while the shaft stands


@dataclass(frozen=True)
class Knots:
    """One chunk of the slow state, with the knots that it shares with the chunk before."""

    times_s: Real
    speed_hz: Real
    stator_hz: Real
    torque: Real  # over rated
    slope: Real  # of that torque over speed
    connected: Real  # from 0 to 1
    pole_pairs: Real
    rating: Real  # of the winding in use, over the generator's
    rated_slip: Real  # of a cage
    star: Real  # 1 while a cage that is rated in delta is in star, else 0


class Shaft:
    def __init__(self, scenario: Scenario, rng: np.random.Generator, samples_per_knot: int) -> None:
        self._scenario = scenario
        self._samples_per_knot = samples_per_knot
        self._step_s = step_s = samples_per_knot / scenario.rate_hz
        self._spline = Spline(samples_per_knot)
        self._inflow = Inflow(scenario, rng, step_s)
        self._masses = TwoMasses(scenario, step_s)
        self._average, self._changeover = Lag(AVERAGING_S, step_s), Lag(CHANGEOVER_S, step_s)
        self._on_light, self._gust_s = False, -math.inf
        self._top_hz = scenario.turbine.speed_rpm[1] / 60
        self._revs = scenario.top_hz * scenario.start_s + scenario.turbine.gear_ratio * rng.random()
        self._cycles = scenario.turbine.grid_hz * scenario.start_s + rng.random()
        self._overlap = Overlap()
        self._next_knot = -1
        self._sample = 0

    def next(self, count: int) -> tuple[Motion, Knots]:
        scenario, turbine = self._scenario, self._scenario.turbine
        fresh = count + (0 if self._sample else Spline.OVERLAP)
        slow_revs, grid_cycles, *rows = self._overlap(self._advance(fresh))
        knots = Knots(*rows)
        first, self._sample = self._sample, self._sample + count * self._samples_per_knot
        times_s = np.arange(first, self._sample, dtype=np.float64) / scenario.rate_hz
        times_s += scenario.start_s
        revs = self._spline(slow_revs)
        lead_revs, faster_hz, ripple = self._ripples(knots, revs)
        revs += lead_revs
        speed_hz = self._spline(knots.speed_hz) + faster_hz
        cycles = self._spline(grid_cycles) if turbine.grid_tied else turbine.pole_pairs * revs
        load, connected = self._spline.single(
            np.array([knots.torque * knots.connected, knots.connected])
        )
        return Motion(times_s, revs, speed_hz, cycles, load, load, connected, ripple), knots

    def _advance(self, count: int) -> Real:
        """The next knots. Rows: revolutions, grid cycles, and the fields of `Knots`."""
        turbine = self._scenario.turbine
        times_s = self._scenario.start_s + (self._next_knot + np.arange(count)) * self._step_s
        self._next_knot += count
        flow, running, grid_hz = self._inflow.next(times_s)
        held, load = self._prescribed(times_s)
        connected = smooth_step(running, 0.9 if turbine.grid_tied else 0.5, 0.95)
        pole_pairs = np.full(count, float(turbine.pole_pairs))
        rating, rated_slip, star = np.ones(count), np.zeros(count), np.zeros(count)
        if turbine.generator == "induction":
            light = self._light_share(times_s, flow, held)
            connected *= smooth_step(np.abs(2 * light - 1), 0.995, 1)
            slow = light * bool(turbine.slow_rpm)
            star = np.where(light > 0.5, float(self._scenario.machine.star_delta), 0.0)
            fast_winding, slow_winding = turbine.windings[0], turbine.windings[-1]
            pole_pairs, rated_slip = np.where(slow[:, None] > 0.5, slow_winding, fast_winding).T
            rating = np.select([slow > 0.5, star > 0], [SLOW_RATING, STAR_RATING], 1.0)
            idle = grid_hz / self._top_hz * ((1 - slow) / fast_winding[0] + slow / slow_winding[0])
            law = TorqueLaw(idle, rating / (rated_slip * idle**2), capped=False)
        else:
            lowest = np.full(count, turbine.speed_rpm[0] / turbine.speed_rpm[1])
            law = TorqueLaw(lowest, lowest**2 / RAMP, capped=True)

        speed = self._masses.speed(flow, law) if held is None else held / self._top_hz
        torque, slope = law.torque(speed), law.slope(speed)
        if load is not None:
            torque = load
            if law.capped:
                slope = 2 * torque / np.maximum(speed, RAMP)
            elif held is None:
                speed = law.idle + torque / law.gain
        speed_hz = speed * self._top_hz * smooth_step(running, 0.05, 0.9)
        stator_hz = grid_hz if turbine.grid_tied else pole_pairs * speed_hz
        revs, self._revs = integral(speed_hz * self._step_s, self._revs)
        cycles, self._cycles = integral(grid_hz * self._step_s, self._cycles)
        state = [speed_hz, stator_hz, torque, slope, connected, pole_pairs, rating, rated_slip]
        return np.array([revs, cycles, times_s, *state, star])

    def _prescribed(self, times_s: Real) -> tuple[Real | None, Real | None]:
        """The speed in hertz and the torque, where they do not follow from the flow."""
        drive, replay = self._scenario.drive, self._scenario.rotor.replay
        speed_hz = torque = None
        if replay:
            speed, torque = replay.at(times_s)
            if self._scenario.turbine.generator != "induction":
                speed_hz = speed * self._top_hz
        if drive.hold_rpm is not None:
            speed_hz = scheduled(drive.hold_rpm, times_s) / 60
        if drive.hold_load is not None:
            torque = scheduled(drive.hold_load, times_s)
        return speed_hz, torque

    def _light_share(self, times_s: Real, flow: Real, held_hz: Real | None) -> Real:
        """1 in a cage's light-wind connection, 0 in its main one, and between as it changes."""
        turbine, star_delta = self._scenario.turbine, self._scenario.machine.star_delta
        if not (turbine.slow_rpm or star_delta):
            return np.zeros(len(flow))
        if turbine.slow_rpm and held_hz is not None:
            return (120 * held_hz < turbine.slow_rpm[1] + turbine.speed_rpm[1]).astype(np.float64)
        average = self._average(flow)[0]
        if star_delta and flow.max() > STAR_GUST:
            self._gust_s = times_s[0]
        calm = times_s[0] - self._gust_s > AVERAGING_S
        self._on_light = bool(calm and average < (FRESH_ABOVE if self._on_light else LIGHT_BELOW))
        return smooth_step(self._changeover(np.full(len(flow), float(self._on_light))), 0.05, 0.95)

    def _ripples(self, knots: Knots, revs: Real) -> tuple[Level, Level, Level]:
        """What torque ripple adds to the shaft's angle and speed, and to the active current."""
        sums: Single = np.zeros((3, len(revs)), np.float32)
        # A cage's stator carries all of the power, so a slow winding draws less for its torque.
        cage = self._scenario.turbine.generator == "induction"
        per_torque = knots.speed_hz / self._top_hz if cage else 1.0
        for order, torque, at_rotor in self._torques(knots):
            hz = np.maximum(order * knots.speed_hz, SLOWEST_RIPPLE_HZ)
            if hz.max() + knots.stator_hz.max() > PASSBAND * self._scenario.rate_hz:
                continue
            slope = knots.slope / (1 + 2j * np.pi * hz * self._torque_lag_s(knots))
            speed = torque * knots.connected * self._masses.response(hz, slope, at_rotor)
            speed_hz = self._top_hz * speed
            phasors = np.array([speed_hz / (2j * np.pi * hz), speed_hz, per_torque * slope * speed])
            angle = radians(order * revs)
            sums += self._spline.single(phasors.real) * np.cos(angle)
            sums -= self._spline.single(phasors.imag) * np.sin(angle)
        return sums[0], sums[1], sums[2]

    def _torque_lag_s(self, knots: Knots) -> Real | float:
        """A cage's torque follows its slip with the rotor's transient time constant."""
        turbine = self._scenario.turbine
        if turbine.generator != "induction":
            return 0.0
        return self._scenario.machine.leakage / (knots.rated_slip * 2 * np.pi * turbine.grid_hz)

    def _torques(self, knots: Knots) -> Iterator[tuple[float, Level, bool]]:
        """Each ripple's order and size, and whether it acts on the rotor's end of the shaft."""
        scenario, turbine, rotor = self._scenario, self._scenario.turbine, self._scenario.rotor
        imbalance: Level = rotor.imbalance_torque
        for fault in scenario.faults_named("rotor_imbalance"):
            imbalance = imbalance + fault.level(knots.times_s)
        if present(imbalance):
            yield 1 / turbine.gear_ratio, imbalance, True
        if rotor.blade_torque:
            # The tower's shadow is a notch, not a sinusoid.
            for harmonic, share in ((1, 1.0), (2, 0.3)):
                order = harmonic * turbine.blades / turbine.gear_ratio
                yield order, share * rotor.blade_torque * knots.torque, True
        for gear in turbine.gears if rotor.mesh_torque else ():
            yield gear.mesh_order, rotor.mesh_torque * knots.torque, False
        for fault in scenario.faults:
            if fault.torque is None or not present(level := fault.level(knots.times_s)):
                continue
            if fault.fault == "gear" and fault.damage == "wear":
                yield scenario.gear(fault).mesh_order, level, False
            elif fault.fault == "gear":
                yield scenario.tooth_order(fault), level, False
            elif fault.kind.part == "bearing":
                on_rotor = scenario.bearing(fault).shaft_order * turbine.gear_ratio < 1.001
                yield scenario.bearing_order(fault), level, on_rotor

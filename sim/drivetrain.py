"""From wind or tide to shaft speed, load and grid phase, worked out at a few knots a second."""

from dataclasses import dataclass

import numpy as np

from sim.processes import Events, Lag, Spline, Wander
from sim.scenario import Scenario, Schedule
from sim.waves import Level, Real, Single, present, radians

RATED_M_S = {"wind": 11.0, "tide": 2.5}
DEFAULT_M_S = {"wind": 8.0, "tide": 1.9}
EDDY_S = {"wind": 20.0, "tide": 8.0}  # how long turbulence keeps its value
# Shares of rated flow: the bottom of the speed range, and where the turbine shuts down.
LOWEST_FLOW = 0.45
CUT_IN_FLOW = 0.3
TIDE_PERIOD_S = 12.42 * 3600
GUST_S, GUST_SIZE = 10.0, 0.4
RANDOM_STOP_S = 180.0
MAGNETISING = 0.3  # an induction machine's current at no load, over rated
# A grid-tied generator holds its speed against torque ripple, which goes into its power.
GRID_TIED_SPEED_RIPPLE = 0.02


@dataclass(frozen=True)
class Motion:
    """One chunk of the machine's state, a value for each sample."""

    times_s: Real
    revs: Real  # of the generator shaft
    speed_hz: Real
    cycles: Real  # of the stator current's fundamental
    current: Single  # the fundamental over rated
    load: Single  # the part of it that carries power
    voltage: Single  # over rated; 0 while disconnected
    ripple: Level  # the rotor's modulation of the current


class Inflow:
    """What the turbine is given: the flow, leave to run, and the grid's frequency."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator, step_s: float) -> None:
        self._scenario = scenario
        drive, start_s = scenario.drive, scenario.start_s
        eddies, weather, gusts, stops, grid = rng.spawn(5)
        self._eddies = Wander(eddies, EDDY_S[drive.flow], step_s)
        self._weather = Wander(weather, 3 * 3600, step_s)
        self._gusts = Events(gusts, drive.gusts_per_hour / 3600, GUST_S, start_s)
        self._stops = Events(stops, drive.stops_per_day / 86400, RANDOM_STOP_S, start_s)
        self._grid = Wander(grid, 120.0, step_s)
        self._grid_inertia = Lag(5.0, step_s)
        self._rotor_disc = Lag(0.5, step_s)  # the rotor averages out small eddies
        self._run_up = Lag(6.0, step_s)
        self._wave_cycles = rng.random()

    def next(self, times_s: Real) -> tuple[Real, Real, Real]:
        """The flow over the rated flow, how far it has run up from 0 to 1, and the grid's hertz."""
        drive, turbine, count = self._scenario.drive, self._scenario.turbine, len(times_s)
        mean, flow = self._flow(times_s)
        running = self._run_up(self._may_run(times_s, mean).astype(np.float64))
        grid_hz = np.full(count, float(turbine.grid_hz))
        if turbine.grid_tied:
            grid_hz += drive.grid_drift_hz * self._grid_inertia(self._grid(count))
        return flow, running, grid_hz

    def _flow(self, times_s: Real) -> tuple[Real, Real]:
        """The mean flow and the flow that the rotor feels, as shares of the rated flow."""
        drive, count = self._scenario.drive, len(times_s)
        given = DEFAULT_M_S[drive.flow] if drive.flow_m_s is None else drive.flow_m_s
        mean = np.full(count, float(given))
        for time_s, flow_m_s in sorted(drive.flow_changes):
            mean[times_s >= time_s] = flow_m_s
        mean /= RATED_M_S[drive.flow]
        if drive.flow == "tide":
            mean *= np.abs(np.cos(2 * np.pi * times_s / TIDE_PERIOD_S))
        if drive.weather:
            mean *= np.exp(drive.weather * self._weather(count))
        swing = drive.turbulence * self._eddies(count)
        swing += GUST_SIZE * np.sin(np.pi * self._gusts(times_s)) ** 2
        waves = (0.05 if drive.flow == "tide" else 0.0) if drive.waves is None else drive.waves
        if waves:
            swing += waves * np.cos(2 * np.pi * (times_s / drive.wave_period_s + self._wave_cycles))
        return mean, self._rotor_disc(mean * (1 + swing))

    def _may_run(self, times_s: Real, mean_flow: Real) -> np.typing.NDArray[np.bool_]:
        drive = self._scenario.drive
        running: np.typing.NDArray[np.bool_] = self._stops(times_s) == 0
        if drive.hold_rpm is None:
            running &= mean_flow > CUT_IN_FLOW
        for start_s, duration_s in drive.stops:
            if start_s <= times_s[-1] and times_s[0] < start_s + duration_s:
                running &= (np.maximum(times_s, 0) < start_s) | (times_s >= start_s + duration_s)
        return running


class Drivetrain:
    def __init__(self, scenario: Scenario, rng: np.random.Generator, samples_per_knot: int) -> None:
        self._scenario = scenario
        self._samples_per_knot = samples_per_knot
        self._step_s = step_s = samples_per_knot / scenario.rate_hz
        self._spline = Spline(samples_per_knot)
        turbine, start_s = scenario.turbine, scenario.start_s
        self._inflow = Inflow(scenario, rng, step_s)
        self._inertia = Lag(turbine.inertia_s, step_s)
        # As if it had run since time 0, with the rotor and the grid at any angle.
        self._revs = scenario.top_hz * start_s + turbine.gear_ratio * rng.random()
        self._grid_cycles = turbine.grid_hz * start_s + rng.random()
        self._next_knot = -1
        self._sample = 0
        self._knots = self._advance(Spline.OVERLAP)

    def next(self, knots: int) -> Motion:
        scenario, turbine = self._scenario, self._scenario.turbine
        self._knots = np.hstack([self._knots[:, -Spline.OVERLAP :], self._advance(knots)])
        revs, speed_hz, grid_cycles, *electrical = self._knots
        current, load, voltage = (self._spline(row).astype(np.float32) for row in electrical)
        first, self._sample = self._sample, self._sample + knots * self._samples_per_knot
        times_s = np.arange(first, self._sample, dtype=np.float64) / scenario.rate_hz
        times_s += scenario.start_s
        revs, speed_hz, ripple = self._rippled(times_s, self._spline(revs), self._spline(speed_hz))
        cycles = self._spline(grid_cycles) if turbine.grid_tied else turbine.pole_pairs * revs
        return Motion(times_s, revs, speed_hz, cycles, current, load, voltage, ripple)

    def _rippled(self, times_s: Real, revs: Real, speed_hz: Real) -> tuple[Real, Real, Level]:
        """Adds the torque ripple of imbalance and blade passing, too fast for the knots."""
        scenario, turbine = self._scenario, self._scenario.turbine
        imbalance: Level = scenario.current.rotor_ripple
        for fault in scenario.faults_named("rotor_imbalance"):
            imbalance = imbalance + fault.level(times_s)
        ripple: Level = 0.0
        lead_revs: Level = 0.0
        for size, per_turn in ((imbalance, 1), (scenario.current.blade_ripple, turbine.blades)):
            if present(size):
                order = per_turn / turbine.gear_ratio
                angle = radians(order * revs)
                ripple = ripple + size * np.cos(angle)
                lead_revs = lead_revs + size / (2 * np.pi * order) * np.sin(angle)
        share = GRID_TIED_SPEED_RIPPLE if turbine.grid_tied else 1.0
        return revs + share * lead_revs, speed_hz * (1 + share * ripple), ripple

    def _advance(self, count: int) -> Real:
        """The next knots. Rows: revolutions, speed, grid cycles, current, load, voltage."""
        turbine = self._scenario.turbine
        times_s = self._scenario.start_s + (self._next_knot + np.arange(count)) * self._step_s
        self._next_knot += count
        flow, running, grid_hz = self._inflow.next(times_s)
        rpm, load = self._operating_point(times_s, flow)
        speed_hz = rpm / 60 * smooth_step(running, 0.05, 0.9)
        # A synchronous generator delivers as it runs up; the others must first be up to speed.
        connected = smooth_step(running, 0.88 if turbine.grid_tied else 0.5, 0.95)
        current = load
        if turbine.generator == "induction":
            current = np.sqrt(MAGNETISING**2 + (1 - MAGNETISING**2) * load**2)
        voltage = 1.0 if turbine.grid_tied else 60 * speed_hz / turbine.speed_rpm[1]

        revs, self._revs = integral(speed_hz * self._step_s, self._revs)
        cycles, self._grid_cycles = integral(grid_hz * self._step_s, self._grid_cycles)
        electrical = (connected * value for value in (current, load, voltage))
        return np.array([revs, speed_hz, cycles, *electrical])

    def _operating_point(self, times_s: Real, flow: Real) -> tuple[Real, Real]:
        """Speed in rpm, and load over rated, while the turbine runs."""
        drive, turbine = self._scenario.drive, self._scenario.turbine
        low, high = turbine.speed_rpm
        # Above rated flow the blades pitch, and hold speed and load on a plateau.
        demand = np.clip((flow - LOWEST_FLOW) / (1 - LOWEST_FLOW), 0, 1)
        position = self._inertia(demand)
        rpm = low + (high - low) * position
        if drive.hold_rpm is not None:
            rpm = scheduled(drive.hold_rpm, times_s)
            if high > low:
                position = demand = np.clip((rpm - low) / (high - low), 0, 1)
        if drive.hold_load is not None:
            return rpm, scheduled(drive.hold_load, times_s)
        if turbine.generator == "induction" and high > low:
            synchronous = 60 * turbine.grid_hz / turbine.pole_pairs
            rated_slip = max(abs(high - synchronous), abs(low - synchronous))
            return rpm, np.abs(rpm - synchronous) / rated_slip
        # The controller sets torque by speed; a little of each gust reaches it directly.
        effort = 0.85 * position + 0.15 * demand
        return rpm, turbine.least_load + (1 - turbine.least_load) * effort


def scheduled(schedule: Schedule, times_s: Real) -> Real:
    return np.zeros(len(times_s)) + (schedule(times_s) if callable(schedule) else schedule)


def smooth_step(values: Real, start: float, end: float) -> Real:
    share = np.clip((values - start) / (end - start), 0, 1)
    return share * share * (3 - 2 * share)


def integral(steps: Real, start: float) -> tuple[Real, float]:
    """The running total at the middle of each step, and the total after the last."""
    totals = np.cumsum(steps)
    return start + (totals - steps / 2), start + float(totals[-1])

"""The stream of samples."""

from dataclasses import dataclass

import numpy as np

from sim.currents import Currents
from sim.drivetrain import Drivetrain, Motion
from sim.scenario import Scenario
from sim.sensors import Input, tachometer
from sim.shaft import Shaft
from sim.terminals import Terminals
from sim.vibration import Accelerometer
from sim.waves import Real, Single

KNOT_HZ = 16.0
# Long enough to spread numpy's cost per call, short enough to stay in the processor's cache.
CHUNK_SAMPLES = 16_000


@dataclass(frozen=True)
class Signal:
    """What the sensors gave, shape (sensors, n), and what the generator shaft truly did."""

    samples: Real
    speed_hz: Real
    revs: Real


class _Formula:
    def __init__(self, scenario: Scenario, rng: np.random.Generator, samples_per_knot: int) -> None:
        self._scenario = scenario
        self._drivetrain = Drivetrain(scenario, rng, samples_per_knot)
        self._currents = Currents(scenario)

    def next(self, knots: int) -> tuple[Motion, list[Single], list[Single]]:
        motion, wanted = self._drivetrain.next(knots), self._scenario.sensors_of
        currents = self._currents.next(motion) if wanted("current") else []
        return motion, currents, self._currents.voltages(motion) if wanted("voltage") else []


class _Physical:
    def __init__(self, scenario: Scenario, rng: np.random.Generator, samples_per_knot: int) -> None:
        self._shaft = Shaft(scenario, rng, samples_per_knot)
        self._terminals = Terminals(scenario, rng, samples_per_knot)
        self._wired = bool(scenario.sensors_of("current") or scenario.sensors_of("voltage"))

    def next(self, knots: int) -> tuple[Motion, list[Single], list[Single]]:
        motion, state = self._shaft.next(knots)
        currents, voltages = self._terminals.next(motion, state) if self._wired else ([], [])
        return motion, currents, voltages


class Simulation:
    """Endless, in fixed memory. It is made in chunks of its own length, so the samples do not
    depend on how they are read. Raises ValueError for a scenario that cannot be.
    """

    def __init__(self, scenario: Scenario) -> None:
        scenario.check()
        self.scenario = scenario
        samples_per_knot = max(1, round(scenario.rate_hz / KNOT_HZ))
        self._knots = max(1, min(CHUNK_SAMPLES // samples_per_knot, round(8 * KNOT_HZ)))
        length = self._knots * samples_per_knot
        # Each part has its own random stream: adding a fault changes neither wind nor noise.
        drive_rng, *rngs = np.random.default_rng(scenario.seed).spawn(1 + len(scenario.sensors))
        model = _Physical if scenario.model == "physical" else _Formula
        self._model = model(scenario, drive_rng, samples_per_knot)
        pairs = list(zip(scenario.sensors, rngs, strict=True))
        self._inputs = [Input(scenario, sensor, rng, length) for sensor, rng in pairs]
        self._accelerometers = {
            sensor: Accelerometer(scenario, sensor, rng)
            for sensor, rng in pairs
            if sensor.kind == "vibration"
        }
        self._unread = np.empty((len(pairs) + 2, 0))

    def read(self, count: int) -> Signal:
        parts = [self._take(count)]
        while (count := count - parts[-1].shape[1]) > 0:
            self._unread = self._chunk()
            parts.append(self._take(count))
        rows = parts[0] if len(parts) == 1 else np.hstack(parts)
        return Signal(rows[:-2], rows[-2], rows[-1])

    def _take(self, count: int) -> Real:
        taken, self._unread = self._unread[:, :count], self._unread[:, count:]
        return taken

    def _chunk(self) -> Real:
        motion, currents, voltages = self._model.next(self._knots)
        phases = {"current": iter(currents), "voltage": iter(voltages)}
        rows = np.empty((len(self._inputs) + 2, len(motion.revs)))
        for row, sensor in enumerate(self.scenario.sensors):
            if sensor.kind in phases:
                true = next(phases[sensor.kind])
            elif sensor.kind == "vibration":
                true = self._accelerometers[sensor].next(motion)
            else:
                true = tachometer(self.scenario, sensor, motion)
            rows[row] = self._inputs[row].record(true, motion)
        rows[-2], rows[-1] = motion.speed_hz, motion.revs
        return rows

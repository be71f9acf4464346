"""From a physical quantity to what the recorder writes: noise, failures, steps and clipping."""

import math

import numpy as np

from sim.drivetrain import Motion
from sim.faults import Fault
from sim.processes import HighPass, PinkNoise, Wander
from sim.scenario import Scenario, Sensor
from sim.waves import Single, present

PULSE_V = 5.0
EDGE_SAMPLES = 2.0  # a pulse's rise time after the anti-alias filter
SPEED_NOISE = 0.001  # RMS over the signal's top value
ACCELEROMETER_NOISE_M_S2 = 0.005
RATTLES_PER_S = 5.0
VOLTAGE_NOISE = 0.001  # RMS over the rated peak
DRIFT_S = 3 * 3600.0  # a nacelle warms and cools over hours


def tachometer(scenario: Scenario, sensor: Sensor, motion: Motion) -> Single:
    """Pulses in volts, or rpm of the sensor's shaft."""
    if sensor.pulses_per_rev is None:
        return (60 * sensor.shaft_order * motion.speed_hz).astype(np.float32)
    order = sensor.pulses_per_rev * sensor.shaft_order
    # A triangle wave that rises through zero at each whole pulse, steepened into a square.
    cycles = order * motion.revs - 0.25
    triangle = 0.25 - np.abs(cycles - np.rint(cycles))
    edge_cycles = min(0.5, EDGE_SAMPLES * order * max(scenario.top_hz, 1e-6) / scenario.rate_hz)
    return (PULSE_V * np.clip(0.5 + triangle / edge_cycles, 0, 1)).astype(np.float32)


class Transducer:
    """A clamp or a voltage probe: its delay against the others, its coupling and its drift."""

    def __init__(
        self, scenario: Scenario, sensor: Sensor, rng: np.random.Generator, length: int
    ) -> None:
        recorder, clamp = scenario.recorder, sensor.kind == "current"
        lead_deg = recorder.phase_error_deg if clamp else recorder.voltage_phase_error_deg
        lead_deg *= (0, 1, -1)[scenario.sensors_of(sensor.kind).index(sensor)]
        self._lead_samples = lead_deg / 360 * scenario.rate_hz / scenario.base_hz
        self._last: float | None = None
        corner_hz = recorder.ac_coupled_hz if clamp else 0.0
        self._coupling = HighPass(corner_hz, scenario.rate_hz) if corner_hz else None
        offset = recorder.offset_drift * scenario.turbine.peak_a if clamp else 0.0
        self._sizes = np.array([recorder.gain_drift, offset])
        self._wanders = [Wander(each, DRIFT_S, length / scenario.rate_hz) for each in rng.spawn(2)]
        self._drift = self._next_drift()
        self._through = np.arange(length, dtype=np.float32) / length

    def __call__(self, true: Single) -> Single:
        if self._lead_samples:
            before = 2 * true[0] - true[1] if self._last is None else self._last
            self._last = float(true[-1])
            true = true + self._lead_samples * np.diff(true, prepend=np.float32(before))
        if self._coupling:
            true = self._coupling(true)
        if self._sizes.any():
            start, self._drift = self._drift, self._next_drift()
            gain, offset = (
                a + (b - a) * self._through for a, b in zip(start, self._drift, strict=True)
            )
            true = (1 + gain) * true + offset
        return true

    def _next_drift(self) -> list[float]:
        return [float(size * w(1)[0]) for size, w in zip(self._sizes, self._wanders, strict=True)]


class Input:
    """One channel of the recorder."""

    def __init__(
        self, scenario: Scenario, sensor: Sensor, rng: np.random.Generator, length: int
    ) -> None:
        self._recorder = recorder = scenario.recorder
        self._rate_hz = scenario.rate_hz
        self._rng, pink_rng, self._rattle_rng = rng.spawn(3)
        self._faults = [f for f in scenario.faults_named("sensor") if scenario.sensor(f) is sensor]
        self._stuck_at: float | None = None
        self._scale = 1.0 if sensor.pulses_per_rev else sensor.scale
        self._gain, self._offset, self._pink = 1.0, 0.0, None
        electrical = sensor.kind in ("current", "voltage")
        self._transducer = Transducer(scenario, sensor, pink_rng, length) if electrical else None
        if sensor.kind == "current":
            self._peak = scenario.turbine.peak_a
            self._noise = recorder.noise * self._peak
            self._limit = recorder.full_scale * self._peak
            self._offset = recorder.offset * self._peak
            phase = scenario.sensors_of("current").index(sensor)
            self._gain += recorder.gain_error * (0, 1, -1)[phase]
            self._pink = PinkNoise(pink_rng, length) if recorder.pink_noise else None
        elif sensor.kind == "voltage":
            self._peak = scenario.turbine.peak_v * (math.sqrt(3) if sensor.line_to_line else 1)
            self._noise = VOLTAGE_NOISE * self._peak
            self._limit = 2 * self._peak
            phase = scenario.sensors_of("voltage").index(sensor)
            self._gain += recorder.voltage_gain_error * (0, 1, -1)[phase]
        elif sensor.kind == "vibration":
            self._peak = 2 * scenario.vibration.background_m_s2
            self._noise = ACCELEROMETER_NOISE_M_S2
            self._limit = recorder.full_scale_m_s2
        else:
            top_rpm = scenario.turbine.speed_rpm[1] * sensor.shaft_order
            self._peak = PULSE_V if sensor.pulses_per_rev else top_rpm
            self._noise = SPEED_NOISE * self._peak
            self._limit = 2 * self._peak

    def record(self, true: Single, motion: Motion) -> Single:
        if self._transducer:
            true = self._transducer(true)
        noise = self._noise * self._rng.standard_normal(len(true), np.float32) + self._offset
        if self._pink:
            noise += self._recorder.pink_noise * self._peak * self._pink()
        read: Single = self._gain * true + noise
        for fault in self._faults:
            if present(progress := fault.progress(motion.times_s)):
                failed = np.broadcast_to(progress, read.shape) > 0
                read = np.where(failed, self._failed(fault, read, noise, failed), read)
        np.clip(read, -self._limit, self._limit, out=read)
        if bits := self._recorder.adc_bits:
            step = self._limit / 2 ** (bits - 1)
            read = np.minimum(np.rint(read / step), 2 ** (bits - 1) - 1) * step
        return read / self._scale

    def _failed(
        self, fault: Fault, read: Single, noise: Single, failed: np.typing.NDArray[np.bool_]
    ) -> Single:
        match fault.failure:
            case "open":
                return noise
            case "reversed":
                return -read
            case "clipped":
                limit = max(0.0, 1 - fault.full_size) * self._peak
                return np.clip(read, -limit, limit)
            case "stuck":
                if self._stuck_at is None and failed.any():
                    self._stuck_at = float(read[failed.argmax()])
                return np.full_like(read, self._stuck_at or 0.0)
            case "loose":
                # It passes on less of the signal, and rattles at random.
                rng, count = self._rattle_rng, len(read)
                hits = rng.random(count) < RATTLES_PER_S / self._rate_hz
                kicks = 10 * self._peak * hits * rng.standard_normal(count)
                ring = np.exp(-np.arange(60) / 12) * np.cos(0.4 * np.arange(60))
                loose: Single = 0.3 * read + np.convolve(kicks, ring)[:count]
                return loose

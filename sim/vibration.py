"""What an accelerometer feels: impacts that ring resonances, under noise, tones and hum."""

import math
from collections.abc import Iterator

import numpy as np

from sim.drivetrain import Motion
from sim.faults import Fault
from sim.scenario import Scenario, Sensor
from sim.waves import PASSBAND, Level, Real, Single, cosine, present

# Where each fault rings unless told, as a share of the sample rate: at 25.6 kHz the races ring
# at 9 and 3.5 kHz, as on the generator of Ma et al. (2017).
RESONANCES = {
    "bearing_outer": 9000 / 25600,
    "bearing_inner": 3500 / 25600,
    "bearing_roller": 6000 / 25600,
    "bearing_cage": 5000 / 25600,
}
KNOCK_RESONANCE = 1800 / 25600
DAMPING_RATIO = 0.04
RING_DOWN = 7.0  # time constants, after which a ring is cut off
LOAD_ZONE_DEPTH = 0.8


class Impacts:
    """Strikes at one order of the shaft, each a little early or late, and the ringing after."""

    def __init__(
        self,
        scenario: Scenario,
        rng: np.random.Generator,
        order: float,
        resonance_hz: float,
        load_zone_order: float = 0.0,
    ) -> None:
        self._rng = rng
        self._order = order
        self._load_zone_order = load_zone_order
        self._jitter = scenario.vibration.jitter
        self._rad_per_sample = 2 * math.pi * resonance_hz / scenario.rate_hz
        self._ring = np.arange(math.ceil(RING_DOWN / (DAMPING_RATIO * self._rad_per_sample)))
        self._tail = np.zeros(len(self._ring))
        self._due = np.empty(0)  # strikes already drawn, counted in cycles of the order
        self._drawn: int | None = None

    def next(self, revs: Real, peak: Single) -> Real:
        count = len(revs)
        strikes = self._strikes(self._order * revs[0], self._order * revs[-1]) / self._order
        at = np.interp(strikes, revs, np.arange(count))
        first = np.ceil(at).astype(np.intp)
        force = peak[first] * (1 + 0.1 * self._rng.standard_normal(len(at)))
        if self._load_zone_order:
            zone = cosine(self._load_zone_order * strikes)
            force *= (1 + LOAD_ZONE_DEPTH * zone) / (1 + LOAD_ZONE_DEPTH)
        angle = (((first - at)[:, None] + self._ring) * self._rad_per_sample).astype(np.float32)
        rings = force[:, None] * np.exp(-DAMPING_RATIO * angle) * np.sin(angle)
        where = first[:, None] + self._ring
        total = np.zeros(count + len(self._ring))
        total += np.bincount(where.ravel(), rings.ravel(), len(total))
        total[: len(self._tail)] += self._tail
        self._tail = total[count:]
        return total[:count]

    def _strikes(self, start: float, end: float) -> Real:
        first = math.ceil(start) if self._drawn is None else self._drawn
        self._drawn = max(first, math.floor(end) + 2)
        whole = np.arange(first, self._drawn)
        due = np.append(self._due, whole + self._jitter * self._rng.standard_normal(len(whole)))
        self._due = due[due > end]
        return due[due <= end]


class Accelerometer:
    def __init__(self, scenario: Scenario, sensor: Sensor, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._rng, knock_rng = rng.spawn(2)
        self._knock = Impacts(scenario, knock_rng, 1.0, KNOCK_RESONANCE * scenario.rate_hz)
        self._defects = [
            (fault, _defect(scenario, fault, rng.spawn(1)[0]))
            for fault in scenario.faults_named("bearing")
            if not sensor.bearings or scenario.bearing(fault).name in sensor.bearings
        ]

    def next(self, motion: Motion) -> Single:
        """Acceleration in m/s2."""
        scenario, healthy = self._scenario, self._scenario.vibration
        times_s, revs = motion.times_s, motion.revs
        speed = (60 * motion.speed_hz / scenario.turbine.speed_rpm[1]).astype(np.float32)
        noise = self._rng.standard_normal(len(revs), np.float32)

        felt = healthy.background_m_s2 * (1 + healthy.shaft_modulation * cosine(revs)) * noise
        for order, peak in self._tones(motion, speed):
            if order * scenario.top_hz < PASSBAND * scenario.rate_hz:
                felt += peak * cosine(order * revs)
        felt *= speed * (1 + self._level("vibration_level", times_s))
        if healthy.knock_m_s2:
            felt += self._knock.next(revs, healthy.knock_m_s2 * speed)
        for fault, impacts in self._defects:
            felt += impacts.next(revs, fault.full_impact_m_s2 * fault.progress(times_s) * speed)

        mains = scenario.turbine.grid_hz * times_s
        for harmonic, share in ((1, 1.0), (2, 0.6), (3, 0.4)):
            felt += share * healthy.hum_m_s2 * cosine(harmonic * mains)
        return felt

    def _tones(self, motion: Motion, speed: Single) -> Iterator[tuple[float, Level]]:
        """(order, peak in m/s2 before scaling by speed)."""
        scenario, healthy = self._scenario, self._scenario.vibration
        top_rad_s = 2 * math.pi * scenario.turbine.speed_rpm[1] / 60
        shaft = math.sqrt(2) * healthy.shaft_mm_s / 1000 * top_rad_s * speed
        misaligned = 100 * self._level("eccentricity", motion.times_s)
        yield 1, shaft * (1 + misaligned)
        yield 2, shaft * (0.5 + 2 * misaligned)
        if present(imbalance := self._level("rotor_imbalance", motion.times_s)):
            ratio = scenario.turbine.gear_ratio
            yield 1 / ratio, 100 * imbalance * shaft / ratio
        for gear in scenario.turbine.gears:
            # No wheel runs quite true, so even a healthy mesh has sidebands.
            swing = 0.1 * cosine(max(gear.tooth_orders.values()) * motion.revs)
            for fault in scenario.faults_named("gear"):
                if scenario.gear(fault) is gear:
                    tooth = (1 + cosine(scenario.tooth_order(fault) * motion.revs)) / 2
                    swing += 200 * fault.level(motion.times_s) * tooth**8
            for harmonic, share in ((1, 1.0), (2, 0.5), (3, 0.25)):
                yield harmonic * gear.mesh_order, share * healthy.mesh_m_s2 * (1 + swing)

    def _level(self, name: str, times_s: Real) -> Level:
        return sum((fault.level(times_s) for fault in self._scenario.faults_named(name)), 0.0)


def _defect(scenario: Scenario, fault: Fault, rng: np.random.Generator) -> Impacts:
    bearing = scenario.bearing(fault)
    # A defect strikes hardest in the load zone, through which the shaft carries an inner-race
    # defect and the cage a damaged roller.
    carried_by = {
        "bearing_inner": bearing.shaft_order,
        "bearing_roller": bearing.orders["bearing_cage"] * (1 + fault.order_offset),
    }
    resonance_hz = fault.resonance_hz or RESONANCES[fault.fault] * scenario.rate_hz
    order = scenario.bearing_order(fault)
    return Impacts(scenario, rng, order, resonance_hz, carried_by.get(fault.fault, 0.0))

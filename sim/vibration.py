"""What an accelerometer feels: impacts that ring resonances, under noise, tones and hum."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sim.drivetrain import Motion
from sim.faults import Fault
from sim.gearbox import Mesh, nearness, tooth_nearness
from sim.scenario import Scenario, Sensor
from sim.waves import PASSBAND, Level, Real, Single, cosine, present

KNOCK_RESONANCE = 1800 / 25600  # as a share of the sample rate
DAMPING_RATIO = 0.04
RING_DOWN = 7.0  # time constants, after which a ring is cut off
LOAD_ZONE_DEPTH = 0.8
# The forces of pulse-width modulation: (multiple of the switching frequency, multiple of the
# stator's frequency added to it, share).
CONVERTER_TONES = (
    (1, -3, 0.6),
    (1, -1, 0.3),
    (1, 1, 0.3),
    (1, 3, 0.6),
    (2, 0, 1.0),
    (2, -2, 0.4),
    (2, 2, 0.4),
)


class Impacts:
    """Strikes at one order of the shaft, each a little early or late, and the ringing after."""

    def __init__(
        self,
        scenario: Scenario,
        rng: np.random.Generator,
        order: float,
        resonance_hz: float,
        load_zone_order: float = 0.0,
        heard: Callable[[Real], Level] | None = None,
        slips: bool = True,
    ) -> None:
        """`heard` gives the share of a strike that reaches the sensor, from the shaft's angle."""
        self._rng = rng
        self._order = order
        self._load_zone_order = load_zone_order
        self._heard = heard
        self._jitter = scenario.vibration.jitter if slips else 0.0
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
        if self._heard:
            force *= self._heard(strikes)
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
        self._defects: list[tuple[Fault, float, Impacts]] = []  # each with its peak here
        for fault in (f for f in scenario.faults if f.kind.part == "bearing"):
            if share := _share(scenario, scenario.bearing(fault).name, sensor.bearings):
                impacts = _defect(scenario, fault, rng.spawn(1)[0])
                self._defects.append((fault, share * fault.full_impact_m_s2, impacts))
        for fault in scenario.faults_named("gear"):
            share = _share(scenario, scenario.gear(fault).name, sensor.gears)
            if share and fault.impact_m_s2 and fault.damage == "tooth":
                impacts = _broken_tooth(scenario, fault, rng.spawn(1)[0])
                self._defects.append((fault, share * fault.impact_m_s2, impacts))
        self._meshes = [
            (share, Mesh(scenario, gear, sensor))
            for gear in scenario.turbine.gears
            if (share := _share(scenario, gear.name, sensor.gears))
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
        for share, mesh in self._meshes:
            for cycles, peak in mesh.tones(motion):
                felt += share * peak * cosine(cycles)
        felt *= speed * (1 + self._level("vibration_level", times_s))
        if healthy.knock_m_s2:
            felt += self._knock.next(revs, healthy.knock_m_s2 * speed)
        for fault, peak, impacts in self._defects:
            felt += impacts.next(revs, peak * fault.progress(times_s) * speed)

        mains = scenario.turbine.grid_hz * times_s
        for harmonic, share in ((1, 1.0), (2, 0.6), (3, 0.4)):
            felt += share * healthy.hum_m_s2 * cosine(harmonic * mains)
        for cycles, peak in self._electrical(motion):
            felt += peak * cosine(cycles)
        return felt

    def _electrical(self, motion: Motion) -> Iterator[tuple[Real, Level]]:
        """(phase in cycles, peak in m/s2) of the tones that come with the generator's voltage."""
        scenario, healthy = self._scenario, self._scenario.vibration
        if healthy.magnetic_m_s2:
            yield 2 * motion.cycles, healthy.magnetic_m_s2 * motion.voltage
        if not healthy.converter_m_s2:
            return
        for multiple, side, share in CONVERTER_TONES:
            switching_hz = multiple * healthy.switching_hz
            if switching_hz + side * scenario.fundamental_hz < PASSBAND * scenario.rate_hz:
                cycles = switching_hz * motion.times_s + side * motion.cycles
                yield cycles, share * healthy.converter_m_s2 * motion.voltage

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

    def _level(self, name: str, times_s: Real) -> Level:
        return sum((fault.level(times_s) for fault in self._scenario.faults_named(name)), 0.0)


def _share(scenario: Scenario, part: str, own: tuple[str, ...]) -> float:
    """How much of a part a sensor hears."""
    return 1.0 if not own or part in own else scenario.vibration.cross_talk


def _broken_tooth(scenario: Scenario, fault: Fault, rng: np.random.Generator) -> Impacts:
    resonance_hz = fault.resonance_hz or fault.kind.resonance * scenario.rate_hz
    heard = partial(tooth_nearness, scenario, fault)
    order = scenario.tooth_order(fault)
    return Impacts(scenario, rng, order, resonance_hz, heard=heard, slips=False)


def _defect(scenario: Scenario, fault: Fault, rng: np.random.Generator) -> Impacts:
    bearing = scenario.bearing(fault)
    # A defect strikes hardest in the load zone, through which the turning ring carries its
    # defect and the cage a damaged roller.
    carried_by = {
        "bearing_outer" if bearing.outer_turns else "bearing_inner": bearing.shaft_order,
        "bearing_roller": bearing.orders["bearing_cage"] * (1 + fault.order_offset),
    }
    resonance_hz = fault.resonance_hz or fault.kind.resonance * scenario.rate_hz
    order = scenario.bearing_order(fault)

    def passing(revs: Real) -> Level:
        return nearness(scenario, bearing.carrier_order * revs)

    heard = passing if bearing.carrier_order else None
    return Impacts(scenario, rng, order, resonance_hz, carried_by.get(fault.fault, 0.0), heard)

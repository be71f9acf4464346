"""Stator currents, built as a sum of rotating phasors, so that three of them add up to zero."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sim.drivetrain import Motion
from sim.faults import Fault
from sim.phases import lost_half_wave, voltages
from sim.scenario import CurrentLine, Scenario
from sim.waves import PASSBAND, Level, Single, cosine, present, radians, turning

SYNCHRONOUS_HARMONICS = {3: 0.005, 5: 0.03, 7: 0.015}
GRID_HARMONICS = {2: 0.002, 3: 0.008, 5: 0.025, 7: 0.015, 11: 0.006, 13: 0.004, 17: 0.002}
# The speed ripple that the (1 - 2s)f current causes mirrors this much of it to (1 + 2s)f.
MIRRORED_SIDEBAND = 0.3
# A wound rotor's phase belts modulate the current six times for each pole pair that passes.
PHASE_BELT_LINE = 0.003
HEALTHY_UNBALANCE_RAD = 0.7

Phasor = tuple[Level, Single, int]  # peak over rated, angle, and 1 or -1 for its sequence


class Imposed:
    """Lines that are written onto the current at a stated size."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        formula = scenario.model == "formula"
        self._lines = self._audible(_healthy_lines(scenario) if formula else scenario.current.lines)
        self._fault_lines = [
            (fault, self._audible(_fault_lines(scenario, fault)))
            for fault in scenario.faults
            if fault.turns is None and fault.torque is None
        ]

    def _audible(self, lines: Iterable[CurrentLine]) -> list[CurrentLine]:
        """Leaves out what the anti-alias filter would stop."""

        def highest_hz(line: CurrentLine) -> float:
            carrier_hz = 0 if line.kind == "tone" else self._scenario.fundamental_hz
            return carrier_hz + line.hz + line.order * self._scenario.top_hz

        top_hz = PASSBAND * self._scenario.rate_hz
        return [line for line in lines if line.size and highest_hz(line) < top_hz]

    def sums(self, motion: Motion) -> dict[str, Level]:
        groups: list[tuple[Level, list[CurrentLine]]] = [(1.0, self._lines)]
        groups += [(fault.level(motion.times_s), lines) for fault, lines in self._fault_lines]
        sums: dict[str, Level] = {"amplitude": 0.0, "phase": 0.0, "tone": 0.0}
        for level, lines in groups:
            for line in lines if present(level) else ():
                cycles = line.order * motion.revs if line.order else line.hz * motion.times_s
                if line.order and line.hz:
                    cycles += line.hz * motion.times_s
                # Lines fixed in hertz start out of step, or a comb would be a train of spikes.
                if line.hz:
                    cycles += math.sqrt(line.hz) * line.hz
                sums[line.kind] = sums[line.kind] + level * line.size * cosine(cycles)
        return sums


class Currents:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        turbine = scenario.turbine
        self._count = len(scenario.sensors_of("current"))
        harmonics = scenario.current.harmonics
        if harmonics is None:
            harmonics = GRID_HARMONICS if turbine.grid_tied else SYNCHRONOUS_HARMONICS
        top = PASSBAND * scenario.rate_hz / scenario.fundamental_hz
        self._harmonics = {1: 1.0} | {h: size for h, size in harmonics.items() if h < top}
        self._imposed = Imposed(scenario)
        self._open_switches = scenario.faults_named("converter")

    def next(self, motion: Motion) -> list[Single]:
        """Each phase in amperes."""
        added = self._imposed.sums(motion)
        angle = radians(motion.cycles) + added["phase"]
        depth = 1 + added["amplitude"] + motion.ripple
        alpha, beta = np.zeros((2, len(angle)), np.float32)
        for peak, turn, sequence in self._phasors(motion, angle, depth):
            alpha += peak * np.cos(turn)
            if self._count > 1 or self._open_switches:
                beta += sequence * peak * np.sin(turn)
        for fault in self._open_switches:
            reversed_order = self._scenario.current.reversed_order
            lost = lost_half_wave(fault, alpha + 1j * beta, motion.times_s, reversed_order)
            alpha += lost.real
            beta += lost.imag
        beta *= math.sqrt(3) / 2 * (-1 if self._scenario.current.reversed_order else 1)
        phases: list[Single] = [alpha]
        if self._count > 1:
            phases += [beta - alpha / 2, -beta - alpha / 2]
        return [self._scenario.turbine.peak_a * (i + added["tone"]) for i in phases[: self._count]]

    def voltages(self, motion: Motion) -> list[Single]:
        """A stiff and balanced supply, in volts. A cage's magnetising current leads it."""
        lead = np.arccos(np.clip(motion.load / np.maximum(motion.current, 1e-6), 0, 1))
        return voltages(self._scenario, motion.voltage * turning(radians(motion.cycles) - lead))

    def _phasors(self, motion: Motion, angle: Single, depth: Level) -> Iterator[Phasor]:
        peak = motion.current * depth
        for harmonic, size in self._harmonics.items():
            yield size * peak, harmonic * angle, _sequence(harmonic)
        yield from self._unbalance(motion, angle)
        if self._scenario.turbine.grid_tied:
            yield from self._slip_sidebands(motion, angle)

    def _unbalance(self, motion: Motion, angle: Single) -> Iterator[Phasor]:
        """Voltage drives the negative sequence, so its amperes hardly depend on load."""
        if unbalance := self._scenario.current.unbalance:
            yield unbalance * motion.voltage, angle + HEALTHY_UNBALANCE_RAD, -1
        for fault in self._scenario.faults_named("stator_winding"):
            if present(level := fault.level(motion.times_s)):
                peak = level * motion.voltage
                yield peak, angle + (HEALTHY_UNBALANCE_RAD + math.radians(fault.angle_deg)), -1
                if 3 in self._harmonics:  # the shorted turns saturate the iron beside them
                    yield 0.1 * peak, 3 * angle, 1

    def _slip_sidebands(self, motion: Motion, angle: Single) -> Iterator[Phasor]:
        """An uneven rotor has a backward field, which the stator sees at (h - 2s)f."""
        scenario = self._scenario
        added: Level = scenario.current.residual_asymmetry
        for fault in scenario.faults_named("rotor_asymmetry"):
            added = added + fault.level(motion.times_s)
        if not present(added):
            return
        # Symmetrical components of the resistances R(1 + added), R, R: backward over forward.
        backward = added / (3 + added)
        peak = backward * motion.load
        twice_slip = radians(2 * (motion.cycles - scenario.turbine.pole_pairs * motion.revs))
        for harmonic, size in self._harmonics.items():
            yield size * peak, harmonic * angle - twice_slip, _sequence(harmonic)
        yield MIRRORED_SIDEBAND * peak, angle + twice_slip, 1
        yield MIRRORED_SIDEBAND * backward * peak, angle - 2 * twice_slip, 1


def _sequence(harmonic: int) -> int:
    """The 2nd, 5th, 8th... turn backwards. With no neutral, the 3rd cannot be zero-sequence."""
    return -1 if harmonic % 3 == 2 else 1


def _healthy_lines(scenario: Scenario) -> Iterator[CurrentLine]:
    current, turbine = scenario.current, scenario.turbine
    for order, size in enumerate(current.shaft_lines, start=1):
        yield CurrentLine(size, order)
    for gear in turbine.gears:
        yield CurrentLine(current.mesh_lines, gear.mesh_order)
        yield CurrentLine(current.mesh_lines / 4, 2 * gear.mesh_order)
    if turbine.generator == "doubly-fed" and current.shaft_lines:
        yield CurrentLine(PHASE_BELT_LINE, 6 * turbine.pole_pairs)
    yield from current.lines


def _fault_lines(scenario: Scenario, fault: Fault) -> Iterator[CurrentLine]:
    """The modulation that a fault of size 1 adds."""
    if fault.kind.part == "bearing":
        yield CurrentLine(1.0, scenario.bearing_order(fault), kind=fault.modulation)
    elif fault.fault == "eccentricity":
        yield from (CurrentLine(1.0, 1), CurrentLine(0.5, 2), CurrentLine(0.2, 3))
    elif fault.fault == "current_anomaly":
        yield CurrentLine(1.0, 0.0 if fault.hz else fault.order, fault.hz or 0.0, fault.modulation)
    elif fault.fault == "stator_winding":
        yield CurrentLine(0.02, 1)
    elif fault.fault == "gear" and fault.damage == "wear":
        mesh = scenario.gear(fault).mesh_order
        yield from (
            CurrentLine(1.0, mesh, kind=fault.modulation),
            CurrentLine(0.6, 2 * mesh, kind=fault.modulation),
        )
    elif fault.fault == "gear":
        tooth, mesh = scenario.tooth_order(fault), scenario.gear(fault).mesh_order
        sizes = {tooth: 1, 2 * tooth: 0.6, 3 * tooth: 0.4}
        sizes |= {mesh - tooth: 0.5, mesh: 0.5, mesh + tooth: 0.5}
        yield from (
            CurrentLine(size, order, kind=fault.modulation) for order, size in sizes.items()
        )

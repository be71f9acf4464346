"""Generators as equivalent circuits, at each knot.

All is per unit, and currents flow into the machine. A frequency `w` is that of a space vector as
the stator sees it, so a negative one turns backwards.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sim.grid import Supply
from sim.scenario import Scenario
from sim.shaft import STAR_RATING, Knots
from sim.waves import Complex, Level, Real, present

Phasor = complex | Complex | Real | Level
# A line's angle in multiples of three: the fundamental's, the rotor's field's and the shaft's.
Order = tuple[int, int, int]

SIX_PULSE = (-5, 7, -11, 13, -17, 19)
GRID_RESISTANCE = 0.2  # over its reactance
CAGE_POWER_FACTOR = 0.92  # at rated slip
CAGE_SLOT_LINE = 0.003
# The speed ripple that a cage's (1 - 2s)f current causes mirrors this much of it to (1 + 2s)f.
CAGE_MIRROR = 0.3
# A wound rotor's phase belts and slots draw currents at f + 6k times its field's frequency,
# whatever the load. By k, over the current at 2 kW, on the rig of Alipoor et al. (2022).
BELT_LINES = {
    -6: 0.028, -4: 0.01, -3: 0.006, -2: 0.036, -1: 0.015,
    1: 0.008, 2: 0.007, 3: 0.011, 4: 0.005, 6: 0.032,
}  # fmt: skip
ROTOR_SENSOR_ERROR = 0.003  # the converter's own current sensors differ by about half a per cent
EMF_HARMONICS = {-5: 0.02, 7: 0.01}
LARGEST_OVERLAP_RAD = math.pi / 3  # beyond this a bridge delays its commutation


@dataclass(frozen=True)
class Source:
    """One line's cause."""

    order: Order
    drawn: Phasor = 0.0  # a current that the machine would draw from a stiff supply
    supplied: Phasor = 0.0  # a voltage behind the supply's impedance
    forced: Phasor = 0.0  # a current that flows whatever the impedances


class Circuit(Protocol):
    current: Complex  # the fundamental
    voltage: Complex

    def impedance(self, w: Real) -> Complex: ...

    def supply_impedance(self, w: Real) -> Complex: ...

    def sources(self) -> Iterator[Source]: ...


class Induction:
    """A cage, or a wound rotor whose converter controls its current."""

    def __init__(self, scenario: Scenario, knots: Knots, supply: Supply) -> None:
        self._scenario, self._knots, self._supply = scenario, knots, supply
        self._machine = machine = scenario.machine
        self._wound = scenario.turbine.generator == "doubly-fed"
        self._w = w = knots.stator_hz / scenario.base_hz
        self._rotor_w = knots.pole_pairs * knots.speed_hz / scenario.base_hz
        self._self = machine.magnetising + machine.leakage / 2  # of either winding
        self._rotor_r = machine.resistance if self._wound else knots.rated_slip / CAGE_POWER_FACTOR
        grid = self.supply_impedance(w)
        if self._wound:
            self.current = (-knots.torque + 1j * supply.reactive) / supply.positive
            source = supply.positive
        else:
            # Its reactive power comes from capacitors, which only lift the voltage.
            source = supply.positive + grid.imag * supply.reactive
            self.current = source / (self.impedance(w) + grid)
        self.voltage = source - grid * self.current * knots.connected
        flux = (self.voltage - machine.resistance * self.current) / (1j * w)
        self.rotor_current = (flux - self._self * self.current) / machine.magnetising

    def impedance(self, w: Real) -> Complex:
        machine = self._machine
        rotor = w * (w - self._rotor_w) * machine.magnetising**2 / self._rotor_loop(w)
        return machine.resistance + 1j * w * self._self + rotor

    def supply_impedance(self, w: Real) -> Complex:
        """In star the machine is the same per unit of its lower rating, and the grid stiffer."""
        rating = np.where(self._knots.star, STAR_RATING, 1.0)
        return self._scenario.grid.grid_reactance * rating * (GRID_RESISTANCE + 1j * w)

    def sources(self) -> Iterator[Source]:
        machine, supply = self._machine, self._supply
        yield Source((-1, 0, 0), supplied=supply.negative)
        for harmonic, size in self._scenario.grid.grid_harmonics.items():
            yield Source((harmonic, 0, 0), supplied=size * supply.distortion)
        # Unbalance makes the flux swell twice a cycle, and the iron answers at +3f but not -3f.
        swell = machine.saturation / machine.magnetising * supply.negative.conj()
        yield Source((3, 0, 0), drawn=1j * swell)
        yield from self._uneven_rotor()
        if self._wound:
            for k, size in BELT_LINES.items():
                yield Source((1, 6 * k, 0), drawn=machine.belt_lines * size * np.exp(1j * k * k))
            for n, lost in _dead_time(machine.dead_time, self.rotor_current):
                yield self._from_rotor((n, 1 - n, 0), lost)
        else:
            for sign in (1, -1):
                yield Source((1, 0, sign * machine.rotor_slots), CAGE_SLOT_LINE * self.current)

    def _uneven_rotor(self) -> Iterator[Source]:
        """The drop across one phase's added resistance has a backward part, seen at (1 - 2s)f."""
        added: Level = self._scenario.current.residual_asymmetry
        for fault in self._scenario.faults_named("rotor_asymmetry"):
            added = added + fault.level(self._knots.times_s)
        if not present(added):
            return
        backward = -added / (3 + added) * self._rotor_r
        if self._wound:
            backward = backward + ROTOR_SENSOR_ERROR * self._control(2 * self._rotor_w - self._w)
        source = self._from_rotor((-1, 2, 0), backward * self.rotor_current.conj())
        yield source
        if not self._wound:
            yield Source((3, -2, 0), drawn=CAGE_MIRROR * np.conj(source.drawn))

    def _from_rotor(self, order: Order, voltage: Complex) -> Source:
        w = order[0] * self._w + order[1] * self._rotor_w
        emf = 1j * w * self._machine.magnetising * voltage / self._rotor_loop(w)
        return Source(order, drawn=-emf / self.impedance(w))

    def _rotor_loop(self, w: Real) -> Complex:
        loop = self._rotor_r + 1j * (w - self._rotor_w) * self._self
        if not self._wound:
            return loop
        decoupling = 1j * (self._w - self._rotor_w) * self._machine.leakage
        return loop + self._control(w) - decoupling

    def _control(self, w: Real) -> Complex:
        return _controller(self._scenario, self._machine.leakage, w - self._w)


class Synchronous:
    """A round rotor of constant flux, behind a converter, a diode bridge or resistors."""

    def __init__(self, scenario: Scenario, knots: Knots, supply: Supply) -> None:
        self._scenario = scenario
        self._machine = machine = scenario.machine
        self._w = w = knots.stator_hz / scenario.base_hz
        torque = knots.torque * knots.connected
        self.current: Complex
        if machine.converter == "active":
            self.current = -torque + 1j * supply.reactive * knots.connected
        else:
            # A passive load takes its current in phase with the terminals, behind the EMF.
            behind = np.arcsin(np.clip(2 * machine.reactance * torque, 0, 1)) / 2
            self.current = -np.sin(behind) / machine.reactance * np.exp(-1j * behind)
        self.voltage = w + self.impedance(w) * self.current

    def impedance(self, w: Real) -> Complex:
        return self._machine.resistance + 1j * w * self._machine.reactance

    def supply_impedance(self, w: Real) -> Complex:
        reactance = self._machine.reactance
        if self._machine.converter == "active":
            return _controller(self._scenario, reactance, w - self._w) - 1j * self._w * reactance
        return np.abs(self.voltage) / np.maximum(np.abs(self.current), 1e-6) + 0j

    def sources(self) -> Iterator[Source]:
        machine = self._machine
        for n, size in EMF_HARMONICS.items():
            yield Source((n, 0, 0), drawn=-size * self._w / self.impedance(n * self._w))
        if machine.converter == "active":
            for n, lost in _dead_time(machine.dead_time, self.current):
                yield Source((n, 0, 0), supplied=lost)
        elif machine.converter == "diode":
            # Blocks of 120 degrees, whose edges the reactance stretches over the overlap.
            peak, angle = np.abs(self.current), np.angle(self.current)
            overlap = np.arccos(np.maximum(1 - math.pi / 3 * machine.reactance * peak, 0))
            overlap = np.minimum(overlap, LARGEST_OVERLAP_RAD)
            for n in SIX_PULSE:
                edges = np.sinc(n * overlap / (2 * np.pi)) / np.sinc(overlap / (2 * np.pi))
                yield Source((n, 0, 0), forced=peak / n * edges * np.exp(1j * n * angle))


def _controller(scenario: Scenario, reactance: float, w: Real) -> Complex:
    """A PI current controller acts as this impedance, at `w` in its own turning frame."""
    machine, base_hz = scenario.machine, scenario.base_hz
    s = 1j * w + 1e-9
    return machine.control_hz / base_hz * reactance * (1 + machine.integral_hz / base_hz / s)


def _dead_time(volts: float, current: Complex) -> Iterator[tuple[int, Complex]]:
    """Each leg loses a square wave in step with its current; the loop restores the fundamental."""
    size, angle = np.abs(current), np.angle(current)
    # Switching ripple blurs the sign of a current of under a few per cent.
    volts_now = volts * np.tanh(size / 0.03)
    for n in SIX_PULSE if volts else ():
        yield n, -4 / math.pi * (-1) ** ((n - 1) // 2) / n * volts_now * np.exp(1j * n * angle)

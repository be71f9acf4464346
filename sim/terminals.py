"""The physical model's currents and voltages: each cause, through the machine and its supply."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from sim.currents import HEALTHY_UNBALANCE_RAD, Imposed
from sim.drivetrain import Motion, smooth_step
from sim.faults import Fault
from sim.grid import Network, Supply
from sim.machines import Circuit, Induction, Order, Phasor, Source, Synchronous
from sim.phases import along, axis, lost_half_wave, voltages
from sim.processes import Spline
from sim.scenario import Scenario
from sim.shaft import Knots
from sim.waves import PASSBAND, Complex, Level, Single, present, radians, turning

State = TypeVar("State", Knots, Supply)

# Shorted turns have about the machine's leakage, in proportion to their share.
LOOP_REACTANCE = 0.17
# The third harmonic in their current: 0.048 A beside 0.35 A on the rig of Alipoor et al. (2022).
LOOP_THIRD = 0.14
FAINTEST = 2e-6  # lines under this, per unit, are not worth their time
RINGING_S = 4.0  # by then the flux that a dip left behind has died away


class Terminals:
    def __init__(self, scenario: Scenario, rng: np.random.Generator, samples_per_knot: int) -> None:
        self._scenario = scenario
        self._samples_per_knot = samples_per_knot
        self._spline = Spline(samples_per_knot)
        self._network = Network(scenario, rng, samples_per_knot / scenario.rate_hz)
        self._imposed = Imposed(scenario)
        self._rows = 2 if scenario.sensors_of("voltage") else 1
        self._ringing: Complex = np.zeros((2, 0), complex)

    def next(self, motion: Motion, knots: Knots) -> tuple[list[Single], list[Single]]:
        """The current channels in amperes, positive out of the machine, and those in volts."""
        scenario, turbine = self._scenario, self._scenario.turbine
        supply = self._network.next(knots.times_s)
        circuit = (Induction if turbine.grid_tied else Synchronous)(scenario, knots, supply)
        stator, shaft = radians(motion.cycles), radians(motion.revs)
        pole_pairs = np.repeat(knots.pole_pairs[1:-2].astype(np.float32), self._samples_per_knot)
        angles = stator, pole_pairs * shaft, shaft

        imposed = self._imposed.sums(motion)
        vectors = self._fundamental(circuit, knots, motion) * turning(stator)
        if present(imposed["amplitude"]) or present(imposed["phase"]):
            vectors[0] *= (1 + imposed["amplitude"]) * np.exp(1j * imposed["phase"])
        for order, phasors in self._lines(circuit, knots).items():
            if np.abs(phasors).max() > FAINTEST:
                angle = sum(n * each for n, each in zip(order, angles, strict=True) if n)
                line = self._spline.phasors(phasors)
                line *= turning(np.asarray(angle))
                vectors += line
        common = self._add_dips(vectors, motion, knots, supply) if turbine.grid_tied else 0.0
        for fault in scenario.faults_named("converter"):
            if present(fault.progress(motion.times_s)):
                self._open_switch(fault, vectors, motion, circuit, angles)

        reversed_order = scenario.current.reversed_order
        currents = [
            turbine.peak_a * (imposed["tone"] - along(vectors[0], phase, reversed_order))
            for phase in "abc"[: len(scenario.sensors_of("current"))]
        ]
        return currents, voltages(scenario, vectors[1], common) if self._rows > 1 else []

    def _fundamental(self, circuit: Circuit, knots: Knots, motion: Motion) -> Complex:
        """Rows: current and voltage, in the fundamental's own frame, with the torque's ripple."""
        turbine = self._scenario.turbine
        share = knots.connected * knots.rating if turbine.grid_tied else 1.0
        steady = np.array([share * circuit.current, circuit.voltage])
        vectors = self._spline.phasors(steady[: self._rows])
        vectors[0] -= motion.ripple
        if self._rows > 1 and not turbine.grid_tied:
            # The EMF follows the speed's ripple, and the reactance drops the current's.
            speed_hz = motion.speed_hz - self._spline(knots.speed_hz)
            w = turbine.pole_pairs / self._scenario.base_hz
            vectors[1] += (
                w * speed_hz
                - 1j * w * motion.speed_hz * self._scenario.machine.reactance * motion.ripple
            )
        return vectors

    def _lines(self, circuit: Circuit, knots: Knots) -> dict[Order, Complex]:
        """The current and the terminal voltage of each line, at each knot."""
        scenario = self._scenario
        lines: dict[Order, Complex] = defaultdict(
            lambda: np.zeros((self._rows, len(knots.times_s)), complex)
        )
        top_hz = PASSBAND * scenario.rate_hz
        for source in (*circuit.sources(), *self._uneven_stator(circuit, knots)):
            stator, rotor, shaft = source.order
            hz = stator * knots.stator_hz + (rotor * knots.pole_pairs + shaft) * knots.speed_hz
            if np.abs(hz).min() >= top_hz:
                continue
            w = hz / scenario.base_hz
            own, outside = circuit.impedance(w), circuit.supply_impedance(w)
            free = knots.connected * (source.supplied + own * source.drawn) / (own + outside)
            current = knots.rating * (free + source.forced)
            voltage = source.supplied - outside * free + own * source.forced
            passed = 1 - smooth_step(np.abs(hz), 0.94 * top_hz, top_hz)  # the anti-alias filter
            lines[source.order] += passed * np.array([current, voltage][: self._rows])
        return lines

    def _uneven_stator(self, circuit: Circuit, knots: Knots) -> Iterator[Source]:
        """What every machine draws for not being quite round, and what shorted turns draw."""
        scenario, machine, healthy = self._scenario, self._scenario.machine, self._scenario.current
        w = knots.stator_hz / scenario.base_hz
        flux = circuit.voltage / (machine.resistance + 1j * w)
        # As the terminals see them, the coils lie 30 degrees apart in star and in delta.
        coils = np.exp(1j * np.pi / 6 * knots.star)
        uneven = flux.conj() * cmath.exp(-1j * HEALTHY_UNBALANCE_RAD) * coils**2
        yield Source((-1, 0, 0), healthy.unbalance * uneven)
        yield from _pulsating(3, machine.third_harmonic * flux**3, axis("b") * coils)
        for order, size in enumerate(healthy.shaft_lines, start=1):
            for sign in (1, -1):
                yield Source((1, 0, sign * order), size / 2 * flux)
        for fault in scenario.faults_named("stator_winding"):
            if not present(level := fault.level(knots.times_s)):
                continue
            if fault.turns is None:
                turned = cmath.exp(-1j * math.radians(fault.angle_deg))
                yield Source((-1, 0, 0), level * uneven * turned)
                continue
            # The shorted turns are the secondary of a transformer (Tallam et al. 2002).
            winding = axis(fault.phase, healthy.reversed_order) * coils
            own = level * (machine.resistance + 1j * w * LOOP_REACTANCE)
            loop = level * circuit.voltage / winding / (own + fault.contact_resistance + 1e-12)
            yield from _pulsating(1, level * loop / 3, winding)
            third = LOOP_THIRD * np.abs(loop) * np.exp(3j * np.angle(loop))
            yield from _pulsating(3, level * third / 3, winding)

    def _add_dips(self, vectors: Complex, motion: Motion, knots: Knots, supply: Supply) -> Level:
        """Adds a dip's whole transient, and returns the zero sequence of its voltage."""
        scenario, count = self._scenario, vectors.shape[1]
        added = self._network.dips(motion)
        if added is not None:
            axes = [axis(phase, scenario.current.reversed_order) for phase in "abc"]
            size = 1 << math.ceil(math.log2(count + RINGING_S * scenario.rate_hz))
            # The bilinear map keeps the response causal, and is exact at the grid's frequency.
            w = np.tan(np.pi * np.fft.fftfreq(size))
            w /= math.tan(math.pi * knots.stator_hz[0] / scenario.rate_hz)
            w *= knots.stator_hz[0] / scenario.base_hz
            circuit = Induction(scenario, _first(knots), _first(supply))
            own, outside = circuit.impedance(w), circuit.supply_impedance(w)
            current = np.fft.fft(2 / 3 * np.dot(axes, added), size) / (own + outside)
            ringing = np.fft.ifft([knots.rating[0] * current, own * current])
            ringing[:, : self._ringing.shape[1]] += self._ringing
            self._ringing = ringing
        now, self._ringing = self._ringing[:, :count], self._ringing[:, count:]
        if length := now.shape[1]:
            vectors[0, :length] += now[0] * motion.voltage[:length]
            vectors[1:, :length] += now[1]
        return 0.0 if added is None else added.mean(axis=0)

    def _open_switch(
        self,
        fault: Fault,
        vectors: Complex,
        motion: Motion,
        circuit: Circuit,
        angles: tuple[Single, ...],
    ) -> None:
        scenario, machine = self._scenario, self._scenario.machine
        reversed_order = scenario.current.reversed_order
        if fault.side == "rotor":
            assert isinstance(circuit, Induction)
            stator, rotor, _ = angles
            in_rotor = self._spline.phasors(circuit.rotor_current) * turning(stator - rotor)
            lost = lost_half_wave(fault, -in_rotor, motion.times_s, reversed_order)
            coupling = machine.magnetising / (machine.magnetising + machine.leakage / 2)
            added = coupling * lost * turning(rotor) * motion.voltage
        else:
            added = -lost_half_wave(fault, -vectors[0], motion.times_s, reversed_order)
        vectors[0] += added
        grid_tied = scenario.turbine.grid_tied
        reactance = -scenario.grid.grid_reactance if grid_tied else machine.reactance
        rad_per_sample = 2 * np.pi * scenario.base_hz / scenario.rate_hz
        vectors[1:] += reactance * np.gradient(added) / rad_per_sample


def _pulsating(harmonic: int, phasor: Phasor, winding: Complex) -> Iterator[Source]:
    """The field of one coil is two equal ones that turn opposite ways."""
    yield Source((harmonic, 0, 0), phasor * winding)
    yield Source((-harmonic, 0, 0), np.conj(phasor) * winding)


def _first(state: State) -> State:
    """The state at a chunk's first knot, which broadcasts over any number of frequencies."""
    return replace(state, **{f.name: getattr(state, f.name)[:1] for f in fields(state)})

"""Every line that the described machine and its supply explain; no detector keeps its own list.

    others = Catalogue.of(machine, "current").without("bearing")
    others.explain(3.07, GENERATOR, Running(24.0, 24.1, error=0.001), reach=0.01)

In the current a line's frequency is its distance from the fundamental; in vibration it is its own.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.machine import GENERATOR, GRID_WANDER, ORDER_TOLERANCE, Gear, Machine, Shaft, heard_orders

Real = NDArray[np.float64]
Signal = Literal["current", "vibration"]
Kind = Literal[
    "shaft",  # a multiple of any shaft's speed
    "blades",
    "tooth",  # a multiple of the rate at which one tooth of a wheel meshes
    "mesh",
    "passing",  # where a planetary stage's mesh is heard, if not at its own frequency
    "sideband",  # of a mesh
    "bearing",  # a described bearing's defects: not a sound machine's, but no other part's fault
    "supply",  # a multiple of the stator's frequency
    "slip",
    "dead time",
    "mixed",  # a multiple of the grid's frequency, plus or less a shaft's or a slip line's
    "comb",  # a wound rotor's phase belts passing the stator's
    "mains",
]
MECHANICAL: tuple[Kind, ...] = (
    "shaft",
    "blades",
    "tooth",
    "mesh",
    "passing",
    "sideband",
    "bearing",
)

# How far each series is listed. Without an end, a slow shaft's multiples would explain anything.
SHAFT_HARMONICS = 6
HARMONICS = 3  # of blade passing, tooth rates and meshes
SUPPLY_HARMONICS = 12
# Dead time's voltage falls as 1 / 6k and the leakage's impedance rises with it, so the sixth line
# has about a thirtieth of the first one's current.
DEAD_TIME_LINES = 6
COMB_LINES = 4  # as many as the measured doubly-fed records show
# A cage's slip goes with its torque. Against the top of speed_rpm, it is up to a quarter more when
# hot or on a low voltage, and a third less when cold.
SLIP_SHARES = (0.65, 1.25)
MAGNETISING = 0.4  # of a cage's full current: at most so much flows with no torque
# A bridge's harmonics fall only as one over their number, and a wound rotor's belts hardly at all.
# Where a line is large enough to be a fault by itself, both are followed to this many times six.
SIXFOLD_LINES = 8
MAINS_HARMONICS = (1, 2, 3, 4, 5, 6, 8, 10, 12)
_EITHER_WAY = np.array([[-1.0], [-1.0], [1.0], [1.0]])  # the sign of the error at each corner


@dataclass(frozen=True)
class ForcingFrequency:
    """A line at |order × generator speed + supply × the stator's frequency + hz|."""

    kind: Kind
    part: str  # the shaft, gear stage or bearing that makes it, or "generator" or "grid"
    name: str
    harmonic: int = 1
    order: float = 0.0
    supply: float = 0.0
    hz: float = 0.0
    slack: float = 0.0  # how far its order may be from the nominal one, as a share
    slips: bool = False  # whether it moves with the slip
    carrier: float = 0.0  # the order of a sideband's mesh

    @property
    def locked(self) -> bool:
        """Whether it keeps its order as the speed changes."""
        return not (self.supply or self.hz)


class Running(NamedTuple):
    """How the generator ran while a spectrum was gathered."""

    slowest_hz: float
    fastest_hz: float
    error: float = 0.0  # how far the true speed may lie from the one in use, as a share
    supply_hz: float | None = None  # as measured; None for the grid's nominal frequency
    load: float | None = None  # the current, as a share of its full value


class Catalogue:
    """Some lines. Choose among them once, and then ask where they lie as often as needed."""

    def __init__(self, lines: Iterable[ForcingFrequency], machine: Machine) -> None:
        self.lines = tuple(lines)
        self._machine = machine
        self._windings = machine.windings
        columns = [(line.order, line.supply, line.hz, line.slack) for line in self.lines]
        order, self._supply, self._hz, slack = np.array(columns).reshape(-1, 4).T
        self._slack = _EITHER_WAY * slack
        by_load = [line.slips for line in self.lines] if slip_unknown(machine) else []
        self._by_load = np.array(by_load) if any(by_load) else None
        # A two-speed generator's slow winding has more poles.
        of_poles = np.array([line.slips or line.kind == "comb" for line in self.lines], bool)
        self._orders_by_poles = {
            pairs: order * np.where(of_poles, (pairs or 1) / (machine.pole_pairs or 1), 1)
            for pairs in (winding.pole_pairs for winding in self._windings)
        }

    @staticmethod
    @lru_cache(maxsize=8)  # every method asks, and in a history does so for each recording
    def of(machine: Machine, signal: Signal, shaft_harmonics: int = SHAFT_HARMONICS) -> "Catalogue":
        lines = [*_mechanical(machine, signal, shaft_harmonics), *_electrical(machine, signal)]
        return Catalogue(lines, machine)

    def where(self, wanted: Callable[[ForcingFrequency], bool]) -> "Catalogue":
        return Catalogue(filter(wanted, self.lines), self._machine)

    def only(self, *kinds: Kind) -> "Catalogue":
        return self.where(lambda line: line.kind in kinds)

    def without(self, *kinds: Kind) -> "Catalogue":
        return self.where(lambda line: line.kind not in kinds)

    def hertz(self, running: Running) -> Real:
        """(lines, 2): the lowest and the highest frequency at which each may have been."""
        return _span(self._corners_hz(running, _corner_speeds_hz(running)))

    def orders(self, shaft: Shaft, running: Running) -> Real:
        """The same in multiples of one shaft's speed, as that speed was taken to be."""
        speeds_hz = _corner_speeds_hz(running)
        return _span(self._corners_hz(running, speeds_hz) / (speeds_hz * shaft.ratio))

    def hertz_at(self, running: Running, speeds_hz: Real) -> Real:
        """(speeds, lines, 2): as `hertz`, at each of the generator's speeds by itself."""
        return _span(self._corners_hz(running, speeds_hz[:, np.newaxis, np.newaxis]))

    def explain(
        self, order: float, shaft: Shaft, running: Running, reach: float = 0.0
    ) -> list[ForcingFrequency]:
        """The lines that may lie within `reach` of an order, the most narrowly placed first."""
        low, high = self.orders(shaft, running).T
        near = np.flatnonzero((low - reach <= order) & (order <= high + reach))
        return [self.lines[i] for i in near[np.argsort((high - low)[near], kind="stable")]]

    def _corners_hz(self, running: Running, speeds_hz: Real) -> Real:
        """(..., 4, lines), signed: at both ends of the speed, with the error either way."""
        winding = min(self._windings, key=lambda w: abs(sum(w.shaft_hz) / 2 - running.fastest_hz))
        true_hz = speeds_hz * (1 + _EITHER_WAY * running.error + self._slack)
        if running.load is not None and self._by_load is not None:
            true_hz = np.where(self._by_load, _cage_speeds_hz(winding, running), true_hz)
        fixed_hz = self._supply * (running.supply_hz or self._machine.grid_hz or 0.0) + self._hz
        corners: Real = self._orders_by_poles[winding.pole_pairs] * true_hz + fixed_hz
        return corners


def _corner_speeds_hz(running: Running) -> Real:
    return np.array([[running.slowest_hz], [running.fastest_hz]] * 2)


def speed_error(machine: Machine) -> float:
    """How far the true speed may lie from a stated one, as a share; 0 where it is measured."""
    return machine.speed_tolerance + GRID_WANDER * (machine.speed_from == "stated")


def slip_unknown(machine: Machine) -> bool:
    return machine.generator == "induction" and machine.speed_from == "stated"


def _cage_speeds_hz(winding: Machine, running: Running) -> Real:
    """(4, 1): a stated speed is far too coarse to give the slip, but the load bounds it."""
    assert winding.grid_hz and winding.pole_pairs and running.load is not None
    nominal_hz = winding.grid_hz / winding.pole_pairs
    full_slip = max((hz / nominal_hz - 1 for hz in winding.shaft_hz), key=abs)
    least = math.sqrt(max(running.load**2 - MAGNETISING**2, 0) / (1 - MAGNETISING**2))
    most = max(running.load, least)
    slips = full_slip * np.array([[least * SLIP_SHARES[0]], [most * SLIP_SHARES[1]]] * 2)
    speeds_hz: Real = (1 + slips) * (running.supply_hz or winding.grid_hz) / winding.pole_pairs
    return speeds_hz


def electrical(machine: Machine) -> Catalogue:
    """The current's electrical lines, as far as they can be placed.

    Where only the load tells a cage's slip, its multiples together would hide other lines for
    good. Only the strong ones are kept: those of the rotor's own unevenness, at twice slip.
    """
    lines = Catalogue.of(machine, "current").without(*MECHANICAL)
    if not slip_unknown(machine):
        return lines
    pairs = machine.pole_pairs or 1
    return lines.where(lambda line: not line.slips or abs(line.order) == 2 * pairs)


def large_electrical(machine: Machine) -> Catalogue:
    """Those of `electrical`, and the far ends of the series that can reach several per cent."""
    pairs, name = machine.pole_pairs or 1, "the stator's frequency"
    six = (0.0, 6.0) if machine.grid_tied else (6.0 * pairs, 0.0)
    lines = [*_series("supply", "generator", f"6 × {name}", SIXFOLD_LINES, *six)]
    if machine.generator == "doubly-fed":
        lines += _series("comb", "generator", "the phase belts' rate", SIXFOLD_LINES, 6 * pairs)
    return Catalogue([*electrical(machine).lines, *lines], machine)


def _span(corners: Real) -> Real:
    """A line that changes sign, as slip does at synchronous speed, passes through zero."""
    low, high = corners.min(axis=-2), corners.max(axis=-2)
    spans = np.empty((*low.shape, 2))
    spans[..., 0], spans[..., 1] = np.maximum(np.maximum(low, -high), 0.0), np.maximum(high, -low)
    return spans


def shafts(machine: Machine) -> list[Shaft]:
    """Every shaft that the description names, each speed once."""
    named = [GENERATOR, machine.rotor, *(bearing.shaft for bearing in machine.bearings)]
    named += [s for gear in machine.gears for s in (gear.input, gear.output, gear.planet) if s]
    return list({round(shaft.ratio, 9): shaft for shaft in reversed(named)}.values())[::-1]


def _series(
    kind: Kind,
    part: str,
    name: str,
    count: int,
    order: float = 0.0,
    supply: float = 0.0,
    slack: float = 0.0,
) -> Iterator[ForcingFrequency]:
    for k in range(1, count + 1):
        yield ForcingFrequency(kind, part, _times(k, name), k, k * order, k * supply, slack=slack)


def _times(harmonic: int, name: str) -> str:
    return name if harmonic == 1 else f"{harmonic} × {name}"


def _mechanical(
    machine: Machine, signal: Signal, shaft_harmonics: int
) -> Iterator[ForcingFrequency]:
    for shaft in shafts(machine):
        name = f"the {shaft.name} shaft's speed"
        yield from _series(
            "shaft", shaft.name, name, shaft_harmonics, shaft.ratio, slack=shaft.error
        )
    passing = machine.blades * machine.rotor.ratio
    yield from _series(
        "blades", "rotor", "blade passing", HARMONICS, passing, slack=machine.rotor.error
    )
    for gear in machine.gears:
        # Inertia smooths the torque, so that only a mesh's first sidebands reach the current.
        yield from _gear(gear, (-1, 1) if signal == "current" else (-2, -1, 1, 2))
        if signal == "vibration":  # the torque is the same wherever the planets are
            yield from _passing(gear)
    for bearing in machine.bearings:
        for fault, order in bearing.orders.by_fault().items():
            for k in (1, 2):
                at = k * order * bearing.shaft.ratio
                yield ForcingFrequency(
                    "bearing", bearing.name, _times(k, fault), k, at, slack=ORDER_TOLERANCE
                )


def _gear(gear: Gear, sidebands: tuple[int, ...]) -> Iterator[ForcingFrequency]:
    teeth = {
        f"the {wheel}'s tooth rate": order * gear.input.ratio
        for wheel, order in gear.tooth_orders.items()
    }
    slack = gear.input.error
    for name, order in teeth.items():
        yield from _series("tooth", gear.name, name, HARMONICS, order, slack=slack)
    if not gear.mesh_order:
        return
    spacings = teeth | {"input speed": gear.input.ratio, "output speed": gear.output.ratio}
    distinct = {round(order, 9): (name, order) for name, order in reversed(spacings.items())}
    meshing = gear.mesh_order * gear.input.ratio
    for mesh in _series("mesh", gear.name, "the mesh frequency", HARMONICS, meshing, slack=slack):
        yield mesh
        for name, spacing in distinct.values():
            for k in sidebands:
                words = f"{mesh.name} {'less' if k < 0 else 'plus'} {_times(abs(k), name)}"
                harmonic = max(mesh.harmonic, abs(k))
                order = mesh.order + k * spacing
                yield ForcingFrequency(
                    "sideband", gear.name, words, harmonic, order, slack=slack, carrier=mesh.order
                )


def _passing(gear: Gear) -> Iterator[ForcingFrequency]:
    """The lines that a sensor hears in place of a planetary stage's mesh."""
    for k in range(1, HARMONICS + 1):
        for heard in heard_orders(k * gear.mesh_order, gear.planets):
            if heard != k * gear.mesh_order:
                name = f"{_times(k, 'the mesh frequency')}, as the planets pass"
                order = heard * gear.input.ratio
                yield ForcingFrequency("passing", gear.name, name, k, order, slack=gear.input.error)


def _electrical(machine: Machine, signal: Signal) -> Iterator[ForcingFrequency]:
    pairs, frequency = machine.pole_pairs, "the stator's frequency"
    if not machine.grid_tied:
        yield from _mains(machine, signal)
        if pairs:
            yield from _series("supply", "generator", frequency, SUPPLY_HARMONICS, order=pairs)
        return
    yield from _series("supply", "grid", frequency, SUPPLY_HARMONICS, supply=1)
    if not pairs:  # only currents need them
        return
    # A rotor current's offset shows at slip frequency, and unequal rotor phases at twice that.
    slips = [_slip("slip", k, pairs) for k in (1, 2, 4)]
    # A cage has no converter, but its phase belts put a line at six times slip all the same.
    count = DEAD_TIME_LINES if machine.generator == "doubly-fed" else 1
    sixfold = [_slip("dead time", 6 * k, pairs) for k in range(1, count + 1)]
    yield from slips + sixfold
    if machine.generator == "doubly-fed":
        yield from _series("comb", "generator", "the phase belts' rate", COMB_LINES, 6 * pairs)
        # Blade passing shakes the speed, and dead time's lines many times as much.
        passing = machine.blades * machine.rotor.ratio
        for line in sixfold[:HARMONICS]:
            for word, step in (("less", -passing), ("plus", passing)):
                name, order = f"{line.name} {word} blade passing", line.order + step
                yield replace(line, kind="mixed", name=name, order=order)
    # Unbalance (2f) and the fifth and seventh harmonics (6f) carry the stronger lines' sidebands.
    turning = _series("shaft", "generator", "the generator shaft's speed", 2, 1.0)
    for side in [*turning, slips[1], sixfold[0]]:
        for h, sign in ((2, -1), (2, 1), (6, -1), (6, 1)):
            name = f"{_times(h, frequency)} {'less' if sign < 0 else 'plus'} {side.name}"
            order, supply = sign * side.order, h + sign * side.supply
            yield ForcingFrequency("mixed", "generator", name, h, order, supply, slips=side.slips)


def _slip(kind: Kind, times: int, pairs: int) -> ForcingFrequency:
    name = _times(times, "slip")
    return ForcingFrequency(kind, "generator", name, times, -times * pairs, times, slips=True)


def _mains(machine: Machine, signal: Signal) -> Iterator[ForcingFrequency]:
    """Where the description does not say which mains it is, it may be either."""
    for hz in [machine.grid_hz] if machine.grid_hz else [50.0, 60.0]:
        name = f"the {hz:g} Hz mains"
        # A converter's link ripples at twice and six times the mains, which modulates the current.
        for k in MAINS_HARMONICS if signal == "vibration" else (2, 6):
            yield ForcingFrequency("mains", "grid", _times(k, name), k, hz=k * hz)

"""Where bearing lines may lie in the current's order spectrum, and what else lies there."""

import math
from dataclasses import dataclass

import numpy as np

from edge.detectors.bearing.cusum import REACH
from edge.dsp.signals import Frame, Framing, Real
from edge.findings import Subject
from edge.machine import GENERATOR, ORDER_TOLERANCE, Machine, Shaft

FRAME_REVS = 100
SURROUND = 8  # bins kept on each side of a window, to see what a line's neighbours do

PARTS = {
    "bearing_outer": "outer race",
    "bearing_inner": "inner race",
    "bearing_roller": "rollers",
    "bearing_cage": "cage",
}

# The lines of a healthy machine with slip, in multiples of supply, slip and shaft frequency.
_SIDES = ((2, 0), (-2, 0), (0, 1), (0, -1), (0, 2), (0, -2))
_SUPPLY, _SLIP, _SHAFT = np.array(
    [(0, k, 0) for k in (1, 2, 4, 6)] + [(h, *side) for h in (2, 6) for side in _SIDES]
).T


@dataclass(frozen=True)
class Window:
    """The bins in which one fault of one bearing is sought."""

    subject: Subject
    shaft: Shaft
    order: float
    low: int
    high: int  # one past the last

    @property
    def framing(self) -> Framing:
        return Framing(self.shaft, (self.high + SURROUND + REACH) / FRAME_REVS, FRAME_REVS)


def windows(machine: Machine) -> list[Window]:
    tolerance = ORDER_TOLERANCE + machine.speed_tolerance
    found = []
    for bearing in machine.bearings:
        for fault, order in bearing.orders.by_fault().items():
            low = max(round(order * (1 - tolerance) * FRAME_REVS), REACH + SURROUND)
            high = max(round(order * (1 + tolerance) * FRAME_REVS), low) + 1
            found.append(Window(Subject(fault, bearing.name), bearing.shaft, order, low, high))
    return found


def gear_orders(machine: Machine, shaft: Shaft) -> Real:
    """Lines that a healthy drivetrain locks to `shaft`, other than that shaft's own harmonics."""
    orders = [k * machine.rotor.ratio for k in range(1, 3 * machine.blades + 1)]
    orders += [k * GENERATOR.ratio for k in range(1, 7)]
    for gear in machine.gears:
        sides = {0.0, gear.output.ratio, 2 * gear.output.ratio}
        sides |= {order * gear.input.ratio for order in gear.tooth_orders.values()}
        orders += [k * side for side in sides for k in (1, 2, 3)]
        for mesh in gear.mesh_order * gear.input.ratio * np.arange(1, 4):
            orders += [mesh + sign * side for side in sides for sign in (-1, 1)]
    own = [order / shaft.ratio for order in orders]
    return np.array([order for order in own if abs(order - round(order)) > 1e-6])


def electrical_orders(machine: Machine, frame: Frame) -> Real:
    """Where the supply's harmonics, unbalance and slip put lines in this frame."""
    supply_hz = frame.fundamental_hz
    harmonics = np.arange(1, 13) * supply_hz / frame.speed_hz
    if not (machine.grid_tied and machine.pole_pairs):
        return harmonics
    # Slip lines move several times as fast as the speed, so one mean speed would misplace them.
    speeds_hz = frame.speeds_hz[2::4, np.newaxis]
    supply, generator = supply_hz / speeds_hz, 1 / frame.shaft.ratio
    slip = supply - machine.pole_pairs * generator
    moving = _SUPPLY * supply + _SLIP * slip + _SHAFT * generator
    return np.concatenate([harmonics, np.abs(moving).ravel()])


def is_offspring(order: float, parent: float) -> bool:
    """Whether a line at `order` may be a harmonic of one at `parent`, or its shaft sideband."""
    near = 1.2 / FRAME_REVS
    sidebands = (order + sign * k * parent for k in (1, 2) for sign in (-1, 1))
    harmonic = round(order / parent)
    return any(abs(math.remainder(side, 1)) < near for side in sidebands) or (
        harmonic > 1 and abs(order - harmonic * parent) < near * math.sqrt(harmonic)
    )

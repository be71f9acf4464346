"""Where bearing lines may lie in the current's order spectrum, and what else lies there."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.detectors.bearing.cusum import LOBE, REACH
from edge.detectors.catalogue import MECHANICAL, Catalogue, Running, electrical
from edge.dsp.signals import Frame, Framing
from edge.findings import Subject
from edge.machine import ORDER_TOLERANCE, Machine, Shaft

FRAME_REVS = 100
SURROUND = 8  # bins kept on each side of a window, to see what a line's neighbours do

PARTS = {
    "bearing_outer": "outer race",
    "bearing_inner": "inner race",
    "bearing_roller": "rollers",
    "bearing_cage": "cage",
}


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


class Explained:
    """What the catalogue puts in the spectrum of one shaft."""

    def __init__(self, machine: Machine, shaft: Shaft) -> None:
        self._machine, self._shaft = machine, shaft
        self._mechanical = Catalogue.of(machine, "current").only(*MECHANICAL).without("bearing")
        self._electrical = electrical(machine)
        self._running = Running(*machine.shaft_hz)

    def hidden(self, frame: Frame, bins: NDArray[np.intp]) -> NDArray[np.bool_]:
        """The bins in which an electrical line spent much of this frame. Give it every frame."""
        self._running = Running.mostly(frame, self._machine)
        low, high = FRAME_REVS * self._electrical.orders(self._shaft, self._running).T[..., None]
        hidden: NDArray[np.bool_] = ((low - LOBE < bins) & (bins < high + LOBE)).any(axis=0)
        return hidden

    def is_whole(self, order: float, error: float) -> bool:
        """Whether a line may be a harmonic of this shaft."""
        return abs(order - round(order)) < error + order * self._running.error

    def is_mechanical(self, order: float, error: float) -> bool:
        """Whether it may be another shaft's, or the blades' or a gear's, and is not that."""
        lines = self._mechanical.explain(order, self._shaft, self._running, error)
        return any(abs(math.remainder(line.order / self._shaft.ratio, 1)) > 1e-6 for line in lines)


def is_offspring(order: float, parent: float) -> bool:
    """Whether a line at `order` may be a harmonic of one at `parent`, or its shaft sideband."""
    near = 1.2 / FRAME_REVS
    sidebands = (order + sign * k * parent for k in (1, 2) for sign in (-1, 1))
    harmonic = round(order / parent)
    return any(abs(math.remainder(side, 1)) < near for side in sidebands) or (
        harmonic > 1 and abs(order - harmonic * parent) < near * math.sqrt(harmonic)
    )

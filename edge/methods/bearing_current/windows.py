"""Where bearing lines may lie in the current's order spectrum, and what else lies there."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.catalogue import (
    MECHANICAL,
    Catalogue,
    ForcingFrequency,
    Running,
    electrical,
    slip_unknown,
)
from edge.dsp.signals import Complex, Frame, Framing, Real
from edge.findings import Subject
from edge.machine import ORDER_TOLERANCE, Machine, Shaft
from edge.methods.bearing_current.cusum import LOBE, REACH

FRAME_REVS = 100
SHORT_REVS = 16  # two minutes of a large rotor in light wind
LULL_EVERY_S = 120.0  # a frame that fills sooner than this seldom meets a lull
MOST_CARRIED = 0.5  # 2 % of unbalance draws half of a cage's current at a quarter of full load
CARRIED_MARGIN = 6  # over the product of two lines' depths, which is that of their mixture
SURROUND = 8  # bins kept on each side of a window, to see what a line's neighbours do

# As they stand in the names of stored baselines.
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
    revs: int = FRAME_REVS

    @classmethod
    def about(
        cls, machine: Machine, subject: Subject, shaft: Shaft, order: float, revs: int = FRAME_REVS
    ) -> "Window":
        tolerance = ORDER_TOLERANCE + machine.speed_tolerance
        low = max(round(order * (1 - tolerance) * revs), REACH + SURROUND)
        high = max(round(order * (1 + tolerance) * revs), low) + 1
        return cls(subject, shaft, order, low, high, revs)

    @property
    def framing(self) -> Framing:
        top_order = (self.high + SURROUND + REACH) / self.revs
        if self.revs == FRAME_REVS:
            return Framing(self.shaft, top_order, FRAME_REVS)
        return Framing(
            self.shaft, top_order, self.revs, shortest_revs=self.revs, through_lulls=True
        )


def windows(machine: Machine, revs: int = FRAME_REVS) -> list[Window]:
    return [
        Window.about(machine, Subject(fault, bearing.name), bearing.shaft, order, revs)
        for bearing in machine.bearings
        for fault, order in bearing.orders.by_fault().items()
    ]


def short_windows(machine: Machine) -> list[Window]:
    """Those of slow shafts that a short frame has room for. A cage's order is too near 0."""
    return [
        window
        for window in windows(machine, SHORT_REVS)
        if window.low > REACH + SURROUND
        and FRAME_REVS / (machine.shaft_hz[1] * window.shaft.ratio) > LULL_EVERY_S
    ]


class KnownLines:
    """What the catalogue puts in the spectrum of one shaft."""

    def __init__(self, machine: Machine, shaft: Shaft) -> None:
        self._machine, self._shaft = machine, shaft
        self._mechanical = Catalogue.of(machine, "current").only(*MECHANICAL).without("bearing")
        self._electrical = electrical(machine)
        self._mirrored = Catalogue.of(machine, "current").where(
            lambda line: line.kind == "comb" or (line.kind == "bearing" and line.harmonic == 1)
        )
        # Against a measured angle the slip's lines are smeared, and so cannot bound their mixtures.
        lines, unsmeared = self._electrical.lines, slip_unknown(machine)
        self._bounded = np.array([k.kind == "mixed" and (unsmeared or not k.slips) for k in lines])
        self._running = Running(*machine.shaft_hz, machine.speed_tolerance)

    def hidden(self, frame: Frame, bins: NDArray[np.intp]) -> NDArray[np.bool_]:
        """The bins in which an electrical line spent much of this frame. Give it every frame."""
        self._running = frame.running_mostly(self._machine)
        places = frame.frame_revs * self._electrical.orders(self._shaft, self._running)
        for index in np.flatnonzero(self._bounded & (places[:, 0] < len(frame.amplitude))):
            most = self._most_carried(frame, self._electrical.lines[index], places)
            if most < math.inf and _deepest(frame, *places[index]) > most:
                places[index] = np.inf  # what lies there is something else
        low, high = np.sort(places.T)
        # More lines have begun by a hidden bin than have ended.
        return np.searchsorted(low - LOBE, bins) > np.searchsorted(high + LOBE, bins, "right")

    def _most_carried(self, frame: Frame, mixed: ForcingFrequency, places: Real) -> float:
        """How deep a line can be that the grid's unbalance or harmonics carry there from the
        shaft's or the slip's own. One current mirrors them in full.
        """
        if frame.phases != 3:
            return math.inf
        if not mixed.slips:
            turn, error = frame.frame_revs / self._shaft.ratio, self._running.error
            causes = [(k * turn * (1 - error), k * turn * (1 + error)) for k in (1, 2)]
            return MOST_CARRIED * max(_deepest(frame, *cause) for cause in causes)
        kinds = [(line.kind, line.harmonic) for line in self._electrical.lines]
        carrier, cause = (places[kinds.index(k)] for k in (("supply", mixed.harmonic), ("slip", 2)))
        if cause[0] < 4 * LOBE:
            return math.inf  # with so little slip, the carrier's own skirt lies there
        return CARRIED_MARGIN * _deepest(frame, *carrier) * _deepest(frame, *cause)

    def is_overtone(self, frame: Frame, order: float, depth: float) -> bool:
        """A line of depth d, such as a broken bar's, distorts by up to d² at twice its order.
        Off the grid, gusts in the phase are as deep, but are no lines.
        """
        half = order * frame.frame_revs / 2
        return self._machine.grid_tied and depth < _deepest(frame, half, half) ** 2

    def may_be_mirror(self, frame: Frame, order: float) -> bool:
        """One current repeats each line twice the fundamental below its own place."""
        source = order + 2 * frame.fundamental_hz / frame.speed_hz
        lines = self._mirrored.explain(source, self._shaft, self._running, LOBE / frame.revs)
        return bool(lines)

    def is_whole(self, order: float, error: float) -> bool:
        """Whether a line may be a harmonic of this shaft."""
        return abs(order - round(order)) < error + self.reach(order)

    def mechanical(self, order: float, error: float) -> list[ForcingFrequency]:
        """The lines of other shafts, blades and gears that it may be, whole orders apart."""
        lines = self._mechanical.explain(order, self._shaft, self._running, error)
        return [k for k in lines if abs(math.remainder(k.order / self._shaft.ratio, 1)) > 1e-6]

    def takes(self, order: float, error: float) -> bool:
        """Whether any line of the drivetrain may lie there."""
        return self.is_whole(order, error) or bool(self.mechanical(order, error))

    def reach(self, order: float) -> float:
        """How far the speed's error may move a line of this order."""
        return order * self._running.error


def _deepest(frame: Frame, low: float, high: float) -> float:
    """Endless beyond the frame's reach."""
    if low + LOBE >= len(frame.amplitude):
        return math.inf
    bins = slice(int(low), int(high) + 2)
    return float(max(np.abs(frame.amplitude[bins]).max(), np.abs(frame.phase[bins]).max()))


def is_offspring(order: float, parent: float, revs: int) -> bool:
    """Whether a line at `order` may be a harmonic of one at `parent`, or its shaft sideband."""
    near = 1.2 / revs
    sidebands = (order + sign * k * parent for k in (1, 2) for sign in (-1, 1))
    harmonic = round(order / parent)
    return any(abs(math.remainder(side, 1)) < near for side in sidebands) or (
        harmonic > 1 and abs(order - harmonic * parent) < near * math.sqrt(harmonic)
    )


# The rows of `powers`. RAW + AMPLITUDE and RAW + PHASE have no shaft harmonic cancelled.
AMPLITUDE, PHASE, UPPER, LOWER, RAW = range(5)
_MIX = np.array([[1, 0], [0, 1j], [0.5, 0.5j], [0.5, -0.5j], [1, 0], [0, 1j]])
_GUST_BINS = slice(12, 80)  # every cage order, and the bins that give its floor


def powers(frame: Frame, machine: Machine, bins: int) -> Real:
    a, p = frame.amplitude[:bins], frame.phase[:bins]
    if machine.speed_from == "current" and frame.frame_revs == FRAME_REVS:
        a = _without_gusts(a, 1j * p)
    spectra = _MIX @ [a, p]
    if machine.speed_from != "stated" and frame.revs == frame.frame_revs:
        _cancel_harmonics(spectra[:RAW], frame.frame_revs)
    power: Real = spectra.real**2 + spectra.imag**2
    return power


def _without_gusts(amplitude: Complex, phase: Complex) -> Complex:
    """Gusts bury the cage's order on a slow machine. They move speed and current together, so
    the part of the amplitude that follows the speed is taken out, where that is most of it.
    """
    orders = np.arange(_GUST_BINS.start, _GUST_BINS.stop)
    speed = phase[_GUST_BINS] * orders
    # Gusts fall steeply with order; weighted so, each bin has its say in the fit.
    cause, effect = speed * orders**2, amplitude[_GUST_BINS] * orders**2
    cross, power = np.vdot(cause, effect), np.vdot(cause, cause).real
    if abs(cross) ** 2 <= 0.5 * power * np.vdot(effect, effect).real:
        return amplitude
    calmed = amplitude.copy()
    calmed[_GUST_BINS] -= cross / power * speed
    return calmed


def _cancel_harmonics(spectra: Complex, revs: int) -> None:
    """Take each shaft harmonic out of the two bins beside it, so that a line there can be seen.

    On a measured angle a harmonic lies exactly on a bin, and Hann puts -1/2 of it into each
    neighbour. Adding that back leaves them 7/12 of their noise power, which is then restored.
    """
    halves = spectra[:, revs:-1:revs] / 2
    for side in (-1, 1):
        beside = spectra[:, revs + side :: revs][:, : halves.shape[1]]
        beside += halves
        beside *= (12 / 7) ** 0.5

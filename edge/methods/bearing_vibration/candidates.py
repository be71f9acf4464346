"""The faults that may put lines in one shaft's map, and the lines that a found one claims."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Indices, Mask, Real
from edge.dsp.vibration.order_lines import LINE_WIDTH, Lines
from edge.findings import Subject
from edge.machine import Bearing, Machine, Shaft


class Candidate(NamedTuple):
    """Orders are nominal, and count turns of the map's shaft."""

    subject: Subject
    order: float
    shaft: float  # the bearing's own
    cage: float
    carrier: float  # for a planet's bearing, and otherwise 0
    carried_by: str
    heard: bool  # the description says that this sensor hears the bearing

    @property
    def spacing(self) -> float:
        """Of its sidebands; 0 for damage that stands still in the load zone."""
        return {"shaft": self.shaft, "cage": self.cage}.get(self.carried_by, 0.0)

    @property
    def is_cage(self) -> bool:
        return self.subject.fault == "bearing_cage"


def carried_by(bearing: Bearing, fault: str) -> str:
    """What carries the damage through the load zone, and so spaces its sidebands, if anything."""
    if fault == f"bearing_{bearing.turning}":
        return "shaft"
    return "cage" if fault == "bearing_roller" else ""


def candidates(machine: Machine, shaft: Shaft, heard: list[str]) -> list[Candidate]:
    """Those of other shafts are there so that their harmonics and sidebands are not blamed on
    this one's bearings. Their own maps judge them.
    """
    carriers = {gear.planet: gear.input.ratio for gear in machine.gears}
    found = []
    for bearing in machine.bearings:
        own, near, turns = bearing.shaft == shaft, bearing.name in heard, bearing.shaft.ratio
        for fault, order in bearing.orders.by_fault().items():
            if near if own else fault != "bearing_cage":
                ratios = order * turns, turns, bearing.orders.cage * turns
                at, once, cage = (ratio / shaft.ratio for ratio in ratios)
                carrier = carriers.get(bearing.shaft, 0.0) / shaft.ratio
                by = carried_by(bearing, fault)
                found.append(
                    Candidate(Subject(fault, bearing.name), at, once, cage, carrier, by, near)
                )
    return found


# In a band where a fault rings, a family this much weaker may be only its by-product. Any other
# damage brings cage lines with it.
BY_PRODUCT = 1 / 3
CAGE_BY_PRODUCT = 2.0
# Far sidebands, and those mirrored at order 0, are weaker than the near ones. The other race's
# line lies on one of them, since the two orders add up to the number of rollers.
FAR_SHARE = 0.5
NEAR_SIDEBANDS = 3
LOAD_ZONE_SIDEBANDS = 6  # a narrow load zone makes many


class Claims:
    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        # For each band and bin, the strongest line that something already found could put there.
        self._heights: NDArray[np.float32] = np.zeros(lines.ratio.shape, "f4")
        self._strongest = np.zeros(len(lines.ratio))
        self._named: list[tuple[float, float, Real]] = []  # order, shaft and strengths
        self.faults = 0

    def add(self, candidate: Candidate, order: float, speed_factor: float, fault: bool) -> None:
        """A line claims its harmonics and their sidebands, in each band up to its own strength.

        `fault`: it is strong enough to be named.
        """
        lines, shaft = self._lines, candidate.shaft * speed_factor
        cage, carrier = candidate.cage * order / candidate.order, candidate.carrier * speed_factor
        strengths = lines.by_band(order)
        near = np.arange(-NEAR_SIDEBANDS, NEAR_SIDEBANDS + 1.0)
        sidebands = np.outer([shaft, cage], near).ravel()
        if candidate.carried_by == "shaft":
            sidebands = shaft * np.arange(-LOAD_ZONE_SIDEBANDS, LOAD_ZONE_SIDEBANDS + 1.0)
            every = shaft * np.arange(-4 * round(order / shaft), 2 * order / shaft)
            self._mark(order * np.arange(1.0, 3), every, FAR_SHARE * strengths)
        if carrier:  # a planet's damage comes and goes as the carrier takes it past the sensor
            sidebands = np.add.outer(sidebands, carrier * near[1:-1]).ravel()
        self._mark(order * np.arange(lines.top_order / order + 1), sidebands, strengths)
        if fault:
            self._strongest = np.maximum(self._strongest, strengths)
            self._named.append((order, shaft, strengths))
            self.faults += 1

    def add_unnamed(self, order: float, shaft: float) -> None:
        """For impacts of no described part, which may have a turning ring's sidebands."""
        stranger = Candidate(Subject("", ""), order, shaft, 0.0, 0.0, "shaft", heard=True)
        self.add(stranger, order, 1.0, fault=True)

    def take(self, bands: Indices, orders: Real) -> Mask:
        """Whether each line is claimed in any way."""
        strengths, bins = self._lines.strength(bands, orders), self._lines.bins_near(bands, orders)
        claimed = self.cover(bands, bins) | self.by_product("", bands, strengths)
        return claimed | self._mixed(bands, orders, strengths)

    def cover(self, bands: Indices, bins: Indices) -> Mask:
        return np.asarray(self._heights[bands, bins] >= self._lines.map.coherence[bands, bins])

    def by_product(self, fault: str, bands: Indices, strengths: Real) -> Mask:
        share = CAGE_BY_PRODUCT if fault == "bearing_cage" else BY_PRODUCT
        return np.asarray(strengths < share * self._strongest[bands])

    def _mixed(self, bands: Indices, orders: Real, strengths: Real) -> Mask:
        """Gross damage mixes with its shaft's every harmonic, further and more strongly than
        `cover` allows. This is whether each line lies on such a product, where the damage rings.
        """
        found = np.zeros(len(bands), bool)
        for order, shaft, rings in self._named:
            rest = orders[:, None] - order * np.arange(-1, 3)
            off = np.abs(rest - shaft * np.rint(rest / shaft)).min(axis=1)
            near = off < 2 / self._lines.revs + LINE_WIDTH * order
            near |= orders < 2 * shaft  # the higher products together make a dense comb
            found |= near & (rings[bands] > FAR_SHARE * strengths)
        return found

    def _mark(self, harmonics: Real, sidebands: Real, strengths: Real) -> None:
        revs, marked = self._lines.revs, np.zeros(self._heights.shape[1], bool)
        for harmonic in harmonics:
            # Slip widens each harmonic in proportion, and its sidebands with it.
            reach = max(1, round(LINE_WIDTH * harmonic * revs / 2))
            middles = np.rint(np.abs(harmonic + sidebands) * revs).astype(np.intp)
            bins = np.add.outer(middles, np.arange(-reach, reach + 1)).ravel()
            marked[bins[(bins >= 0) & (bins < len(marked))]] = True
        self._heights[:, marked] = np.maximum(self._heights[:, marked], strengths[:, None])

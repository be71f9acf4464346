"""The faults that may put a line in one shaft's map, and where their sidebands would be."""

from typing import NamedTuple

from edge.findings import Subject
from edge.machine import Bearing, Machine, Shaft


class Suspect(NamedTuple):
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


def suspects(machine: Machine, shaft: Shaft, heard: list[str]) -> list[Suspect]:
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
                    Suspect(Subject(fault, bearing.name), at, once, cage, carrier, by, near)
                )
    return found

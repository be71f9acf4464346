"""A stage's wheels, counted in teeth: one tooth is one cycle of the mesh."""

import math
from dataclasses import dataclass

from edge.machine import Gear

HARMONICS = 3  # of the mesh


@dataclass(frozen=True)
class Wheel:
    stage: str
    name: str
    teeth: int
    planets: int  # of its stage; 0 for a parallel one
    mesh_teeth: int  # that mesh in one turn of the stage's input: the ring's, if it is planetary
    mesh_order: float  # teeth for one turn of the generator

    @property
    def meetings(self) -> int:
        """How often each of its teeth comes into the same contact, in one turn of the wheel."""
        return self.planets if self.name in ("sun", "ring") else 1

    @property
    def period(self) -> float:
        """The teeth that pass between two of those contacts."""
        return self.teeth / self.meetings

    @property
    def order(self) -> float:
        """Contacts of one tooth for one turn of the generator."""
        return self.mesh_order / self.period

    def times_as_fast(self, other: "Wheel") -> int:
        """How many contacts its tooth makes for one of the other's; 0 if not a whole number."""
        ratio = self.order / other.order
        return round(ratio) if math.isclose(ratio, round(ratio), rel_tol=1e-6) else 0


def wheels_of(gear: Gear) -> list[Wheel]:
    planets = round(gear.tooth_orders.get("ring", 0))
    return [
        Wheel(
            gear.name,
            name,
            round(gear.mesh_order / order * (planets if name in ("sun", "ring") else 1)),
            planets,
            round(gear.mesh_order),
            gear.mesh_order * gear.input.ratio,
        )
        for name, order in gear.tooth_orders.items()
    ]

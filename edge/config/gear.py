"""The [[gear]] table."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from drivers.settings import Name, Problem, Table
from edge import machine

Teeth = Annotated[int | None, Field(ge=5, le=2000)]
_GEAR_KEYS = {
    "parallel": ("input_teeth", "output_teeth"),
    "planetary": ("sun_teeth", "planet_teeth", "ring_teeth", "planets"),
}


class Gear(Table):
    """One stage, listed from rotor to generator. Planetary: fixed ring, carrier in, sun out."""

    name: Name = Field(description="the name of the stage, and of its output shaft")
    type: Literal["parallel", "planetary"] = Field("parallel", description="the kind of stage")
    input_teeth: Teeth = Field(None, description="teeth of the wheel on the rotor's side")
    output_teeth: Teeth = Field(None, description="teeth of the pinion on the generator's side")
    sun_teeth: Teeth = Field(None, description="teeth of the sun wheel")
    planet_teeth: Teeth = Field(None, description="teeth of one planet")
    ring_teeth: Teeth = Field(None, description="teeth of the fixed ring")
    planets: int | None = Field(None, ge=1, le=12, description="the number of planets")

    def problems(self) -> Iterator[Problem]:
        for kind, keys in _GEAR_KEYS.items():
            for key in keys:
                if kind == self.type and getattr(self, key) is None:
                    yield Problem("", f'a "{kind}" stage needs {key}; add it')
                elif kind != self.type and getattr(self, key) is not None:
                    yield Problem(key, f'{key} belongs to type = "{kind}"; remove it or set type')
        if self.ring_teeth and self.sun_teeth and self.ring_teeth <= self.sun_teeth:
            yield Problem("ring_teeth", "ring_teeth must exceed sun_teeth; are they swapped?")
        if self.name in ("rotor", "generator"):
            yield Problem("name", f'"{self.name}" is the name of a shaft; choose another')

    @property
    def ratio(self) -> float:
        if self.input_teeth and self.output_teeth:
            return self.input_teeth / self.output_teeth
        assert self.ring_teeth and self.sun_teeth
        return 1 + self.ring_teeth / self.sun_teeth

    def stage(self, driving: machine.Shaft, driven: machine.Shaft) -> machine.Gear:
        if self.input_teeth:
            wheels = {"wheel": 1.0, "pinion": self.ratio}
            return machine.Gear(self.name, driving, driven, self.input_teeth, wheels)
        assert self.ring_teeth and self.sun_teeth and self.planet_teeth and self.planets
        wheels = {
            "sun": self.planets * self.ring_teeth / self.sun_teeth,
            "planet": self.ring_teeth / self.planet_teeth,
            "ring": float(self.planets),
        }
        planet = self.planet_shaft(driving.ratio)
        return machine.Gear(self.name, driving, driven, self.ring_teeth, wheels, planet)

    def planet_shaft(self, carrier_ratio: float) -> machine.Shaft | None:
        """A planet's turning on its pin."""
        if not (self.ring_teeth and self.planet_teeth):
            return None
        ratio = carrier_ratio * self.ring_teeth / self.planet_teeth
        return machine.Shaft(f"{self.name} planet", ratio)

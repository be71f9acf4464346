"""The tables that describe the machine, and their translation into a `Machine`."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ModelWrapValidatorHandler, model_validator

from drivers.settings import Name, Problem, Table
from drivers.sources.base import Input
from edge import machine
from edge.config.bearing import Bearing
from edge.config.gear import Gear


def _as_range(value: Any) -> Any:
    speeds = value if isinstance(value, list) else [value]
    numbers = all(type(speed) in (int, float) and 0.1 <= speed <= 100_000 for speed in speeds)
    if not numbers or len(speeds) not in (1, 2):
        raise ValueError("must be one speed or two, each from 0.1 to 100000")
    if speeds[0] > speeds[-1]:
        raise ValueError("must give the lower speed first")
    return float(speeds[0]), float(speeds[-1])


def _as_bands(value: Any) -> tuple[tuple[float, float], ...]:
    """A two-speed generator's ranges, the slow one first; none for any other."""
    if not (isinstance(value, list) and any(isinstance(band, list) for band in value)):
        return ()
    if len(value) != 2:
        raise ValueError("must give two ranges for two speeds: [[1000, 1012], [1500, 1517]]")
    slow, fast = sorted(map(_as_range, value))
    if slow[1] >= fast[0]:
        raise ValueError("has two ranges that overlap; give one range that spans both")
    return slow, fast


def _as_span(value: Any) -> Any:
    bands = _as_bands(value)
    return (bands[0][0], bands[1][1]) if bands else _as_range(value)


class Turbine(Table):
    name: Name = Field(description='the name of this turbine, such as "WT07"')
    generator: Literal["synchronous", "doubly-fed", "induction"] | None = Field(
        None, description="the kind of generator"
    )
    pole_pairs: int | None = Field(None, ge=1, le=500, description="half the number of poles")
    speed_rpm: Annotated[tuple[float, float], BeforeValidator(_as_span)] = Field(
        description="the generator shaft's working range, such as [360, 780], or its one speed"
    )
    grid_hz: float | None = Field(None, ge=3, le=400, description="the grid frequency, 50 or 60")
    rated_current_a: float | None = Field(None, gt=0, description="the nameplate current (RMS)")
    blades: int = Field(3, ge=1, le=50, description="the number of rotor blades")
    gear_ratio: float | None = Field(
        None, ge=0.01, le=1000, description="generator revolutions for one of the rotor's"
    )
    grid_unbalance_percent: float | None = Field(
        None, ge=0, le=10, description="the most voltage unbalance that the grid shows, such as 2"
    )
    _speed_bands_rpm: tuple[tuple[float, float], ...] = ()

    @model_validator(mode="wrap")
    @classmethod
    def _keep_bands(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        turbine = validate(given)
        if isinstance(given, dict):
            turbine._speed_bands_rpm = _as_bands(given["speed_rpm"])
        return turbine

    @property
    def speed_bands_rpm(self) -> tuple[tuple[float, float], ...]:
        """A two-speed generator's two ranges, which `speed_rpm` spans; otherwise empty."""
        return self._speed_bands_rpm

    def problems(self) -> Iterator[Problem]:
        if self.generator in ("doubly-fed", "induction") and self.grid_hz is None:
            yield Problem("generator", f'a "{self.generator}" generator needs grid_hz; add it')


class Channel(Input):
    scale: float = Field(
        1.0, ge=-1e12, le=1e12, description="amperes, volts, m/s2 or rpm per input unit"
    )
    bearings: list[str] = Field([], description='the bearings near this sensor, such as ["main"]')
    gears: list[str] = Field([], description='the gear stages near this sensor, such as ["fast"]')
    line_to_line: bool = Field(False, description="true for a voltage between two phases")
    pulses_per_rev: float | None = Field(
        None, gt=0, description="pulses for each revolution; leave out for an analogue signal"
    )
    shaft: str = Field("generator", description="the shaft that carries the speed sensor")

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if self.scale == 0:
            yield Problem("scale", "scale = 0 would erase the signal; give units per input unit")
        if isinstance(self.input, int) and self.input < 1:
            yield Problem("input", f"input = {self.input} does not exist; signals count from 1")
        kinds = {
            "bearings": "vibration",
            "gears": "vibration",
            "line_to_line": "voltage",
            "pulses_per_rev": "speed",
            "shaft": "speed",
        }
        for key, kind in kinds.items():
            if key in self.model_fields_set and self.kind != kind:
                yield Problem(key, f'{key} belongs to kind = "{kind}" channels; remove it')


def shafts(turbine: Turbine, gears: Sequence[Gear]) -> dict[str, machine.Shaft]:
    """Every shaft by name: "rotor", each stage's output and planet, and "generator"."""
    named = {"generator": machine.GENERATOR}
    ratio = 1.0
    for gear in reversed(gears):
        named[gear.name] = machine.GENERATOR if ratio == 1 else machine.Shaft(gear.name, ratio)
        ratio /= gear.ratio
        if planet := gear.planet_shaft(ratio):
            named.setdefault(planet.name, planet)
    if not gears and turbine.gear_ratio:
        ratio = 1 / turbine.gear_ratio
    named["rotor"] = machine.GENERATOR if ratio == 1 else machine.Shaft("rotor", ratio)
    return named


def describe(
    turbine: Turbine,
    channels: Sequence[Channel],
    bearings: Sequence[Bearing],
    gears: Sequence[Gear],
) -> machine.Machine:
    shaft = shafts(turbine, gears)
    driving = ["rotor", *(gear.name for gear in gears)]
    planets = shaft.keys() - {"generator", *driving}
    return machine.Machine(
        name=turbine.name,
        speed_rpm=turbine.speed_rpm,
        channels=tuple(
            machine.Channel(
                c.name,
                c.kind,
                c.scale,
                tuple(c.bearings),
                c.pulses_per_rev,
                shaft[c.shaft],
                tuple(c.gears),
                c.line_to_line,
            )
            for c in channels
        ),
        generator=turbine.generator,
        pole_pairs=turbine.pole_pairs,
        grid_hz=turbine.grid_hz,
        rated_current_a=turbine.rated_current_a,
        blades=turbine.blades,
        gear_ratio=1 / shaft["rotor"].ratio,
        bearings=tuple(b.on(shaft[b.shaft], b.shaft in planets) for b in bearings if not b.bare),
        gears=tuple(
            gear.stage(shaft[name], shaft[gear.name])
            for gear, name in zip(gears, driving, strict=False)
        ),
        bare_bearings=tuple(b.name for b in bearings if b.bare),
        grid_unbalance_percent=turbine.grid_unbalance_percent,
        speed_bands_rpm=turbine.speed_bands_rpm,
    )

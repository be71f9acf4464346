"""Kinematics: where a described machine's faults show, in multiples of a shaft's speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

# A speed range this narrow (the slip of a cage machine) is close enough to one speed.
FIXED_SPEED_SPREAD = 0.04
# Contact angle and slip move a bearing's true order by up to 2 %.
ORDER_TOLERANCE = 0.022
# Analysis goes on this far outside the stated speed range, as a share of its ends.
RANGE_MARGIN = 0.15
# Below this lie the modes of tower and blades, and a shaft's imbalance is too faint to be heard.
SLOWEST_SHAFT_LINE_HZ = 5.0

# How far a speed or a frequency may lie from the one in use, as shares.
GRID_WANDER = 0.002  # grids keep within 0.1 Hz, and a fixed speed wanders with them
SPEED_ERROR = 0.005  # of a speed that is followed, and of the ends of a stated range
ANALOGUE_ERROR = 0.01  # of an analogue sensor with its input, where a line must not be missed
NAMEPLATE_ERROR = 0.02  # of one stated figure; those of public rigs are off by up to 1.3 %

# The teeth that a stage may have, where only its ratio is known. A smaller pinion is undercut,
# and a larger one wastes room.
FEWEST_TEETH, MOST_PINION_TEETH, MOST_TEETH = 12, 60, 250

SpeedFrom = Literal[
    "current",  # a synchronous generator's frequency
    "channel",
    "stated",  # speed_rpm; of two speeds, the one that the signal shows
    "stator",  # the lines that a doubly-fed generator's rotor puts into its stator's current
    "vibration",  # the described gears' mesh lines, or the generator shaft's own
]


@dataclass(frozen=True)
class Shaft:
    name: str
    ratio: float  # its revolutions for one of the generator's
    error: float = 0.0  # of that, as a share, behind a stage whose ratio was rounded


GENERATOR = Shaft("generator", 1.0)


@dataclass(frozen=True)
class BearingOrders:
    """Defect frequencies in multiples of the bearing's own shaft speed."""

    outer: float
    inner: float
    ball_spin: float
    cage: float

    @classmethod
    def from_geometry(
        cls, rollers: int, roller_mm: float, pitch_mm: float, contact_angle_deg: float = 0.0
    ) -> "BearingOrders":
        """For a turning inner ring and a fixed outer ring (Qiao and Lu 2015)."""
        r = roller_mm / pitch_mm * math.cos(math.radians(contact_angle_deg))
        return cls(
            outer=rollers * (1 - r) / 2,
            inner=rollers * (1 + r) / 2,
            ball_spin=pitch_mm / (2 * roller_mm) * (1 - r**2),
            cage=(1 - r) / 2,
        )

    def by_fault(self) -> dict[str, float]:
        """A damaged roller strikes both races, so it shows at twice ball spin."""
        return {
            "bearing_outer": self.outer,
            "bearing_inner": self.inner,
            "bearing_roller": 2 * self.ball_spin,
            "bearing_cage": self.cage,
        }


@dataclass(frozen=True)
class Bearing:
    name: str
    orders: BearingOrders
    shaft: Shaft = GENERATOR
    # The ring that turns through the load. Its damage is modulated at shaft speed, and the cage's
    # order counts against the other ring.
    turning: Literal["inner", "outer"] = "inner"


@dataclass(frozen=True)
class Gear:
    """One gearbox stage. Its orders are multiples of its input (rotor-side) shaft's speed."""

    name: str
    input: Shaft
    output: Shaft
    mesh_order: float  # 0 where the teeth are not known
    tooth_orders: dict[str, float] = field(hash=False)  # how often one tooth meshes, by wheel
    planet: Shaft | None = None  # a planet's turning on its pin

    @property
    def ratio(self) -> float:
        return self.output.ratio / self.input.ratio

    @property
    def planets(self) -> int:
        return round(self.tooth_orders.get("ring", 0))

    def with_teeth(self, driving: int, driven: int) -> "Gear":
        """With so many on its wheel and pinion, or its ring and sun. Its output keeps its speed."""
        ratio = driving / driven + bool(self.planets)
        shaft = Shaft(self.input.name, self.output.ratio / ratio, self.output.error)
        orders = tooth_orders(ratio, self.planets)
        planet = self.planet and replace(self.planet, ratio=shaft.ratio * orders["planet"])
        return Gear(self.name, shaft, self.output, driving, orders, planet)

    def possible(self, error: float = 0.0) -> list["Gear"]:
        """Itself with any teeth that give its ratio, to within its rounding and a further share
        `error`. Those with the fewest come first.
        """
        if self.mesh_order:
            return [self]
        reach = self.ratio * (self.input.error - self.output.error + error + 1e-9)
        low, high = (self.ratio - bool(self.planets) + side * reach for side in (-1, 1))
        return [
            self.with_teeth(driving, driven)
            for driven in range(FEWEST_TEETH, MOST_TEETH)
            for driving in range(math.ceil(low * driven), math.floor(high * driven) + 1)
            if FEWEST_TEETH <= driving < MOST_TEETH
            and min(driving, driven) <= MOST_PINION_TEETH
            # Evenly spaced planets can be put in only if their count divides this sum.
            and (driving + driven) % (self.planets or 1) == 0
            and (not self.planets or driving - driven >= 2 * FEWEST_TEETH)
        ]


def in_train(gears: Sequence[Gear]) -> tuple[Gear, ...]:
    """Each at the speed that the next one's teeth give it, where those were only a ratio."""
    train = list(gears[-1:])
    for gear in reversed(gears[:-1]):
        factor = train[0].input.ratio / gear.output.ratio
        driving = replace(gear.input, ratio=factor * gear.input.ratio)
        planet = gear.planet and replace(gear.planet, ratio=factor * gear.planet.ratio)
        train.insert(0, replace(gear, input=driving, output=train[0].input, planet=planet))
    return tuple(train)


def heard_orders(mesh_order: float, planets: int) -> tuple[float, ...]:
    """Where a fixed sensor hears a mesh, or a harmonic of it, in orders of the stage's input.

    Each planet meshes in its own phase, and is loudest as it passes. Their sum has lines only at
    multiples of their count, and the nearest is the strongest; two may be equally near (McFadden
    and Smith 1985). Unequal planets bring the mesh's own line back, so both must be allowed for.
    """
    below = mesh_order % planets if planets else 0
    if not below:
        return (mesh_order,)
    sides = (-below, planets - below)
    return tuple(mesh_order + side for side in sides if abs(side) <= planets / 2)


def tooth_orders(ratio: float, planets: int) -> dict[str, float]:
    """From a stage's ratio alone. A planet is taken to fill the gap between sun and ring."""
    if not planets:
        return {"wheel": 1.0, "pinion": ratio}
    ring_over_sun = ratio - 1
    planet = 2 * ring_over_sun / (ring_over_sun - 1)
    return {"sun": planets * ring_over_sun, "planet": planet, "ring": float(planets)}


@dataclass(frozen=True)
class Channel:
    name: str
    kind: Literal["current", "vibration", "speed", "voltage"]
    scale: float = 1.0
    bearings: tuple[str, ...] = ()  # vibration: the bearings that it hears; empty means all
    pulses_per_rev: float | None = None  # speed: None for an analogue signal
    shaft: Shaft = GENERATOR  # speed: the shaft that carries the sensor
    gears: tuple[str, ...] = ()  # vibration: the gear stages that it hears; empty means all
    line_to_line: bool = False  # voltage: A to B, B to C and C to A, in place of phase voltages


class Limits(NamedTuple):
    """A site's own, on a slow value."""

    warning: float | None = None
    alarm: float | None = None
    low_warning: float | None = None
    low_alarm: float | None = None


@dataclass(frozen=True)
class Value:
    """A slow value, from the turbine's controller."""

    name: str
    kind: str
    limits: Limits = field(default_factory=Limits)
    group: str = ""  # of sister sensors
    part: str = ""  # what it is measured on: a bearing's or a gear's name, or "generator"
    ratio: float = 1.0  # speed: its shaft's revolutions for one of the generator's


@dataclass(frozen=True)
class Machine:
    name: str
    speed_rpm: tuple[float, float]  # the generator shaft's working range
    channels: tuple[Channel, ...]
    generator: Literal["synchronous", "doubly-fed", "induction"] | None = None
    pole_pairs: int | None = None
    grid_hz: float | None = None
    rated_current_a: float | None = None  # RMS
    blades: int = 3
    gear_ratio: float = 1.0  # generator revolutions for one of the rotor's
    bearings: tuple[Bearing, ...] = ()
    gears: tuple[Gear, ...] = ()
    bare_bearings: tuple[str, ...] = ()  # known only by name: noticed, but their faults not named
    grid_unbalance_percent: float | None = None  # the most negative sequence in the grid's voltage
    # A two-speed generator's two ranges, the slow one first; speed_rpm then spans both.
    speed_bands_rpm: tuple[tuple[float, float], ...] = ()
    values: tuple[Value, ...] = ()
    rated_power_kw: float | None = None
    normal_states: tuple[int, ...] = ()  # the codes by which a "state" value says normal running

    def value_row(self, kind: str) -> int | None:
        """Where the one value of an explaining kind, such as power, lies in a reading."""
        return next((row for row, value in enumerate(self.values) if value.kind == kind), None)

    def rows(self, kind: str) -> list[int]:
        """Where the channels of one kind lie in a block."""
        return [row for row, channel in enumerate(self.channels) if channel.kind == kind]

    def bearings_heard(self, accelerometer: Channel) -> list[str]:
        named = [*(bearing.name for bearing in self.bearings), *self.bare_bearings]
        return [name for name in named if name in (accelerometer.bearings or named)]

    def gears_heard(self, accelerometer: Channel) -> list[str]:
        named = [gear.name for gear in self.gears]
        return [name for name in named if name in (accelerometer.gears or named)]

    @property
    def rotor(self) -> Shaft:
        error = self.gears[0].input.error if self.gears else 0.0
        return GENERATOR if self.gear_ratio == 1 else Shaft("rotor", 1 / self.gear_ratio, error)

    @property
    def shaft_hz(self) -> tuple[float, float]:
        return self.speed_rpm[0] / 60, self.speed_rpm[1] / 60

    @property
    def grid_tied(self) -> bool:
        return self.generator in ("doubly-fed", "induction")

    @property
    def fundamental_hz(self) -> tuple[float, float]:
        """The range of the stator current's frequency."""
        if self.grid_tied:
            assert self.grid_hz
            return self.grid_hz, self.grid_hz
        assert self.pole_pairs
        return self.shaft_hz[0] * self.pole_pairs, self.shaft_hz[1] * self.pole_pairs

    @property
    def windings(self) -> tuple["Machine", ...]:
        """A two-speed generator as two machines of one speed each; any other as itself.

        Each has the pole pairs that put its speed nearest to the synchronous one.
        """
        return tuple(
            replace(self, speed_rpm=band, speed_bands_rpm=(), pole_pairs=self._pole_pairs_at(band))
            for band in self.speed_bands_rpm
        ) or (self,)

    def winding_at(self, speed_hz: float) -> "Machine":
        """The one of `windings` that runs nearest to this speed of the generator."""
        return min(self.windings, key=lambda winding: abs(sum(winding.shaft_hz) / 2 - speed_hz))

    def _pole_pairs_at(self, band_rpm: tuple[float, float]) -> int | None:
        if self.generator != "induction" or not self.grid_hz:
            return self.pole_pairs
        return max(1, round(120 * self.grid_hz / sum(band_rpm)))

    @property
    def speed_spread(self) -> float:
        """The width of the speed range, or of the wider of two, as a share of its middle."""
        bands = self.speed_bands_rpm or (self.speed_rpm,)
        return max(2 * (high - low) / (high + low) for low, high in bands)

    @cached_property
    def speed_from(self) -> SpeedFrom | None:
        """Where shaft speed comes from. A grid-tied stator's frequency says nothing of it."""
        if self.generator == "synchronous" and self.rows("current"):
            return "current"
        if self.rows("speed"):
            return "channel"
        meshes = self.shows_meshes
        # Two speeds are told apart more surely by the meshes than by one shaft's line.
        by_meshes = meshes and self.speed_bands_rpm and not self.rows("current")
        if self.speed_spread <= FIXED_SPEED_SPREAD and not by_meshes:
            return "stated"
        if self.generator == "doubly-fed" and self.rows("current"):
            return "stator"
        return "vibration" if meshes or self.shows_shaft else None

    @property
    def speed_is_guessed(self) -> bool:
        """From a line in vibration that no mesh can bear out, and so always in doubt."""
        return self.speed_from == "vibration" and not self.gears

    @property
    def shows_meshes(self) -> bool:
        """Whether an accelerometer can give the speed by meshes of known teeth."""
        return any(gear.mesh_order for gear in self.gears) and bool(self.rows("vibration"))

    @property
    def shows_shaft(self) -> bool:
        """Whether the generator shaft's own line is to give the speed, where no mesh does. It is
        too uncertain for the faint lines in a current, and of no use without a described part.
        """
        fast = self.shaft_hz[1] > SLOWEST_SHAFT_LINE_HZ
        wanted = (self.bearings or self.gears) and not self.rows("current")
        return bool(fast and wanted and self.rows_near_shaft(self.channels))

    def rows_near_shaft(self, channels: Sequence[Channel]) -> list[int]:
        """The accelerometers that show the generator's shaft. Elsewhere on a gearbox, a slow
        stage's mesh could pass for it.
        """
        parts = {bearing.name for bearing in self.bearings if bearing.shaft == GENERATOR}
        parts |= {gear.name for gear in self.gears[-1:]}
        return [
            row
            for row, sensor in enumerate(channels)
            if sensor.kind == "vibration"
            and (
                self.gear_ratio == 1
                or parts & {*self.bearings_heard(sensor), *self.gears_heard(sensor)}
            )
        ]

    @cached_property
    def speed_tolerance(self) -> float:
        """How far true speed may lie from the speed in use, as a share."""
        return self.speed_spread / 2 if self.speed_from == "stated" else 0.0

    def sideband_hz(self, order: float, shaft: Shaft) -> float:
        """The highest frequency at which a line of this order shows in the current."""
        return self.fundamental_hz[1] + order * shaft.ratio * self.shaft_hz[1]

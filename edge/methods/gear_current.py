"""Gear faults: growth of a stage's mesh lines, their sidebands and its tooth orders."""

import math
from collections.abc import Iterator, Sequence

from edge.catalogue import MECHANICAL, Catalogue, ForcingFrequency, Running
from edge.dsp.current.line_levels import OrderLine
from edge.dsp.signals import Real
from edge.findings import Subject
from edge.machine import GENERATOR, SPEED_ERROR, Gear, Machine
from edge.methods.base import Method, Setup, UnavailableError, Unwatched
from edge.methods.line_growth import Family, LineGrowth, amplitude_and_phase, within_reach

TRACKED_TOLERANCE = 0.001  # a mesh is locked to the angle that frames are made on
# Sound teeth ripple the torque by 2 % of its rating at the most, before inertia smooths that.
GROSS = 0.08


def build(setup: Setup) -> Iterator[Method | Unwatched]:
    machine = setup.machine
    if not machine.gears:
        raise UnavailableError("needs a [[gear]] table for each stage of the gearbox")
    setup.require_speed()
    counted = [gear for gear in machine.gears if gear.mesh_order]
    for gear in (gear for gear in machine.gears if not gear.mesh_order):
        yield Unwatched(f'needs the teeth of "{gear.name}" to find its mesh in the current')
    families = [family for gear in counted if (family := _family(setup, gear))]
    if counted and not families:
        raise UnavailableError("needs a higher sample rate to see any stage's mesh frequency")
    yield from (LineGrowth(setup, family) for family in families)


def gear_orders(gear: Gear) -> dict[str, float]:
    """A stage's lines by name, in multiples of its input shaft's speed.

    Wear raises the mesh lines. One damaged tooth shows at the rate at which it meshes, and as
    sidebands that far from the mesh line.
    """
    mesh = gear.mesh_order
    orders = {"the mesh frequency": mesh, "twice the mesh frequency": 2 * mesh}
    spacings = {f"the {wheel}'s tooth rate": order for wheel, order in gear.tooth_orders.items()}
    orders |= spacings
    shafts = {"input speed": 1.0, "output speed": gear.output.ratio / gear.input.ratio}
    for name, spacing in (spacings | shafts).items():
        for word, order in (("less", mesh - spacing), ("plus", mesh + spacing)):
            if order > 0.5 and all(abs(order - other) > 1e-6 for other in orders.values()):
                orders[f"the mesh frequency {word} {name}"] = order
    return orders


def _family(setup: Setup, gear: Gear) -> Family | None:
    """Frames count the output shaft's revolutions, so that a slow stage is judged soon enough."""
    machine = setup.machine
    step_up = gear.output.ratio / gear.input.ratio
    stated = machine.speed_from == "stated"
    tolerance = max(machine.speed_tolerance, SPEED_ERROR) if stated else TRACKED_TOLERANCE
    # Behind a rounded ratio the shafts' speeds are out, against the generator's or a tachometer's.
    tolerance += gear.input.error + max(channel.shaft.error for channel in machine.channels)
    rivals = _rivals(machine, gear)
    lines = [
        OrderLine(name, order / step_up, tolerance)
        for name, order in gear_orders(gear).items()
        if within_reach(setup, order * (1 + tolerance), gear.input)
        and not rivals.explain(order, gear.input, Running(*machine.shaft_hz), 1e-6 * step_up)
    ]
    if not lines:
        return None
    subject = Subject("gear", gear.name)
    return Family(
        f"gear {gear.name}",
        subject,
        gear.output,
        lines,
        rivals,
        amplitude_and_phase,
        _either,
        # A synchronous generator's phase adds up its speed, so a slow line is deep in it anyway.
        (GROSS, GROSS if machine.grid_tied else math.inf),
        fast=True,
    )


def _rivals(machine: Machine, gear: Gear) -> Catalogue:
    """The lines that other faults raise. Stored baselines leave out just these, so they stay so."""

    def raised(line: ForcingFrequency) -> bool:
        if line.kind == "shaft":  # by eccentricity, and by imbalance
            return line.harmonic <= {GENERATOR.name: 3, "rotor": 2}.get(line.part, 0)
        if line.kind in ("blades", "bearing"):
            return line.harmonic <= 2
        return line.part != gear.name and line.harmonic <= (1 if line.kind == "sideband" else 2)

    return Catalogue.of(machine, "current").only(*MECHANICAL).where(raised)


def _either(growth: Real, needed: Real) -> tuple[Real, Sequence[int]]:
    """Torque ripple shows in amplitude or in phase, depending on the converter's control."""
    scores = growth / needed
    return scores.max(axis=0), scores.argmax(axis=0)

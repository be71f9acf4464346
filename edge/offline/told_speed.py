"""A recording's speed, as a person, an index or a file's name gives it."""

from dataclasses import replace

from drivers.errors import InputError
from edge.machine import RANGE_MARGIN, Machine

MEASURED = ("channel", "current")  # such a speed is better than any that is told


def at_speed(machine: Machine, rpm: float | None) -> Machine | None:
    """The machine as it ran in one recording; None if it stood or idled. Raises InputError."""
    if rpm is None or machine.speed_from in MEASURED:
        return machine
    low, high = machine.speed_rpm
    if rpm > (1 + RANGE_MARGIN) * high:
        raise InputError(
            f"{rpm:g} rpm is far above this generator's {high:g}; give the generator's speed, or "
            "correct speed_rpm"
        )
    if rpm < (1 - RANGE_MARGIN) * low:
        return None
    winding = machine.winding_at(rpm / 60)
    return machine if len(machine.windings) > 1 else replace(winding, speed_rpm=(rpm, rpm))


def told(machine: Machine, rpm: float | None) -> Machine:
    """For `--rpm`, which must be of a running machine."""
    if not (running := at_speed(machine, rpm)):
        raise InputError(
            f"--rpm {rpm:g} is far below this generator's {machine.speed_rpm[0]:g}; give the "
            "generator's speed, or correct speed_rpm"
        )
    return running


def why_unused(machine: Machine, rpm: float | None) -> str:
    """What to tell someone whose `--rpm` gives way to a measured speed; else ""."""
    if rpm is None or machine.speed_from not in MEASURED:
        return ""
    unused = f"--rpm {rpm:g} is not used: the speed is taken from"
    if machine.speed_from == "current":
        return f"{unused} the frequency of the generator's current."
    name = machine.channels[machine.rows("speed")[0]].name
    return f'{unused} the tachometer "{name}". To use --rpm, take that channel out of the config.'

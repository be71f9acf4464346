"""What the machine's description says that a sensor hears."""

from edge.catalogue import Catalogue
from edge.machine import Channel, Machine


def bearings_heard(machine: Machine, channel: Channel) -> list[str]:
    named = [*(bearing.name for bearing in machine.bearings), *machine.bare_bearings]
    return [name for name in named if name in (channel.bearings or named)]


def gears_heard(machine: Machine, channel: Channel) -> list[str]:
    return [gear.name for gear in machine.gears if gear.name in (channel.gears or [gear.name])]


def in_words(machine: Machine, channel: Channel) -> str:
    """Such as: bearings "a" and "b", and gear stage "fast"."""
    kinds = {
        "bearing": bearings_heard(machine, channel),
        "gear stage": gears_heard(machine, channel),
    }
    return ", and ".join(
        f"{kind}{'s' * (len(names) > 1)} {listed(names)}" for kind, names in kinds.items() if names
    )


def listed(names: list[str] | tuple[str, ...]) -> str:
    *others, last = (f'"{name}"' for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def unnamed_note(machine: Machine) -> str:
    if not machine.bare_bearings:
        return ""
    return (
        f"damage in {listed(machine.bare_bearings)} is noticed by its level, but not named; for "
        "that, give rollers, roller_diameter_mm and pitch_diameter_mm, or the data sheet's "
        "orders = { bpfo, bpfi, bsf }"
    )


def shows_stops(machine: Machine) -> bool:
    """Whether the want of a speed means that the shaft stands. An estimate may merely fail."""
    synchronous = machine.generator == "synchronous" and machine.rows("current")
    return bool(synchronous or machine.rows("speed"))


def mains_hz(machine: Machine) -> tuple[float, ...]:
    return tuple(hz for hz, harmonic in mains_harmonics(machine) if harmonic == 1)


def mains_harmonics(machine: Machine) -> list[tuple[float, int]]:
    """(mains frequency, harmonic) for each that may be heard."""
    lines = Catalogue.of(machine, "vibration").only("mains", "supply").lines
    fixed = [(line.hz or line.supply * (machine.grid_hz or 0), line.harmonic) for line in lines]
    return [(hz / harmonic, harmonic) for hz, harmonic in fixed if hz]


def running_lines(machine: Machine) -> Catalogue:
    """The tones that show, where no speed is measured, that the machine runs."""
    lines = Catalogue.of(machine, "vibration").only("shaft", "mesh")
    return lines.where(lambda line: line.harmonic <= 3)

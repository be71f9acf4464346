"""Air-gap eccentricity and misalignment: growth of f ± k × shaft speed (Qiao and Lu 2015)."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from edge.catalogue import Catalogue
from edge.dsp.current.line_levels import OrderLine
from edge.dsp.signals import Complex, Frame, Real
from edge.findings import Subject
from edge.machine import GENERATOR, NAMEPLATE_ERROR, SPEED_ERROR, Machine
from edge.methods.base import Method, Setup, UnavailableError
from edge.methods.line_growth import (
    USABLE_BAND,
    Family,
    LineGrowth,
    amplitude_and_phase,
    within_reach,
)

# A stated speed is often the set point or the nameplate's, and slip puts the shaft 3 % from it.
STATED_TOLERANCE = 2 * NAMEPLATE_ERROR
# A speed ripple of 1 % moves the current by 1 % on a resistive load, by 2 % where it follows a
# torque set for best power, and by 3 % where it follows that power.
CURRENT_PER_SPEED = 3.2
# In a measured sound generator f ± shaft speed reach -22 dBc, which as modulation is 16 %.
GROSS = 0.18


def build(setup: Setup) -> Iterator[Method]:
    machine = setup.machine
    setup.require_speed()
    if not within_reach(setup, 2.1, GENERATOR):
        least_hz = machine.sideband_hz(2.1, GENERATOR) / USABLE_BAND
        raise UnavailableError(f"needs a sample rate of at least {least_hz:.0f} Hz")
    stated = machine.speed_from == "stated"
    # Higher multiples are left to the bearings, whose race lines lie on or beside them.
    lines = [
        OrderLine("shaft speed", 1.0, STATED_TOLERANCE),
        OrderLine("twice shaft speed", 2.0, STATED_TOLERANCE if stated else SPEED_ERROR),
    ]
    family = Family(
        "eccentricity",
        Subject("eccentricity", "generator"),
        GENERATOR,
        lines,
        _rivals(machine),
        _sidebands if machine.grid_tied else amplitude_and_phase,
        _both_sides
        if machine.grid_tied
        else partial(_beyond_speed_ripple, machine.pole_pairs or 1),
        (GROSS, GROSS),
        across_load=True,
    )
    yield LineGrowth(setup, family)


def _rivals(machine: Machine) -> Catalogue:
    """Shaft speed itself is never given up to them, or little would be left to watch."""
    lines = Catalogue.of(machine, "current").only("bearing", "blades")
    return lines.where(
        lambda line: line.order > 1.5 and (line.kind == "bearing" or line.harmonic == 1)
    )


def _sidebands(frame: Frame) -> tuple[Complex, Complex]:
    return 2 * frame.upper, 2 * frame.lower


def _both_sides(growth: Real, needed: Real) -> tuple[Real, Sequence[int]]:
    """An uneven air gap raises both sidebands. Shorted turns and rotor faults raise one."""
    scores = growth / needed
    return scores.min(axis=0), scores.argmin(axis=0)


def _beyond_speed_ripple(pole_pairs: int, growth: Real, needed: Real) -> tuple[Real, Sequence[int]]:
    """An unbalanced rotor ripples the speed, and the amplitude follows; that part is taken off."""
    ripple = np.maximum(growth[1], 0) * (1, 2) / pole_pairs
    return (growth[0] - CURRENT_PER_SPEED * ripple) / needed[0], (0, 0)

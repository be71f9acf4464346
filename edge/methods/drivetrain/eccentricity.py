"""Air-gap eccentricity and misalignment: growth of f ± k × shaft speed (Qiao and Lu 2015)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from edge.catalogue import Catalogue
from edge.dsp.signals import Complex, Frame, Real
from edge.findings import Subject
from edge.machine import GENERATOR, Machine
from edge.methods.base import Setup, UnavailableError
from edge.methods.drivetrain.family import (
    USABLE_BAND,
    Family,
    require_currents_and_speed,
    within_reach,
)
from edge.methods.drivetrain.line_growth import LineGrowth
from edge.methods.lines import Line

# A stated speed is often the set point or the nameplate's, and slip puts the shaft 3 % from it.
STATED_TOLERANCE = 0.04
TRACKED_TOLERANCE = 0.005
# A speed ripple of 1 % moves the current by 1 % on a resistive load, by 2 % where it follows a
# torque set for best power, and by 3 % where it follows that power.
CURRENT_PER_SPEED = 3.2
ADVICE = (
    "Misalignment or an uneven air gap is likely: check the coupling, the generator's feet and "
    "the play in its bearings."
)


def build(setup: Setup) -> LineGrowth:
    machine = setup.machine
    require_currents_and_speed(machine)
    if not within_reach(setup, 2.1, GENERATOR):
        least_hz = machine.sideband_hz(2.1, GENERATOR) / USABLE_BAND
        raise UnavailableError(f"needs a sample rate of at least {least_hz:.0f} Hz")
    stated = machine.speed_from == "stated"
    # Higher multiples are left to the bearings, whose race lines lie on or beside them.
    lines = [
        Line("shaft speed", 1.0, STATED_TOLERANCE),
        Line("twice shaft speed", 2.0, STATED_TOLERANCE if stated else TRACKED_TOLERANCE),
    ]
    family = Family(
        "eccentricity",
        Subject("eccentricity", "generator"),
        GENERATOR,
        lines,
        _rivals(machine),
        _sidebands if machine.grid_tied else _amplitude_and_phase,
        _both_sides
        if machine.grid_tied
        else partial(_beyond_speed_ripple, machine.pole_pairs or 1),
        ADVICE,
        across_load=True,
    )
    return LineGrowth(setup, "eccentricity", [family])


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


def _amplitude_and_phase(frame: Frame) -> tuple[Complex, Complex]:
    return frame.amplitude, frame.phase


def _beyond_speed_ripple(pole_pairs: int, growth: Real, needed: Real) -> tuple[Real, Sequence[int]]:
    """An unbalanced rotor ripples the speed, and the amplitude follows; that part is taken off."""
    ripple = np.maximum(growth[1], 0) * (1, 2) / pole_pairs
    return (growth[0] - CURRENT_PER_SPEED * ripple) / needed[0], (0, 0)

"""What a cage's positive sequence says of how it is connected."""

import math

from edge.dsp.phasors import Phasors
from edge.dsp.signals import Complex
from edge.methods.winding.laws import I1, V1

DELTA_OVER_STAR = 3.0  # every admittance, and so the rating
LEAKAGE_FACTOR = 0.05  # leakage over magnetising reactance; 0.035 to 0.08 in large machines
BEST_POWER_FACTOR = 0.96  # a cage reaches 0.93; beyond this, capacitors hide its magnetising
MAGNETISING = 0.3  # of the rating: 0.2 to 0.4 in the connection that it is rated in


def magnetising(means: Complex) -> float:
    """The susceptance at no load, in siemens, from mean products; 0 if they do not tell."""
    return _at_no_load(means[V1, I1], means[I1, I1].real, means[V1, V1].real)


def magnetising_now(phasors: Phasors) -> float:
    amperes, volts = phasors.harmonics[1, 0], phasors.supply[:, 0].mean()
    return _at_no_load(volts.conjugate() * amperes, abs(amperes) ** 2, abs(volts) ** 2)


def _at_no_load(power: complex, amperes_squared: float, volts_squared: float) -> float:
    """With load, the admittance Y = G + jB moves on Heyland's circle, from B0 towards B0 / k for
    a leakage factor k. So B0² - (1 + k) B B0 + k |Y|² = 0, which holds for means too.
    """
    if abs(power.real) >= BEST_POWER_FACTOR * abs(power):
        return 0.0
    half = (1 + LEAKAGE_FACTOR) * abs(power.imag) / volts_squared / 2
    return half + math.sqrt(max(half**2 - LEAKAGE_FACTOR * amperes_squared / volts_squared, 0.0))


def full_load_a(magnetising_a: float, machine_a: float) -> float:
    """That of the present connection. With under half the usual magnetising, it is star."""
    if not 0 < magnetising_a < MAGNETISING / 2 * machine_a:
        return machine_a
    return max(machine_a / DELTA_OVER_STAR, magnetising_a / MAGNETISING)

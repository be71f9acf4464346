"""Generators as sequence circuits: a check of the winding detector that shares no code with sim/.

Everything is per unit, and may be a number or one value for each sample of `times(duration_s)`.
"""

import numpy as np

from edge.machine import Channel, Machine
from tests.support.simulated import THREE_CURRENTS

RATE_HZ = 400
AMPERES, VOLTS = 1000 * 2**0.5, 563.0
LEAKAGE = 0.06 + 0.18j
WIRINGS = {
    "none": (),
    "phase": tuple(Channel(name, "voltage") for name in ("va", "vb", "vc")),
    "three lines": tuple(Channel(n, "voltage", line_to_line=True) for n in ("vab", "vbc", "vca")),
    "two lines": tuple(Channel(n, "voltage", line_to_line=True) for n in ("vab", "vbc")),
}


def times(duration_s):
    return np.arange(round(duration_s * RATE_HZ)) / RATE_HZ


def on_grid(wiring="phase", bound=None):
    channels = THREE_CURRENTS + WIRINGS[wiring]
    return Machine(
        "m", (1100, 1800), channels, "doubly-fed", 2, 50, 1000, grid_unbalance_percent=bound
    )


def direct_drive(wiring="none"):
    return Machine("m", (8, 16), THREE_CURRENTS + WIRINGS[wiring], "synchronous", 48, None, 1000)


def three(angle, positive, negative=0.0):
    shifts = np.exp(-2j * np.pi / 3 * np.arange(3))[:, np.newaxis]
    return ((positive * shifts + negative / shifts) * np.exp(1j * angle)).real


def measured(currents, voltages, wiring, seed=1):
    """Through sensors with mismatched gains, and noise."""
    if "lines" in wiring:
        voltages = voltages - np.roll(voltages, -1, axis=0)
    gains = np.array([1.006, 0.997, 1, 1.002, 1, 0.997])[:, np.newaxis]
    read = gains * np.vstack([currents, voltages])
    read += np.random.default_rng(seed).normal(0, 0.002, read.shape)
    return (read * np.repeat([AMPERES, VOLTS], 3)[:, np.newaxis])[: 3 + len(WIRINGS[wiring])]


def grid_signal(t, wiring="phase", grid=0.01, short=0.0, load=0.7, line=0.05j, coil=0.0):
    """`grid` is the source's negative sequence, behind `line`. `short` is the negative sequence
    that the winding would drive into a stiff grid, and `coil` its lines at +3f and -3f.
    """
    angle = 2 * np.pi * 50.02 * t
    negative = (short * LEAKAGE - grid) / (LEAKAGE + line)
    currents = three(angle, load, negative) + three(3 * angle, coil, coil)
    return measured(currents, three(angle, 1.0, grid + line * negative), wiring)


def drive_angle(t):
    return 2 * np.pi * np.cumsum(10 + np.sin(t / 5)) / RATE_HZ


def wandering(t):
    """Negative sequence that goes round the plane, up to 1.9 %, and steps."""
    return 0.006 + 0.008 * np.exp(1j * t / 40) + 0.005j * (t % 100 > 70)


def lose_half_wave(currents, phase, sign, share):
    lost = share * sign * np.maximum(sign * currents[phase], 0)
    return currents + lost * np.where(np.arange(3) == phase, -1, 0.5)[:, np.newaxis]

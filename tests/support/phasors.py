"""Measures lines in simulated signals, by fitting rather than by the product's own stages."""

import numpy as np


def phasor(samples, cycles):
    """The complex peak of the part of `samples` that turns with `cycles`."""
    window = np.blackman(len(cycles))
    return 2 * (samples * np.exp(-2j * np.pi * (cycles % 1))) @ window / window.sum()


def peak(samples, cycles):
    return abs(phasor(samples, cycles))


def sequences(currents, cycles):
    """The positive-sequence and negative-sequence phasors of three currents."""
    a = np.exp(2j * np.pi / 3)
    phases = np.array([phasor(current, cycles) for current in currents])
    return phases @ [1, a, a * a] / 3, phases @ [1, a * a, a] / 3

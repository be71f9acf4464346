"""A frame's power in each kind of modulation, cleared of what would mask a bearing's line."""

import numpy as np

from edge.dsp.signals import Complex, Frame, Real
from edge.machine import Machine
from edge.methods.bearing.windows import FRAME_REVS

# The rows of `powers`. RAW + AMPLITUDE and RAW + PHASE have no shaft harmonic cancelled.
AMPLITUDE, PHASE, UPPER, LOWER, RAW = range(5)
_MIX = np.array([[1, 0], [0, 1j], [0.5, 0.5j], [0.5, -0.5j], [1, 0], [0, 1j]])
_GUST_BINS = slice(12, 80)  # every cage order, and the bins that give its floor


def powers(frame: Frame, machine: Machine, bins: int) -> Real:
    a, p = frame.amplitude[:bins], frame.phase[:bins]
    if machine.speed_from == "current" and frame.frame_revs == FRAME_REVS:
        a = _without_gusts(a, 1j * p)
    spectra = _MIX @ [a, p]
    if machine.speed_from != "stated" and frame.revs == frame.frame_revs:
        _cancel_harmonics(spectra[:RAW], frame.frame_revs)
    power: Real = spectra.real**2 + spectra.imag**2
    return power


def _without_gusts(amplitude: Complex, phase: Complex) -> Complex:
    """Gusts bury the cage's order on a slow machine. They move speed and current together, so
    the part of the amplitude that follows the speed is taken out, where that is most of it.
    """
    orders = np.arange(_GUST_BINS.start, _GUST_BINS.stop)
    speed = phase[_GUST_BINS] * orders
    # Gusts fall steeply with order; weighted so, each bin has its say in the fit.
    cause, effect = speed * orders**2, amplitude[_GUST_BINS] * orders**2
    cross, power = np.vdot(cause, effect), np.vdot(cause, cause).real
    if abs(cross) ** 2 <= 0.5 * power * np.vdot(effect, effect).real:
        return amplitude
    calmed = amplitude.copy()
    calmed[_GUST_BINS] -= cross / power * speed
    return calmed


def _cancel_harmonics(spectra: Complex, revs: int) -> None:
    """Take each shaft harmonic out of the two bins beside it, so that a line there can be seen.

    On a measured angle a harmonic lies exactly on a bin, and Hann puts -1/2 of it into each
    neighbour. Adding that back leaves them 7/12 of their noise power, which is then restored.
    """
    halves = spectra[:, revs:-1:revs] / 2
    for side in (-1, 1):
        beside = spectra[:, revs + side :: revs][:, : halves.shape[1]]
        beside += halves
        beside *= (12 / 7) ** 0.5

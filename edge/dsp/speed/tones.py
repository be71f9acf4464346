"""Demodulation, and the removal of fixed-frequency tones."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Complex, Real
from edge.dsp.spectra import hann

ToneFilter = Callable[[Real], NDArray[np.bool_]]  # which of some frequencies, in hertz, to remove

# A peak is a fixed tone if it is this many times the mean of the bins three to six away. Noise
# rarely reaches 3, and a line that moves within the hop is too wide.
_SHARP = 5.0
_MOST_TONES = 16
# A tone's amplitude and phase may follow a parabola. That covers the grid's wander, and removes
# about one bin on each side.
_ENVELOPE_TERMS = 3


def without_tones(signal: Real | Complex, rate_hz: float, chosen: ToneFilter) -> Real | Complex:
    """One sensor's samples, less the strongest fixed tones that are `chosen`.

    A line that follows the shaft survives crossing one of them.
    """
    count, two_sided = len(signal), np.iscomplexobj(signal)
    tapered = signal * hann(count)
    size = np.abs(np.fft.fft(tapered) if two_sided else np.fft.rfft(tapered.real))
    around = np.concatenate([size[-6:], size, size[:6]])
    pairs = around[:-1] + around[1:]
    fours = pairs[:-2] + pairs[2:]
    beside = (fours[:-9] + fours[9:]) / 8
    before, after = around[5:-7], around[7:-5]
    peaks = np.flatnonzero((size > _SHARP * beside) & (size > before) & (size >= after))
    # Three-bin interpolation, which is exact for a pure tone under a Hann window.
    bins = peaks + 2 * (after - before)[peaks] / (before + 2 * size + after)[peaks]
    cycles = (bins / count + 0.5) % 1 - 0.5  # per sample
    wanted = np.flatnonzero(chosen(cycles * rate_hz))
    cycles = cycles[wanted[np.argsort(-size[peaks[wanted]])[:_MOST_TONES]]]
    if not len(cycles):
        return signal

    fitted = tones_in(signal, cycles).sum(axis=0)
    rest: Real | Complex = signal - (fitted if two_sided else 2 * fitted.real)
    return rest


def tones_in(signals: Real | Complex, cycles: Real) -> Complex:
    """The least-squares fit of each tone, whose frequency is in `cycles` a sample: (tones, n).

    `signals` is one row for all the tones, or one for each.
    """
    basis, fit = _envelopes(signals.shape[-1])
    waves = demodulator(np.outer(cycles, np.arange(signals.shape[-1])))
    terms = (waves * signals.astype(np.complex64)) @ fit
    tones: Complex = (terms @ basis) * waves.conj()
    return tones


def demodulator(cycles: Real) -> NDArray[np.complex64]:
    """exp(-2 pi j cycles). Single precision is enough once the whole turns are gone."""
    phases = (np.rint(cycles) - cycles).astype(np.float32)
    phases *= 2 * np.pi
    waves = np.empty(phases.shape, np.complex64)
    waves.real, waves.imag = np.cos(phases), np.sin(phases)
    return waves


@lru_cache(maxsize=2)
def _envelopes(count: int) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
    """Polynomials, and the matrix that fits them. Its taper keeps other lines from leaking in."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _ENVELOPE_TERMS - 1)
    weighted = basis * hann(count)[:, np.newaxis]
    fit = weighted @ np.linalg.inv(basis.T @ weighted)
    return basis.T.astype(np.complex64), fit.astype(np.complex64)

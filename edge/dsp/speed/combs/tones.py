"""Takes tones that stand still out of a signal, and leaves a moving line that crosses them."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Complex, Real
from edge.dsp.spectra import hann

Chooser = Callable[[Real], NDArray[np.bool_]]  # which of some frequencies, in hertz, to take out

_SHARP = 5.0  # a tone's height over all that lies three to six bins away; noise's is rarely 3
_MOST_TONES = 16
_ENVELOPE_TERMS = 3  # a parabola follows the grid's wander, and takes about a bin each side


def without_tones(signal: Real | Complex, rate_hz: float, chosen: Chooser) -> Real | Complex:
    """One sensor's samples, less its strongest sharp lines among those `chosen`."""
    count, two_sided = len(signal), np.iscomplexobj(signal)
    tapered = signal * hann(count)
    size = np.abs(np.fft.fft(tapered) if two_sided else np.fft.rfft(tapered.real))
    around = np.concatenate([size[-6:], size, size[:6]])
    pairs = around[:-1] + around[1:]
    fours = pairs[:-2] + pairs[2:]
    beside = (fours[:-9] + fours[9:]) / 8
    before, after = around[5:-7], around[7:-5]
    peaks = np.flatnonzero((size > _SHARP * beside) & (size > before) & (size >= after))
    # Under a Hann window this places a pure tone exactly.
    bins = peaks + 2 * (after - before)[peaks] / (before + 2 * size + after)[peaks]
    cycles = (bins / count + 0.5) % 1 - 0.5  # a sample
    wanted = np.flatnonzero(chosen(cycles * rate_hz))
    cycles = cycles[wanted[np.argsort(-size[peaks[wanted]])[:_MOST_TONES]]]
    if not len(cycles):
        return signal

    fitted = tones_in(signal, cycles).sum(axis=0)
    rest: Real | Complex = signal - (fitted if two_sided else 2 * fitted.real)
    return rest


def tones_in(signals: Real | Complex, cycles: Real) -> Complex:
    """A row for each tone, in cycles a sample. `signals` is one row for all, or one for each."""
    basis, fit = _envelopes(signals.shape[-1])
    waves = unturned(np.outer(cycles, np.arange(signals.shape[-1])))
    terms = (waves * signals.astype(np.complex64)) @ fit
    tones: Complex = (terms @ basis) * waves.conj()
    return tones


def unturned(cycles: Real) -> NDArray[np.complex64]:
    """exp(-2 pi j cycles). Single precision is enough once the whole turns are gone."""
    phases = (np.rint(cycles) - cycles).astype(np.float32)
    phases *= 2 * np.pi
    waves = np.empty(phases.shape, np.complex64)
    waves.real, waves.imag = np.cos(phases), np.sin(phases)
    return waves


@lru_cache(maxsize=4)
def _envelopes(count: int) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
    """Polynomials, and the matrix that fits them. Its taper keeps other lines from leaking in."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _ENVELOPE_TERMS - 1)
    weighted = basis * hann(count)[:, np.newaxis]
    fit = weighted @ np.linalg.inv(basis.T @ weighted)
    return basis.T.astype(np.complex64), fit.astype(np.complex64)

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
    around = np.pad(size, 6, mode="wrap")
    beside = np.mean([around[lag : lag + len(size)] for lag in (0, 1, 2, 3, 9, 10, 11, 12)], axis=0)
    before, after = around[5:-7], around[7:-5]
    peaks = np.flatnonzero((size > _SHARP * beside) & (size > before) & (size >= after))
    # Under a Hann window this places a pure tone exactly.
    bins = peaks + 2 * (after - before)[peaks] / (before + 2 * size + after)[peaks]
    cycles = (bins / count + 0.5) % 1 - 0.5  # a sample
    wanted = np.flatnonzero(chosen(cycles * rate_hz))
    cycles = cycles[wanted[np.argsort(-size[peaks[wanted]])[:_MOST_TONES]]]

    basis, fit = _envelopes(count)
    turned = np.outer(cycles, np.arange(count))
    phase = (turned - np.rint(turned)).astype(np.float32) * np.float32(2 * np.pi)
    tones = np.cos(phase) + np.complex64(1j) * np.sin(phase)
    terms = tones.conj() @ (fit * signal[:, np.newaxis]).astype(np.complex64)
    fitted = ((terms.T @ tones) * basis).sum(axis=0)
    rest: Real | Complex = signal - (fitted if two_sided else 2 * fitted.real)
    return rest


@lru_cache(maxsize=4)
def _envelopes(count: int) -> tuple[Real, Real]:
    """Polynomials, and the matrix that fits them. Its taper keeps other lines from leaking in."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _ENVELOPE_TERMS - 1)
    weighted = basis * hann(count)[:, np.newaxis]
    return basis.T.astype(np.float32), weighted @ np.linalg.inv(basis.T @ weighted)

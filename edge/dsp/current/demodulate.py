"""Follows the amplitude and phase of the fundamental, in one current or three.

A zero-phase band-pass round the fundamental gives the carrier c, and leaves a rest r. The
current's logarithm is then log c + r / c. The first term is exact however far speed and load
swing; the second is linear, so distant lines do not mix with each other. What the band-pass gets
wrong in c it gets oppositely wrong in r, so the sum hardly depends on the filter, and hops that
are filtered apart join without a seam.
"""

from dataclasses import dataclass

import numpy as np

from edge.dsp.phasors import CLARKE
from edge.dsp.signals import Complex, Real
from edge.dsp.spectra import fast_length, hann

SETTLING_CYCLES = 5  # the margin that the band-pass needs on each side
MIN_CYCLES = 4

# The band-pass, against frequency over the fundamental: flat to ±20 %, closed at ±75 %.
_BAND_X = np.linspace(0.25, 1.75, 301)
_BAND_GAIN = np.sin(np.pi / 2 * np.minimum((0.75 - np.abs(_BAND_X - 1)) / 0.55, 1)) ** 2


@dataclass(frozen=True)
class Carrier:
    """The core of a window, with the one sample before it at index 0."""

    envelope: Real  # |c|
    phase_rad: Real  # arg c, unwrapped
    steps: Complex  # of log c + r / c; one shorter than the others
    unturn: Complex  # |c| / c
    reversed_order: bool


def demodulate(
    currents: Real, core: slice, margin: int, band: tuple[float, float]
) -> Carrier | None:
    """`currents` is (1 or 3, n); `band` is where to seek the fundamental, in cycles a sample.

    None if there is nothing in the band, or too few cycles of it.
    """
    three = len(currents) == 3
    if three:
        signal = (currents.T @ CLARKE.T).view(np.complex128)[:, 0]
    else:
        signal = 2 * currents[0].astype(np.complex128)  # each half of a cosine is half its size
    # A plain mean would take in part of a cycle, and a different part in each hop.
    signal -= signal @ hann(len(signal)) * (2 / len(signal))
    lacking = (margin - core.start, margin - (len(signal) - core.stop))
    if max(lacking) > 0:
        signal, added = _extend(signal, lacking, band, three)
        core = slice(core.start + added, core.stop + added)
    fade = hann(2 * (margin * 2 // 3))
    half = len(fade) // 2
    signal[:half] *= fade[:half]
    signal[-half:] *= fade[half:]

    # Single precision is 140 dB deep, and much the faster. Only this norm lets numpy keep to it.
    signal = signal.astype(np.complex64)
    spectrum = np.fft.fft(signal, fast_length(len(signal)), norm="ortho")
    peak = _peak(spectrum, band, three)
    if reversed_order := peak < 0:
        signal, peak = signal.conj(), -peak
        spectrum = np.roll(spectrum[::-1], 1).conj()
    top = min(int(1.75 * peak), len(spectrum) // 2)
    spectrum[:top] *= np.interp(np.arange(top) / peak, _BAND_X, _BAND_GAIN)
    kept = slice(core.start - 1, core.stop)
    carrier = np.fft.ifft(spectrum[:top], len(spectrum), norm="ortho")[kept]

    envelope = np.abs(carrier)
    if not envelope.min() > 1e-20:
        return None
    inverse = 1 / envelope
    unturn = carrier.conj() * inverse
    rest = (signal[kept] - (carrier if three else 2 * carrier.real)) * unturn * inverse
    turn = unturn[:-1] * unturn[1:].conj()
    phase_rad = np.empty(len(carrier))
    phase_rad[0] = np.angle(carrier[0])
    phase_rad[1:] = np.arctan2(turn.imag.copy(), turn.real.copy())
    rest.real += np.log(envelope * inverse[0])
    steps = (rest[1:] - rest[:-1]).astype(np.complex128)
    steps.imag += phase_rad[1:]
    return Carrier(envelope, phase_rad.cumsum(), steps, unturn, reversed_order)


def _peak(spectrum: Complex, band: tuple[float, float], both_ways: bool) -> int:
    """The strongest bin in the band; negative if the three currents turn backwards."""
    low = max(1, int(band[0] * len(spectrum)))
    high = max(low, min(int(band[1] * len(spectrum)) + 1, len(spectrum) // 2 - 1))
    forward = np.abs(spectrum[low : high + 1])
    if both_ways:
        backward = np.abs(spectrum[-low : -high - 1 : -1])
        if backward.max() > 1.02 * forward.max():  # an open phase makes the two equal
            return -low - int(backward.argmax())
    return low + int(forward.argmax())


def _extend(
    signal: Complex, lacking: tuple[int, int], band: tuple[float, float], three: bool
) -> tuple[Complex, int]:
    """Continue the fundamental past a recording's ends, so that no cycle is lost to settling."""
    before = _continuation(signal[::-1], lacking[0], band, three)[::-1]
    after = _continuation(signal, lacking[1], band, three)
    return np.concatenate([before, signal, after]), len(before)


def _continuation(signal: Complex, count: int, band: tuple[float, float], three: bool) -> Complex:
    if count <= 0:
        return signal[:0]
    recent = signal[-int(MIN_CYCLES / band[0]) :]
    spectrum = np.fft.fft(recent * hann(len(recent)), fast_length(32 * len(recent)))
    cycles_a_sample = _peak(spectrum, band, three) / len(spectrum)
    fitted = min(len(signal), round(2 / abs(cycles_a_sample)))
    tone: Complex = np.exp(2j * np.pi * cycles_a_sample * np.arange(-fitted, count))
    tone *= np.vdot(tone[:fitted], signal[-fitted:]) / fitted
    return (tone if three else tone + tone.conj())[fitted:]

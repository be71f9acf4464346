"""Flattens a vibration signal's spectrum and takes out its tones.

Spectral coherence is the spectral correlation of the whitened signal. Whitening first lets a
short, fast window stand in for a long one, and keeps pairs of tones (gear mesh, mains, converter)
from beating like a fault. Phases are left alone, so impacts keep their timing.
"""

import numpy as np

from edge.dsp.signals import Real, Single
from edge.dsp.spectra import hann

BLOCK_S = 0.125  # 8 Hz bins: fine enough to part tones, short enough to follow them in a gust
GROUP_BINS = 16  # the floor is one number for this many bins
SMOOTH_GROUPS = 16  # each way: a hump narrower than this is a resonance
TONE_OVER_FLOOR = 3.5  # in amplitude; noise alone passes this in one bin of a thousand
FLOOR_MEMORY_S = 30.0  # long against the gap between a main bearing's impacts
DYNAMIC_RANGE = 1e-5  # in amplitude; below this share of the loudest part lies only rounding

_GROUP_MEAN = np.full(GROUP_BINS, 1 / GROUP_BINS, "f4")
_SMOOTHING = np.full(2 * SMOOTH_GROUPS + 1, 1 / (2 * SMOOTH_GROUPS + 1), "f4")


class Whitener:
    """Weighted overlap-add. Output sample n belongs to input sample n, and comes a block late."""

    def __init__(self, rate_hz: float) -> None:
        self._half = max(2 ** round(np.log2(BLOCK_S * rate_hz / 2)), 4 * GROUP_BINS)
        # The Vorbis window: its overlapped squares add up to 1, and a tone's skirts fall fast.
        self._window = np.sin(np.pi / 2 * hann(2 * self._half)).astype("f4").reshape(2, -1)
        self._memory = FLOOR_MEMORY_S * rate_hz / self._half
        groups = self._half // GROUP_BINS
        self._padded = np.arange(-SMOOTH_GROUPS, groups + SMOOTH_GROUPS).clip(0, groups - 1)
        self.block_hz = rate_hz / self._half  # what is left of a loud tone pulses at this rate
        self._nyquist_hz = rate_hz / 2
        self._blocks = 0
        self._pending = np.zeros(self._half, "f4")
        self._tail = np.zeros(self._half, "f4")
        self._floor = np.zeros(groups, "f4")
        self._power = np.zeros((2, len(self._floor)))

    def tonal_shares(self, bands_hz: Real) -> Real:
        """The share of recent power that lay in tones, for each (low, high) band."""
        whole, kept = self._band_powers(bands_hz)
        shares: Real = 1 - kept / (whole + 1e-100)
        return shares

    def noise_powers(self, bands_hz: Real) -> Real:
        """The recent mean square between the tones, for each band."""
        # The window's mean square is a half.
        powers: Real = self._band_powers(bands_hz)[1] * 2 / len(self._floor)
        return powers

    def _band_powers(self, bands_hz: Real) -> Real:
        edges = bands_hz / self._nyquist_hz * len(self._floor)
        spans = zip(
            np.floor(edges[:, 0]).astype(int), np.ceil(edges[:, 1]).astype(int), strict=True
        )
        return np.transpose([self._power[:, low:high].sum(axis=1) for low, high in spans])

    def feed(self, samples: Single, last: bool = False) -> Single:
        half = self._half
        owed = len(self._pending) + len(samples) - (0 if self._blocks else half)
        padding = np.zeros(2 * half - 1 if last else 0, "f4")
        signal = np.concatenate([self._pending, samples, padding])
        count = len(signal) // half - 1
        if count < 1:
            self._pending = signal
            return signal[:0]
        self._pending = signal[count * half :].copy()
        halves = signal[: (count + 1) * half].reshape(-1, half)
        blocks = np.empty((count, 2, half), "f4")
        np.multiply(halves[:-1], self._window[0], out=blocks[:, 0])
        np.multiply(halves[1:], self._window[1], out=blocks[:, 1])
        spectra = np.fft.rfft(blocks.reshape(count, -1), norm="ortho")
        lead_in = 0 if self._blocks else half
        spectra[:, 1:] *= self._gains(np.abs(spectra[:, 1:]))
        spectra[:, 0] = 0
        np.fft.irfft(spectra, norm="ortho", out=blocks.reshape(count, -1))
        blocks *= self._window
        white = halves[:-1]  # the signal has served, and its memory is in the cache
        np.add(blocks[0, 0], self._tail, out=white[0])
        np.add(blocks[1:, 0], blocks[:-1, 1], out=white[1:])
        self._tail = blocks[-1, 1].copy()
        return white.ravel()[lead_in : lead_in + owed]

    def _gains(self, magnitude: Single) -> Single:
        """Writes over `magnitude`."""
        count = len(magnitude)
        over_blocks = np.full(count, 1 / count, "f4")
        magnitude += DYNAMIC_RANGE * (over_blocks @ magnitude).mean() + 1e-20
        # A geometric mean takes little notice of tones. Each block has its own, so that an
        # impact, which lifts every bin, is not mistaken for them.
        work = np.log(magnitude)
        floors = np.exp(work.reshape(-1, GROUP_BINS) @ _GROUP_MEAN)
        # The further a tone stands over its ceiling, the further it is pushed below it.
        ceilings = (TONE_OVER_FLOOR * floors).repeat(GROUP_BINS).reshape(count, -1)
        cut = np.divide(ceilings, np.maximum(magnitude, ceilings, out=work), out=ceilings)
        cut *= cut
        whole = over_blocks @ np.square(magnitude, out=work)
        magnitude *= cut
        kept = over_blocks @ np.square(magnitude, out=work)
        self._blocks += count
        weight = min(1.0, count / min(self._blocks, self._memory))
        self._floor += weight * (over_blocks @ floors.reshape(count, -1) - self._floor)
        power = np.array([whole, kept]).reshape(2, -1, GROUP_BINS) @ _GROUP_MEAN
        self._power += weight * (power - self._power)
        # Valleys are filled, but resonances stay: that is where impacts stand out best.
        slope = np.exp(np.convolve(np.log(self._floor)[self._padded], _SMOOTHING, "valid"))
        cut *= (1 / np.minimum(self._floor, slope)).repeat(GROUP_BINS)
        gains: Single = cut
        return gains

"""Power against time in octave bands, once steady tones are cut down to the noise round them."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.detectors.vibration.gears._tape import Single
from edge.dsp.signals import Real
from edge.dsp.spectra import hann

BANDS = 9  # octaves that half overlap, down from half the sample rate, so no ring is cut in two
STEP = 4  # samples to one value of power; the widest band needs no more
BLOCK_S = 0.2  # at the least; in a longer one, a gust would sweep a mesh tone across several bins
MARGIN = 1 / 16  # of a block at each end, which only lets the filters settle
# A tone is what sounds in two of every three frames. These are so short that even the fastest
# pinion's knock leaves most of them empty, so the resonance that it rings is not taken for one.
FRAME_S = 0.012
NEIGHBOURS = 6  # bins of a frame, on each side, that tell what the noise is
TONE = 2.0  # times their power; noise alone seldom passes it


class Bursts:
    def __init__(self, rate_hz: float) -> None:
        self._length = length = max(1 << math.ceil(math.log2(BLOCK_S * rate_hz)), 2048)
        self._margin = margin = round(MARGIN * length)
        self._frame = max(1 << round(math.log2(FRAME_S * rate_hz)), 32)
        self._taper = np.ones(length, np.float32)
        self._taper[:margin] = np.sin(np.linspace(0, np.pi / 2, margin)) ** 2
        self._taper[-margin:] = self._taper[margin - 1 :: -1]
        self._held = np.zeros(margin, np.float32)
        self._lows = [int(length / 2 ** (2 + band / 2)) for band in range(BANDS)]  # in bins
        self.bands_hz = [
            (round(low * rate_hz / length), round(2 * low * rate_hz / length)) for low in self._lows
        ]

    def reset(self) -> None:
        self._held = np.zeros(self._margin, np.float32)

    def feed(self, samples: Real, last: bool) -> Single:
        """(BANDS, n): the squared envelope, for each STEP samples. It lags by up to a block."""
        held = np.concatenate([self._held, samples], dtype=np.float32)
        margin, stride = self._margin, self._length - 2 * self._margin
        powers: list[Single] = [np.empty((BANDS, 0), np.float32)]
        while len(held) >= self._length or (last and len(held) > 2 * margin):
            block = held[: self._length]
            # Nothing is known of what would follow the end, so its last margin is left out.
            power = self._powers(np.pad(block, (0, self._length - len(block)), "reflect"))
            powers.append(power[:, margin // STEP : (len(block) - margin) // STEP])
            held = held[stride:]
        self._held = held
        return np.concatenate(powers, axis=1)

    def _powers(self, block: Single) -> Single:
        half, block = self._length // 2, block - block.mean()
        spectrum = np.fft.rfft(block * self._taper)[:half]
        spectrum *= self._gains(block)
        bands = np.zeros((BANDS, half // 2), np.complex64)
        for low, row in zip(self._lows, bands, strict=True):
            row[:low] = spectrum[low : 2 * low]
        envelopes = np.fft.ifft(bands) * np.float32(2 / STEP)
        power: Single = envelopes.real**2 + envelopes.imag**2
        return power

    def _gains(self, block: Single) -> Single:
        frames = block.reshape(-1, self._frame) * hann(self._frame).astype(np.float32)
        steady = np.sort(np.abs(np.fft.rfft(frames)), axis=0)[len(frames) // 3] ** 2 + 1e-30
        round_about = sliding_window_view(np.pad(steady, NEIGHBOURS, "reflect"), 2 * NEIGHBOURS + 1)
        noise = np.sort(round_about)[:, NEIGHBOURS]
        cuts = np.log(np.minimum(TONE * noise / steady, 1.0)) / 2
        places = np.arange(self._length // 2) / len(frames)
        gains: Single = np.exp(np.interp(places, np.arange(len(cuts)), cuts), dtype=np.float32)
        return gains

"""Power against time in octave bands, once steady tones are cut down to the noise round them."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.detectors.vibration.gears._tape import Single
from edge.dsp.signals import Real

BANDS = 6  # octaves, down from half the sample rate
STEP = 4  # samples to one value of power; the widest band needs no more
BLOCK_S = 0.4  # at the least
MARGIN = 1 / 16  # of a block at each end, which only lets the filters settle
# Tones are sought in slots this wide: twice the fastest pinion's rate, so that each slot holds a
# like share of a knock's comb of lines, and about what a mesh line sweeps in a gust.
SLOT_HZ = 60.0
NEIGHBOURS = 4  # slots on each side that tell what the noise is
TONE = 2.0  # times their power; noise alone stays under it


class Bursts:
    def __init__(self, rate_hz: float) -> None:
        self._length = length = max(1 << math.ceil(math.log2(BLOCK_S * rate_hz)), 2048)
        self._margin = margin = round(MARGIN * length)
        self._slot = min(1 << round(math.log2(SLOT_HZ * length / rate_hz)), length // 64)
        self._taper = np.ones(length, np.float32)
        self._taper[:margin] = np.sin(np.linspace(0, np.pi / 2, margin)) ** 2
        self._taper[-margin:] = self._taper[margin - 1 :: -1]
        self._held = np.zeros(margin, np.float32)
        self.bands_hz = [(rate_hz / 2 ** (b + 2), rate_hz / 2 ** (b + 1)) for b in range(BANDS)]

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
        half = self._length // 2
        spectrum = np.fft.rfft((block - block.mean()) * self._taper)[:half]
        spectrum *= self._gains(spectrum.real**2 + spectrum.imag**2)
        bands = np.zeros((BANDS, half // 2), np.complex64)
        for band, row in enumerate(bands):
            low = half >> (band + 1)
            row[:low] = spectrum[low : 2 * low]
        envelopes = np.fft.ifft(bands) * np.float32(2 / STEP)
        power: Single = envelopes.real**2 + envelopes.imag**2
        return power

    def _gains(self, power: Single) -> Single:
        slots = power.reshape(-1, self._slot).mean(axis=1) + 1e-30
        round_about = sliding_window_view(np.pad(slots, NEIGHBOURS, "reflect"), 2 * NEIGHBOURS + 1)
        noise = np.sort(round_about)[:, NEIGHBOURS]
        cuts = np.log(np.minimum(TONE * noise / slots, 1.0)) / 2
        # Each edge takes the deeper cut of its two slots, so the gain has no steps that would ring.
        edges = np.minimum(np.append(cuts[0], cuts), np.append(cuts, cuts[-1]))
        places = np.arange(len(power)) / self._slot
        gains: Single = np.exp(np.interp(places, np.arange(len(edges)), edges), dtype=np.float32)
        return gains

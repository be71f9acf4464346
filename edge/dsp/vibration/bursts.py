"""Power against time in octave bands, once steady tones are cut down to the noise round them."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.dsp.signals import Single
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
        self._rise = np.sin(np.linspace(0, np.pi / 2, margin, dtype=np.float32)) ** 2
        frame = max(1 << round(math.log2(FRAME_S * rate_hz)), 32)
        self._window = hann(frame, np.float32)
        bins = np.pad(np.arange(frame // 2 + 1), NEIGHBOURS, "reflect")
        self._round_about = sliding_window_view(bins, 2 * NEIGHBOURS + 1).copy()
        # Each row joins two of a frame's bins by a straight line through the block's finer ones.
        ramp = np.arange(length // frame, dtype=np.float32) / (length // frame)
        self._joining = np.array([1 - ramp, ramp])
        self._lows = [int(length / 2 ** (2 + band / 2)) for band in range(BANDS)]  # in bins
        self.bands_hz = [
            (round(low * rate_hz / length), round(2 * low * rate_hz / length)) for low in self._lows
        ]
        self.reset()

    def reset(self) -> None:
        self._held = np.zeros(self._margin, np.float32)
        self.given = 0  # samples whose power has been given out

    def feed(self, samples: Single, last: bool) -> Single:
        """(BANDS, n): the squared envelope, for each STEP samples. It lags by up to a block."""
        held = np.concatenate([self._held, samples], dtype=np.float32)
        margin, stride = self._margin, self._length - 2 * self._margin
        count = max(len(held) - 2 * margin, 0) // stride
        blocks = [held[k * stride : k * stride + self._length] for k in range(count)]
        self._held = held = held[count * stride :].copy()
        given = count * stride
        if last and len(held) > 2 * margin:
            # Nothing is known of what would follow the end, so its last margin is left out.
            blocks.append(np.pad(held, (0, self._length - len(held)), "reflect"))
            given, self._held = given + len(held) - 2 * margin, held[:0]
        self.given += given
        if not blocks:
            return np.empty((BANDS, 0), np.float32)
        return self._powers(np.array(blocks))[:, : given // STEP]

    def _powers(self, blocks: Single) -> Single:
        half, margin = self._length // 2, self._margin
        blocks -= blocks.mean(axis=1, keepdims=True)
        gains = self._gains(blocks)
        blocks[:, :margin] *= self._rise
        blocks[:, -margin:] *= self._rise[::-1]
        spectra = np.fft.rfft(blocks, norm="forward")[:, :half]
        spectra *= gains
        bands: Any = np.zeros((BANDS, len(blocks), half // 2), np.complex64)
        for low, rows in zip(self._lows, bands, strict=True):
            rows[:, :low] = spectra[:, low : 2 * low]
        envelopes = np.fft.ifft(bands, out=bands)[..., margin // STEP : -margin // STEP]
        power: Single = np.abs(envelopes).reshape(BANDS, -1)
        power *= power
        return power

    def _gains(self, blocks: Single) -> Single:
        """For each bin. They also undo the two transforms' scaling."""
        frames = blocks.reshape(len(blocks), -1, len(self._window)) * self._window
        sizes = np.abs(np.fft.rfft(frames, norm="ortho")).transpose(0, 2, 1).copy()
        sizes.sort()
        steady = sizes[..., frames.shape[1] // 3] + 1e-15
        round_about = steady.take(self._round_about, axis=1)
        round_about.sort()
        cuts = np.log(np.minimum(math.sqrt(TONE) * round_about[..., NEIGHBOURS] / steady, 1.0))
        cuts += math.log(2 * self._length / STEP)
        ends = np.stack([cuts[:, :-1], cuts[:, 1:]], axis=-1)
        gains: Single = np.exp(ends.reshape(-1, 2) @ self._joining).reshape(len(blocks), -1)
        return gains

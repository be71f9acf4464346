"""Cuts a stream into hops of one length, so that block size cannot change any later result."""

from collections.abc import Iterator

import numpy as np

from edge.dsp.signals import Real, Window


class Windower:
    def __init__(self, scales: Real, hop: int, margin: int) -> None:
        self._scales = scales[:, np.newaxis]
        self._hop = hop
        # At least one sample is held back, so that `flush` always has a last window to give.
        self._margin = max(margin, 1)
        self._buffer = np.empty((len(scales), hop + 2 * self._margin))
        self._lead = self._filled = self._index = 0

    def feed(self, samples: Real) -> Iterator[Window]:
        while samples.shape[1]:
            full = self._lead + self._hop + self._margin
            count = min(full - self._filled, samples.shape[1])
            space = self._buffer[:, self._filled : self._filled + count]
            with np.errstate(over="ignore", invalid="ignore"):  # the quality stage reports these
                np.multiply(samples[:, :count], self._scales, out=space)
            self._filled += count
            samples = samples[:, count:]
            if self._filled == full:
                core = slice(self._lead, self._lead + self._hop)
                yield Window(self._buffer[:, :full], core, self._index, last=False)
                kept = 2 * self._margin
                self._buffer[:, :kept] = self._buffer[:, full - kept : full]
                self._lead, self._filled = self._margin, kept
                self._index += self._hop

    def flush(self) -> Iterator[Window]:
        """Give what is left, and start afresh."""
        if self._filled:
            core = slice(self._lead, self._filled)
            yield Window(self._buffer[:, : self._filled], core, self._index, last=True)
        self._lead = self._filled = self._index = 0

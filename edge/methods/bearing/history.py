"""The latest frames round the candidate bins, for a look back once a CUSUM has crossed."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Real
from edge.methods.bearing.spectra import RAW

REMEMBERED_FRAMES = 256  # enough for a line as strong as the noise to be proved twice over


class History:
    def __init__(self, bins: NDArray[np.intp], revs: int) -> None:
        self.bins, self.revs = bins, revs  # each column's bin, and the bins in one order
        self.count = 0  # of all frames so far
        self._power = np.empty((REMEMBERED_FRAMES, RAW + 2, len(bins)), dtype=np.uint16)
        self._floor = np.empty((REMEMBERED_FRAMES, RAW, len(bins)), dtype=np.uint16)
        self._in_view = np.zeros((REMEMBERED_FRAMES, len(bins)), dtype=bool)
        self._speeds_hz: deque[Real] = deque(maxlen=REMEMBERED_FRAMES)

    def __len__(self) -> int:
        return len(self._speeds_hz)

    def add(self, power: Real, floor: Real, speeds_hz: Real, in_view: NDArray[np.bool_]) -> None:
        slot = self.count % REMEMBERED_FRAMES
        self._power[slot], self._floor[slot] = _packed(power), _packed(floor)
        self._in_view[slot] = in_view
        self._speeds_hz.append(speeds_hz)
        self.count += 1

    def forget(self, columns: slice) -> None:
        self._in_view[:, columns] = False

    def read(self, columns: slice) -> tuple[Real, Real, NDArray[np.bool_]]:
        """Power and floor by frame (oldest first), kind and column; and what was not hidden."""
        slots = np.arange(self.count - len(self), self.count) % REMEMBERED_FRAMES
        power, floor = (_unpacked(a[slots, :, columns]) for a in (self._power, self._floor))
        return power, floor, self._in_view[slots, columns]

    def speeds_hz(self) -> Real:
        """Through each frame. Smoothed, or a coarse tachometer's jitter would pass for a change."""
        raw = np.array(self._speeds_hz)
        smoothed: Real = (raw[:, :-2] + raw[:, 1:-1] + raw[:, 2:]) / 3
        return smoothed


def _packed(values: Real) -> NDArray[np.integer]:
    """The upper half of a float32: all its range, and within 0.4 %, in half the memory."""
    return values.astype(np.float32).view(np.uint32) >> 16


def _unpacked(halves: NDArray[np.uint16]) -> Real:
    return (halves.astype(np.uint32) << 16 | 0x8000).view(np.float32).astype(np.float64)

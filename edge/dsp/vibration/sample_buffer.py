"""The latest stretch of a signal, addressed by the position of the source's samples."""

from collections import deque

import numpy as np

from edge.dsp.signals import Real, Single
from edge.dsp.spectra import fast_length
from edge.machine import GRID_WANDER


class SampleBuffer:
    """Value k covers the positions from start + k × step to one step later."""

    def __init__(self, step: int, start: float) -> None:
        self._pieces: deque[Single] = deque()  # (rows, n); joined only when they are read
        self._step = step
        self.start = self.end = start

    def append(self, values: Single) -> None:
        self._pieces.append(values)
        self.end += self._step * values.shape[1]

    def drop_before(self, position: float) -> None:
        while self._pieces and self.start + self._step * self._pieces[0].shape[1] <= position:
            self.start += self._step * self._pieces.popleft().shape[1]

    def means(self, edges: Real, without: Real | None = None) -> Single:
        """The first row's mean between each two rising positions.

        `without` are steady tones to take out first, in cycles a position.
        """
        places = (edges - self.start) / self._step
        first = max(int(places[0]), 0)
        values = self._values(first, int(places[-1]) + 1)[0]
        values -= values.mean()
        if without is not None and len(without):
            values = _notched(values, self._step * without)
        sums = np.zeros(len(values) + 1)
        sums[1:] = values
        sums.cumsum(out=sums)
        widths = np.maximum(places[1:] - places[:-1], 1e-9)
        within = (places - first).clip(0, len(values))
        whole = np.minimum(within.astype(np.intp), len(values) - 1)
        totals = sums.take(whole) + (within - whole) * values.take(whole)
        return np.asarray((totals[1:] - totals[:-1]) / widths, np.float32)

    def peaks(self, edges: Real) -> Single:
        """(rows, intervals): the highest value between each two rising positions."""
        last = round((self.end - self.start) / self._step) - 1
        places = np.rint((edges - self.start) / self._step).astype(np.intp).clip(0, last)
        values = self._values(int(places[0]), int(places[-1]) + 1)
        places -= places[0]
        starts, ends = places[:-1], np.maximum(places[1:] - 1, places[:-1])
        # An interval holds few values, and for so few this is quicker than `reduceat`.
        highest = values.take(starts, axis=1)
        for offset in range(1, int((ends - starts).max()) + 1):
            np.maximum(highest, values.take(np.minimum(starts + offset, ends), axis=1), out=highest)
        return highest

    def _values(self, first: int, end: int) -> Single:
        """A copy."""
        wanted = []
        for piece in self._pieces:
            if first < piece.shape[1] and end > 0:
                wanted.append(piece[:, max(first, 0) : end])
            first, end = first - piece.shape[1], end - piece.shape[1]
        return np.concatenate(wanted, axis=1)


def _notched(values: Single, tones: Real) -> Single:
    """`tones` are in cycles a value."""
    length = fast_length(len(values))
    spectrum = np.fft.rfft(values, length, norm="ortho")
    for middle in tones * length:
        reach = 2 + GRID_WANDER * middle
        spectrum[max(round(middle - reach), 0) : round(middle + reach) + 1] = 0
    return np.fft.irfft(spectrum, length, norm="ortho")[: len(values)]

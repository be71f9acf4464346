"""The latest stretch of a signal, addressed by the position of the source's samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Real
from edge.dsp.spectra import fast_length

Single = NDArray[np.floating[Any]]  # float32, which the type checker cannot follow through sums

TONE_ERROR = 0.002  # as a share: the grid's frequency wanders, and no recorder's clock is exact


class Tape:
    """Value k covers the positions from start + k × step to one step later."""

    def __init__(self, rows: int, step: int, start: float = 0.0) -> None:
        self._values = np.empty((rows, 0), np.float32)
        self._step = step
        self.start = start

    @property
    def end(self) -> float:
        return self.start + self._step * self._values.shape[1]

    def append(self, values: Single) -> None:
        self._values = np.concatenate([self._values, values], axis=1, dtype=np.float32)

    def drop_before(self, position: float) -> None:
        count = min(max(int((position - self.start) / self._step), 0), self._values.shape[1])
        self._values = self._values[:, count:]
        self.start += count * self._step

    def means(self, edges: Real, without: Real | None = None) -> Real:
        """The first row's mean between each two rising positions.

        `without` are steady tones to take out first, in cycles a position.
        """
        places = (edges - self.start) / self._step
        first = max(int(places[0]), 0)
        values = self._values[0, first : int(places[-1]) + 1]
        if without is not None and len(without):
            values = _notched(values - values.mean(), self._step * without)
        sums = np.append(0.0, np.cumsum(values - values.mean(), dtype=np.float64))
        totals = np.interp(places, np.arange(first, first + len(sums)), sums)
        means: Real = np.diff(totals) / np.maximum(np.diff(places), 1e-9)
        return means

    def peaks(self, edges: Real) -> Real:
        """(rows, intervals): the highest value between each two rising positions."""
        places = np.rint((edges - self.start) / self._step).astype(np.intp)
        places = places.clip(0, self._values.shape[1] - 1)
        highest = np.maximum.reduceat(self._values[:, : places[-1] + 1], places, axis=1)
        return highest[:, :-1].astype(np.float64)


def _notched(values: Single, tones: Real) -> Single:
    """`tones` are in cycles a value."""
    length = fast_length(len(values))
    spectrum = np.fft.rfft(values, length)
    for middle in tones * length:
        reach = 2 + TONE_ERROR * middle
        spectrum[max(round(middle - reach), 0) : round(middle + reach) + 1] = 0
    return np.fft.irfft(spectrum, length)[: len(values)]

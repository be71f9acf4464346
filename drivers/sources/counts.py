"""Gives back their sign to a converter's counts that a logger wrote as unsigned numbers."""

from collections.abc import Iterator, Sequence

import numpy as np

from drivers.recordings.base import Chunk, Floats, Signal
from drivers.sources.base import Input

_BITS = range(8, 33)
_FEWEST_LEAPS = 4
_FEWER = 10  # times as many leaps as remain with the sign; noise that fills the range leaves more


def signed(
    chunks: Iterator[Chunk], inputs: Sequence[Input], signals: Sequence[Signal], notes: list[str]
) -> Iterator[Chunk]:
    """A signal with an offset may first dip below zero late, so each chunk is looked at."""
    ranges = {row: 0.0 for row, one in enumerate(inputs) if one.kind != "speed"}
    for chunk in chunks:
        for row, known in ranges.items():
            values = chunk.samples[row]
            if not known and (found := _wrapped_range(values)):
                ranges[row] = found
                notes.append(
                    f'"{signals[row].name}" holds negative counts written without their sign, '
                    f"so {found - 1:.0f} is read as -1"
                )
            if size := ranges[row]:
                values[values >= size / 2] -= size
        yield chunk


def _wrapped_range(values: Floats) -> float:
    """2 to the number of bits, if the values leap from end to end as two's complement does."""
    if (values[:64] < 0).any() or (np.floor(values[:64]) < values[:64]).any():
        return 0.0  # most signals end here, at no cost
    values = values[np.isfinite(values)]
    if not len(values) or values.min() < 0 or (np.floor(values) < values).any():
        return 0.0
    if (bits := int(values.max()).bit_length()) not in _BITS:
        return 0.0
    size = 2.0**bits
    leaps = np.count_nonzero(np.abs(np.diff(values)) > size / 2)
    if leaps < _FEWEST_LEAPS:
        return 0.0
    negative = values >= size / 2
    steps = np.abs(np.diff(values - size * negative))
    # A clipped signal rests on its rails, and a mark for a missing sample is one value.
    rests = np.mean(values[negative] == size - 1) > 0.5 or np.mean(values[~negative] == 0) > 0.5
    joins = values.min() + size - values.max() <= np.median(steps)
    smooth = _FEWER * np.count_nonzero(steps > size / 2) < leaps
    return size if joins and smooth and not rests else 0.0

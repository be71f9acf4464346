"""Small pieces that the spectral stages share."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Real

HANN_BINS = 1.5  # the Hann window's noise bandwidth


def median(values: NDArray[np.floating[Any]]) -> float:
    """Several times quicker than numpy's own, for a few hundred values or less."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def row_medians(values: NDArray[np.floating[Any]]) -> Any:
    """Along the last axis; of an even number, the upper of the middle two."""
    return np.sort(values)[..., values.shape[-1] // 2]


def noise_floor(power: NDArray[np.floating[Any]]) -> Any:
    """The mean power of the noise in each row's bins, whatever lines stand among them. A bin of
    noise follows the exponential law, whose median is ln 2 of its mean.
    """
    return row_medians(power) / math.log(2)


def hann_offset(below: Any, peak: Any, above: Any) -> Any:
    """From a peak's bin to its line, in bins, given three magnitudes. Exact for a steady line."""
    return 2 * (above - below) / (below + 2 * peak + above)


def fast_length(least: int) -> int:
    """A length of at least `least` whose FFT is quick. There are few, so caches stay small."""
    power = 1 << max(0, least.bit_length() - 4)
    return next(size * power for size in (8, 9, 10, 12, 15, 16) if size * power >= least)


def padded(rows: NDArray[Any], length: int) -> NDArray[Any]:
    """With zeros. numpy transforms several rows at once only if it need not pad them itself."""
    whole = np.zeros((*rows.shape[:-1], length), rows.dtype)
    whole[..., : rows.shape[-1]] = rows
    return whole


@lru_cache(maxsize=32)
def hann(length: int, precision: type[np.floating[Any]] = np.float64) -> Real:
    """The periodic Hann window. Shared: do not write to it."""
    return np.asarray(0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length), precision)

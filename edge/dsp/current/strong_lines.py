"""The lines that stand out of a frame, wherever they lie."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge.dsp.signals import Frame, Indices, Mask, Real
from edge.dsp.spectra import HANN_BINS, noise_floor, padded

LOBE = 2  # resolution bins on each side of a line, which hold all its power under Hann's window
SIDE = 12  # resolution bins beyond those, whose median is the floor on that side
# A line's power over that of one bin of the higher floor. Noise reaches it in one bin of 100,000.
CLEAR = 25.0
LOWEST_BIN = 7  # of resolution; nearer to order 0 there is no floor on the lower side
# With one current, a lower sideband that folds through zero onto the fundamental is taken for
# part of that, and with it goes half the line's power. By the distance from twice the fundamental:
_FOLD_DISTANCES, _FOLD_GAINS = (0.2, 0.75), (math.sqrt(2), 1.0)
# In power, between a line's two sidebands: where one is missing, and where it may be partly lost.
ONE_SIDED, FOLDED = 9.0, 1.5


class StrongLine(NamedTuple):
    order: float
    spread: float  # of its power round that order, beyond the window's own
    amplitude: float  # depth, or 0 if that is lost in the noise
    phase: float
    one_sided: bool = False  # a tone beside the fundamental, rather than a modulation of it
    folded: bool = False  # or else a modulation that has lost its lower sideband

    @property
    def depth(self) -> float:
        return math.hypot(self.amplitude, self.phase)


def strong_lines(frame: Frame, used: Mask, least: float, wander: float) -> Iterator[StrongLine]:
    """Those deeper than `least` in the bins that are `used`, the strongest first. A line may
    `wander` by this share of its order during the frame, and is then summed over that width.
    """
    count, padding = len(used), frame.frame_revs / frame.revs
    bins, scale = np.arange(count), HANN_BINS * padding
    power = np.abs([frame.amplitude[:count], frame.phase[:count]]) ** 2 / scale
    kept, lowest = power * used, math.ceil(LOWEST_BIN * padding)
    halves = np.maximum(LOBE * padding, wander * bins).round().astype(np.intp)
    starts, ends = np.maximum(bins - halves, 0), np.minimum(bins + halves + 1, count)
    # Summed from the top, since the gusts near order 0 would take all the precision.
    total = kept.sum(axis=0)
    above = np.append(total[::-1].cumsum()[::-1], 0.0)
    peaks = (kept[:, 1:-1] > kept[:, :-2]) & (kept[:, 1:-1] >= kept[:, 2:])
    sought = np.flatnonzero(peaks.any(axis=0) & (above[starts] - above[ends] > least**2)[1:-1]) + 1
    sought = sought[(sought >= lowest) & (ends[sought] < count)]
    if not wander:  # most peaks are of noise, and the floor above them is enough to show it
        sums = kept[:, np.add.outer(sought, np.arange(-halves[0], halves[0] + 1))].sum(axis=2)
        side = np.add.outer(ends[sought], np.arange(round(SIDE * padding)))
        floors = noise_floor(padded(power, count + side.shape[1])[:, side])
        sought = sought[(sums > CLEAR * scale * floors).any(axis=0)]
    taken = np.zeros(count, dtype=bool)
    for peak in sought[np.argsort(-total[sought], kind="stable")].tolist():
        if taken[peak]:
            continue
        start, end = starts[peak], ends[peak]
        reach = max(round(SIDE * padding), end - start)
        below, beyond = power[:, max(start - reach, 1) : start], power[:, end : end + reach]
        floor = np.maximum(noise_floor(below), noise_floor(beyond))
        own = kept[:, start:end] * ~taken[start:end]
        excess = own.sum(axis=1) - floor * (end - start)
        clear = excess > floor * (CLEAR * scale + end - start)
        taken[start:end] |= bool(clear.any() or wander)
        if excess @ clear > least**2:
            yield _line(frame, bins[start:end], own[clear].sum(axis=0), np.sqrt(excess * clear))


def _line(frame: Frame, bins: Indices, power: Real, depths: Real) -> StrongLine:
    shares = power / power.sum()
    middle = float(shares @ bins)
    # Hann's window alone gives a variance of a third of a resolution bin.
    variance = shares @ (bins - middle) ** 2 - (frame.frame_revs / frame.revs) ** 2 / 3
    order, spread = middle / frame.frame_revs, math.sqrt(max(variance, 0)) / frame.frame_revs
    a, p = frame.amplitude[bins], 1j * frame.phase[bins]
    upper, lower = (float(shares @ np.abs(side) ** 2) for side in (a + p, a - p))
    gain = fold_gain(frame, order) if upper > FOLDED * lower else 1.0
    one_sided = max(upper, lower) > ONE_SIDED * min(upper, lower)
    amplitude, phase = (gain * depths).tolist()
    return StrongLine(order, spread, amplitude, phase, one_sided, gain > 1)


def fold_gain(frame: Frame, order: float) -> float:
    """What makes up for a lost lower sideband, in amplitude and phase taken together."""
    distance = abs(order * frame.speed_hz / frame.fundamental_hz - 2)
    return float(np.interp(distance, _FOLD_DISTANCES, _FOLD_GAINS)) if frame.phases == 1 else 1.0

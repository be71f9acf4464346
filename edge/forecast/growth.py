"""Whether a series of logarithms is growing, by more than it has wandered before."""

from typing import Literal

import numpy as np

from edge.dsp.signals import Real

LEAST_POINTS = 8
# Temperature and lubricant move a sound machine's levels by a tenth or so, too slowly for its own
# past to show; so growth must be by a fifth at the least.
LEAST_RISE = 0.18
SIGMAS = 5.0  # one look in three million, which leaves room for a look each hour of a year
FEW_POINTS = 16  # so few understate their own scatter by up to a half
LEAST_SCATTER = 0.002
SPIKE_SIGMAS = 4.0
STILL_RISING_SIGMAS = 3.0
SETTLED_POINTS = 720  # a month of hours on a new level


def trend(logs: Real) -> tuple[Literal["steady", "growing", "unknown"], int]:
    """Also where the part of the series begins that shows how it grows."""
    if len(logs) < LEAST_POINTS:
        return "unknown", 0
    calm = _median_of_three(logs)
    earlier = calm[: len(calm) // 2]
    usual, noise = float(np.median(earlier[: max(len(earlier) // 2, 3)])), scatter(logs)
    rise, score = max(
        (_rise(calm, earlier, usual, noise, count) for count in _counts(len(calm))),
        key=lambda pair: pair[1],
    )
    if score < 1:
        return "steady" if score < 0.7 else "unknown", 0
    # It has stood clear of the usual level since here.
    onset = len(calm) - int(np.argmax(calm[::-1] < usual + rise / 3))
    climb = calm[min(onset + 1, len(calm) - 1) :]
    half = len(climb) // 2
    error = noise * np.sqrt(2 / max(half, 1))
    further = climb[-half:].mean() - climb[:half].mean() if half else 0.0
    if further < max(STILL_RISING_SIGMAS * error, rise / 10):
        # One step is no trend: a new sensor or a new setting gives one too.
        settled = len(climb) >= min(max(3 * LEAST_POINTS, len(calm) / 2), SETTLED_POINTS)
        return "steady" if settled else "unknown", 0
    return "growing", max(0, onset - max(3 * len(climb), 3 * LEAST_POINTS))


def scatter(logs: Real) -> float:
    """From one point to the next. Taken from the median, so that steps and slopes do not count."""
    changes = np.diff(logs)
    return max(float(np.median(np.abs(changes - np.median(changes)))) / 0.954, LEAST_SCATTER)


def without_spikes(logs: Real) -> Real:
    calm = _median_of_three(logs)
    spikes = np.abs(logs - calm) > SPIKE_SIGMAS * scatter(logs)
    spikes[-1] = False  # only the next point can tell it from a step
    return np.where(spikes, calm, logs)


def _rise(calm: Real, earlier: Real, usual: float, noise: float, count: int) -> tuple[float, float]:
    """Of the last points' mean over the usual level; and that over what it takes to count."""
    places = np.arange(len(earlier))
    wander = earlier - np.polyval(np.polyfit(places, earlier, 1), places)
    means = np.convolve(wander, np.ones(count) / count, "valid")
    error = max(float(means.std()), noise * np.sqrt(1 / count + 2 / len(earlier)))
    rise = float(calm[-count:].mean()) - usual
    sigmas = SIGMAS * (1 + FEW_POINTS / len(calm))
    return rise, rise / max(LEAST_RISE, sigmas * error)


def _counts(length: int) -> list[int]:
    return [3**power for power in range(1, 7) if power == 1 or 3**power <= length / 8]


def _median_of_three(values: Real) -> Real:
    middles = np.median([values[:-2], values[1:-1], values[2:]], axis=0)
    return np.concatenate([middles[:1], middles, [min(values[-2:])]])

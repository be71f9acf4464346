"""Signal quality: what each channel looks like, and which current sensors cannot be trusted."""

import math
from collections.abc import Sequence

import numpy as np

from edge.dsp.signals import Quality, Real, SensorFault

# Beyond any sensor; loggers write such numbers (9.9e37) for an overload.
LARGEST_VALUE = 1e15


def assess(window: Real, core: slice) -> list[Quality]:
    """Describe each row's core. Values that are no measurement are set to zero in the core."""
    return [_assess(row[core]) for row in window]


def _assess(samples: Real) -> Quality:
    low, high = float(samples.min()), float(samples.max())
    finite = -LARGEST_VALUE < low <= high < LARGEST_VALUE
    if not finite:
        samples[:] = usable(samples)
        low, high = float(samples.min()), float(samples.max())
    mean = float(samples.sum()) / len(samples)
    variance = float(samples @ samples) / len(samples) - mean**2
    rms = math.sqrt(max(variance, 0.0)) if low < high else 0.0
    clipped = finite and rms > 0 and any(_is_rail(samples, x, mean, rms) for x in (low, high))
    return Quality(mean, rms, low, high, finite, clipped)


def usable(samples: Real) -> Real:
    """With zero for each value that is no measurement. As a rule, the very same array."""
    if -LARGEST_VALUE < samples.min(initial=0) <= samples.max(initial=0) < LARGEST_VALUE:
        return samples
    return np.where(np.abs(samples) < LARGEST_VALUE, samples, 0.0)


def _is_rail(samples: Real, extreme: float, mean: float, rms: float) -> bool:
    """A clean sine also repeats its extreme value, but keeps its crest factor of √2."""
    share = np.count_nonzero(samples == extreme) / len(samples)
    flattened = abs(extreme - mean) < 0.96 * math.sqrt(2) * rms
    if share < (0.03 if flattened else 0.15):
        return False
    at_rail = samples == extreme
    if np.count_nonzero(at_rail[1:] & at_rail[:-1]) < 0.3 * share * len(samples):
        return False  # one sample a cycle: the sampling is merely in step with the signal
    # A quiet input flickers between a few converter steps, and is often at the outer ones.
    return len(np.unique(samples)) > 16


def _one_sided(quality: Quality) -> bool:
    above, below = quality.high - quality.mean, quality.mean - quality.low
    return min(above, below) < 0.85 * max(above, below)


def current_faults(currents: Real, quality: Sequence[Quality]) -> dict[int, SensorFault]:
    """Suspect sensors, by position among the currents.

    Three sound sensors sum to zero whatever the generator does, so a phase that really is open
    is not blamed on its sensor. Whether the machine runs at all is for the caller to decide.
    """
    faults: dict[int, SensorFault] = {}
    strongest = max(q.rms for q in quality)
    for index, q in enumerate(quality):
        if not q.finite:
            faults[index] = "invalid"
        elif q.clipped:
            faults[index] = "clipped"
        elif q.rms < 0.1 * strongest:
            faults[index] = "stuck" if q.stuck and abs(q.mean) > 0.02 * strongest else "open"
    if len(quality) != 3 or not strongest or set(faults.values()) - {"open", "clipped"}:
        return faults
    total = currents.sum(axis=0)
    total -= sum(q.mean for q in quality)
    if "clipped" in faults.values():
        # An open switch flattens one side of a current too, but then the others carry the rest.
        one_sided = all(_one_sided(quality[index]) for index in faults)
        return {} if one_sided and total @ total < len(total) * (0.08 * strongest) ** 2 else faults
    if total @ total < len(total) * (0.45 * strongest) ** 2:
        return {}
    if not faults:
        flipped = (total - 2 * currents).std(axis=1)
        if flipped.min() < 0.3 * total.std():
            faults[int(flipped.argmin())] = "reversed"
    return faults

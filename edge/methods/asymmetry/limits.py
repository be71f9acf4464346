"""Holds a reading of the slip band against the baseline, and against examples of the fault."""

import math
from dataclasses import dataclass, replace

import numpy as np

from edge.baseline.limits import grown
from edge.baseline.spec import Normal
from edge.dsp.signals import Real
from edge.methods.asymmetry.slip_band import (
    BLUR,
    EDGES,
    FUNDAMENTAL,
    LEVELS,
    NEARBY,
    REACHES,
    STRAY,
    SlipBand,
)

LEAST_RATIO = 2.0
LEAST_GROWTH = 0.001  # of the fundamental: -60 dB
SIGMAS = 4.0
DOUBTS = 3.0  # six standard deviations of the band's noise
GROSS = 0.1  # -20 dB: a rotor phase with a third more resistance than the others
MOST_HEALTHY = 0.025  # -32 dB; the measured healthy machine reaches -34
# The sidebands follow the rotor's current, whose share of the stator's grows with load.
MOST_LOAD_GAIN = 1.75
EXAMPLES_LOAD_GAIN = 1.2  # a limit midway to the examples leaves room of its own
HIDDEN_SHARE = 0.5
UNLIKE_SHARE = 0.6
FEW_RECORDS = 3
# On a measured machine, its sideband at other speeds over its strongest line at synchronous speed.
UNSEEN_RATIO = 2.0
# How far a logarithm of power may stray at another speed and load, as a standard deviation.
DRIFT = 0.6
NOISE = 0.4  # the same for a band that holds only noise
LEAST_SEPARATION = 2.0  # standard deviations between the healthy and the faulty examples


@dataclass(frozen=True)
class Excess:
    score: float
    level: float  # of the sidebands, over the fundamental
    usual: float | None  # None where there is no baseline
    limit: float
    basis: str
    suspicion: bool = False


def gross(reading: SlipBand) -> Excess:
    """A lightly loaded machine has large lines everywhere, so the sideband must also stand out."""
    level = float(reading.values[FUNDAMENTAL])
    noise = math.sqrt(DOUBTS * reading.doubt[int(reading.values[:2].argmax())])
    limit = max(GROSS, 3 * float(reading.values[STRAY]), noise)
    return Excess(level / limit, level, None, limit, "no baseline")


def weigh(
    reading: SlipBand, nearest: Normal, normals: list[Normal], examples: Real, converter: bool
) -> Excess:
    """`nearest` is the learned operating point nearest this one, among all the `normals`."""
    usual = _expected(reading, nearest, normals, converter, MOST_LOAD_GAIN)
    growth = _against_baseline(reading, usual, nearest, normals)
    if not len(examples):
        return growth
    usual = _expected(reading, nearest, normals, converter, EXAMPLES_LOAD_GAIN)
    likeness = _against_examples(reading, usual, examples)
    if not likeness:
        return growth
    if likeness.score >= 1 or growth.score < 1:
        return likeness
    # A fault unlike the examples must not pass, once it nears their size.
    large = growth.level > UNLIKE_SHARE * np.median(examples[:, LEVELS].max(axis=1))
    return growth if large else replace(growth, score=likeness.score, suspicion=True)


def first_sight(reading: SlipBand, normals: list[Normal]) -> bool:
    """Whether this may be a cage's healthy sideband, which all the loads learned were too light
    to part from the fundamental. Magnetising current makes slip fall faster than the current.
    """
    sidebands = reading.sidebands
    lighter = max(normal.point.load_a or math.inf for normal in normals) / sidebands.amplitude_a
    seen = any(n.mean[FUNDAMENTAL] ** 2 > DOUBTS * n.mean[BLUR][:2].min() ** 2 for n in normals)
    merged = lighter < 1 and abs(reading.peak_hz) * lighter**2 < 1.5 * sidebands.guard_hz
    return bool(merged and not seen and reading.values[FUNDAMENTAL] < MOST_HEALTHY)


def _expected(
    reading: SlipBand, nearest: Normal, normals: list[Normal], converter: bool, gain: float
) -> Real:
    """The most that a healthy machine should show at this load.

    A converter's lines keep their size in amperes, and the machine's own keep their share of
    the current. The nearest load is given the benefit of that doubt; other loads, which may
    have been learned at other speeds, count by whichever law gives less.
    """
    load_a = reading.sidebands.amplitude_a
    highs = [
        normal.mean * min(1.0, (normal.point.load_a or load_a) / load_a) ** converter
        for normal in normals
    ]
    lighter = (nearest.point.load_a or load_a) / load_a
    scale = max(lighter if converter else 1.0, min(1 / lighter, gain), 1.0)
    usual: Real = np.max([scale * nearest.mean, *highs], axis=0)
    # What noise and gusts hid while learning may come to light later.
    usual[LEVELS] = np.hypot(usual[LEVELS], HIDDEN_SHARE * scale * nearest.mean[BLUR])
    beside = 0.0
    if converter and _perhaps_synchronous(usual, normals):
        beside = usual[STRAY] = UNSEEN_RATIO * usual[NEARBY][-1]
    elif _unfamiliar(reading, nearest):
        beside = usual[NEARBY][np.searchsorted(REACHES[:-1], reading.values[EDGES][1])]
    elif reading.contested:
        # A pair that was left out in learning may have turned lopsided, as shorted turns make it.
        reach = abs(reading.peak_hz / reading.sidebands.grid_hz)
        beside = usual[NEARBY][np.searchsorted(REACHES[:-1], 1.05 * reach)]
    usual[[0, 1, FUNDAMENTAL]] = np.maximum(usual[[0, 1, FUNDAMENTAL]], beside)
    return usual


def _perhaps_synchronous(usual: Real, normals: list[Normal]) -> bool:
    """Whether all that was learned may be from synchronous speed, where the healthy sideband does
    not show: there is little of it, and no slot harmonic stands apart from a supply harmonic.
    """
    few = sum(normal.count for normal in normals) < FEW_RECORDS
    return few and bool(usual[STRAY] < 0.6 * usual[NEARBY][-1])


def _unfamiliar(reading: SlipBand, nearest: Normal) -> bool:
    """Whether the band lies elsewhere than it did in learning, and so may hold other lines."""
    (near, far), (learned_near, learned_far) = reading.values[EDGES], nearest.mean[EDGES]
    return bool(near < learned_near - 0.03 or far > learned_far + 0.03)


def _against_baseline(
    reading: SlipBand, usual: Real, nearest: Normal, normals: list[Normal]
) -> Excess:
    """Growth beside the fundamental, or at one offset beside three higher harmonics."""
    before, stray = np.maximum(usual[:2], usual[FUNDAMENTAL]), float(usual[STRAY])
    limits = grown(before, LEAST_RATIO, LEAST_GROWTH, SIGMAS * nearest.spread[FUNDAMENTAL])
    limits = np.sqrt(limits**2 + DOUBTS * reading.doubt[:2])
    row = int((reading.values[:2] / limits).argmax())
    level, limit = float(reading.values[row]), float(limits[row])
    # Slot harmonics move with speed, so any line ever seen up there may wander into the bands.
    high_limit = float(grown(stray, LEAST_RATIO, LEAST_GROWTH))
    if level < limit and reading.common < high_limit:
        return Excess(level / limit, level, float(before[row]), limit, "baseline")
    # The limit changes with load and noise. A finding's score should change with the fault alone.
    counts = [normal.count for normal in normals]
    typical = float(np.average([normal.mean[FUNDAMENTAL] for normal in normals], weights=counts))
    size = max(float(reading.values[FUNDAMENTAL]), reading.common)
    score = max(1.0, size / float(grown(typical, LEAST_RATIO, LEAST_GROWTH)))
    if level < limit:
        return Excess(score, size, stray, high_limit, "harmonics")
    return Excess(score, size, typical, limit, "baseline")


def _against_examples(reading: SlipBand, usual: Real, examples: Real) -> Excess | None:
    """Fisher's discriminant on the logarithm of each band's power over the fundamental's.

    The classes are compared as they would look under this record's own noise, so a band that
    is drowned today has no say. The scatter matrix is diagonal, with a floor for the change to
    another speed and load. None if the examples would not stand out here.
    """
    doubt = reading.doubt
    now, healthy = reading.values[LEVELS] ** 2, usual[LEVELS] ** 2
    faulty = np.median(examples[:, LEVELS], axis=0) ** 2
    gap = np.log((faulty + doubt) / (healthy + doubt))
    scatter = (DRIFT * healthy + NOISE * doubt) / (healthy + doubt)
    weights = np.maximum(gap / scatter - 0.5, 0) ** 2
    if weights.sum() < LEAST_SEPARATION**2:
        return None
    used = weights > 0
    weights, doubt = weights[used] / weights.sum(), doubt[used]
    now, healthy, faulty = now[used], healthy[used], faulty[used]
    # 0 is healthy and 1 like the examples. Bounded, so that no one band can decide.
    places = np.log((now + doubt) / (healthy + doubt)) / gap[used]
    position = float(weights @ places.clip(0, 1.2))
    # As levels, on the scale of the examples' strongest band.
    strongest = math.sqrt(faulty.max())
    level = strongest * math.exp(_median(np.log((now + 0.01 * doubt) / faulty), weights) / 2)
    before = float(usual[LEVELS][used][faulty.argmax()])
    limit = math.sqrt(strongest * max(before, strongest / 10))
    score = max(level / limit, 1.0) if position >= 0.5 else 2 * position
    return Excess(score, level, before, limit, "examples")


def _median(values: Real, weights: Real) -> float:
    order = values.argsort()
    return float(values[order][np.searchsorted(weights[order].cumsum(), 0.5)])

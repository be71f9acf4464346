"""Holds a reading of the slip band against the baseline, and against examples of the fault."""

import math
from dataclasses import dataclass

import numpy as np

from edge.baseline.spec import Normal
from edge.detectors.slip_band import EDGES, FUNDAMENTAL, LEVELS, NEARBY, REACHES, STRAY, Reading
from edge.dsp.signals import Real

LEAST_RATIO = 2.0
LEAST_GROWTH = 0.001  # of the fundamental: -60 dB
SIGMAS = 4.0
DOUBTS = 3.0  # six standard deviations of the band's noise
GROSS = 0.1  # -20 dB: a rotor phase with a third more resistance than the others
# The sidebands follow the rotor's current, whose share of the stator's grows with load.
MOST_LOAD_GAIN = 1.75
FEW_RECORDINGS = 3
STRAY_SHARE = 0.3  # of its strongest other line, a measured healthy machine has this sideband
# How far a logarithm of power may stray at another speed and load, as a standard deviation.
DRIFT = 0.7
LEAST_SEPARATION = 3.0  # standard deviations between the healthy and the faulty examples


@dataclass(frozen=True)
class Verdict:
    score: float
    level: float  # of the sidebands, over the fundamental
    usual: float | None  # None where there is no baseline
    limit: float
    basis: str


def gross(reading: Reading) -> Verdict:
    """A lightly loaded machine has large lines everywhere, so the sideband must also stand out."""
    level = float(reading.values[FUNDAMENTAL])
    limit = max(GROSS, 3 * float(reading.values[STRAY]), _noise(reading))
    return Verdict(level / limit, level, None, limit, "no baseline")


def expected(reading: Reading, nearest: Normal, normals: list[Normal], converter: bool) -> Real:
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
    scale = max(lighter if converter else 1.0, min(1 / lighter, MOST_LOAD_GAIN), 1.0)
    usual: Real = np.max([scale * nearest.mean, *highs], axis=0)
    if _unfamiliar(reading, nearest):
        beside = usual[NEARBY][min(np.searchsorted(REACHES, reading.values[EDGES][1]), 3)]
        usual[[0, 1, FUNDAMENTAL]] = np.maximum(usual[[0, 1, FUNDAMENTAL]], beside)
    return usual


def _unfamiliar(reading: Reading, nearest: Normal) -> bool:
    """Whether the band lies elsewhere than it did in learning, and so may hold other lines."""
    (near, far), (learned_near, learned_far) = reading.values[EDGES], nearest.mean[EDGES]
    return bool(near < learned_near - 0.03 or far > learned_far + 0.03)


def against_baseline(reading: Reading, usual: Real, nearest: Normal, recordings: int) -> Verdict:
    """Growth beside the fundamental, or at one offset beside three higher harmonics."""
    level, before = float(reading.values[FUNDAMENTAL]), float(usual[FUNDAMENTAL])
    # One or two recordings may have been made at synchronous speed, where no slip line shows.
    unseen = STRAY_SHARE * usual[STRAY] if recordings < FEW_RECORDINGS else 0.0
    limit = max(
        LEAST_RATIO * max(before, unseen),
        before + max(LEAST_GROWTH, SIGMAS * nearest.spread[FUNDAMENTAL]),
    )
    limit = math.hypot(limit, _noise(reading))
    # Slot harmonics move with speed, so any line ever seen up there may wander into the bands.
    stray = float(usual[STRAY])
    high_limit = max(LEAST_RATIO * stray, stray + LEAST_GROWTH)
    if level < limit and reading.common >= high_limit:
        return Verdict(reading.common / high_limit, reading.common, stray, high_limit, "harmonics")
    return Verdict(level / limit, level, before, limit, "baseline")


def against_examples(reading: Reading, usual: Real, examples: Real) -> Verdict | None:
    """Fisher's discriminant on the logarithm of each band's power over the fundamental's.

    The classes are compared as they would look under this record's own noise, so a band that
    is drowned today has no say. The scatter matrix is diagonal, with a floor for the change to
    another speed and load. None if the examples would not stand out here.
    """
    doubt = reading.doubt
    now, healthy = reading.values[LEVELS] ** 2, usual[LEVELS] ** 2
    faulty = np.median(examples[:, LEVELS], axis=0) ** 2
    gap = np.log((faulty + doubt) / (healthy + doubt))
    weights = (np.maximum(gap - DRIFT / 2, 0) / DRIFT) ** 2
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
    return Verdict(score, level, before, limit, "examples")


def _median(values: Real, weights: Real) -> float:
    order = values.argsort()
    return float(values[order][np.searchsorted(weights[order].cumsum(), 0.5)])


def _noise(reading: Reading) -> float:
    """The level that noise could reach, in the row that gave the fundamental's level."""
    return math.sqrt(DOUBTS * reading.doubt[int(reading.values[:2].argmax())])

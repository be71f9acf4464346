"""The lines of one subject, and one frame of them beside its baseline."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from edge.baseline.spec import Normal, Point
from edge.catalogue import Catalogue
from edge.dsp.signals import Complex, Frame, Real
from edge.findings import Plot, Subject
from edge.machine import Machine, Shaft
from edge.methods.base import Setup, UnavailableError
from edge.methods.lines import Levels, Line

# A line must double and gain this depth of modulation. Healthy lines move by less than that with
# temperature, and 0.5 mm of misalignment measures as 3.5 times and 1 %.
LEAST_RATIO = 2.0
LEAST_GROWTH = 0.003
BORROWED_RATIO = 2.5
SAME_SPEED = 0.005
USABLE_BAND = 0.4  # of the sample rate


@dataclass(frozen=True)
class Family:
    """The lines of one subject, and how to read them."""

    name: str  # of its baseline
    subject: Subject
    shaft: Shaft
    lines: list[Line]
    rivals: Catalogue  # the lines that other faults raise
    spectra: Callable[[Frame], tuple[Complex, Complex]]
    # From the growth and the growth needed, each (2, lines): each line's score, and its spectrum.
    weigh: Callable[[Real, Real], tuple[Real, Sequence[int]]]
    advice: str
    across_load: bool = False
    fast: bool = False  # its lines need a higher rate than the other detectors do


def require_currents_and_speed(machine: Machine) -> None:
    if not machine.rows("current"):
        raise UnavailableError("needs a current channel")
    if not machine.speed_from:
        raise UnavailableError("needs a speed channel, or one fixed speed_rpm")


def within_reach(setup: Setup, order: float, shaft: Shaft) -> bool:
    return setup.machine.sideband_hz(order, shaft) <= USABLE_BAND * setup.rate_hz


@dataclass(frozen=True)
class Reading:
    """One frame against its baseline."""

    frame: Frame
    levels: Levels
    normal: Normal
    expected: Real
    least: Real  # the growth that counts, noise apart
    clear: Real  # 1 for each line that has no rival


def limits(point: Point, levels: Levels, normal: Normal, stated: bool) -> tuple[Real, Real]:
    """The level to expect of each line, and the growth that counts, at a `stated` speed or not."""
    assert point.load_a and point.speed_rpm and normal.point.load_a and normal.point.speed_rpm
    # Some lines keep their share of the current, and others their size in amperes.
    scale = max(1.0, normal.point.load_a / point.load_a)
    mean, high, margin = (
        scale * values.reshape(3, 2, -1) for values in (normal.mean, normal.high, normal.margin(5))
    )
    expected = mean[0]
    if stated or abs(point.speed_rpm / normal.point.speed_rpm - 1) > SAME_SPEED:
        # A line fixed in hertz moves with speed, and against a stated speed any line moves with
        # the slip: what has left a flank may be in the window.
        left = np.maximum(mean[1:] ** 2 - levels.flanks**2, 0).max(axis=0)
        expected = np.sqrt(expected**2 + left)
    ratio = LEAST_RATIO if normal.own else BORROWED_RATIO
    scatter = np.minimum(margin[0], ratio * high[0] - mean[0])
    return expected, np.maximum((ratio - 1) * expected, scatter).clip(LEAST_GROWTH)


def plot(
    family: Family, reading: Reading, scores: Real, spectra: Sequence[int], top_order: float
) -> Plot:
    """`scores` and `spectra` are as `Family.weigh` gives them."""
    lines = family.lines
    best = int(scores.argmax())
    place = spectra[best], best
    depth = np.abs(family.spectra(reading.frame)[spectra[best]])
    shown = slice(10, math.ceil(top_order * reading.frame.frame_revs))
    # The largest of each few bins, so that no line is lost from a long spectrum.
    starts = np.arange(0, len(depth[shown]), math.ceil(len(depth[shown]) / 800))
    return Plot(
        f"Lines in the current, with the limit for {lines[best].name}",
        f"Multiples of the {family.shaft.name} shaft's speed",
        "Modulation (dB)",
        reading.frame.orders[shown][starts].round(3).tolist(),
        _decibels(np.maximum.reduceat(depth[shown], starts)).round(1).tolist(),
        marks={lines[i].name: lines[i].order for i in np.argsort(-scores)[:3]},
        threshold=round(float(_decibels(reading.expected + reading.least)[place]), 1),
    )


def _decibels(depth: Real) -> Real:
    return 20 * np.log10(np.maximum(depth, 1e-7))

"""Speed and angle from a comb: lines at known multiples of the generator's speed.

The ridge gives a rough speed and the lines' phases give the angle. That angle is believed only if
several lines keep step with it, and no other speed explains nearly as much of the signal.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Complex, Real, Rotation
from edge.dsp.speed.combs.angle import Angle, fit_angle
from edge.dsp.speed.combs.ridge import STEEPEST, Ridge, Slices

# A line agrees if it stands this far above the noise, against the fitted angle, and most of its
# power keeps step. Fitting can raise one line of noise so far, but not several.
AGREEING_DB = 13.0
IN_STEP = 0.6
LINES_TO_FIND = 3
LINES_TO_KEEP = 2  # of a comb that goes on from where the last hop's ended
# Sidebands form combs of their own, but weaker ones: on the measured doubly-fed rig the best of
# them gathers under half the decibels of the true one.
RIVAL_SHARE = 0.75
_LEAST_CYCLES = 20  # a slower line is too wide to agree with one speed and not its neighbours
_LEAST_SCORE_DB = 4.0  # noise alone gathers 1 or 2; no use fitting an angle to that
_LAG = 0.02  # of a change of speed, missed at a hop's ends; as seen in simulated gusts
_JOIN = 0.005  # how closely two hops' speeds meet, as a share
STILL = 0.001  # a comb that moves less in a hop, as a share, may be tones that stand still
_SAME = 0.001  # two orders that are closer, as a share, are one line


class Tooth(NamedTuple):
    """One line of a comb."""

    order: float  # of the generator's speed; negative below the fundamental of a space vector
    harmonic: int
    part: str  # what makes it
    weight: float = 1.0  # in the search for the ridge


class Found(NamedTuple):
    rotation: Rotation
    heights_db: dict[Tooth, float]  # of the lines that agree
    joined: bool  # it goes on from the speed last accepted
    sensors: dict[Tooth, int]  # that hears each line best, counted among those searched

    @property
    def change(self) -> float:
        """How far the speed moves within the hop, as a share."""
        revs, times_s = self.rotation.revs, self.rotation.times_s
        quarters = np.diff(np.interp(np.linspace(times_s[0], times_s[-1], 5), times_s, revs))
        return float(np.ptp(quarters) / quarters.mean())


class _Fit(NamedTuple):
    ridge: Ridge
    heard: list[Tooth]  # those within the band
    angle: Angle
    lines: list[Tooth]  # those that agree
    sensors: dict[Tooth, int]

    @property
    def still(self) -> bool:
        return bool(np.ptp(self.ridge.speeds_hz) < STILL * self.ridge.speeds_hz[0])

    def is_suspect(self, tones: bool) -> bool:
        """One series alone: a slow stage's may be a damaged bearing's, and a still one `tones`."""
        parts = {line.part for line in self.lines}
        fastest = max(self.heard, key=lambda tooth: abs(tooth.order))
        return len(parts) == 1 and bool(fastest.part not in parts or (tones and self.still))


class Comb:
    def __init__(
        self,
        teeth: Sequence[Tooth],
        speeds_hz: tuple[float, float],
        rate_hz: float,
        band_hz: tuple[float, float],
        slice_s: float,
    ) -> None:
        """Searches slices of `slice_s` for lines in `band_hz`. It works within `speeds_hz`."""
        self._teeth = teeth
        self._orders = np.array([tooth.order for tooth in teeth])
        self._weights = np.array([tooth.weight for tooth in teeth])
        self._speeds_hz = speeds_hz
        self._rate_hz, self._band_hz, self._slice_s = rate_hz, band_hz, slice_s
        self._last = -math.inf, 1.0  # the time and the speed at which the accepted comb ended

    def find(
        self, signal: Real | Complex, first_s: float, start_s: float, end_s: float, tones: bool
    ) -> Found | None:
        """The rotation from `start_s` to `end_s`, in (sensors, n) samples from `first_s` on.

        `tones` says that they may still hold a series of standing tones.
        """
        duration_s = signal.shape[1] / self._rate_hz
        if duration_s < 2 * self._slice_s:
            return None
        slices = Slices(signal, self._rate_hz, self._band_hz, self._slice_s)
        fit = self._fit(signal, slices)
        if fit and (fit.is_suspect(tones) or (tones and fit.still)):
            # Standing tones may fit a few more lines by chance, but the true comb fits the most.
            slices.erase(fit.ridge, np.array([line.order for line in fit.lines]))
            other = self._fit(signal, slices)
            if fit.is_suspect(tones) or (other and len(other.lines) > len(fit.lines)):
                fit = other
        if not fit or fit.is_suspect(tones):
            return None
        ridge, heard, angle, lines, sensors = fit
        if not tell_the_speed(lines) or np.diff(angle.revs).min() <= 0:
            return None

        rotation = cut(angle, first_s, start_s, end_s, lines)
        last_s, last_hz = self._last
        gap_s = start_s - last_s
        joined = joins(rotation, last_s, last_hz)
        if not joined:
            # A shaft cannot leap, so this comb or the last is false. Time will tell which.
            leap = abs(math.log(rotation.speeds_hz[0] / last_hz))
            if leap > STEEPEST * (gap_s + duration_s / 2):
                return None
            if len(lines) < LINES_TO_FIND or self._fit_another_speed(lines, rotation.speed_hz):
                return None
            slices.erase(ridge, np.array([tooth.order for tooth in heard]))
            if (
                not corroborated(lines)
                and self._ridge(slices).score_db > RIVAL_SHARE * ridge.score_db
            ):
                return None
        heights_db = dict(zip(heard, angle.heights_db.tolist(), strict=True))
        return Found(rotation, {line: heights_db[line] for line in lines}, joined, sensors)

    def accept(self, rotation: Rotation) -> None:
        self._last = float(rotation.times_s[-1]), float(rotation.speeds_hz[-1])

    def _fit(self, signal: Real | Complex, slices: Slices) -> _Fit | None:
        ridge = self._ridge(slices)
        audible = slices.hears(self._orders * ridge.speeds_hz.max())
        if audible.sum() < LINES_TO_KEEP or ridge.score_db < _LEAST_SCORE_DB:
            return None
        heard, orders = list(compress(self._teeth, audible)), self._orders[audible]
        sensors = slices.clearest(ridge, orders)
        signals = [signal[sensor] for sensor in sensors]
        angle = fit_angle(signals, self._rate_hz, orders, ridge, self._slice_s)
        lines = list(compress(heard, agreeing(angle, orders)))
        return _Fit(ridge, heard, angle, lines, dict(zip(heard, sensors, strict=True)))

    def _fit_another_speed(self, lines: list[Tooth], speed_hz: float) -> bool:
        """Whether the same lines are as well explained otherwise, as one stage's by another's."""
        orders = np.array([line.order for line in lines])
        for factor in orders[0] / self._orders:
            working = self._speeds_hz[0] <= factor * speed_hz <= self._speeds_hz[1]
            misses = np.abs(np.outer(orders, 1 / (factor * self._orders)) - 1)
            fits = abs(factor - 1) > _JOIN and misses.min(axis=1).max() < _SAME
            others = [self._teeth[index] for index in misses.argmin(axis=1)]
            if working and fits and tell_the_speed(others):
                return True
        return False

    def _ridge(self, slices: Slices) -> Ridge:
        return slices.ridge(self._orders, self._weights, self._speeds_hz)


def agreeing(angle: Angle, orders: Real) -> NDArray[np.bool_]:
    in_step = (angle.heights_db >= AGREEING_DB) & (angle.steadiness >= IN_STEP)
    cycles = np.abs(orders) * (angle.revs[-1] - angle.revs[0])
    return np.asarray(in_step & (cycles >= _LEAST_CYCLES))


def joins(rotation: Rotation, last_s: float, last_hz: float) -> bool:
    """Whether it goes on from this time and speed."""
    follows = rotation.times_s[0] - last_s < 1e-3
    return bool(follows and abs(rotation.speeds_hz[0] / last_hz - 1) < _JOIN)


def corroborated(lines: Sequence[Tooth]) -> bool:
    """Whether two lines agree besides those of the fullest series. One may do so by chance."""
    return len(lines) - max(Counter(line.part for line in lines).values()) >= 2


def tell_the_speed(lines: Sequence[Tooth]) -> bool:
    """Any modulation makes a pair of lines, and even harmonics alone also fit twice the speed."""
    distinct = len({abs(line.order) for line in lines})
    return distinct >= 2 and math.gcd(*(line.harmonic for line in lines)) == 1


def cut(angle: Angle, first_s: float, start_s: float, end_s: float, lines: list[Tooth]) -> Rotation:
    known_s = angle.times_s + first_s
    times_s = np.linspace(start_s, end_s, len(known_s))
    # At a recording's ends the filters leave a few samples uncovered.
    speeds_hz = np.diff(angle.revs) / np.diff(known_s)
    revs = np.interp(times_s, known_s, angle.revs)
    revs += np.minimum(times_s - known_s[0], 0) * speeds_hz[0]
    revs += np.maximum(times_s - known_s[-1], 0) * speeds_hz[-1]
    # A line that keeps step has not slipped by half a cycle.
    cycles = max(abs(line.order) for line in lines) * (angle.revs[-1] - angle.revs[0])
    change = np.ptp(speeds_hz) / speeds_hz.mean()
    return Rotation(times_s, revs, float(0.5 / cycles + _LAG * change))

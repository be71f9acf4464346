"""Keeps hold of a comb that a search has found, at a small part of a search's cost.

Only a narrow band round each of its clearest lines is looked at, in the sensor that heard it best.
Whatever is in doubt goes back to the search, which knows how to tell combs from standing tones.
"""

import math
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Complex, Real, Sensed
from edge.dsp.spectra import hann
from edge.dsp.speed.combs.angle import fit_angle
from edge.dsp.speed.combs.comb import (
    LINES_TO_FIND,
    STILL,
    Found,
    Tooth,
    agreeing,
    cut,
    joins,
    tell_the_speed,
)
from edge.dsp.speed.combs.ridge import NOISE_DB, STEEPEST, Ridge, best_path
from edge.dsp.speed.combs.tones import tones_in, unturned

_MOST_LINES = 6  # enough for the others to outvote two that are crossing tones
_LONGEST_S = (
    120.0  # between searches, which choose the lines afresh as speed and load favour others
)
# Searches in a row before a comb is trusted. Standing tones can mimic a still one for some hops.
_MOVING_SEARCHES, _STILL_SEARCHES = 2, 6
_POINTS = 128  # of each line's band, in the time of one slice
# The band filter spans this many points. It passes a third of their rate each side of the line,
# and is 60 dB down on all that would fold onto that.
_TAPS, _KAISER_BETA, _PASSED = 12, 5.7, 0.34
_LOUDEST = 1e9  # beyond this, a hop's margin held something that is no measurement
_SPACING = 0.002  # of the speeds that are tried, as a share

Signal = NDArray[np.inexact[Any]]


class Follower:
    def __init__(self, rate_hz: float, slice_s: float) -> None:
        self._source_hz, self._slice_s = rate_hz, slice_s
        self._step = max(int(slice_s * rate_hz / _POINTS), 1)
        self._rate_hz = rate_hz / self._step
        self._lags = np.arange(_TAPS * self._step) - (_TAPS * self._step - 1) / 2
        taps = np.sinc(self._lags / self._step) * np.kaiser(len(self._lags), _KAISER_BETA)
        self._taps, self._taper = taps.astype(np.float32), hann(_POINTS).astype(np.float32)
        self._lines: list[Tooth] = []
        self._last: Found | None = None
        self._until_s = -math.inf
        self._searches = 0  # in a row whose speeds have met

    def take_up(self, found: Found) -> None:
        clearest = sorted(found.heights_db, key=lambda line: -found.heights_db[line])
        self._lines = sorted(clearest[:_MOST_LINES], key=lambda line: found.sensors[line])
        self._searches = self._searches * found.joined + 1
        needed = _STILL_SEARCHES if found.change < STILL else _MOVING_SEARCHES
        sure = self._searches >= needed and len(self._lines) >= LINES_TO_FIND
        self._last = found if sure else None
        self._until_s = found.rotation.times_s[-1] + _LONGEST_S

    def follow(
        self, sensed: Sensed, signal_of: Callable[[int], Signal], first_s: float, standing_hz: Real
    ) -> Found | None:
        """`signal_of` gives a sensor's samples from `first_s` on, scaled to about 1.

        `standing_hz` are the tones that are known to stand still.
        """
        last, self._last = self._last, None
        if not last or sensed.window.first or sensed.start_s > self._until_s:
            return None
        if sensed.start_s > last.rotation.times_s[-1] + 1e-3:
            return None
        if sensed.end_s - first_s < 3 * self._slice_s:
            return None
        orders = np.array([line.order for line in self._lines])
        before_hz, now_hz = last.rotation.speed_hz, last.rotation.speeds_hz[-1]
        expected_hz = 2 * now_hz - before_hz  # in the middle of this hop
        sensors = [last.sensors[line] for line in self._lines]
        pieces = [
            self._bands(signal_of(sensor), expected_hz * orders[np.equal(sensors, sensor)])
            for sensor in dict.fromkeys(sensors)
        ]
        bands = np.concatenate(pieces)
        if not np.abs(bands).max() < _LOUDEST:
            return None
        self._clear(bands, orders * expected_hz, standing_hz)
        ridge = self._ridge(bands, orders, expected_hz)
        angle = fit_angle(list(bands), self._rate_hz, orders, ridge, self._slice_s)
        in_step = agreeing(angle, orders)
        lines = list(compress(self._lines, in_step))
        if len(lines) < max(LINES_TO_FIND, len(orders) // 2 + 1) or not tell_the_speed(lines):
            return None
        if np.diff(angle.revs).min() <= 0:
            return None
        first_s += self._lags[-1] / self._source_hz
        rotation = cut(angle, first_s, sensed.start_s, sensed.end_s, lines)
        heights_db = dict(zip(lines, angle.heights_db[in_step].tolist(), strict=True))
        found = Found(rotation, heights_db, True, last.sensors)
        # One series that comes to a stand may have been caught by a converter's harmonics.
        caught = len({line.part for line in lines}) == 1 and found.change < STILL <= last.change
        if caught or not joins(rotation, float(last.rotation.times_s[-1]), now_hz):
            return None
        self._last = found
        return found

    @np.errstate(all="ignore")
    def _bands(self, signal: Signal, lines_hz: Real) -> Complex:
        """(lines, points): samples of the analytic signal in a band round each line."""
        waves = unturned(np.outer(lines_hz / self._source_hz, self._lags)) * self._taps
        blocks, real = len(signal) // self._step, not np.iscomplexobj(signal)
        filters = np.concatenate([waves.real, waves.imag]) if real else waves
        samples = signal[: blocks * self._step].astype(filters.dtype, copy=False)
        terms = filters.reshape(-1, self._step) @ samples.reshape(blocks, -1).T
        # Each point takes its k-th term from the k-th block on; rows one longer line those up.
        count, terms = blocks - _TAPS + 1, terms.reshape(len(filters), -1)
        lined_up = terms[:, : (_TAPS - 1) * (blocks + 1)].reshape(len(terms), _TAPS - 1, -1)
        sums = lined_up[..., :count].sum(axis=1) + terms[:, -count:]
        bands: Complex = sums[: len(waves)] + 1j * sums[len(waves) :] if real else sums
        return bands

    def _clear(self, bands: Complex, lines_hz: Real, standing_hz: Real) -> None:
        within = np.abs(np.subtract.outer(lines_hz, standing_hz)) < self._rate_hz / 2
        lines, tones = within.nonzero()
        if len(lines):
            fitted = tones_in(bands[lines], standing_hz[tones] / self._rate_hz)
            for line, tone in zip(lines, fitted, strict=True):
                bands[line] -= tone

    def _ridge(self, bands: Complex, orders: Real, expected_hz: float) -> Ridge:
        """The speed in each slice at which the lines together stand highest."""
        starts = np.arange(0, bands.shape[1] - _POINTS + 1, _POINTS // 2)
        slices = bands.take(starts[:, np.newaxis] + np.arange(_POINTS), axis=1) * self._taper
        size = 2 * _POINTS
        levels_db = np.log(np.abs(np.fft.fft(slices, size, norm="ortho")) + 1e-30)
        levels_db *= 20 / math.log(10)
        heights_db = np.maximum(levels_db - levels_db.mean(axis=(1, 2), keepdims=True), NOISE_DB)
        reach = math.ceil(STEEPEST * bands.shape[1] / self._rate_hz / 2 / _SPACING)
        speeds_hz = expected_hz * np.exp(_SPACING * np.arange(-reach, reach + 1))
        bins = np.rint(np.outer(orders, speeds_hz) * (size / self._rate_hz)).astype(np.intp) % size
        passed = np.abs(np.outer(orders, speeds_hz - expected_hz)) < _PASSED * self._rate_hz
        scores = np.zeros((len(starts), len(speeds_hz)))
        for heights, at, heard in zip(heights_db - NOISE_DB, bins, passed, strict=True):
            scores += heights.take(at, axis=1) * heard
        times_s = (starts + _POINTS / 2) / self._rate_hz
        path, move = scores.argmax(axis=1), math.ceil(STEEPEST * self._slice_s / 2 / _SPACING)
        if np.abs(np.diff(path, 2)).max() > move / 2:  # something has tempted it astray
            path = np.array(best_path(scores, move))
        return Ridge(times_s, speeds_hz[path], float(scores[np.arange(len(path)), path].mean()))

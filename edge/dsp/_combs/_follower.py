"""Keeps hold of a comb that a search has found, at a small part of a search's cost.

Only a narrow band round each of its clearest lines is looked at, in the sensor that heard it best.
Whatever is in doubt goes back to the search, which knows how to tell combs from standing tones.
"""

import math
from itertools import compress

import numpy as np

from edge.dsp._combs._angle import fit_angle
from edge.dsp._combs._comb import (
    LINES_TO_FIND,
    STILL,
    Found,
    Tooth,
    agreeing,
    cut,
    joins,
    tell_the_speed,
)
from edge.dsp._combs._ridge import NOISE_DB, STEEPEST, Ridge, best_path
from edge.dsp._combs._tones import tones_in
from edge.dsp.signals import Complex, Real, Sensed
from edge.dsp.spectra import hann

_MOST_LINES = 6  # enough for the others to outvote two that are crossing tones
_HOPS = 120  # between searches, which choose the lines afresh as the housing's modes favour others
_POINTS = 128  # of each line's band, in the time of one slice
# The band filter spans this many points. It passes a third of their rate each side of the line,
# and is 60 dB down on all that would fold onto that.
_TAPS, _KAISER_BETA, _PASSED = 12, 5.7, 0.34
_LOUDEST = 1e9  # times a sensor's RMS: beyond this, a margin holds something that is no number
_SPACING = 0.002  # of the speeds that are tried, as a share


class Follower:
    def __init__(self, rate_hz: float, slice_s: float) -> None:
        self._source_hz, self._slice_s = rate_hz, slice_s
        self._step = max(int(slice_s * rate_hz / _POINTS), 1)
        self._rate_hz = rate_hz / self._step
        self._lags = np.arange(_TAPS * self._step) - (_TAPS * self._step - 1) / 2
        taps = np.sinc(self._lags / self._step) * np.kaiser(len(self._lags), _KAISER_BETA)
        self._taps, self._taper = taps.astype(np.float32), hann(_POINTS).astype(np.float32)
        self._lines: list[Tooth] = []
        self._rows: list[int] = []
        self._last: Found | None = None
        self._hops_left = 0

    def take_up(self, found: Found, rows: list[int]) -> None:
        """`rows` are those of the sensors that were searched."""
        clearest = sorted(found.heights_db, key=lambda line: -found.heights_db[line])
        self._lines = sorted(clearest[:_MOST_LINES], key=lambda line: found.sensors[line])
        self._rows = [rows[found.sensors[line]] for line in self._lines]
        # One search may be wrong; two whose speeds meet are not.
        sure = found.joined and len(self._lines) >= LINES_TO_FIND
        self._last, self._hops_left = found, _HOPS * sure

    def follow(self, sensed: Sensed, standing_hz: Real) -> Found | None:
        """`standing_hz` are the tones that the search has found to stand still."""
        last, self._last = self._last, None
        self._hops_left -= 1
        sound = all(sensed.quality[r].finite and not sensed.quality[r].stuck for r in self._rows)
        whole = sensed.window.samples.shape[1] > (3 * _POINTS + _TAPS) * self._step
        if not (last and self._hops_left > 0 and sound and whole):
            return None
        orders = np.array([line.order for line in self._lines])
        before_hz, now_hz = last.rotation.speed_hz, last.rotation.speeds_hz[-1]
        expected_hz = 2 * now_hz - before_hz  # in the middle of this hop
        if (bands := self._bands(sensed, orders * expected_hz)) is None:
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
        first_s = sensed.start_s + (self._lags[-1] - sensed.window.core.start) / self._source_hz
        rotation = cut(angle, first_s, sensed.start_s, sensed.end_s, lines)
        heights_db = dict(zip(lines, angle.heights_db[in_step].tolist(), strict=True))
        found = Found(rotation, heights_db, True, last.sensors)
        # One series that comes to a stand may have been caught by a converter's harmonics.
        caught = len({line.part for line in lines}) == 1 and found.change < STILL <= last.change
        if caught or not joins(rotation, float(last.rotation.times_s[-1]), now_hz):
            return None
        self._last = found
        return found

    def _bands(self, sensed: Sensed, lines_hz: Real) -> Complex | None:
        """(lines, points): samples of the analytic signal in a band round each line."""
        phases = np.outer(lines_hz * (-2 * np.pi / self._source_hz), self._lags).astype(np.float32)
        filters = np.stack([np.cos(phases), np.sin(phases)], axis=1) * self._taps
        blocks = sensed.window.samples.shape[1] // self._step
        terms = np.empty((len(lines_hz), 2 * _TAPS, blocks), np.float32)
        for row in set(self._rows):
            quality, first = sensed.quality[row], self._rows.index(row)
            own = slice(first, first + self._rows.count(row))
            with np.errstate(all="ignore"):  # the margins have not been checked yet
                centred = sensed.window.samples[row, : blocks * self._step] - quality.mean
                samples = centred.astype(np.float32).reshape(blocks, -1)
                weights = filters[own].reshape(-1, self._step) / np.float32(quality.rms)
                np.matmul(weights, samples.T, out=terms[own].reshape(-1, blocks))
        if not -_LOUDEST < terms.min() <= terms.max() < _LOUDEST:
            return None
        # Each point takes its k-th term from the k-th block on; rows one longer line those up.
        count, terms = blocks - _TAPS + 1, terms.reshape(2 * len(lines_hz), -1)
        lined_up = terms[:, : (_TAPS - 1) * (blocks + 1)].reshape(len(terms), _TAPS - 1, -1)
        parts = lined_up[..., :count].sum(axis=1) + terms[:, -count:]
        bands: Complex = parts[::2] + np.complex64(1j) * parts[1::2]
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
        levels_db = 20 * np.log10(np.abs(np.fft.fft(slices, size, norm="ortho")) + 1e-30)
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

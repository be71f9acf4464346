"""A rough speed: the ridge in a spectrogram along which a comb's lines stand highest."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edge.dsp.signals import Complex, Real
from edge.dsp.spectra import fast_length, hann, padded, row_medians

# The fastest change of speed that is followed, as a share a second. A turbine's rotor manages a
# few per cent; a small rig, more.
MOST_ACCELERATION = 0.16
# The search reaches these multiples of the working range's ends, and a score out there counts for
# this share. Otherwise a shaft that idles at half speed would be taken, by its even harmonics, for
# one at working speed, and a wrong speed_rpm could not be found.
_BEYOND, _BEYOND_SHARE = (0.45, 1.5), 0.75
NOISE_DB = 6.0  # one bin of noise in sixteen stands this far above the median
_FLOOR_BINS = 48  # of a slice's spectrum, for each median: many times the width of a swept line
_STEP_COST_DB = 3.0  # of the largest step; keeps the path straight where there is no line
_DYNAMIC_RANGE = 1e-9  # power under this share of the strongest line is rounding error


class Ridge(NamedTuple):
    times_s: Real  # the middles of the slices, from the signal's first sample
    speeds_hz: Real
    score_db: float  # the sum of the lines' heights above the noise, averaged over the slices


class Spectrogram:
    """Short spectra of (sensors, n) samples, in decibels above each sensor's own noise."""

    def __init__(
        self, signal: Real | Complex, rate_hz: float, band_hz: tuple[float, float], slice_s: float
    ) -> None:
        self._band_hz = band_hz
        length = min(round(slice_s * rate_hz), signal.shape[1])
        step = length // 2
        pieces = sliding_window_view(signal, length, axis=1)[:, ::step]
        size = fast_length(3 * length // 2)
        taper = hann(length, np.float32)
        self._two_sided = np.iscomplexobj(signal)
        if self._two_sided:
            spectra = np.fft.fft(padded(pieces.astype(np.complex64) * taper, size), norm="ortho")
        else:
            spectra = np.fft.rfft(padded(pieces.astype(np.float32) * taper, size), norm="ortho")
        power = np.abs(spectra) ** 2
        power += _DYNAMIC_RANGE * power.max(axis=(1, 2), keepdims=True) + np.float32(1e-30)
        floor = _sloping_floor(power, _FLOOR_BINS * size // length)
        # (slices, bins). The last column stands for every frequency outside the band.
        heights = np.maximum(10 * np.log10((power / floor).max(axis=0)) - NOISE_DB, 0)
        self._heights_db = np.pad(heights, ((0, 0), (0, 1)))
        self._ratios = power, floor
        self._size, self._rate_hz = size, rate_hz
        self._lobe_hz = 2 * rate_hz / length
        self._step_s = step / rate_hz
        self._times_s = (np.arange(pieces.shape[1]) * step + length / 2) / rate_hz

    def ridge(self, orders: Real, weights: Real, working_hz: tuple[float, float]) -> Ridge:
        """The best path of speeds, in or beyond the working range."""
        low_hz, high_hz = _BEYOND[0] * working_hz[0], _BEYOND[1] * working_hz[1]
        # Half a bin at the highest line, so that none falls between two speeds.
        spacing = min(0.002, self._lobe_hz / (-2 * self._band_hz[0]))
        speeds_hz = low_hz * np.exp(np.arange(0, math.log(high_hz / low_hz) + spacing, spacing))
        bins = self._bins(np.outer(orders, speeds_hz))
        scores = weights.astype(np.float32) @ self._heights_db[:, bins]
        scores[:, (speeds_hz < working_hz[0]) | (speeds_hz > working_hz[1])] *= _BEYOND_SHARE
        path = best_path(scores, math.ceil(MOST_ACCELERATION * self._step_s / spacing))
        score_db = float(scores[np.arange(len(path)), path].mean())
        return Ridge(self._times_s, speeds_hz[path], score_db)

    def best_sensors(self, ridge: Ridge, orders: Real) -> list[int]:
        """For each line, the sensor with the best signal-to-noise ratio."""
        power, floor = self._ratios
        bins = self._bins(np.outer(orders, ridge.speeds_hz)) % power.shape[2]
        ratios = power[:, np.arange(bins.shape[1]), bins] / floor[:, 0, bins]
        return list(np.log(ratios).sum(axis=2).argmax(axis=0))

    def erase(self, ridge: Ridge, orders: Real) -> None:
        """Take out a ridge's lines, so that the next one found rests on others."""
        swept_hz = np.ptp(ridge.speeds_hz) / len(ridge.speeds_hz)
        for order in orders:
            reach_hz = 1.5 * self._lobe_hz + abs(order) * swept_hz
            offsets_hz = np.arange(-reach_hz, reach_hz, self._rate_hz / self._size / 2)
            bins = self._bins(order * ridge.speeds_hz[:, np.newaxis] + offsets_hz)
            np.put_along_axis(self._heights_db, bins, 0, axis=1)

    def in_band(self, lines_hz: Real) -> NDArray[np.bool_]:
        return (self._band_hz[0] < lines_hz) & (lines_hz < self._band_hz[1])

    def _bins(self, lines_hz: Real) -> NDArray[np.intp]:
        bins = np.rint(lines_hz * (self._size / self._rate_hz)).astype(np.intp)
        bins = bins % self._size if self._two_sided else np.abs(bins)
        return np.where(self.in_band(lines_hz), bins, -1)


def _sloping_floor(power: Real, width: int) -> Real:
    """(sensors, 1, bins): the noise floor of each `width` bins, interpolated in decibels."""
    sensors, _, bins = power.shape
    count = max(bins // width, 1)
    width = bins // count
    blocks = power[:, ::2, : count * width].transpose(0, 2, 1).reshape(sensors, count, -1)
    levels = np.log(row_medians(blocks))
    middles = (np.arange(count) + 0.5) * width
    joined = [np.interp(np.arange(bins), middles, level) for level in levels]
    floor: Real = np.exp(joined).astype(power.dtype)[:, np.newaxis]
    return floor


def best_path(scores: Real, reach: int) -> list[int]:
    """Viterbi's algorithm over (slices, speeds), moving `reach` speeds a slice at most."""
    cost = _STEP_COST_DB / reach
    totals = [scores[0]]
    for row in scores[1:]:
        # Moves of 1, 2, 4 ... speeds add up to every move within reach.
        best, covered = totals[-1].copy(), 0
        while covered < reach:
            move = min(covered + 1, reach - covered)
            moved = best - move * cost
            np.maximum(best[move:], moved[:-move], out=best[move:])
            np.maximum(best[:-move], moved[move:], out=best[:-move])
            covered += move
        totals.append(best + row)
    path = [int(totals[-1].argmax())]
    for total in totals[-2::-1]:
        near = np.arange(max(path[-1] - reach, 0), min(path[-1] + reach + 1, len(total)))
        path.append(int(near[(total[near] - cost * np.abs(near - path[-1])).argmax()]))
    return path[::-1]

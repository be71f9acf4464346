"""Speed and angle from a comb: lines at known multiples of the generator's speed.

`CombSearch` finds the comb anywhere in the speed range: a ridge gives a rough speed, and the lines'
phases give the angle. That angle is accepted only if several lines are phase-locked to it, and no
other speed explains nearly as much of the signal. `CombTracker` then follows the comb cheaply.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.dsp.decimate import Decimator
from edge.dsp.signals import Complex, Real, Rotation, Sensed
from edge.dsp.spectra import hann, padded
from edge.dsp.speed.angle import Angle, fit_angle
from edge.dsp.speed.forms import Comb, CombLine, Forms
from edge.dsp.speed.ridge import MOST_ACCELERATION, NOISE_DB, Ridge, Spectrogram, best_path
from edge.dsp.speed.sparing import Sparing
from edge.dsp.speed.tones import ToneFilter, demodulator, tones_in, without_tones
from edge.machine import RANGE_MARGIN, Machine

SLICE_S = 0.25  # of the spectrogram; short enough for a line to stay within a few bins in a gust

# A line is locked if it stands this far above the noise after order tracking, with this coherence.
# Fitting the angle can raise one line of noise so far, but not several.
_LOCKED_DB, _LOCKED_COHERENCE = 13.0, 0.6
_LINES_TO_FIND = 3
_LINES_TO_KEEP = 2  # of a comb that goes on from where the last hop's ended
# The next best comb may have this share of the score. Sidebands form combs of their own, but on
# the measured doubly-fed rig the best of them scores under half of the true one.
_RIVAL_SHARE = 0.75
_LEAST_CYCLES = 20  # in a hop; with fewer, a line is too wide to tell neighbouring speeds apart
_LEAST_SCORE_DB = 4.0  # noise alone scores 1 or 2
_LAG = 0.02  # of a change of speed, missed at a hop's ends; as seen in simulated gusts
_JOIN = 0.005  # how closely two hops' speeds meet, as a share
STILL = 0.001  # a comb that moves less in a hop, as a share, may be fixed tones
_SAME = 0.001  # two orders that are closer, as a share, are one line

# The search
_USABLE = 0.45  # of the sample rate

# The tracker
_MOST_LINES = 6  # enough for a majority while two of them cross fixed tones
_LONGEST_S = 120.0  # between searches, since the best lines change with speed and load
# Searches in a row before a comb is tracked. Fixed tones can mimic a still one for some hops.
_MOVING_SEARCHES, _STILL_SEARCHES = 2, 6
_POINTS = 128  # of each line's band, in the time of one slice
# The band filter spans this many points. It passes a third of their rate each side of the line,
# and is 60 dB down on all that would fold onto that.
_TAPS, _KAISER_BETA, _PASSED = 12, 5.7, 0.34
_LARGEST = 1e9  # times the RMS; more means that a hop's margin holds invalid samples
_SPACING = 0.002  # of the speeds that are tried, as a share

Samples = NDArray[np.inexact[Any]]


class CombFit(NamedTuple):
    """A comb as it was found in one hop."""

    rotation: Rotation
    heights_db: dict[CombLine, float]  # of the locked lines
    joined: bool  # it goes on from the speed last accepted
    sensors: dict[CombLine, int]  # the best for each line, counted among those searched
    settled: bool = True  # which form the comb has

    @property
    def change(self) -> float:
        """How far the speed moves within the hop, as a share."""
        revs, times_s = self.rotation.revs, self.rotation.times_s
        quarters = np.diff(np.interp(np.linspace(times_s[0], times_s[-1], 5), times_s, revs))
        return float(np.ptp(quarters) / quarters.mean())


class _Candidate(NamedTuple):
    comb: Comb
    ridge: Ridge
    in_band: list[CombLine]
    angle: Angle
    lines: list[CombLine]  # those that are locked
    sensors: dict[CombLine, int]
    forms_db: Mapping[Comb, float] = {}  # `locked_db` of each form that was fitted

    @property
    def still(self) -> bool:
        return bool(np.ptp(self.ridge.speeds_hz) < STILL * self.ridge.speeds_hz[0])

    @property
    def locked_db(self) -> float:
        """The heights of its locked lines, added up."""
        return float(self.angle.heights_db[[line in self.lines for line in self.in_band]].sum())

    def is_doubtful(self, tones: bool) -> bool:
        """Whether all its lines are harmonics of one part, and may have another cause.

        A slow stage's may be those of a damaged bearing, and still ones may be fixed `tones`.
        """
        parts = {line.part for line in self.lines}
        fastest = max(self.in_band, key=lambda line: abs(line.order))
        return len(parts) == 1 and bool(fastest.part not in parts or (tones and self.still))


class CombSearch:
    def __init__(
        self,
        machine: Machine,
        rate_hz: float,
        comb: list[CombLine],
        slice_s: float,
        shift_hz: float,
    ) -> None:
        """The comb is centred on `shift_hz`, which the caller shifts to zero before `find`."""
        self._forms, self._slice_s = Forms(comb, machine), slice_s
        low_hz, high_hz = machine.shaft_hz
        self._speeds_hz = (1 - RANGE_MARGIN) * low_hz, (1 + RANGE_MARGIN) * high_hz
        highest_hz = max(abs(line.order) for line in comb) * high_hz + shift_hz
        self._decimator = Decimator(max(1, int(rate_hz / (2.8 * highest_hz))))
        self._source_hz, self.rate_hz = rate_hz, rate_hz / self._decimator.factor
        top_hz = min(_USABLE * self.rate_hz, (1 + RANGE_MARGIN) * highest_hz)
        self._band_hz = -top_hz - shift_hz, top_hz - shift_hz
        self._last = -math.inf, 1.0  # the time and the speed at which the accepted comb ended
        self.sparingly = Sparing()

    def samples(self, rows: Real) -> Real:
        """A window's rows at `rate_hz`, and scaled so that any unit fits in single precision."""
        samples = self._decimator.apply(rows)
        if samples.size:
            samples -= samples.mean(axis=1, keepdims=True)
            samples *= 1 / (samples.max() or 1.0)
        return samples

    def first_s(self, sensed: Sensed) -> float:
        """The time of the first of `samples`."""
        lead_s = sensed.window.core.start / self._source_hz
        return float(sensed.start_s - lead_s + self._decimator.delay / self.rate_hz)

    def find(
        self, sensed: Sensed, samples: Samples, fixed: ToneFilter, tones: bool = False
    ) -> CombFit | None:
        """The comb in (sensors, n) `samples`, once the `fixed` tones have been removed.

        `tones` says that they may still hold a harmonic series of fixed tones.
        """
        duration_s = samples.shape[1] / self.rate_hz
        if duration_s < 2 * self._slice_s or samples.shape[1] < 64:
            return None
        signal: Any = np.array([without_tones(row, self.rate_hz, fixed) for row in samples])
        spectrogram = Spectrogram(signal, self.rate_hz, self._band_hz, self._slice_s)
        fit = self._fit(signal, spectrogram)
        if fit and (fit.is_doubtful(tones) or (tones and fit.still)):
            # Fixed tones may fit a few more lines by chance, but the true comb fits the most.
            spectrogram.erase(fit.ridge, np.array([line.order for line in fit.lines]))
            other = self._fit(signal, spectrogram)
            if fit.is_doubtful(tones) or (other and len(other.lines) > len(fit.lines)):
                fit = other
        if not fit or fit.is_doubtful(tones):
            return None
        comb, ridge, in_band, angle, lines, sensors, forms_db = fit
        if not unambiguous(lines) or np.diff(angle.revs).min() <= 0:
            return None

        rotation = _rotation_in_hop(angle, self.first_s(sensed), sensed, lines)
        last_s, last_hz = self._last
        gap_s = sensed.start_s - last_s
        joined = _joins(rotation, last_s, last_hz)
        if not joined:
            # After a leap in speed, this comb or the last is false. The limit widens with the gap,
            # so a false last one cannot block the true one for long.
            leap = abs(math.log(rotation.speeds_hz[0] / last_hz))
            if leap > MOST_ACCELERATION * (gap_s + duration_s / 2):
                return None
            if len(lines) < _LINES_TO_FIND or self._fits_another_speed(fit, rotation.speed_hz):
                return None
            spectrogram.erase(ridge, np.array([line.order for line in in_band]))
            if (
                not corroborated(lines)
                and self._ridge(spectrogram, comb).score_db > _RIVAL_SHARE * ridge.score_db
            ):
                return None
        heights_db = dict(zip(in_band, angle.heights_db.tolist(), strict=True))
        heights_db = {line: heights_db[line] for line in lines}
        self._forms.learn(forms_db)
        rotation = replace(rotation, error=rotation.error + self._forms.error)
        return CombFit(rotation, heights_db, joined, sensors, settled=not self._forms.error)

    def accept(self, rotation: Rotation) -> None:
        self._last = float(rotation.times_s[-1]), float(rotation.speeds_hz[-1])

    def _fit(self, signal: Real | Complex, spectrogram: Spectrogram) -> _Candidate | None:
        fits = {}
        for comb in self._forms.combs:
            if not (fit := self._fit_comb(signal, spectrogram, comb)):
                break
            fits[comb] = fit
            if not fit.lines or (not self._forms.apart and corroborated(fit.lines)):
                break
        locked_db = {comb: fit.locked_db for comb, fit in fits.items()}
        return fits[self._forms.choose(locked_db)]._replace(forms_db=locked_db) if fits else None

    def _fit_comb(
        self, signal: Real | Complex, spectrogram: Spectrogram, comb: Comb
    ) -> _Candidate | None:
        ridge = self._ridge(spectrogram, comb)
        passed = spectrogram.in_band(_orders(comb) * ridge.speeds_hz.max())
        if passed.sum() < _LINES_TO_KEEP or ridge.score_db < _LEAST_SCORE_DB:
            return None
        in_band, orders = list(compress(comb, passed)), _orders(comb)[passed]
        sensors = spectrogram.best_sensors(ridge, orders)
        signals = [signal[sensor] for sensor in sensors]
        angle = fit_angle(signals, self.rate_hz, orders, ridge, self._slice_s)
        lines = list(compress(in_band, _locked(angle, orders)))
        return _Candidate(
            comb, ridge, in_band, angle, lines, dict(zip(in_band, sensors, strict=True))
        )

    def _fits_another_speed(self, fit: _Candidate, speed_hz: float) -> bool:
        """Whether its lines also fit other orders of the comb, at another working speed."""
        orders, every = _orders(fit.lines), _orders(fit.comb)
        for factor in orders[0] / every:
            working = self._speeds_hz[0] <= factor * speed_hz <= self._speeds_hz[1]
            misses = np.abs(np.outer(orders, 1 / (factor * every)) - 1)
            fits = abs(factor - 1) > _JOIN and misses.min(axis=1).max() < _SAME
            others = [fit.comb[index] for index in misses.argmin(axis=1)]
            if working and fits and unambiguous(others):
                return True
        return False

    def _ridge(self, spectrogram: Spectrogram, comb: Comb) -> Ridge:
        weights = np.array([line.weight for line in comb])
        return spectrogram.ridge(_orders(comb), weights, self._speeds_hz)


class CombTracker:
    """Follows a comb that a search has found, at a small part of a search's cost.

    It filters out a narrow band round each of the best lines, in the best sensor for that line.
    In any doubt it gives up, since only the search can tell a comb from fixed tones.
    """

    def __init__(self, rate_hz: float, slice_s: float) -> None:
        self._source_hz, self._slice_s = rate_hz, slice_s
        self._step = max(int(slice_s * rate_hz / _POINTS), 1)
        self._rate_hz = rate_hz / self._step
        self._lags = np.arange(_TAPS * self._step) - (_TAPS * self._step - 1) / 2
        taps = np.sinc(self._lags / self._step) * np.kaiser(len(self._lags), _KAISER_BETA)
        self._taps, self._taper = taps.astype(np.float32), hann(_POINTS, np.float32)
        self._lines: list[CombLine] = []
        self._last: CombFit | None = None
        self._until_s = -math.inf
        self._searches = 0  # in a row whose speeds have met

    def start(self, found: CombFit) -> None:
        best = sorted(found.heights_db, key=lambda line: -found.heights_db[line])
        self._lines = sorted(best[:_MOST_LINES], key=lambda line: found.sensors[line])
        self._searches = self._searches * found.joined + 1
        needed = _STILL_SEARCHES if found.change < STILL else _MOVING_SEARCHES
        sure = found.settled and self._searches >= needed and len(self._lines) >= _LINES_TO_FIND
        self._last = found if sure else None
        self._until_s = found.rotation.times_s[-1] + _LONGEST_S

    def follow(
        self, sensed: Sensed, signal_of: Callable[[int], Samples], first_s: float, fixed_hz: Real
    ) -> CombFit | None:
        """`signal_of` gives a sensor's samples from `first_s` on, scaled to about 1.

        `fixed_hz` are the known fixed tones.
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
        if not np.abs(bands).max() < _LARGEST:
            return None
        self._remove_tones(bands, orders * expected_hz, fixed_hz)
        ridge = self._ridge(bands, orders, expected_hz)
        angle = fit_angle(bands, self._rate_hz, orders, ridge, self._slice_s)
        locked = _locked(angle, orders)
        lines = list(compress(self._lines, locked))
        if len(lines) < max(_LINES_TO_FIND, len(orders) // 2 + 1) or not unambiguous(lines):
            return None
        if np.diff(angle.revs).min() <= 0:
            return None
        first_s += self._lags[-1] / self._source_hz
        rotation = _rotation_in_hop(angle, first_s, sensed, lines)
        heights_db = dict(zip(lines, angle.heights_db[locked].tolist(), strict=True))
        found = CombFit(rotation, heights_db, True, last.sensors)
        # If one series stops moving, the tracker may have locked onto a converter's harmonics.
        caught = len({line.part for line in lines}) == 1 and found.change < STILL <= last.change
        if caught or not _joins(rotation, float(last.rotation.times_s[-1]), now_hz):
            return None
        self._last = found
        return found

    @np.errstate(all="ignore")
    def _bands(self, signal: Samples, lines_hz: Real) -> Complex:
        """(lines, points): samples of the analytic signal in a band round each line."""
        waves = demodulator(np.outer(lines_hz / self._source_hz, self._lags)) * self._taps
        blocks, real = len(signal) // self._step, not np.iscomplexobj(signal)
        filters = np.concatenate([waves.real, waves.imag]) if real else waves
        samples = signal[: blocks * self._step].astype(filters.dtype, copy=False)
        terms = filters.reshape(-1, self._step) @ samples.reshape(blocks, -1).T
        # Polyphase filter: point i sums terms[k, i + k] over the taps k. Reshaping to rows that are
        # one longer shifts row k left by k, which turns those diagonals into columns.
        count, terms = blocks - _TAPS + 1, terms.reshape(len(filters), -1)
        lined_up = terms[:, : (_TAPS - 1) * (blocks + 1)].reshape(len(terms), _TAPS - 1, -1)
        sums = lined_up[..., :count].sum(axis=1) + terms[:, -count:]
        bands: Complex = sums[: len(waves)] + 1j * sums[len(waves) :] if real else sums
        return bands

    def _remove_tones(self, bands: Complex, lines_hz: Real, fixed_hz: Real) -> None:
        within = np.abs(np.subtract.outer(lines_hz, fixed_hz)) < self._rate_hz / 2
        lines, tones = within.nonzero()
        if len(lines):
            fitted = tones_in(bands[lines], fixed_hz[tones] / self._rate_hz)
            for line, tone in zip(lines, fitted, strict=True):
                bands[line] -= tone

    def _ridge(self, bands: Complex, orders: Real, expected_hz: float) -> Ridge:
        """The speed in each slice at which the lines together stand highest."""
        starts = np.arange(0, bands.shape[1] - _POINTS + 1, _POINTS // 2)
        slices = bands.take(starts[:, np.newaxis] + np.arange(_POINTS), axis=1) * self._taper
        size = 2 * _POINTS
        levels_db = np.log(np.abs(np.fft.fft(padded(slices, size), norm="ortho")) + 1e-30)
        levels_db *= 20 / math.log(10)
        heights_db = np.maximum(levels_db - levels_db.mean(axis=(1, 2), keepdims=True), NOISE_DB)
        reach = math.ceil(MOST_ACCELERATION * bands.shape[1] / self._rate_hz / 2 / _SPACING)
        speeds_hz = expected_hz * np.exp(_SPACING * np.arange(-reach, reach + 1))
        bins = np.rint(np.outer(orders, speeds_hz) * (size / self._rate_hz)).astype(np.intp) % size
        passed = np.abs(np.outer(orders, speeds_hz - expected_hz)) < _PASSED * self._rate_hz
        scores = np.zeros((len(starts), len(speeds_hz)))
        for heights, at, in_band in zip(heights_db - NOISE_DB, bins, passed, strict=True):
            scores += heights.take(at, axis=1) * in_band
        times_s = (starts + _POINTS / 2) / self._rate_hz
        path, move = (
            scores.argmax(axis=1),
            math.ceil(MOST_ACCELERATION * self._slice_s / 2 / _SPACING),
        )
        if np.abs(np.diff(path, 2)).max() > move / 2:  # the best speeds jump: find a smooth path
            path = np.array(best_path(scores, move))
        return Ridge(times_s, speeds_hz[path], float(scores[np.arange(len(path)), path].mean()))


def _orders(lines: Sequence[CombLine]) -> Real:
    return np.array([line.order for line in lines])


def _locked(angle: Angle, orders: Real) -> NDArray[np.bool_]:
    locked = (angle.heights_db >= _LOCKED_DB) & (angle.coherence >= _LOCKED_COHERENCE)
    cycles = np.abs(orders) * (angle.revs[-1] - angle.revs[0])
    return np.asarray(locked & (cycles >= _LEAST_CYCLES))


def _joins(rotation: Rotation, last_s: float, last_hz: float) -> bool:
    """Whether it goes on from this time and speed."""
    follows = rotation.times_s[0] - last_s < 1e-3
    return bool(follows and abs(rotation.speeds_hz[0] / last_hz - 1) < _JOIN)


def corroborated(lines: Sequence[CombLine]) -> bool:
    """Whether two lines are locked besides those of the fullest series. One may be by chance."""
    return len(lines) - max(Counter(line.part for line in lines).values()) >= 2


def unambiguous(lines: Sequence[CombLine]) -> bool:
    """Whether these lines leave only one speed.

    One pair at +k and -k may be any modulation, and even harmonics alone also fit twice the speed.
    """
    distinct = len({abs(line.order) for line in lines})
    return distinct >= 2 and math.gcd(*(line.harmonic for line in lines)) == 1


def _rotation_in_hop(
    angle: Angle, first_s: float, sensed: Sensed, lines: list[CombLine]
) -> Rotation:
    """The hop's part of an angle that begins at `first_s`, with the error of its mean speed."""
    known_s = angle.times_s + first_s
    times_s = np.linspace(sensed.start_s, sensed.end_s, len(known_s))
    # At a recording's ends the filters leave a few samples uncovered.
    speeds_hz = np.diff(angle.revs) / np.diff(known_s)
    revs = np.interp(times_s, known_s, angle.revs)
    revs += np.minimum(times_s - known_s[0], 0) * speeds_hz[0]
    revs += np.maximum(times_s - known_s[-1], 0) * speeds_hz[-1]
    # A locked line has slipped by under half a cycle, which bounds the error.
    cycles = max(abs(line.order) for line in lines) * (angle.revs[-1] - angle.revs[0])
    change = np.ptp(speeds_hz) / speeds_hz.mean()
    return Rotation(times_s, revs, float(0.5 / cycles + _LAG * change))

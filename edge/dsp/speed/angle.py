"""The shaft's angle, by phase demodulation of a comb's lines.

Each line is demodulated against the rough angle. What is left of its phase is 2 pi x its order x
the error in revolutions, so the error follows by weighted least squares over the lines.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge.dsp.decimate import Decimator
from edge.dsp.signals import Complex, Complex64, Real, Single
from edge.dsp.spectra import HANN_BINS, fast_length, hann, noise_floor, padded
from edge.dsp.speed.ridge import Ridge
from edge.dsp.speed.tones import demodulator

_POINTS = 32  # of a line's phasor, in the time of one slice
_ROUNDS = 3  # of each kind of correction; each brings more lines into lock
# A correction this small, in cycles of the highest line, ends the rounds of its kind. After the
# one by frequency no phase may wrap; the one by phase stops at about a phase's own noise.
_NEAR_CYCLES, _CLOSE_CYCLES = 0.5, 0.1
# A line's weight stops growing at this signal-to-noise ratio, since sidebands and crossing tones
# disturb its phase long before noise does. So the strongest line cannot outweigh all the others.
_MOST_WEIGHT = 100.0
_BATCH = 10_000  # samples at a time, which keeps the work within the processor's cache
_TINY = 1e-20  # keeps single precision finite on a signal with no noise

Signals = list[Real | Complex] | Complex  # a row for each line
_decimator = lru_cache(maxsize=4)(Decimator)


class Angle(NamedTuple):
    times_s: Real  # from the signal's first sample to its last
    revs: Real
    heights_db: Real  # of each line over the noise beside it, after order tracking by this angle
    coherence: Real  # the share of each line's power that is phase-locked to this angle


def fit_angle(
    signals: Signals, rate_hz: float, orders: Real, ridge: Ridge, slice_s: float
) -> Angle:
    """`signals` holds, for each of `orders`, the samples in which to follow it."""
    times_s = np.arange(len(signals[0])) / rate_hz
    rough = _revolutions(ridge, times_s[-1] / 2)
    decimator = _decimator(max(1, int(slice_s * rate_hz / _POINTS)))
    phasors = _phasors(signals, orders, rough(times_s), decimator)
    points_s = (np.arange(phasors.shape[1]) + decimator.delay) * decimator.factor / rate_hz

    # From here on, a smoothed phasor's power is its ratio to the noise.
    smoothed_noise = _noise_in_mean(phasors) * (HANN_BINS * len(points_s) / _POINTS)
    phasors *= smoothed_noise[:, np.newaxis] ** -0.5
    turns = 2 * np.pi * orders[:, np.newaxis]
    extra, top_order = np.zeros(len(points_s)), np.abs(orders).max()
    for correction, enough in ((_by_frequency, _NEAR_CYCLES), (_by_phase, _CLOSE_CYCLES)):
        for _ in range(_ROUNDS):
            turned = phasors * demodulator(orders[:, np.newaxis] * extra)
            extra += (revs := correction(_smoothed(turned), turns))
            if (revs.max() - revs.min()) * top_order < enough:
                break

    phasors *= demodulator(orders[:, np.newaxis] * extra)
    power = np.abs(phasors.mean(axis=1)) ** 2
    coherence = power / (np.mean(np.abs(_smoothed(phasors)) ** 2, axis=1) + _TINY)
    heights_db = 10 * np.log10(power / _noise_in_mean(phasors) + 1e-12)
    whole_s = np.concatenate([[-1 / rate_hz], points_s, [times_s[-1] + 1 / rate_hz]])
    revs = rough(whole_s) + np.interp(whole_s, points_s, extra)
    return Angle(whole_s, revs, heights_db, coherence)


def _revolutions(ridge: Ridge, middle_s: float) -> Callable[[Real], Real]:
    """Revolutions as a function of time: the integral of a cubic fitted to the ridge."""
    degree = min(3, len(ridge.times_s) // 2)
    powers = np.vander(ridge.times_s / middle_s - 1, degree + 1)
    speed = np.linalg.solve(powers.T @ powers, ridge.speeds_hz @ powers)
    revs = np.append(middle_s * speed / np.arange(degree + 1, 0, -1), 0.0)
    return lambda times_s: np.asarray(np.polyval(revs, times_s / middle_s - 1))


def _smoothed(phasors: Complex64) -> Complex64:
    """Averaged under a Hann window one slice long, which is shortened at the ends."""
    response, weights = _smoothing(phasors.shape[1])
    spectra = np.fft.fft(padded(phasors, len(response)), norm="ortho") * response
    return np.asarray(np.fft.ifft(spectra, norm="ortho")[:, : len(weights)] * weights, np.complex64)


@lru_cache(maxsize=4)
def _smoothing(count: int) -> tuple[Complex64, Complex64]:
    """The window's spectrum, and one over its sum round each point."""
    size = fast_length(count + _POINTS)
    response = np.fft.fft(np.roll(padded(hann(_POINTS), size), -_POINTS // 2))
    sums = np.fft.ifft(np.fft.fft(np.ones(count), size) * response)[:count]
    return response.astype(np.complex64), (1 / sums).astype(np.complex64)


def _phasors(signals: Signals, orders: Real, revs: Real, decimator: Decimator) -> Complex64:
    """(lines, points): each line demodulated by its order x `revs`, and decimated."""
    rows = np.empty((2, len(orders), len(revs)))
    together = max(_BATCH // len(revs), 1)
    for first in range(0, len(orders), together):
        lines = slice(first, first + together)
        turned = signals[lines] * demodulator(np.outer(orders[lines], revs))
        rows[0, lines], rows[1, lines] = turned.real, turned.imag
    parts = decimator.apply(rows.reshape(-1, len(revs)))
    phasors = np.empty((len(orders), parts.shape[1]), np.complex64)
    phasors.real, phasors.imag = parts[: len(orders)], parts[len(orders) :]
    return phasors


def _noise_in_mean(phasors: Complex64) -> Real:
    """For each line, the power that noise leaves in the mean of its phasors."""
    count = phasors.shape[1]
    spectra = np.fft.fft(phasors * hann(count, np.float32), norm="forward")
    reach = math.ceil(0.3 * count) - 1  # of the bins that the decimator passes, on each side
    passed = np.abs(2 * spectra.take(np.arange(-reach, reach + 1), axis=1)) ** 2
    noise: Real = noise_floor(passed) / HANN_BINS + _TINY
    return noise


def _by_frequency(smooth: Complex64, turns: Real) -> Real:
    """The revolutions to add, from each line's remaining frequency. Needs no line in lock."""
    steps = smooth[:, 1:] * smooth[:, :-1].conj()
    return np.append(0.0, _least_squares(np.angle(steps), np.abs(steps), turns).cumsum())


def _by_phase(smooth: Complex64, turns: Real) -> Real:
    """The same from how far each line is from its mean phase, so that errors do not add up."""
    mean = smooth.sum(axis=1, keepdims=True) / smooth.shape[1]
    against = smooth * mean.conj()
    # Weighted by coherence, so that a strong line that slips, as a bearing's does, is ignored.
    power = np.vecdot(smooth, smooth).real / smooth.shape[1]
    coherence = np.abs(mean[:, 0]) ** 2 / (power + _TINY)
    return _least_squares(np.angle(against), np.abs(against), turns, coherence[:, np.newaxis] ** 4)


def _least_squares(
    phases_rad: Single, ratios: Single, turns: Real, trust: Real | float = 1.0
) -> Real:
    """Solves phase = turns x revs at each point. A line at the noise floor has almost no weight."""
    weights = trust * np.minimum(ratios * (ratios / (ratios + 10)), _MOST_WEIGHT)
    revs: Real = turns[:, 0] @ (weights * phases_rad) / (turns[:, 0] ** 2 @ weights + _TINY)
    return revs

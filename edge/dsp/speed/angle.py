"""The shaft's angle, by phase demodulation of a comb's lines.

Each line is demodulated against the rough angle. What is left of its phase is 2 pi x its order x
the error in revolutions, so the error follows by weighted least squares over the lines.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.dsp.decimate import Decimator
from edge.dsp.signals import Complex, Real
from edge.dsp.spectra import hann
from edge.dsp.speed.ridge import Ridge
from edge.dsp.speed.tones import demodulator, noise_floor

_POINTS = 32  # of a line's phasor, in the time of one slice
_ROUNDS = 3  # of each kind of correction; each brings more lines into lock
# A correction this small, in cycles of the highest line, ends the rounds of its kind. After the
# one by frequency no phase may wrap; the one by phase stops at about a phase's own noise.
_NEAR_CYCLES, _CLOSE_CYCLES = 0.5, 0.1
# A line's weight stops growing at this signal-to-noise ratio, since sidebands and crossing tones
# disturb its phase long before noise does. So the strongest line cannot outweigh all the others.
_MOST_WEIGHT = 100.0
_BATCH = 10_000  # samples at a time, which keeps the work within the processor's cache

_decimator = lru_cache(maxsize=4)(Decimator)


class Angle(NamedTuple):
    times_s: Real  # from the signal's first sample to its last
    revs: Real
    heights_db: Real  # of each line over the noise beside it, after order tracking by this angle
    coherence: Real  # the share of each line's power that is phase-locked to this angle


def fit_angle(
    signals: list[Real | Complex], rate_hz: float, orders: Real, ridge: Ridge, slice_s: float
) -> Angle:
    """`signals` holds, for each of `orders`, the samples in which to follow it."""
    times_s = np.arange(len(signals[0])) / rate_hz
    rough = _revolutions(ridge, times_s[-1] / 2)
    decimator = _decimator(max(1, int(slice_s * rate_hz / _POINTS)))
    phasors = _phasors(signals, orders, rough(times_s), decimator)
    points_s = (np.arange(phasors.shape[1]) + decimator.delay) * decimator.factor / rate_hz

    smoothing = _smoothing(len(points_s))
    # From here on, a smoothed phasor's power is its ratio to the noise.
    phasors /= np.sqrt(_noise_in_mean(phasors)[:, np.newaxis] * (1.5 * len(points_s) / _POINTS))
    turns = 2 * np.pi * orders[:, np.newaxis]
    extra, top_order = np.zeros(len(points_s)), np.abs(orders).max()
    for correction, enough in ((_by_frequency, _NEAR_CYCLES), (_by_phase, _CLOSE_CYCLES)):
        for _ in range(_ROUNDS):
            turned = phasors * demodulator(orders[:, np.newaxis] * extra)
            extra += (revs := correction(_smoothed(turned, smoothing), turns))
            if (revs.max() - revs.min()) * top_order < enough:
                break

    phasors *= demodulator(orders[:, np.newaxis] * extra)
    power = np.abs(phasors.mean(axis=1)) ** 2
    coherence = power / (np.mean(np.abs(_smoothed(phasors, smoothing)) ** 2, axis=1) + 1e-300)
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


def _smoothed(phasors: Complex, smoothing: NDArray[np.float32]) -> Complex:
    """Real and imaginary parts go through the matrix side by side, which halves the work."""
    parts = phasors.T.astype(np.complex64, order="C").view(np.float32)
    smooth: Complex = (smoothing @ parts).view(np.complex64).T.astype(np.complex128, order="C")
    return smooth


def _phasors(
    signals: list[Real | Complex], orders: Real, revs: Real, decimator: Decimator
) -> Complex:
    """(lines, points): each line demodulated by its order x `revs`, and decimated."""
    rows = np.empty((2, len(orders), len(revs)))
    together = max(_BATCH // len(revs), 1)
    for first in range(0, len(orders), together):
        lines = slice(first, first + together)
        turned = np.array(signals[lines]) * demodulator(np.outer(orders[lines], revs))
        rows[0, lines], rows[1, lines] = turned.real, turned.imag
    real, imaginary = np.split(decimator.apply(rows.reshape(-1, len(revs))), 2)
    phasors: Complex = real + 1j * imaginary
    return phasors


@lru_cache(maxsize=4)
def _smoothing(count: int) -> NDArray[np.float32]:
    """A matrix that averages under a Hann window one slice long, shortened at the ends."""
    lags = np.subtract.outer(np.arange(count), np.arange(count)) / _POINTS
    weights = np.where(np.abs(lags) < 0.5, np.cos(np.pi * lags) ** 2, 0.0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def _noise_in_mean(phasors: Complex) -> Real:
    """For each line, the power that noise leaves in the mean of its phasors."""
    count = phasors.shape[1]
    power = np.abs(np.fft.fft(phasors * hann(count)) * (2 / count)) ** 2 / 1.5
    reach = math.ceil(0.3 * count) - 1  # of the bins that the decimator passes, on each side
    passed = power.take(np.arange(-reach, reach + 1), axis=1)
    # Noise power is exponentially distributed, so its mean is its median over ln 2.
    noise: Real = noise_floor(passed) / math.log(2) + 1e-100
    return noise


def _by_frequency(smooth: Complex, turns: Real) -> Real:
    """The revolutions to add, from each line's remaining frequency. Needs no line in lock."""
    steps = smooth[:, 1:] * smooth[:, :-1].conj()
    return np.append(0.0, _least_squares(np.angle(steps), np.abs(steps), turns).cumsum())


def _by_phase(smooth: Complex, turns: Real) -> Real:
    """The same from how far each line is from its mean phase, so that errors do not add up."""
    mean = smooth.sum(axis=1, keepdims=True) / smooth.shape[1]
    against = smooth * mean.conj()
    # Weighted by coherence, so that a strong line that slips, as a bearing's does, is ignored.
    power = np.vecdot(smooth, smooth).real / smooth.shape[1]
    coherence = np.abs(mean[:, 0]) ** 2 / (power + 1e-300)
    return _least_squares(np.angle(against), np.abs(against), turns, coherence[:, np.newaxis] ** 4)


def _least_squares(phases_rad: Real, ratios: Real, turns: Real, trust: Real | float = 1.0) -> Real:
    """Solves phase = turns x revs at each point. A line at the noise floor has almost no weight."""
    weights = trust * np.minimum(ratios**2 / (ratios + 10), _MOST_WEIGHT)
    revs: Real = turns[:, 0] @ (weights * phases_rad) / (turns[:, 0] ** 2 @ weights + 1e-300)
    return revs

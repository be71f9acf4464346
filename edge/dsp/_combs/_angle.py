"""The shaft's angle, from the phases of a comb of lines whose rough speed is known."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge.dsp._combs._ridge import Ridge
from edge.dsp.decimate import Decimator
from edge.dsp.signals import Complex, Real
from edge.dsp.spectra import hann

_POINTS = 32  # of a line's phasor, in the time of one slice
_ROUNDS = 3  # of each kind of correction; each widens the set of lines that are in step
# No line is trusted beyond this ratio of power to noise, since sidebands and crossing tones
# disturb its phase long before noise does. It lets several lines outvote the strongest.
_MOST_TRUSTED = 100.0

_decimator = lru_cache(maxsize=4)(Decimator)


class Angle(NamedTuple):
    times_s: Real  # from the signal's first sample to its last
    revs: Real
    heights_db: Real  # each line, against this angle, over the noise beside it
    steadiness: Real  # each line's share of power that keeps step with this angle, up to 1


def fit_angle(
    signals: list[Real | Complex], rate_hz: float, orders: Real, ridge: Ridge, slice_s: float
) -> Angle:
    """`signals` holds, for each of `orders`, the samples in which to follow it."""
    times_s = np.arange(len(signals[0])) / rate_hz
    degree = min(3, len(ridge.times_s) // 2)
    speed = np.polynomial.Polynomial.fit(ridge.times_s, ridge.speeds_hz, degree, (0, times_s[-1]))
    rough = speed.integ()
    decimator = _decimator(max(1, int(slice_s * rate_hz / _POINTS)))
    phasors = _phasors(signals, orders, rough(times_s), decimator)
    points_s = (np.arange(phasors.shape[1]) + decimator.delay) * decimator.factor / rate_hz

    smoothing = _smoothing(len(points_s))
    noise = _noise(phasors)[:, np.newaxis] * (1.5 * len(points_s) / _POINTS)
    turns = 2 * np.pi * orders[:, np.newaxis]
    extra = np.zeros(len(points_s))
    for correction in [_by_frequency] * _ROUNDS + [_by_phase] * _ROUNDS:
        smooth = (phasors * np.exp(-1j * turns * extra)) @ smoothing / np.sqrt(noise)
        extra += correction(smooth, turns)

    phasors *= np.exp(-1j * turns * extra)
    power = np.abs(phasors.mean(axis=1)) ** 2
    steadiness = power / (np.mean(np.abs(phasors @ smoothing) ** 2, axis=1) + 1e-300)
    heights_db = 10 * np.log10(power / _noise(phasors) + 1e-12)
    whole_s = np.concatenate([[-1 / rate_hz], points_s, [times_s[-1] + 1 / rate_hz]])
    revs = rough(whole_s) + np.interp(whole_s, points_s, extra)
    return Angle(whole_s, revs, heights_db, steadiness)


def _phasors(
    signals: list[Real | Complex], orders: Real, revs: Real, decimator: Decimator
) -> Complex:
    """(lines, points): each line brought to rest, as far as `revs` is right."""
    rows = np.empty((2, len(orders), len(revs)))
    for index, (signal, order) in enumerate(zip(signals, orders, strict=True)):
        cycles = order * revs
        phase = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
        turned = signal * (np.cos(phase) - np.complex64(1j) * np.sin(phase))
        rows[0, index], rows[1, index] = turned.real, turned.imag
    real, imaginary = np.split(decimator.apply(rows.reshape(-1, len(revs))), 2)
    phasors: Complex = real + 1j * imaginary
    return phasors


@lru_cache(maxsize=4)
def _smoothing(count: int) -> Complex:
    """A matrix that averages under a Hann window one slice long, shortened at the ends."""
    lags = np.subtract.outer(np.arange(count), np.arange(count)) / _POINTS
    weights = np.where(np.abs(lags) < 0.5, np.cos(np.pi * lags) ** 2, 0.0)
    matrix: Complex = (weights / weights.sum(axis=0)).astype(np.complex128)
    return matrix


def _noise(phasors: Complex) -> Real:
    """For each line, the power that noise leaves in the mean of its phasors."""
    count = phasors.shape[1]
    power = np.abs(np.fft.fft(phasors * hann(count)) * (2 / count)) ** 2 / 1.5
    passed = np.abs(np.fft.fftfreq(count)) < 0.3
    noise: Real = np.median(power[:, passed], axis=1) / np.log(2) + 1e-300
    return noise


def _by_frequency(smooth: Complex, turns: Real) -> Real:
    """The revolutions to add, from how fast each line still turns. Needs no line to be in step."""
    steps = smooth[:, 1:] * smooth[:, :-1].conj()
    return np.append(0.0, _vote(np.angle(steps), np.abs(steps), turns).cumsum())


def _by_phase(smooth: Complex, turns: Real) -> Real:
    """The same from how far each line is from its mean phase, so that errors do not add up."""
    against = smooth * smooth.mean(axis=1, keepdims=True).conj()
    # A strong line that slips, as a bearing's does, must lose its vote.
    steadiness = np.abs(smooth.mean(axis=1)) ** 2 / (np.mean(np.abs(smooth) ** 2, axis=1) + 1e-300)
    return _vote(np.angle(against), np.abs(against), turns, steadiness[:, np.newaxis] ** 4)


def _vote(phases_rad: Real, ratios: Real, turns: Real, trust: Real | float = 1.0) -> Real:
    """Weighted least squares, in which a line that is no stronger than noise has next to no say."""
    weights = trust * np.minimum(ratios**2 / (ratios + 10), _MOST_TRUSTED)
    revs: Real = (weights * turns * phases_rad).sum(axis=0) / (
        (weights * turns**2).sum(axis=0) + 1e-300
    )
    return revs

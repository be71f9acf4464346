"""Wavelet threshold denoising, with the automatic choice of settings of Li et al. 2020."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pywt

from edge.dsp.signals import Real

WAVELETS = ("haar", "db4", "coif4", "sym4")
RULES = ("sqtwolog", "rigrsure", "heursure", "minimaxi")
MEDIAN_PER_SIGMA = 0.6745  # of the absolute value of Gaussian noise


class Denoising(NamedTuple):
    levels: int
    wavelet: str
    rule: str


def levels_for(rate_hz: float, current_hz: float) -> int:
    """The deepest decomposition whose lowest band still holds the second harmonic (equation 7)."""
    return math.floor(math.log2(rate_hz / (4 * current_hz)))


def threshold(details: Real, rule: str) -> float:
    """For coefficients whose noise has unit variance (Donoho and Johnstone 1994 and 1995)."""
    n = len(details)
    universal = math.sqrt(2 * math.log(n))
    if rule == "sqtwolog":
        return universal
    if rule == "minimaxi":
        return 0.3936 + 0.1829 * math.log2(n) if n > 32 else 0.0
    squares = np.sort(details**2)
    below = np.arange(1, n + 1)
    stein_risk = n - 2 * below + np.cumsum(squares) + (n - below) * squares
    sure = math.sqrt(squares[stein_risk.argmin()])
    if rule == "rigrsure":
        return sure
    nearly_all_noise = squares.mean() - 1 < math.log2(n) ** 1.5 / math.sqrt(n)
    return universal if nearly_all_noise else min(sure, universal)


def denoise(samples: Real, settings: Denoising) -> Real:
    """Soft thresholds at each level, with the noise measured in the finest one."""
    coarse, *details = pywt.wavedec(samples, settings.wavelet, level=settings.levels)
    sigma = np.median(np.abs(details[-1])) / MEDIAN_PER_SIGMA
    if sigma:
        cuts = [sigma * threshold(level / sigma, settings.rule) for level in details]
        details = [level - level.clip(-cut, cut) for level, cut in zip(details, cuts, strict=True)]
    clean: Real = pywt.waverec([coarse, *details], settings.wavelet)
    return clean[: len(samples)]


def vote(lowest_snr: int, lowest_mse: int, highest_correlation: int) -> int:
    """The majority, and correlation where all three differ (table 2)."""
    return lowest_snr if lowest_snr == lowest_mse else highest_correlation


def choose(records: Real, levels: int) -> Denoising:
    """The wavelet and rule that win the vote on healthy records, shape (records, samples)."""
    candidates = [Denoising(levels, *pair) for pair in product(WAVELETS, RULES)]
    noise_share, mse, correlation = np.empty((3, len(candidates)))
    for index, candidate in enumerate(candidates):
        clean = np.array([denoise(record, candidate) for record in records])
        mse[index] = np.mean((records - clean) ** 2)
        noise_share[index] = mse[index] / np.mean(clean**2)
        correlation[index] = np.corrcoef(records.ravel(), clean.ravel())[0, 1]
    return candidates[vote(int(noise_share.argmax()), int(mse.argmin()), int(correlation.argmax()))]

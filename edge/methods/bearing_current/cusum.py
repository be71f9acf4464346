"""The multi-candidate CUSUM (Nath et al. 2020), and the likelihood ratios that feed it.

Each candidate follows C <- max(1, C) × likelihood ratio, and the rule stops when their sum
reaches A. If no likelihood ratio has a healthy mean above 1, the mean number of frames to a
false alarm is at least A / candidates. Everything here is in logarithms.
"""

import math

import numpy as np

from edge.dsp.signals import Real

# Cusums for each unit of magnitude. These suit lines of 0, 3 and 6 dB over the noise; anything
# stronger gives all that one frame may.
GAINS = np.array([1.3, 2.0, 3.0])
# The bound counts a whole 1 put back into each candidate at every frame, but only 1 - C is put
# back, and only when C is under 1. On noise that averages 0.16, 0.34 and 0.60 for the three gains.
RESTART = 0.4
SCALES = np.array([2.0, 4.0, 16.0])  # of the power, for a line whose strength is not known
NEIGHBOURS = 16  # on each side of a bin, for its floor
GUARD = 2  # bins next to it, into which its own line spreads
REACH = GUARD + NEIGHBOURS
LOBE = 1.5  # bins from a line at which Hann's main lobe is 15 dB down
NEARLY = 2.0  # a candidate this far under the threshold is an eighth of a sum that crosses it
# Adjacent Hann bins are correlated (2/3, then 1/6), so 32 are worth 32 / 1.94 independent ones.
FLOOR_DEGREES = 16.0
# Half-overlapped Hann frames are correlated by 1/6, which makes the largest eigenvalue of their
# correlation matrix 4/3. Likelihood ratios raised to the inverse of that keep the bound.
OVERLAP_WEIGHT = 0.75
_UNBIAS = math.exp(0.5 / FLOOR_DEGREES)  # a geometric mean of two noisy sides reads this much low
_CENSOR = 12.0  # times the geometric mean of the neighbours: noise passes it once in a thousand


def log_threshold(candidates: float, false_alarms_a_frame: float) -> float:
    """log A. Kept above the sum at rest, which a very loose budget would fall under."""
    return math.log(candidates / min(false_alarms_a_frame, 0.05))


def step(log_c: Real, log_ratios: Real) -> Real:
    stepped: Real = np.maximum(log_c, 0.0) + log_ratios
    return stepped


def score(total: float, candidates: int, log_a: float) -> float:
    """How far a sum has come from its level at rest, where each candidate is 1, towards A."""
    return math.log(max(total / candidates, 1.0)) / (log_a - math.log(candidates))


def floor(power: Real) -> Real:
    """The noise power under each bin of the last axis, less REACH bins at each end.

    Lines among the neighbours are cut down first. The geometric mean of the two sides then
    follows a sloping floor, where their plain mean would lie far above it.
    """
    width = 2 * NEIGHBOURS + 1
    logs = np.log(power.astype(np.float32) + 1e-30)
    level = _CENSOR * np.exp(_running_sums(logs, width) / width)
    censored = np.minimum(
        power, level.take(np.arange(power.shape[-1]) - NEIGHBOURS, -1, mode="clip")
    )
    sides = _running_sums(censored, NEIGHBOURS) / NEIGHBOURS
    apart = REACH + GUARD + 1
    result: Real = _UNBIAS * np.sqrt(np.maximum(sides[..., :-apart] * sides[..., apart:], 1e-60))
    return result


def _running_sums(values: Real, width: int) -> Real:
    """Of each `width` neighbours. Unlike differences of one long sum, these keep their precision
    beside the vast power of gusts near order 0.
    """
    if width == 1:
        return values
    half = width // 2
    halves = _running_sums(values, half)
    sums = halves[..., :-half] + halves[..., half:]
    return sums[..., :-1] + values[..., width - 1 :] if width % 2 else sums


def floor_log_ratios(ratios: Real) -> Real:
    """Log likelihood ratios of bin power over its floor, for each scale along a new first axis.

    Healthy, the ratio follows the F law with 2 and 2 × FLOOR_DEGREES degrees of freedom; with a
    fault it is taken to follow the same law, scaled.
    """
    scale = SCALES.reshape(-1, *[1] * ratios.ndim)
    x = ratios / FLOOR_DEGREES
    result: Real = (FLOOR_DEGREES + 1) * np.log((1 + x) / (1 + x / scale)) - np.log(scale)
    return result


def line_log_ratios(ratios: Real, line: Real | float) -> Real:
    """The same for a steady line of known power over the floor (the Rice law)."""
    z = 2 * np.sqrt(line * ratios)
    # log I0(z) to within 0.05, without its overflow
    log_bessel = np.where(z < 2, z**2 / 4 - z**4 / 90, z - np.log(2 * np.pi * z + 1e-9) / 2 + 0.04)
    result: Real = log_bessel - line
    return result


def _cost(gain: float) -> float:
    """The log of the factor by which the healthy mean of exp(gain × summed magnitudes) grows
    with each frame. Charged to every frame, it leaves a ratio that keeps the bound exactly.

    Half-overlapped Hann frames are correlated by 1/6, as if each were a × u + b × v of
    independent noises and handed its v on to the next as u. The factor is the largest
    eigenvalue of that step, taken over the sizes of u and v.
    """
    a, b = (math.sqrt(4 / 3) + sign * math.sqrt(2 / 3) for sign in (1, -1))
    sizes = (np.arange(40) + 0.5) * 0.15
    chances = sizes * np.exp(-(sizes**2))  # Rayleigh's law
    turns = np.exp(1j * np.pi * (np.arange(12) + 0.5) / 12)
    magnitudes = np.abs(np.add.outer(a * sizes, np.outer(b * sizes, turns))) / 2
    one_step = np.exp(gain * magnitudes).mean(axis=2) * chances / chances.sum()
    return math.log(np.linalg.matrix_power(one_step, 21).trace()) / 21


_COSTS = np.array([_cost(gain) for gain in GAINS])


def frame_evidence(ratios: Real) -> Real:
    """What one of a series of half-overlapped frames adds to each CUSUM, along a new first axis.

    A steady line's log likelihood ratio is nearly in proportion to the bin's magnitude.
    """
    # Over an estimated floor the ratio follows the F law. This makes its root Rayleigh's again.
    magnitudes = np.sqrt(FLOOR_DEGREES * np.log1p(ratios / FLOOR_DEGREES))
    shape = -1, *[1] * ratios.ndim
    evidence: Real = GAINS.reshape(shape) * magnitudes - _COSTS.reshape(shape)
    return evidence


_log_gamma = np.vectorize(math.lgamma, otypes=[np.float64])


def gamma_log_ratios(log_x: Real, shape: Real | float, shape_factor: float = 2.0) -> Real:
    """Nath's equation 23, for magnitudes x normalised to unit mean square."""
    a0, a1 = shape, shape_factor * shape
    b0, b1 = np.sqrt(a0 * (a0 + 1)), np.sqrt(a1 * (a1 + 1))
    constant = a1 * np.log(b1) - a0 * np.log(b0) + _log_gamma(a0) - _log_gamma(a1)
    result: Real = constant + (a1 - a0) * log_x - np.exp(log_x) * (b1 - b0)
    return result

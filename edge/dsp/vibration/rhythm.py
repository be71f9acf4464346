"""A recorder's own rhythm: samples lost, repeated, zeroed or offset at a fixed count.

Each such break is a click, and so is an impact. But an impact slips from turn to turn, and dies
away as the housing rings. A break keeps to the sample clock and ends at once: from the next sample
on, the signal is as it always is.
"""

import math

import numpy as np

from edge.dsp.signals import Indices, Real, Single
from edge.dsp.spectra import fast_length, hann, median

# In samples. The longest shows a slow rhythm, and the others one that drifts or has just begun.
STRETCHES = (2**17, 2**15, 2**13)
FEWEST_SAMPLES = 2048
FEWEST_BREAKS = 5
FEWEST_IN_A_PART = 64  # of the signal; over fewer, a bearing may not have slipped by a sample
SHORTEST_PERIOD = 10  # no bearing is judged with fewer samples to an impact
PREDICTOR = 16  # samples: enough for some tones and resonances
FOLLOWING = 8  # samples, over which the end of a break stands out
RING = 32  # samples after a break in which a resonance is sought
# At a lower sample rate a ring is over within a sample or two, so a click that is louder than the
# rest of the signal may be an impact.
RINGS_SHOW_HZ, LOUDER = 2500.0, 1.2
MESH_HARMONICS, BEYOND_MESH = 6, 0.25  # of a click's power, this share lies above so many
SIGMAS = 6.0  # chance reaches 4.5 at the best of so many lags or phases
FEWEST_COPIES = 0.002  # of the samples; one in 250 has made a bearing finding
# Of the error's power. Twice this, in a quiet band, has made a bearing finding.
LEAST_SHARE = 0.01
# The rest were set on the measured rigs, also decimated, oversampled and coarsely quantised.
LEAST_HEIGHT = 0.4  # of a break over the usual error, as a logarithm
UNTOLD = 1.4  # the least power of the error at a break, over the usual
WITHIN = 0.4  # of that height: still part of the break
MOST_TAIL = 0.06  # of that height, after the break
MOST_RINGING = 1.3  # the power after a break over that half a period later, in any band
STEADY = 0.5  # of that height, in every part of the time
ALWAYS, SELDOM = 0.9, 0.3  # of the periods: with copies at the break, and at any other place


def period_of_breaks(samples: Single, rate_hz: float) -> float:
    """In samples, at the end of this unbroken signal; or 0 if it has no such rhythm."""
    if len(samples) < FEWEST_SAMPLES:
        return 0.0
    for length in sorted({min(length, len(samples)) for length in STRETCHES}, reverse=True):
        signal = samples[-length:] - samples[-length:].mean(dtype=np.float64)
        fewest = FEWEST_BREAKS if length in (len(samples), STRETCHES[0]) else FEWEST_IN_A_PART
        longest = length / fewest
        if period := _of_copies(signal, longest) or _of_clicks(signal, longest, rate_hz):
            return period
    return 0.0


def _of_copies(signal: Real, longest: float) -> float:
    """Repeats and zero fill leave runs of equal samples, which show however loud the machine is."""
    equal = (signal[1:] == signal[:-1]) & (signal[1:] > signal.min()) & (signal[1:] < signal.max())
    if equal.mean() < FEWEST_COPIES:
        return 0.0
    ends = 1.0 * (equal[:-1] & ~equal[1:])
    if not 0 < (period := _period(ends - ends.mean())) <= longest:
        return 0.0
    found = ends[_folded(ends, period)]
    always = found[:, :3].any(axis=1).mean() >= ALWAYS
    return period * bool(always and found[:, 3:].mean(axis=0).max() < SELDOM + 3 / len(found))


def _of_clicks(signal: Real, longest: float, rate_hz: float) -> float:
    """Any break leaves a click in what the samples after it do not tell."""
    ends = _ends(untold := _errors(signal, PREDICTOR) ** 2)
    if not 0 < (period := _period(ends)) <= longest:
        return 0.0
    if (profile := untold[_folded(ends, period)].mean(axis=0)).max() < UNTOLD * median(profile):
        return 0.0  # the shorter predictor below would take a converter's tones for clicks
    order = min(PREDICTOR, int(period / 3))  # or the next break would reach back to this one
    signed = _errors(signal, order)
    errors = signed**2
    places = _folded(_ends(errors), period)
    if rate_hz < RINGS_SHOW_HZ and np.mean(signal[places[:, :3]] ** 2) > LOUDER * signal.var():
        return 0.0
    powers = errors[places].mean(axis=0)
    excess = np.roll(powers - median(powers), order)[: order + 3].sum()
    clicks = excess >= LEAST_SHARE * powers.sum() and _are_clicks(np.log1p(errors[places]), order)
    return period * bool(clicks and not _rings(signal, places) and not _is_mesh(signed[places]))


def _errors(signal: Real, order: int) -> Real:
    """What the samples after each one do not tell of it (Yule-Walker), over its usual size.
    Past a break that is at once as usual, but not while anything rings.
    """
    # Not `hann`, whose cache would keep a megabyte for each length of signal.
    tapered, lags = signal * np.hanning(len(signal)), np.arange(order + 1)
    products = np.array([tapered[lag:] @ tapered[: len(signal) - lag] for lag in lags])
    products[0] = products[0] * (1 + 1e-9) + 1e-100
    weights = np.linalg.solve(products[np.abs(lags[1:, None] - lags[1:])], products[1:])
    errors: Real = np.correlate(signal, np.append(1.0, -weights), "valid")
    errors /= math.sqrt(median(errors**2) + 1e-3 * np.mean(errors**2) + 1e-100)
    return errors


def _ends(errors: Real) -> Real:
    """How far each error stands over those that follow it, about the mean of that."""
    following = np.convolve(errors[1:], np.full(FOLLOWING, 1 / FOLLOWING), "valid")
    ends: Real = np.log1p(errors[:-FOLLOWING] / (following + 1) / 2) ** 2
    ends -= ends.mean()
    return ends


def _period(ends: Real) -> float:
    """At which they recur to a sample even after a long time; or else 0."""
    count, half = len(ends), len(ends) // 2
    length = fast_length(count + half + 4)
    power = np.abs(np.fft.rfft(ends.astype("f4"), length, norm="ortho")) ** 2
    match = np.fft.irfft(power, length, norm="ortho")
    match = np.convolve(match[: half + 4], [0.5, 1, 0.5], "same")  # a period need not be whole

    def top_near(lag: float) -> float:
        top = round(lag) - 2 + int(match[round(lag) - 2 : round(lag) + 3].argmax())
        below, at, above = match[top - 1 : top + 2]
        return top + float(np.clip((above - below) / (2 * at - above - below + 1e-30), -1, 1)) / 2

    def evidence(period: float) -> float:
        lags = np.rint(np.arange(period, lag + 1, period)).astype(np.intp)
        return float(match[lags].sum() / math.sqrt(len(lags)))

    nearest = half // FEWEST_BREAKS
    far = match[nearest : 2 * nearest + 1]  # every period has a multiple here
    if far.max() <= SIGMAS * match[0] / math.sqrt(count):
        return 0.0
    lag = top_near(nearest + int(far.argmax()))
    periods = lag / np.arange(1, lag // SHORTEST_PERIOD + 1)
    likely = periods[match[np.rint(periods).astype(np.intp)] > far.max() / 5]
    period = max(likely.tolist(), key=evidence, default=lag)
    breaks = int((half - 1) / period)
    return top_near(breaks * period) / breaks


def _folded(ends: Real, period: float) -> Indices:
    """The places of one period in each row, with the end of a break among the first three."""
    starts = np.rint(np.arange(1, len(ends) - 2 * period, period)).astype(np.intp)
    places: Indices = starts[:, None] + np.arange(int(period))
    places += int(ends[places].sum(axis=0).argmax()) - 1
    return places


def _are_clicks(logs: Real, order: int) -> bool:
    """Whether they keep their place throughout, and end at once. `logs` are the folded errors."""
    logs = logs - median(logs.mean(axis=0))
    profile, chance = logs.mean(axis=0), logs.std() / math.sqrt(len(logs))
    height = profile[:3].max()
    if height < max(LEAST_HEIGHT, SIGMAS * chance):
        return False
    parts = np.array_split(logs[:, :3], min(max(len(logs) // 16, FEWEST_BREAKS), len(logs), 8))
    if min(part.mean(axis=0).max() for part in parts) < STEADY * height:
        return False
    first = np.flatnonzero(profile[:3] >= WITHIN * height)[-1] + 2
    # The last errors of a row already see the next break, which may be some samples wide.
    rest = profile[first : max(len(profile) - order - 4, first + 3)]
    return all(
        np.mean(tail**2) <= (MOST_TAIL * height) ** 2 + chance**2 * (1 + 4 / len(tail) ** 0.5)
        for tail in (rest[:4], rest)
    )


def _rings(signal: Real, places: Indices) -> bool:
    """A resonance that lasts long is well foretold, so it must be sought in the signal itself."""
    half = (places.shape[1] - 6) // 2
    length = min(RING, half)

    def powers(first: int) -> Real:
        pieces = signal[places[:, first : first + length]]
        pieces = (pieces - pieces.mean(axis=1, keepdims=True)) * hann(length)
        return np.asarray(np.mean(np.abs(np.fft.rfft(pieces)[:, 1:]) ** 2, axis=0))

    most = MOST_RINGING * math.exp(SIGMAS / math.sqrt(len(places)))
    return bool(np.any(powers(4) > most * powers(4 + half)))


def _is_mesh(folded: Real) -> bool:
    """A steady gear's first few harmonics can add up to a sharp peak. A click needs them all."""
    harmonics = np.fft.rfft(folded.mean(axis=0))[: MESH_HARMONICS + 1]
    rest = folded - np.fft.irfft(harmonics, folded.shape[1])
    whole, left = (np.mean(errors**2, axis=0) for errors in (folded, rest))
    return bool(left[:3].max() - median(left) < BEYOND_MESH * (whole[:3].max() - median(whole)))

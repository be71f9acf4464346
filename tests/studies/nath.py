"""The simulation of Nath et al. (2020): three stopping rules, beside the paper's two bounds.

python -m tests.studies.nath

The paper draws Gamma variates directly, so this feeds the product's likelihood ratio and CUSUM
step rather than its signal chain.
"""

import numpy as np
from scipy import special

from edge.methods.bearing_current import cusum

TRIALS, FRAMES, ONSET_RATE = 10_000, 250, 0.1
LOG_THRESHOLDS = np.arange(1, 11, 0.1)


def log_gamma_variates(rng, shape):
    """In logarithms: with the paper's shapes nearly every variate underflows to zero."""
    log_unit = np.log(rng.gamma(shape + 1)) + np.log(rng.uniform(size=shape.shape)) / shape
    return log_unit - np.log(shape * (shape + 1)) / 2


def divergence(a0):
    a1 = 2 * a0
    b0, b1 = np.sqrt(a0 * (a0 + 1)), np.sqrt(a1 * (a1 + 1))
    gammas = special.gammaln(a0) - special.gammaln(a1)
    return a0 * special.digamma(a1) + gammas + a0 * np.log(b1 / b0) + a1 * (b0 - b1) / b1


def statistics(rng, shapes, onsets):
    """Each rule's statistic, as (frames, trials)."""
    log_c = np.zeros((TRIALS, len(shapes)))
    log_r = np.full_like(log_c, -np.inf)
    rules = {"summed CUSUM": [], "summed Shiryaev-Roberts": [], "max-CUSUM": []}
    for frame in range(1, FRAMES + 1):
        shape = np.tile(shapes, (TRIALS, 1))
        shape[frame >= onsets, 0] *= 2
        ratios = cusum.gamma_log_ratios(log_gamma_variates(rng, shape), shapes)
        log_c, log_r = cusum.step(log_c, ratios), np.logaddexp(0, log_r) + ratios
        values = special.logsumexp(log_c, 1), special.logsumexp(log_r, 1), log_c.max(1)
        for history, value in zip(rules.values(), values, strict=True):
            history.append(value)
    return {rule: np.maximum.accumulate(history) for rule, history in rules.items()}


def study(title, shapes):
    rng = np.random.default_rng(1)
    onsets = rng.geometric(ONSET_RATE, TRIALS)
    kl = divergence(shapes[0])
    print(f"\n{title}; KL divergence {kl:.3f}\n")
    print("| Rule | False alarms | Their bound | Mean delay | Its bound |\n|---|---|---|---|---|")
    for rule, highest in statistics(rng, shapes, onsets).items():
        stops = np.array([(highest < log_a).sum(axis=0) + 1 for log_a in LOG_THRESHOLDS])
        early = (stops < onsets).mean(axis=1)
        for wanted in (0.1, 0.04, 0.01):
            at = np.abs(early - wanted).argmin()
            delay = (stops[at] - onsets)[stops[at] >= onsets].mean()
            bound = len(shapes) / ONSET_RATE / np.exp(LOG_THRESHOLDS[at])
            delay_bound = np.log(len(shapes) / ONSET_RATE / wanted) / (1 - wanted) / kl
            print(f"| {rule} | {early[at]:.3f} | {bound:.2f} | {delay:.1f} | {delay_bound:.0f} |")


if __name__ == "__main__":
    printed = np.random.default_rng(0).uniform(1e-5, 5e-5, 11)
    study("As printed: 11 candidates, shapes of 1e-5 to 5e-5", printed)
    study("One candidate", printed[:1])
    study("11 candidates with Rayleigh's shape, 3.66", np.full(11, 3.66))
    print("\nThe paper gives 7, 7.5 and 10.7 frames at 0.04.")

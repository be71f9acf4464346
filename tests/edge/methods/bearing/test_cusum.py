import numpy as np
import pytest
from scipy import special, stats

from edge.methods.bearing_current import cusum
from edge.methods.published.bearing_current import WINDOW_FRAMES, GammaCusum


def test_equation_23_is_the_ratio_of_two_gamma_densities():
    x, a = np.array([0.1, 0.9, 2.5]), 3.66
    healthy = stats.gamma(a, scale=(a * (a + 1)) ** -0.5)
    faulty = stats.gamma(2 * a, scale=(2 * a * (2 * a + 1)) ** -0.5)
    assert healthy.moment(2) == pytest.approx(1)
    assert cusum.gamma_log_ratios(np.log(x), a) == pytest.approx(
        faulty.logpdf(x) - healthy.logpdf(x)
    )


def test_the_floor_referenced_ratio_is_that_of_two_f_densities():
    x, degrees = np.array([0.1, 1, 30.0]), 2 * cusum.FLOOR_DEGREES
    expected = [
        stats.f.logpdf(x, 2, degrees, scale=s) - stats.f.logpdf(x, 2, degrees) for s in cusum.SCALES
    ]
    assert cusum.floor_log_ratios(x) == pytest.approx(np.array(expected))


def test_the_line_ratio_is_the_rice_law():
    x = np.geomspace(1e-3, 1e4, 200)
    z = 2 * np.sqrt(5 * x)
    assert cusum.line_log_ratios(x, 5.0) == pytest.approx(np.log(special.i0e(z)) + z - 5, abs=0.05)


@pytest.mark.parametrize("threshold", [300, 3000])
def test_the_published_cusum_obeys_its_false_alarm_bound(threshold):
    """Theorem 1: with a geometric onset, P(false alarm) <= mean onset × candidates / A."""
    rng, trials, candidates, a = np.random.default_rng(1), 20_000, 11, 3.66
    onsets = rng.geometric(0.1, trials)
    log_c, early = np.zeros((trials, candidates)), np.zeros(trials, dtype=bool)
    for frame in range(1, 80):
        x = rng.gamma(a, (a * (a + 1)) ** -0.5, log_c.shape)
        log_c = cusum.step(log_c, cusum.gamma_log_ratios(np.log(x), a))
        early |= (np.exp(log_c).sum(axis=1) >= threshold) & (frame < onsets)
    assert 0 < early.mean() <= 10 * candidates / threshold


def test_the_published_cusum_with_its_own_estimates_keeps_the_bound_and_finds_a_line():
    rng, test, alarms = np.random.default_rng(2), GammaCusum(11), 0
    log_a = cusum.log_threshold(11, 1 / 200)
    for _ in range(3000):
        test.take(rng.rayleigh(size=11))
        if np.logaddexp.reduce(test.log_c, axis=None) >= log_a:
            alarms += 1
            test.log_c[:] = 0
    assert alarms <= 3000 / 200
    for _ in range(2 * WINDOW_FRAMES):
        noise = rng.normal(size=11) + 1j * rng.normal(size=11)
        test.take(np.abs(noise + 6 * (np.arange(11) == 4)))
    assert test.log_c.argmax() == 4 and test.log_c[4] > log_a


@pytest.mark.parametrize("slope", [0, 4])
def test_noise_gives_no_evidence_over_an_estimated_floor(slope):
    """The bound needs a likelihood ratio whose healthy mean is at most 1."""
    noise = np.random.default_rng(3).normal(size=(3000, 512))
    power = np.abs(np.fft.rfft(noise * np.hanning(512)))[:, 1:200] ** 2
    power *= np.arange(10.0, 209.0) ** -slope
    ratios = power[:, cusum.REACH : -cusum.REACH] / cusum.floor(power)
    means = np.exp(cusum.frame_evidence(ratios)).mean(axis=(1, 2))
    assert means.max() <= 1
    assert np.median(ratios) == pytest.approx(np.log(2), rel=0.08)


def test_overlapped_frames_of_noise_keep_the_false_alarm_bound():
    noise = np.random.default_rng(4).normal(size=1001 * 256)
    frames = np.lib.stride_tricks.sliding_window_view(noise, 512)[::256]
    power = np.abs(np.fft.rfft(frames * np.hanning(512)))[:, 2:-2] ** 2
    evidence = cusum.frame_evidence(power[:, cusum.REACH : -cusum.REACH] / cusum.floor(power))
    # A run of frames has a healthy mean of 1, for the gain at which so few runs can show it.
    runs = np.lib.stride_tricks.sliding_window_view(evidence[0], 4, axis=0).sum(axis=-1)
    assert 0.9 < np.exp(runs).mean() <= 1
    log_c, put_back = np.zeros_like(evidence[:, 0]), []
    for steps in evidence.swapaxes(0, 1):
        log_c = cusum.step(log_c, steps)
        put_back.append(np.maximum(-np.expm1(log_c), 0).mean())
    assert 0.8 * cusum.RESTART < np.mean(put_back) <= cusum.RESTART


def test_a_strong_line_hardly_raises_its_neighbours_floor():
    power = np.ones(101)
    power[44:47] = 1e4
    assert cusum.floor(power)[50 - cusum.REACH] < 3

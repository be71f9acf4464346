"""The pieces of the rotor methods, against closed forms and the papers' numbers."""

import numpy as np
import pytest

from edge.dsp.current import wavelets
from edge.dsp.current.filter_bank import Fisher, band_magnitudes
from edge.dsp.current.pca import Pca
from edge.dsp.current.ripple import once_a_rev, order_spectrum
from edge.dsp.current.sidebands import measure

TURN = 2 * np.pi


@pytest.mark.parametrize(("current_hz", "levels"), [(10, 4), (11.7, 4), (13, 4), (50, 2)])
def test_wavelet_levels_are_the_papers(current_hz, levels):
    assert wavelets.levels_for(1000, current_hz) == levels


def test_fixed_thresholds_match_their_formulas():
    noise = np.random.default_rng(1).standard_normal(1024)
    assert wavelets.threshold(noise, "sqtwolog") == pytest.approx(3.7233, abs=1e-4)
    assert wavelets.threshold(noise, "minimaxi") == pytest.approx(2.2226, abs=1e-4)
    assert wavelets.threshold(noise, "heursure") == wavelets.threshold(noise, "sqtwolog")


def test_sure_threshold_has_the_least_risk():
    details = np.random.default_rng(2).standard_normal(400) + 5 * (np.arange(400) < 80)
    sizes = np.abs(details)
    risks = [400 - 2 * (sizes <= cut).sum() + (np.minimum(sizes, cut) ** 2).sum() for cut in sizes]
    assert wavelets.threshold(details, "rigrsure") == pytest.approx(sizes[np.argmin(risks)])
    assert wavelets.threshold(details, "heursure") == wavelets.threshold(details, "rigrsure")


@pytest.mark.parametrize(
    ("votes", "winner"), [((1, 2, 3), 3), ((1, 1, 3), 1), ((1, 2, 1), 1), ((1, 2, 2), 2)]
)
def test_vote_follows_table_2(votes, winner):
    assert wavelets.vote(*votes) == winner


def test_the_papers_settings_remove_most_of_the_noise():
    clean = np.cos(TURN * 11.7 * np.arange(3000) / 1000)
    noisy = clean + 0.1 * np.random.default_rng(3).standard_normal((4, 3000))
    settings = wavelets.Denoising(4, "coif4", "rigrsure")
    assert wavelets.choose(noisy, levels=4).rule == settings.rule
    assert np.std(wavelets.denoise(noisy[0], settings) - clean) < 0.05


def test_pca_splits_distance_between_its_components_and_the_rest():
    rng = np.random.default_rng(4)
    rows = rng.standard_normal((4000, 1)) * [1, 1] + 0.05 * rng.standard_normal((4000, 2))
    pca = Pca.fit(rows)
    along, across = pca.distances(np.array([[3.0, 3.0], [1.0, -1.0]]))
    assert len(pca.axes) == 1
    assert along == pytest.approx([9, 0], abs=0.3)
    assert across == pytest.approx([0, 2], abs=0.1)


def test_filter_bank_hears_a_sideband_in_its_own_band_alone():
    tone = 2 * np.cos(TURN * 254 * np.arange(7000) / 1000)
    means = band_magnitudes(tone, 1000, 50, [(1, 8)])
    # A Hamming window spreads a line over three bins that add up to 1 / 0.54, of 50.
    assert means[4] == pytest.approx(2 / 0.54 / 50, rel=0.01)
    assert np.delete(means, 4).max() < 1e-4
    assert not means[9:].any()


def test_fisher_discounts_the_direction_of_scatter():
    rng = np.random.default_rng(5)
    healthy, faulty = rng.standard_normal((2, 5000, 2)) * [1, 10]
    fisher = Fisher.fit(healthy, faulty + np.array([4, 40]))
    assert fisher.weights[0] / fisher.weights[1] == pytest.approx(10, rel=0.1)
    assert fisher.position(np.array([2, 20])) == pytest.approx(0.5, abs=0.02)
    assert Fisher.fit(healthy, healthy) is None


@pytest.mark.parametrize("span", [3.5, 6, 16])
@pytest.mark.parametrize("wave_order", [0.25, 0.7, 1.8])
def test_order_1_is_recovered_beside_a_larger_wave(span, wave_order):
    revs = np.arange(0, span, 1 / 12)
    values = 0.01 * np.cos(TURN * revs + 1) + 0.05 * np.cos(TURN * wave_order * revs + 2)
    values += 0.02 * np.cos(3 * TURN * revs) + 0.01 * revs
    assert once_a_rev(revs, values, 3).phasor == pytest.approx(0.01 * np.exp(1j), abs=0.001)


def test_ripple_error_is_the_scatter_of_its_phasor():
    rng, revs = np.random.default_rng(6), np.arange(0, 16, 1 / 12)
    ripples = [once_a_rev(revs, rng.standard_normal(len(revs)), 3) for _ in range(400)]
    scatter = np.std([ripple.phasor.real for ripple in ripples])
    assert np.mean([ripple.error for ripple in ripples]) == pytest.approx(scatter, rel=0.25)


def test_order_spectrum_reads_amplitude():
    revs = np.arange(0, 16, 1 / 12)
    spectrum = order_spectrum(revs, 3 + 0.02 * np.sin(TURN * revs), np.array([1.0, 2.0]))
    assert spectrum == pytest.approx([0.02, 0], abs=1e-4)


def _level(sidebands, row, offset_hz):
    near = np.abs(sidebands.offsets_hz - offset_hz) < 0.5
    return np.sqrt(max(sidebands.lines[row, near].sum(), 0))


@pytest.mark.parametrize("rate_hz", [2500, 10240])
def test_sidebands_are_measured_against_a_drifting_grid(rate_hz):
    times_s = np.arange(7 * rate_hz) / rate_hz
    grid = TURN * (50.1 * times_s + 0.01 * times_s**2)
    slip = TURN * 2 * times_s
    current = np.cos(grid) + 0.01 * np.cos(grid + slip)
    current += 0.02 * np.cos(19 * grid) + 0.001 * np.cos(19 * grid - slip)
    sidebands = measure((30 * current).astype(np.float32), rate_hz, 50.17)
    assert sidebands.amplitude_a == pytest.approx(30, rel=0.001)
    assert _level(sidebands, 0, 2) == pytest.approx(0.01, rel=0.02)
    assert _level(sidebands, 1, 2) == pytest.approx(0.01, rel=0.02)
    assert _level(sidebands, 19, -2) == pytest.approx(0.001, rel=0.02)
    assert _level(sidebands, 19, 2) < 2e-5


def test_a_sideband_is_measured_under_gusts_that_bury_it():
    rng, times_s = np.random.default_rng(7), np.arange(7000) / 1000
    load = 1 + 0.005 * rng.standard_normal(7000).cumsum() * np.hanning(7000) ** 0.1
    grid = TURN * 50 * times_s
    current = load * np.cos(grid) + 0.4 * np.sin(grid) + 0.005 * np.cos(grid + TURN * 4 * times_s)
    sidebands = measure(current.astype(np.float32), 1000, 50)
    assert _level(sidebands, 0, 4) == 0
    assert _level(sidebands, 1, 4) * sidebands.amplitude_a == pytest.approx(0.005, rel=0.25)

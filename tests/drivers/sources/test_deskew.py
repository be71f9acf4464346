import numpy as np
import pytest

from drivers.sources.base import Input
from drivers.sources.deskew import HALF_TAPS, Deskew
from edge.dsp.quality import assess

INPUTS = [Input(name=name, kind="current", input=1) for name in "abc"]
LATENESS = np.array([0.0, 0.3, 0.6])


def sampled(cycles_per_sample, lateness):
    times = np.arange(2000) + lateness[:, None]
    return np.cos(2 * np.pi * (cycles_per_sample * times - np.arange(3)[:, None] / 3))


@pytest.mark.parametrize("cycles_per_sample", [0.001, 0.025, 0.1, 0.25, 0.33])
@pytest.mark.parametrize("block", [5, 333])
def test_rows_come_out_as_if_sampled_together(cycles_per_sample, block):
    skewed, deskew = sampled(cycles_per_sample, LATENESS), Deskew(INPUTS, LATENESS)
    parts = [deskew.apply(skewed[:, k : k + block], False) for k in range(0, 2000, block)]
    together = sampled(cycles_per_sample, 0 * LATENESS)[:, HALF_TAPS:-HALF_TAPS]
    np.testing.assert_allclose(np.hstack(parts), together, atol=3e-4)


def test_voltages_are_brought_to_the_currents_instants_and_vibration_is_left():
    inputs = [Input(name=k, kind=k, input=1) for k in ("current", "voltage", "vibration")]
    skewed = sampled(0.025, LATENESS)
    aligned = Deskew(inputs, LATENESS).apply(skewed, False)
    together = sampled(0.025, 0 * LATENESS)[:, HALF_TAPS:-HALF_TAPS]
    np.testing.assert_allclose(aligned[:2], together[:2], atol=3e-4)
    np.testing.assert_array_equal(aligned[2], skewed[2, HALF_TAPS:-HALF_TAPS])


def test_nothing_is_carried_across_a_gap():
    deskew = Deskew(INPUTS, LATENESS)
    deskew.apply(np.full((3, 100), 9.0), False)
    assert not deskew.apply(np.zeros((3, 100)), True).any()


def test_clipping_is_still_seen_afterwards():
    clipped = np.clip(sampled(0.0123, LATENESS), -0.8, 0.8)
    aligned = Deskew(INPUTS, LATENESS).apply(clipped, False)
    assert all(quality.clipped for quality in assess(aligned, slice(None)))


def test_a_coarse_converter_s_flat_peaks_do_not_stop_the_correction():
    coarse = np.rint(20 * sampled(0.0123, LATENESS))
    together = 20 * sampled(0.0123, 0 * LATENESS)[:, HALF_TAPS:-HALF_TAPS]
    assert (Deskew(INPUTS, LATENESS).apply(coarse, False) - together).std(axis=1).max() < 0.3

"""Negative counts that were written as unsigned numbers."""

import numpy as np
import pytest

from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource

ROWS = np.arange(70_000)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))
SINE = np.sin(ROWS / 16.3)


def read(folder, values, kind="vibration"):
    np.savez(folder / "a.npz", x=values, fs=5000)
    source = RecordingSource(folder / "a.npz", [Input(name="c", kind=kind, input=1)])
    source.open()
    return np.concatenate([block.samples[0] for block in iter(source.read, None)]), source.notes


@pytest.mark.parametrize(
    ("bits", "values"),
    [
        (16, 900 * NOISE),
        (16, 4 * NOISE),
        (12, 1900 * SINE + 5 * NOISE),
        (24, 1e5 * NOISE),
        (32, 900 * NOISE),
        (16, 16_384 + NOISE * np.where(ROWS < 40_000, 500, 3000) - 9000),  # dips only later
    ],
)
def test_the_sign_is_given_back(tmp_path, bits, values):
    samples, [note] = read(tmp_path, values.round() % 2**bits)
    np.testing.assert_array_equal(samples, values.round())
    assert f"{2**bits - 1} is read as -1" in note


@pytest.mark.parametrize(
    "values",
    [
        512 + 60 * NOISE,
        np.clip(2048 + 2500 * NOISE, 0, 4095),
        np.clip(2048 + 9000 * SINE, 0, 4095),
        4095 * (SINE > 0),
        np.where(ROWS % 100, 2048 + 100 * NOISE, 65_535),
        np.where(ROWS % 100, 50 + 3 * NOISE, 220 + 5 * NOISE),
        np.random.default_rng(1).integers(0, 1024, len(ROWS)),
    ],
)
def test_counts_that_are_truly_unsigned_are_left_alone(tmp_path, values):
    samples, notes = read(tmp_path, values.round())
    np.testing.assert_array_equal(samples, values.round())
    assert not notes


def test_a_pulse_signal_leaps_by_nature(tmp_path):
    assert not read(tmp_path, (4 * NOISE).round() % 1024, "speed")[1]

"""Holes in a time column are gaps; rounding and jitter are not."""

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.recordings.base import Chunk
from drivers.recordings.clock import fit_clock, is_ramp, split_at_holes

ROWS = 60_000


def noise(count):
    return np.random.default_rng(1).uniform(-1, 1, count)


STAMPING = {
    "exact": lambda t, dt: t,
    "microseconds": lambda t, dt: np.round(t, 6),
    "milliseconds": lambda t, dt: np.round(t, 3),
    "hundredths": lambda t, dt: np.floor(t * 100) / 100,
    "six digits": lambda t, dt: np.char.mod("%g", t).astype(float),
    "single precision": lambda t, dt: (t + 500).astype(np.float32).astype(float),
    "unix time": lambda t, dt: t + 1.7e9,
    "jitter": lambda t, dt: t + 0.45 * dt * noise(len(t)),
    "wild jitter": lambda t, dt: t + 1.5 * dt * noise(len(t)),
    "bursts": lambda t, dt: (
        np.ceil(t / 0.016) * 0.016 + 0.01 * (t % 0.016 + dt * noise(len(t)) / 40)
    ),
    "stalls": lambda t, dt: np.where(t % 0.9 < 10 * dt, t // 0.9 * 0.9 + 10 * dt, t),
}
RATES = [400, 800, 960, 999, 1000, 1024, 2000, 3000, 12_800]


def gaps(times, clock, size=7000):
    table = np.stack([times, np.arange(len(times))])
    chunks = (Chunk(table[:, start : start + size]) for start in range(0, len(times), size))
    pieces = list(split_at_holes(chunks, clock))
    np.testing.assert_array_equal(np.hstack([piece.samples[0] for piece in pieces]), table[1])
    return {int(piece.samples[0, 0]): piece.lost for piece in pieces if piece.lost is not None}


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("stamping", STAMPING)
def test_rate_and_holes(stamping, rate_hz):
    times = STAMPING[stamping]((np.arange(ROWS) + 0.3) / rate_hz, 1 / rate_hz)
    clock = fit_clock(times)
    assert clock.rate_hz(1) == pytest.approx(rate_hz, rel=1e-4)
    assert gaps(times, clock) == {}

    holed = np.delete(times, np.r_[7000:9000, 30_000:30_900])
    clock = fit_clock(holed)
    assert clock.rate_hz(1) == pytest.approx(rate_hz, rel=2e-4)
    assert gaps(holed, clock) == pytest.approx({7000: 2000, 28_000: 900}, abs=0.02 * rate_hz + 10)


@pytest.mark.parametrize("rate_hz", [1000, 2000, 12_800])
@pytest.mark.parametrize("share", [0.0001, 0.05])
def test_every_single_lost_row_is_found(rate_hz, share):
    kept = np.flatnonzero(np.random.default_rng(2).random(ROWS) > share)
    times = np.round(kept / rate_hz, 6)
    clock = fit_clock(times)
    assert clock.rate_hz(1) == pytest.approx(rate_hz, rel=1e-6)
    expected = {row + 1: step - 1 for row, step in enumerate(np.diff(kept)) if step > 1}
    assert gaps(times, clock) == pytest.approx(expected, abs=0.05)


def test_one_lost_row_shows_through_light_jitter():
    times = np.delete(np.arange(ROWS) + 0.15 * noise(ROWS), 9000) / 2000
    assert list(gaps(times, fit_clock(times))) == [9000]


def test_captures_at_regular_intervals_keep_their_own_rate():
    times = (np.arange(ROWS) % 2000) / 4000 + np.arange(ROWS) // 2000 * 10
    clock = fit_clock(times)
    assert clock.rate_hz(1) == 4000
    assert list(gaps(times, clock)) == list(range(2000, ROWS, 2000))


def test_whole_seconds_give_the_rate():
    times = np.floor(np.arange(ROWS) / 5000 + 0.77)
    clock = fit_clock(times)
    assert (clock.rate_hz(1), gaps(times, clock, size=500)) == (5000, {})
    assert list(gaps(np.delete(times, np.s_[20_000:32_000]), clock)) == [20_000]


@pytest.mark.parametrize("later_hz", [500, 900, 1100, 2000])
def test_a_change_of_rate_is_refused(later_hz):
    times = np.cumsum(np.repeat([1 / 1000, 1 / later_hz], ROWS // 2))
    with pytest.raises(InputError, match="not evenly spaced"):
        gaps(times, fit_clock(times[:20_000]))


@pytest.mark.parametrize("rows", [10, 100, 1500])
def test_the_rising_part_of_a_wave_is_no_clock(rows):
    assert not is_ramp(np.sin(np.linspace(-1.5, 1.5, rows)))
    assert is_ramp(np.linspace(-1.5, 1.5, rows))

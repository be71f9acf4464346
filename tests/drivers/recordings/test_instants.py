"""Tables that are not one row for each instant, and ordinary ones that look a little like them."""

import numpy as np
import pytest

from drivers.errors import InputError
from tests.support.recordings import read_text

ROWS = np.arange(3600)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))
WAVE = (np.sin(ROWS / 3.3) + 0.2 * NOISE).round(3)
BURSTS = np.repeat(np.arange(600), np.random.default_rng(1).integers(5, 20, 600))[: len(ROWS)]
SIDES = np.array(["front", "back"])


def table(head, *columns):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([head, *rows, ""]).replace("nan", "")


@pytest.mark.parametrize(
    ("name", "labels", "ticks"),
    [
        ("sensor", SIDES[ROWS // 16 % 2], ROWS),
        ("Sensor", SIDES[ROWS // 1800], ROWS % 1800),
        ("Ort", SIDES[BURSTS % 2], BURSTS // 2 * 12),
        ("Ort", SIDES[ROWS // 16 % 2], ROWS // 32 * 16 + ROWS % 16),
        ("sensor_id", BURSTS % 3 + 101, ROWS),
        ("ch", ROWS // 8 % 4, ROWS),
        ("id", ROWS % 4, ROWS // 4),
        ("Geber", ROWS % 2 + 1, ROWS // 2),
    ],
)
def test_sensors_that_take_turns_are_refused(tmp_path, name, labels, ticks):
    with pytest.raises(InputError, match=r"take turns among .* \(column 2\)"):
        read_text(tmp_path, table(f"time (ms),{name},acc", ticks, labels, WAVE))


@pytest.mark.parametrize(
    ("name", "labels", "ticks"),
    [
        ("state", SIDES[ROWS // 16 % 2], ROWS),
        ("sensor", SIDES[ROWS * 0], ROWS),
        ("sensor", 511 + (NOISE > 0), ROWS),
        ("tacho", ROWS // 10 % 2, ROWS),
        ("tacho", ROWS // 10 % 2, ROWS // 100 * 100),
        ("place", ROWS % 16, ROWS // 16 * 16),
        ("id", ROWS // 16, ROWS),
    ],
)
def test_a_state_a_pulse_or_a_packets_number_is_no_sensors_label(tmp_path, name, labels, ticks):
    found = read_text(tmp_path, table(f"time (ms),{name},acc", ticks, labels, WAVE))
    assert found.rate_hz == 1000
    np.testing.assert_array_equal(found.samples[-1], WAVE)


def test_waveforms_in_rows_of_their_own_are_refused(tmp_path):
    a, b = (np.where(turn == ROWS // 4 % 2, WAVE, np.nan) for turn in (0, 1))
    with pytest.raises(InputError, match="take turns between a and b"):
        read_text(tmp_path, table("time (ms),a,b", ROWS, a, b))


@pytest.mark.parametrize("places", [[1, 501, 1001, 1501], [2000, 3000]])
def test_a_slow_readings_rows_are_not_samples(tmp_path, places):
    speeds = 1500.0 + np.arange(len(places))
    times = np.insert(ROWS.astype(float), places, np.subtract(places, 0.4))
    rpm = np.insert(np.full(len(ROWS), np.nan), places, speeds)
    text = table("time (ms),rpm,acc", times, rpm, np.insert(WAVE, places, np.nan))
    found = read_text(tmp_path, text)
    assert (found.rate_hz, found.gaps) == (1000, []) and 'only "rpm"' in found.notes[0]
    held = np.append(np.nan, speeds)[np.searchsorted(places, ROWS, "right")]
    np.testing.assert_array_equal(found.samples, [held, WAVE])


def test_missing_samples_beside_a_dead_channel_stay_missing(tmp_path):
    patchy = np.where(ROWS % 100 == 50, np.nan, WAVE)
    found = read_text(tmp_path, table("time (ms),a,b", ROWS, patchy, np.nan * WAVE))
    np.testing.assert_array_equal(found.samples[0], patchy)


@pytest.mark.parametrize(
    ("values", "width", "timed"),
    [(WAVE, 30, True), (WAVE, 30, False), (NOISE, 100, True), (NOISE, 600, False)],
)
def test_a_block_in_each_row_is_refused(tmp_path, values, width, timed):
    columns = [ROWS[::width] / 3200] * timed + [*values.round(3).reshape(-1, width).T]
    head = ",".join(["time"] * timed + [f"s{n}" for n in range(width)])
    with pytest.raises(InputError, match=f"a block of {width} samples in each row"):
        read_text(tmp_path, table(head, *columns))


@pytest.mark.parametrize("common", [WAVE, NOISE, 0 * NOISE])
def test_many_channels_are_no_block(tmp_path, common):
    signals = common[:60] + np.random.default_rng(2).normal(0, 0.1, (64, 60))
    head = ",".join(["time (ms)", *(f"CH{n}" for n in range(64))])
    assert len(read_text(tmp_path, table(head, ROWS[:60], *signals.round(3))).names) == 64


def test_milliseconds_after_a_colon_may_lack_their_zeros(tmp_path):
    stamps = [f"2024-3-9 8:5:{7 + n // 1000}:{n % 1000}" for n in ROWS]
    found = read_text(tmp_path, table("time,acc", stamps, WAVE))
    assert (found.rate_hz, found.gaps, found.samples.size) == (1000, [], len(ROWS))


def test_hundredths_after_a_colon_are_not_taken_for_milliseconds(tmp_path):
    stamps = [f"08:05:{n // 100:02}:{n % 100:02}" for n in ROWS]
    with pytest.raises(InputError, match="line "):
        read_text(tmp_path, table("time,acc", stamps, WAVE))

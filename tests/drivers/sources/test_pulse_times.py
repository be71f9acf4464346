"""A tachometer that a file holds as the times of its pulses."""

from itertools import zip_longest

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from drivers.errors import InputError
from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from edge.dsp.speed.rotation import pulse_positions

RATE_HZ = 2000
VIBRATION = np.random.default_rng(0).normal(size=3 * RATE_HZ).round(3)
PULSES_S = (0.004 + np.cumsum(np.linspace(0.0171, 0.0149, 185))).round(7)  # speeding up


def mat(folder, pulses=PULSES_S, name="tach"):
    savemat(folder / "a.mat", {name: pulses, "vibration": VIBRATION}, oned_as="column")
    return folder / "a.mat"


def npz(folder):
    np.savez(folder / "a.npz", vibration=VIBRATION, tach=PULSES_S, fs=RATE_HZ, site="WT07")
    return folder / "a.npz"


def tdms(folder):
    with TdmsWriter(folder / "a.tdms") as writer:
        start = np.datetime64("2024-03-19T08:05:58.25", "us")
        timing = {"wf_increment": 1 / RATE_HZ, "wf_start_time": start}
        tach = ChannelObject("g", "tach", PULSES_S, {"wf_increment": 1.0})
        writer.write_segment([ChannelObject("g", "vibration", VIBRATION, timing), tach])
    return folder / "a.tdms"


def csv(folder, head="time,vibration,tach", pulses=PULSES_S, first_s=0, trim=False, lost=()):
    kept = np.delete(np.arange(len(VIBRATION)), list(lost))
    columns = {"time": first_s + kept / RATE_HZ, "vibration": VIBRATION[kept], "tach": pulses}
    chosen = [columns[name.split()[0]].tolist() for name in head.split(",")]
    rows = [",".join(map(str, row)) for row in zip_longest(*chosen, fillvalue="")]
    (folder / "a.csv").write_text("\n".join([head, *(r.rstrip("," * trim) for r in rows), ""]))
    return folder / "a.csv"


def opened(path, tach="tach", pulse_times=True, rate_hz=RATE_HZ):
    inputs = [
        Input(name="tacho", kind="speed", input=tach, pulse_times=pulse_times),
        Input(name="hs", kind="vibration", input="vibration"),
    ]
    source = RecordingSource(path, inputs, rate_hz)
    assert source.open() == RATE_HZ
    return source


def samples_of(source):
    return np.concatenate([block.samples for block in iter(source.read, None)], axis=1)


def assert_pulses(signal, times_s):
    """The detector's threshold lies a quarter of a sample up every edge."""
    np.testing.assert_allclose(pulse_positions(signal) - 0.25, times_s * RATE_HZ, atol=0.002)


FILES = {
    "matlab": mat,
    "padded with zeros": lambda folder: mat(folder, np.pad(PULSES_S, (0, 5815))),
    "npz": npz,
    "tdms": tdms,
    "csv": csv,
    "csv with short rows": lambda folder: csv(folder, trim=True),
    "csv without time": lambda folder: csv(folder, "vibration,tach"),
    "csv with the list first": lambda folder: csv(folder, "tach (s),vibration"),
    "csv in milliseconds": lambda folder: csv(folder, "time,tach (ms),vibration", PULSES_S * 1e3),
    "csv on its own axis": lambda folder: csv(folder, pulses=PULSES_S + 1.5, first_s=1.5),
    "csv from its first sample": lambda folder: csv(folder, first_s=500),
}


@pytest.mark.parametrize("name", FILES)
def test_times_become_pulses_to_a_fraction_of_a_sample(tmp_path, name):
    source = opened(FILES[name](tmp_path))
    pulses, vibration = samples_of(source)
    assert source.duration_s == 3
    np.testing.assert_array_equal(vibration, VIBRATION)
    assert_pulses(pulses, PULSES_S)


def test_an_even_list_that_is_named_as_time_is_still_found(tmp_path):
    even_s = np.arange(1, 180) / 60
    assert_pulses(samples_of(opened(mat(tmp_path, even_s, "t_tach"), "t_tach"))[0], even_s)


def test_so_is_a_tdms_channel_and_the_others_keep_their_numbers(tmp_path):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        tach = ChannelObject("tach", "Time", PULSES_S)
        writer.write_segment([tach, ChannelObject("g", "vibration", VIBRATION)])
    assert_pulses(samples_of(opened(tmp_path / "a.tdms", 2))[0], PULSES_S)


@pytest.mark.parametrize("trim", [False, True])
def test_a_list_that_runs_past_the_first_rows(tmp_path, trim):
    many_s = (np.arange(1, 2000) / 300).round(7)
    source = opened(csv(tmp_path, "time,vibration,tach (s)", many_s, trim=trim))
    assert_pulses(samples_of(source)[0], many_s[many_s < 2.999])
    assert "of the 1999 pulse times" in source.notes[-1]


def test_pulses_keep_their_place_after_a_gap(tmp_path):
    *_, last = iter(opened(csv(tmp_path, lost=range(3000, 4000))).read, None)
    assert_pulses(last.samples[0], PULSES_S[PULSES_S > 2] - 2)


def test_a_capture_holds_the_pulses_themselves(tmp_path):
    samples = samples_of(opened(mat(tmp_path)))
    capture = {"version": 1, "rate_hz": RATE_HZ, "channels": ["tacho", "hs"], "scales": [1, 1]}
    np.savez(tmp_path / "a.npz", **capture, samples=samples)
    np.testing.assert_array_equal(samples_of(opened(tmp_path / "a.npz")), samples)


@pytest.mark.parametrize("write", [mat, csv])
@pytest.mark.parametrize(
    ("pulses", "message"),
    [
        (np.insert(PULSES_S, 50, 0.1), "do not rise: value 51 is 0.1"),
        (np.arange(6000) // 20 % 2 * 5.0, "do not rise.*remove pulse_times"),
        (PULSES_S * 1000, "from 21.1 to .* the record from 0 to 3 s.*in seconds"),
        (np.arange(1, 2000) / 1000, "every 2 samples"),
    ],
)
def test_refusal(tmp_path, write, pulses, message):
    with pytest.raises(InputError, match=message):
        opened(write(tmp_path, pulses=pulses))


@pytest.mark.parametrize("write", [mat, tdms, csv])
def test_pulse_times_is_suggested(tmp_path, write):
    with pytest.raises(InputError, match='set pulse_times = true on channel "tacho"'):
        opened(write(tmp_path), pulse_times=False)


def test_a_file_of_bare_numbers_asks_for_its_rate_and_unit_at_once(tmp_path):
    with pytest.raises(InputError, match=r"sample_rate_hz.*roughly 2000 Hz.*scale = 9\.80665"):
        opened(mat(tmp_path), rate_hz=None)

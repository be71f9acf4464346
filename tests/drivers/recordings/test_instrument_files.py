"""Files from real instruments, against the answers that each format's reference reader gives."""

import csv

import pytest

from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from tests.support.recordings import read_all

RELAY = ["IA", "IB", "IC", "3I0"]
LAYERS = ["First  Channel", "Second Chan", "Third Chan", "Fourth Chan", "Fifth Chan", "Sixth Chan"]
LAYER_FIRSTS = [-0.184026612, 1.03030488, 1.73528245, 2.49824519, 3.22733238, 4.3366802, 5.04318369]
TWO = ["channel 1", "channel 2"]
# file: (names, rate, samples, first values)
ANSWERS = {
    "tdms/big_endian.tdms": (["Amplitude sweep", "Phase sweep"], 1000, 3500, [0, 0]),
    "tdms/raw1.tdms": ([*LAYERS, "Seventh Cha"], 50_000, 2000, LAYER_FIRSTS),
    "lvm/short.lvm": (
        ["Excitation (Trigger)", "Response (Trigger)"],
        25_600,
        10,
        [0.914018, 1.204792],
    ),
    "lvm/long_single_header_multi_ch.lvm": (
        ["F", "m_1", "m_2"],
        1 / 0.000977,
        16_384,
        [0.05253, 0.234571, 0.24444],
    ),
    "lvm/with_comments.lvm": (
        ["Pressão ABS. (MPa)", "Temperatura (°C)", "Volume (ml)"],
        1,
        9,
        [1.833787, 5.479238, 0],
    ),
    "comtrade/sample_ascii.cfg": (RELAY, 1200, 40, [-9.39605713]),
    "comtrade/sample_ascii.dat": (RELAY, 1200, 40, [-9.39605713]),
    "comtrade/sample_ascii.cff": (RELAY, 1200, 40, [-9.39605713]),
    "comtrade/sample_iso8859-1_bin.cfg": (RELAY, 1200, 40, [-9.39586944]),
    "comtrade/pycomtrade_test1.cfg": (
        [f"{q}{p}_G1" for q in "IV" for p in "ABC"],
        5760,
        24_768,
        [1860.86496],
    ),
    "scope_csv/rigol_DS1054Z-A.csv": (
        ["CH1", "CH2", "CH3", "CH4"],
        2e9,
        1200,
        [3.28, 0.96, -0.16, 0],
    ),
    "scope_csv/rigol_DS1102E-B.csv": (["CH1"], 5e7, 600, [4.4]),
    "scope_csv/tek_MSO64.csv": (["REF7"], 2.5e10, 50_000, [-0.148]),
    "scope_csv/keysight_scope_1.csv": (["1"], 100_000, 2000, [-5.56959809]),
    "scope_csv/pico_Wellenform.csv": (["Channel A"], 781_250, 7817, [-0.00045778]),
    "scope_csv/pico_PicoScopeData.txt": (["Kanal A", "Kanal B"], 381.47, 50, [2.986236, 0.4915921]),
    "wav/test-48000Hz-2ch-64bit-float-le-wavex.wav": (TWO, 48_000, 480, [0, 0]),
    "wav/test-44100Hz-le-1ch-4bytes-rf64.wav": (TWO[:1], 44_100, 4410, [0.00444155699]),
    "wav/pluck-pcm24.wav": (TWO, 11_025, 3307, [0.0170103312, -0.000622153282]),
    "mat_v5/tek_MSO64.mat": (["data"], 2.5e10, 50_000, [-0.148]),
    "mat_v73/testhdf5_7.4_GLNX86.mat": (["testdouble"], None, 9, [0]),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_answer(shared, name):
    names, rate_hz, count, firsts = ANSWERS[name]
    found = read_all(shared / "formats" / name)
    assert (found.names, found.samples.shape[1], found.gaps) == (names, count, [])
    assert found.rate_hz == (rate_hz and pytest.approx(rate_hz, rel=1e-6))
    assert found.samples[: len(firsts), 0] == pytest.approx(firsts, rel=1e-8)
    assert bool(found.flaw) == name.endswith("with_comments.lvm")  # its times are uneven


def replayed_s(path, inputs, rate_hz=None):
    channels = [Input(name=f"c{n}", kind="current", input=x) for n, x in enumerate(inputs)]
    source = RecordingSource(path, channels, rate_hz)
    rate_hz = source.open()
    blocks = list(iter(source.read, None))
    source.close()
    assert not any(block.gap for block in blocks)
    return rate_hz, sum(block.samples.shape[1] for block in blocks) / rate_hz


@pytest.mark.parametrize(
    ("pattern", "inputs", "given_hz", "rate_hz", "duration_s"),
    [
        ("dfig/*.mat", [1, 2, 3], 999, 18_000, 8),
        ("synchronous/*.csv", ["19-Ia_gen", "21-Ib_gen", "23-Ic_gen"], None, 4000, 1.155),
        ("cage_motor/*.csv", [1, 2, 3], 1000, 1000, 1),
        ("misalignment/*.csv", ["high_res", 1], 12_800, 12_800, 1),
    ],
)
def test_measured_currents(shared, pattern, inputs, given_hz, rate_hz, duration_s):
    paths = sorted((shared / "recordings").glob(pattern))
    assert paths
    for path in paths:
        assert replayed_s(path, inputs, given_hz) == (rate_hz, pytest.approx(duration_s, 2e-3))


def test_measured_vibration(shared):
    with (shared / "recordings/vibration.csv").open() as file:
        records = {row["file"]: row for row in csv.DictReader(file)}
    assert records
    for name, row in records.items():
        wanted = int(row["input"]) if row["input"].isdigit() else row["input"]
        rate_hz = float(row["sample_rate_hz"])
        given_hz = None if name.startswith("mfpt") else rate_hz
        found_hz, duration_s = replayed_s(shared / "recordings" / name, [wanted], given_hz)
        assert found_hz == rate_hz and duration_s >= 1

"""WAV, MATLAB, TDMS and COMTRADE files, written here by each format's own library or layout."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import soundfile
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from drivers.errors import InputError
from tests.support.recordings import read_all

COUNT = 40_000
COUNTS = np.random.default_rng(0).integers(-30_000, 30_000, (2, COUNT))
SAMPLES = COUNTS / 32_768
TIMES = np.arange(COUNT) / 2000
HOLED = TIMES + 0.5 * (np.arange(COUNT) >= 35_000)


def wav(folder, **options):
    soundfile.write(folder / "a.wav", SAMPLES.T, 2000, "FLOAT", **options)
    return folder / "a.wav"


def mat5(folder, variables=None, **options):
    variables = variables or {"ia": SAMPLES[0], "ib": SAMPLES[1], "Fs": 2000}
    savemat(folder / "a.mat", variables, **options)
    return folder / "a.mat"


def mat73(folder):
    """run.X.Data is time and run.Y(1..2).Data the signals, laid out as MATLAB does."""
    path = folder / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["run/X/Data"] = TIMES[:, None]
        stored = [
            file.create_dataset(f"#refs#/{n}", data=x[:, None], compression="gzip")
            for n, x in enumerate(SAMPLES)
        ]
        file["run/Y/Data"] = np.array([[x.ref] for x in stored], dtype=h5py.ref_dtype)
        file["remark"] = np.frombuffer("a remark, not a signal".encode("utf-16-le"), "u2")[:, None]
        file["remark"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def tdms(folder, times=None, writes=7):
    timing = {"wf_increment": 0.0005} if times is None else {}
    with TdmsWriter(folder / "a.tdms") as writer:
        for rows in np.array_split(np.arange(COUNT), writes):
            channels = [ChannelObject("g", f"i{n}", x[rows], timing) for n, x in enumerate(SAMPLES)]
            clock = [] if times is None else [ChannelObject("g", "Time", times[rows])]
            writer.write_segment(clock + channels)
    return folder / "a.tdms"


def comtrade(folder, kind="BINARY", rates=None, times=TIMES, counts=COUNTS, combined=False):
    lines = ["site,relay,2013", "3,2A,1D"]
    lines += [f"{n},i{n},,,A,{2**-15!r},0,0,-32767,32767,1,1,P" for n in (1, 2)]
    lines += ["1,trip,,,0", "50", rates or f"1\r\n2000,{COUNT}"]
    lines += ["01/02/2024,10:00:00.000000"] * 2 + [kind, "10", "0,0", "0,0", ""]
    rows = list(zip(range(1, COUNT + 1), np.rint(times * 1e5).astype(int), *counts, strict=True))
    if kind == "ASCII":
        data = "".join("{},{},{},{},0\r\n".format(*row) for row in rows).encode()
    else:
        code = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[kind]
        data = b"".join(struct.pack(f"<II2{code}H", *row, 0) for row in rows)
    config = "\r\n".join(lines).encode()
    if combined:
        marker = f"--- file type: DAT {kind}: {len(data)} ---\r\n".encode()
        (folder / "a.cff").write_bytes(b"--- file type: CFG ---\r\n" + config + marker + data)
        return folder / "a.cff"
    (folder / "A.CFG").write_bytes(config)
    (folder / "A.DAT").write_bytes(data)
    return folder / "A.DAT"


WRITERS = {
    "wav": wav,
    "wav big-endian": lambda folder: wav(folder, endian="BIG"),
    "rf64": lambda folder: wav(folder, format="RF64"),
    "wave64": lambda folder: wav(folder, format="W64"),
    "mat": mat5,
    "mat v4": lambda folder: mat5(folder, format="4"),
    "mat compressed": lambda folder: mat5(folder, do_compression=True),
    "mat v7.3": mat73,
    "tdms": tdms,
    "comtrade ascii": lambda folder: comtrade(folder, "ASCII"),
    "comtrade binary": comtrade,
    "comtrade binary32": lambda folder: comtrade(folder, "BINARY32"),
    "comtrade float cff": lambda folder: comtrade(folder, "FLOAT32", combined=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_whole_file_reads_back_and_a_cut_one_is_refused(tmp_path, name):
    path = WRITERS[name](tmp_path)
    found = read_all(path)
    np.testing.assert_array_equal(found.samples, SAMPLES)
    assert (found.rate_hz, found.gaps) == (2000, [])

    whole = path.read_bytes()
    for size in (30, len(whole) // 3, len(whole) - 5):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            read_all(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: mat5(folder, {"t": HOLED, "ia": SAMPLES[0], "ib": SAMPLES[1]}),
        lambda folder: mat5(folder, {"time_ms": 1e3 * HOLED, "currents": SAMPLES}),
        lambda folder: mat5(folder, {"log": np.column_stack([HOLED, *SAMPLES])}),
        lambda folder: tdms(folder, HOLED),
        lambda folder: tdms(
            folder, np.datetime64("2024-02-01") + (HOLED * 1e6).astype("m8[us]"), 1
        ),
        lambda folder: comtrade(folder, rates=f"0\r\n0,{COUNT}", times=HOLED),
    ],
)
def test_times_give_the_rate_and_the_gaps(tmp_path, write):
    found = read_all(write(tmp_path))
    np.testing.assert_array_equal(found.samples, SAMPLES)
    assert (found.rate_hz, found.gaps) == (2000, [(35_000, 1000)])


@pytest.mark.parametrize(
    ("variables", "names", "rate_hz"),
    [
        ({"b": {"sr": 500, "gs": SAMPLES[0], "rate": 25, "load": "50"}}, ["b.gs"], 500),
        ({"x": SAMPLES[0], "rate": 25, "rpm": 1797, "range": [-5, 5]}, ["x"], None),
        ({"i": SAMPLES.T, "dt": 1e-4}, ["i(:,1)", "i(:,2)"], 10_000),
        ({"i": SAMPLES[0], "sample_rate_khz": 2.5}, ["i"], 2500),
        ({"time": 500 * np.arange(COUNT), "i": SAMPLES[0]}, ["i"], None),
        ({"time": TIMES * 1e3, "i": SAMPLES[0], "fs": 2000}, ["i"], 2000),
    ],
)
def test_matlab_settings_are_not_signals(tmp_path, variables, names, rate_hz):
    found = read_all(mat5(tmp_path, variables))
    assert (found.names, found.rate_hz) == (names, rate_hz)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"i": SAMPLES[0], "fs": 2000, "dt": 1e-3}, "sample rates that disagree"),
        ({"i": SAMPLES[0], "fs": 5000, "t": TIMES}, "its times give 2000 Hz"),
        ({"i": SAMPLES[0], "j": SAMPLES[1, :900]}, "differ in length"),
        ({"rpm": 1500, "note": "nothing"}, "no array of real numbers"),
        ({"image": np.zeros((1100, 1100), np.uint8)}, "the limit is 1024"),
    ],
)
def test_matlab_refusal(tmp_path, variables, message):
    with pytest.raises(InputError, match=message):
        read_all(mat5(tmp_path, variables))


def test_a_small_matlab_file_that_promises_gigabytes_is_refused(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 3_000_000_000) + bytes(1000))
    path = mat5(tmp_path)
    path.write_bytes(path.read_bytes()[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="3000 MB or more, over the limit of 1000 MB"):
        read_all(path)


def test_wav_written_to_a_pipe_has_no_length_and_reads_to_its_end(tmp_path):
    data = bytearray((path := wav(tmp_path)).read_bytes())
    at = data.index(b"data") + 4
    data[4:8] = data[at : at + 4] = b"\xff" * 4
    path.write_bytes(data)
    np.testing.assert_array_equal(read_all(path).samples, SAMPLES)


def test_comtrade_marks_missing_samples(tmp_path):
    counts = COUNTS.copy()
    counts[1, 7] = -32_768
    found = read_all(comtrade(tmp_path, counts=counts))
    assert np.argwhere(np.isnan(found.samples)).tolist() == [[1, 7]]


def test_comtrade_with_two_rates_is_listed_but_flawed(tmp_path):
    found = read_all(comtrade(tmp_path, rates=f"2\r\n2000,100\r\n500,{COUNT}"))
    assert found.rate_hz is None and "2000 Hz then 500 Hz" in found.flaw


def test_comtrade_without_its_data_file(tmp_path):
    comtrade(tmp_path).unlink()
    with pytest.raises(InputError, match=r"needs A\.dat beside it"):
        read_all(tmp_path / "A.CFG")


def test_a_damaged_type_code_in_a_matlab_file_is_refused(tmp_path):
    path = mat5(tmp_path)
    tag = struct.pack("<II", 9, 8 * COUNT)
    path.write_bytes(path.read_bytes().replace(tag, b"\x30" + tag[1:], 1))
    with pytest.raises(InputError, match="is damaged"):
        read_all(path)


def test_a_damaged_shape_in_a_matlab_file_does_not_fill_the_memory(tmp_path):
    path = mat5(tmp_path, {"cells": np.array(["a", 2.0], object)})
    shape = struct.pack("<IIii", 5, 8, 1, 2)
    path.write_bytes(path.read_bytes().replace(shape, struct.pack("<IIii", 5, 8, 1, 2**30), 1))
    with pytest.raises(InputError, match="is damaged"):
        read_all(path)


def test_matlab_objects_are_left_out_with_a_note(tmp_path):
    table = MatlabObject(np.array([[(SAMPLES[1],)]], [("data", object)]), "table")
    found = read_all(mat5(tmp_path, {"ia": SAMPLES[0], "log": table}))
    assert found.names == ["ia"] and "objects" in found.notes[0]
    with pytest.raises(InputError, match="no array of real numbers, and objects"):
        read_all(mat5(tmp_path, {"log": table, "fs": 2000}))


@pytest.mark.parametrize(
    ("name", "start", "limit_mb"),
    [
        ("a.uff", b"    -1\n    58\n", 100),
        ("a.cff", b"--- file type: CFG ---\n", 100),
        ("a.mat", b"\0", 1000),
        ("a.tdms", b"TDSm" + struct.pack("<IIQQ", 14, 4713, 2**64 - 1, 0), 1000),
    ],
)
def test_what_is_loaded_whole_is_refused_past_its_limit(tmp_path, name, start, limit_mb):
    with (tmp_path / name).open("wb") as file:
        file.write(start)
        file.truncate((limit_mb + 1) * 10**6)  # sparse
    with pytest.raises(InputError, match=f"over the limit of {limit_mb} MB"):
        read_all(tmp_path / name)


def test_comtrade_of_1991_marks_missing_samples_with_ffff(tmp_path):
    counts = np.where(COUNTS == -1, 0, COUNTS)
    counts[1, 7] = -1
    path = comtrade(tmp_path, counts=counts)
    assert not np.isnan(read_all(path).samples).any()
    config = tmp_path / "A.CFG"
    config.write_bytes(config.read_bytes().replace(b",2013", b""))
    found = read_all(path)
    assert np.argwhere(np.isnan(found.samples)).tolist() == [[1, 7]] and "FFFF" in found.notes[0]


@pytest.mark.parametrize(("highest", "missing"), [(b"32767", [7, 9]), (b"999999", [9])])
def test_comtrade_text_marks_missing_samples_outside_the_range(tmp_path, highest, missing):
    counts = COUNTS.astype(object)
    counts[1, 7], counts[1, 9] = " 99999", ""
    path, config = comtrade(tmp_path, "ASCII", counts=counts), tmp_path / "A.CFG"
    config.write_bytes(config.read_bytes().replace(b",32767", b"," + highest))
    assert np.flatnonzero(np.isnan(read_all(path).samples[1])).tolist() == missing

"""When a recording was made, as the file itself states it."""

import json
import struct
from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from drivers.recordings import open_recording
from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from tests.support import uff

WHEN = datetime(2024, 3, 19, 8, 5, 58, tzinfo=UTC)
VALUES = np.random.default_rng(0).normal(size=40).round(3)


def started_at(path, signal=1):
    source = RecordingSource(path, [Input(name="c", kind="current", input=signal)], 1000)
    source.open()
    source.close()
    return source.started_at


def text(folder, head, row):
    rows = [row.format(n=n, x=x, t=n / 1000) for n, x in enumerate(VALUES)]
    (folder / "a.csv").write_text(head + "\n".join(rows) + "\n")
    return folder / "a.csv"


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,x\n", "2024-03-19T08:05:58.{n:03}Z,{x}"),
        ("time,x\n", "2024-03-19 10:05:58.{n:03}+02:00,{x}"),
        ("time,x\n", "3/19/2024 8:05:58.{n:03} AM,{x}"),
        ("time,x\n", "19-Mar-24 08:05:58.{n:03},{x}"),
        ("Datum;Zeit;x\n", "19.03.24;08:05:58.{n:03};{x}"),
        ("Clock,Elapsed (s),x\n", "2024/03/19 08:05:58,{t},{x}"),
        ("timestamp,x\n", "1710835558.{n:03},{x}"),
        ("time (ms),x\n", "1710835558{n:03},{x}"),
        ("Date: 2024-03-19\ntime,x\n", "08:05:58.{n:03},{x}"),
        ("Date,19/03/2024\nTime,08:05:58\nt,x\n", "{t},{x}"),
        ("# Recorded on Mar 19, 2024 08:05:58\nt,x\n", "{t},{x}"),
        ("Start time,2024-03-19T08:05:58Z\nDate,2024-04-01\nt,x\n", "00:00:00.{n:03},{x}"),
        ("Started: 2024-03-19 08:05:58\nCalibration date: 2023-01-20 10:00:00\nx\n", "{x}"),
    ],
)
def test_text(tmp_path, head, row):
    assert started_at(text(tmp_path, head, row)) == WHEN


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("t,x\n", "{t},{x}"),
        ("time,x\n", "08:05:58.{n:03},{x}"),
        ("time,x\n", "1970-01-01 00:00:05.{n:03},{x}"),
        ("time,x\n", "30.12.1899 08:05:58.{n:03},{x}"),
        ("time,x\n", "2000-01-01 00:00:05.{n:03},{x}"),
        ("time (s),x\n", "3793680358.{n:03},{x}"),  # since 1904, or since 1900
        ("time (us),x\n", "1710835{n:03},{x}"),
        ("Exported: 2024-03-19 08:05:58\nt,x\n", "{t},{x}"),
        ("Date,2024-03-19\nRecording time,00:00:10\nt,x\n", "{t},{x}"),
    ],
)
def test_text_that_does_not_say(tmp_path, head, row):
    assert started_at(text(tmp_path, head, row)) is None


def test_the_month_is_never_guessed(tmp_path):
    recording = open_recording(text(tmp_path, "time,x\n", "01/02/2024 08:05:58.{n:03},{x}"))
    assert recording.started_at is None and "which is the month" in recording.notes[0]


def test_each_tdms_group_has_its_own(tmp_path):
    starts = {"a": "2024-03-19T08:05:57", "b": "2024-03-20T08:05:57", "c": "1904-01-01T00:00:00"}
    timing = {"wf_increment": 0.001, "wf_start_offset": 1.0}
    for groups in ("ab", "c"):
        with TdmsWriter(tmp_path / f"{groups}.tdms") as writer:
            for group in groups:
                start = {"wf_start_time": np.datetime64(starts[group], "us")}
                writer.write_segment([ChannelObject(group, "x", VALUES, timing | start)])
    assert started_at(tmp_path / "ab.tdms") == WHEN
    assert started_at(tmp_path / "ab.tdms", 2) == WHEN.replace(day=20)
    assert started_at(tmp_path / "c.tdms") is None


def test_a_tdms_channel_of_stamps(tmp_path):
    stamps = np.datetime64("2024-03-19T08:05:58", "us") + 1000 * np.arange(40)
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([ChannelObject("g", "at", stamps), ChannelObject("g", "x", VALUES)])
    assert started_at(tmp_path / "a.tdms") == WHEN


@pytest.mark.parametrize(
    ("year", "stamp", "zone", "expected"),
    [
        (",1999", "04/03/2024,08:05:58.000000", "", WHEN.replace(day=4)),
        ("", "03/04/24,08:05:58.000000", "", WHEN.replace(day=4)),
        (",2013", "19/03/2024,02:35:58.000000", "-5h30,-5h30\n0,0\n", WHEN),
        (",1999", "01/01/1970,00:00:00.000000", "", None),
        (",1999", "00/00/0000,00:00:00.000000", "", None),
    ],
)
def test_comtrade(tmp_path, year, stamp, zone, expected):
    (tmp_path / "a.cfg").write_text(
        f"site,relay{year}\n1,1A,0D\n1,ia,,,A,1,0,0,-99,99,1,1,P\n50\n1\n1000,40\n"
        f"{stamp}\n20/03/2024,10:00:00.000000\nASCII\n1\n{zone}"
    )
    (tmp_path / "a.dat").write_text("".join(f"{n + 1},{n * 1000},{n % 7}\n" for n in range(40)))
    assert started_at(tmp_path / "a.cfg") == expected


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [(b"2024-03-1908:05:58", WHEN), (b"2024:03:1908-05-58", WHEN), (b"", None)],
)
def test_broadcast_wave(tmp_path, stamp, expected):
    soundfile.write(path := tmp_path / "a.wav", VALUES, 1000, "FLOAT")
    assert started_at(path) is None
    bext = b"bext" + struct.pack("<I", 602) + (bytes(320) + stamp).ljust(602, b"\0")
    body = b"WAVE" + bext + path.read_bytes()[12:]
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert started_at(path) == expected


@pytest.mark.parametrize(("line", "expected"), [("19-Mar-24 08:05:58", WHEN), ("run 3", None)])
def test_universal_file(tmp_path, line, expected):
    assert started_at(uff.write(tmp_path / "a.uff", [uff.record(VALUES, id3=line)])) == expected


def test_a_matlab_header_says_only_when_it_was_saved(tmp_path):
    savemat(tmp_path / "a.mat", {"x": VALUES})
    assert b"Created on" in (tmp_path / "a.mat").read_bytes()
    assert started_at(tmp_path / "a.mat") is None


def test_a_capture_is_stamped_at_its_end_and_inspect_shows_its_start(tmp_path, statorwatch):
    capture = {"version": 1, "rate_hz": 20.0, "channels": ["c"], "scales": [1.0]}
    np.savez(path := tmp_path / "a.npz", **capture, samples=[VALUES], at="2024-03-19T08:06:00Z")
    assert started_at(path) == WHEN
    assert "Started at 2024-03-19T08:05:58Z" in statorwatch("inspect", path).stdout
    said = json.loads(statorwatch("inspect", "--json", path).stdout)
    assert said["started_at"] == "2024-03-19T08:05:58Z"


def test_a_labview_file_is_dated_by_its_first_segment(shared):
    found = started_at(shared / "formats/lvm/short.lvm")
    assert found == datetime(2013, 2, 19, 9, 51, 40, 727189, tzinfo=UTC)


def test_a_daqmx_log_states_its_start_after_its_samples(shared):
    found = started_at(shared / "formats/tdms/raw1.tdms")
    assert found == datetime(2016, 12, 15, 22, 35, 21, tzinfo=UTC)

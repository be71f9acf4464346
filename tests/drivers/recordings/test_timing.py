"""A file that says when each signal began, or that time passed between its parts."""

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from drivers.errors import InputError
from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from tests.support import uff
from tests.support.recordings import read_all, read_text

RATE_HZ = 2000
TIMES = np.arange(600) / RATE_HZ
NOON = np.datetime64("2026-03-01T12:00:00", "us")


def phases(starts_s):
    return np.cos(2 * np.pi * (50 * (TIMES + np.c_[starts_s]) - np.c_[0:3] / 3))


def comtrade(folder, starts_s, stamps=1e6 * TIMES):
    lines = ["a,b,1999", "3,3A,0D"]
    lines += [f"{n},i{n},,,A,1,0,{1e6 * s},-9,9,1,1,P" for n, s in enumerate(starts_s, 1)]
    lines += ["50", "1", "2000,600", *["01/02/2026,10:00:00.000000"] * 2, "ASCII", "1"]
    (folder / "a.cfg").write_text("\n".join(lines))
    np.savetxt(folder / "a.dat", np.c_[1:601, stamps, phases(starts_s).T], "%.10g", ",")
    return folder / "a.cfg"


def tdms(folder, *parts):
    """Each part is (samples, the properties of each channel)."""
    with TdmsWriter(folder / "a.tdms") as writer:
        for samples, properties in parts:
            writer.write_segment(
                [
                    ChannelObject("g", f"i{n}", row, {"wf_increment": 1 / RATE_HZ} | own)
                    for n, (row, own) in enumerate(zip(samples, properties, strict=True))
                ]
            )
    return folder / "a.tdms"


def at(start_s):
    return {"wf_start_time": NOON + np.timedelta64(round(1e6 * start_s), "us")}


def tdms_times(folder, starts_s):
    return tdms(folder, (phases(starts_s), map(at, starts_s)))


def tdms_offsets(folder, starts_s):
    return tdms(folder, (phases(starts_s), [{"wf_start_offset": s} for s in starts_s]))


def universal(folder, starts_s):
    records = map(uff.record, phases(starts_s), "abc", starts_s)
    return uff.write(folder / "a.uff", list(records))


def matlab(folder, starts_s):
    rows = zip("abc", starts_s, phases(starts_s), strict=True)
    savemat(folder / "a.mat", {name: {"t": TIMES + s, "i": x} for name, s, x in rows})
    return folder / "a.mat"


def text(folder, above, table):
    np.savetxt(folder / "a.csv", table, "%.7f", ",", header=above, comments="")
    return folder / "a.csv"


def text_offsets(folder, starts_s):
    above = "TraceName,CH1,CH2,CH3\nHOffset," + ",".join(f"{s:.6e}" for s in starts_s)
    return text(folder, above, np.c_[TIMES, phases(starts_s).T])


def text_clocks(folder, starts_s):
    stamps = ",".join(f"12:00:{s:09.6f}" for s in starts_s)
    return text(folder, f"Time,{stamps}\nX_Value,a,b,c", np.c_[TIMES, phases(starts_s).T])


def replayed(path, kind="current"):
    source = RecordingSource(path, [Input(name=f"c{n}", kind=kind, input=n) for n in (1, 2, 3)])
    try:
        assert source.open() == RATE_HZ
        return list(iter(source.read, None)), source.notes
    finally:
        source.close()


def assert_balanced(path, kind="current"):
    blocks, notes = replayed(path, kind)
    samples = np.hstack([block.samples for block in blocks])
    assert samples.shape[1] > 500 and "lined up" in notes[-1]
    assert np.abs(samples.sum(axis=0)).max() < 1e-3  # 100 µs left over would give 0.03


@pytest.mark.parametrize("starts_s", [[0.0, 1e-4, 2e-4], [0.0123, 0.0, 0.0041]])
@pytest.mark.parametrize(
    "write", [comtrade, tdms_times, tdms_offsets, universal, matlab, text_offsets, text_clocks]
)
def test_signals_that_began_apart_are_lined_up(tmp_path, write, starts_s):
    assert_balanced(write(tmp_path, starts_s))


def test_voltages_are_lined_up_too(tmp_path):
    assert_balanced(comtrade(tmp_path, [0, 1e-4, 2e-4]), "voltage")


def test_a_time_column_for_each_signal(tmp_path):
    starts_s = [0, 1e-4, 2e-4]
    columns = [c for s, x in zip(starts_s, phases(starts_s), strict=True) for c in (TIMES + s, x)]
    assert_balanced(text(tmp_path, "Time,ia,Time,ib,Time,ic", np.transpose(columns)))


def test_signals_that_never_overlap_are_refused(tmp_path):
    with pytest.raises(InputError, match="start 3600 s apart"):
        replayed(tdms_times(tmp_path, [0, 0, 3600]))


def test_lining_up_keeps_the_time_across_a_pause(tmp_path):
    starts_s = np.array([0, 0.0051, 0])
    parts = [(phases(starts_s + late_s), map(at, starts_s + late_s)) for late_s in (0, 7)]
    (first, second), _ = replayed(tdms(tmp_path, *parts))
    assert first.samples.shape[1] / RATE_HZ + second.lost_s == pytest.approx(7)
    np.testing.assert_allclose(first.samples, second.samples, atol=1e-3)


@pytest.mark.parametrize(
    ("starts_s", "gaps"),
    [
        ([0, 0.3, 0.6], []),
        ([0, 0, 0], []),  # merely stated again
        ([0, 0.3, 60.6], [(1200, 120_000)]),
        ([9, 0, 0.3], [(600, 0)]),  # the clock was set back
        ([0, 0.304, 0.599, 0.903, 11.2], [(2400, 19_994)]),  # stamped by a busy computer
    ],
)
def test_time_between_tdms_segments(tmp_path, starts_s, gaps):
    parts = [(phases([0] * 3), [at(start_s)] * 3) for start_s in starts_s]
    assert read_all(tdms(tmp_path, *parts)).gaps == gaps


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ([at(0.3), at(0.3), at(5)], "pause at different times"),
        ([{"wf_increment": 0.001}] * 3, "2000 Hz then 1000 Hz"),
    ],
)
def test_tdms_timing_that_cannot_be_honoured_is_refused(tmp_path, second, message):
    with pytest.raises(InputError, match=message):
        read_all(tdms(tmp_path, (phases([0] * 3), [at(0)] * 3), (phases([0] * 3), second)))


@pytest.mark.parametrize(
    ("stamps", "gaps"),
    [
        (1e6 * (TIMES + (TIMES >= 0.2)), [(400, 2000)]),
        ((1e6 * TIMES - 1e5) % 2**32, []),
        (0 * TIMES, []),
    ],
)
def test_comtrade_stamps_show_a_pause_beside_a_stated_rate(tmp_path, stamps, gaps):
    found = read_all(comtrade(tmp_path, [0] * 3, stamps))
    assert (found.rate_hz, found.gaps) == (RATE_HZ, gaps)


def test_universal_records_of_one_point_are_joined_with_their_pauses(tmp_path):
    records = [uff.record(TIMES, start_s=start_s) for start_s in (0, 0.3, 2.6)]
    found = read_all(uff.write(tmp_path / "a.uff", records))
    assert (found.samples.shape, found.gaps) == ((1, 1800), [(1200, 4000)])


@pytest.mark.parametrize("time_column", [False, True])
def test_labview_segments_whose_offsets_follow_on_but_whose_clock_does_not(tmp_path, time_column):
    lines = []
    for offset_s, day in ((0, 1), (0.3, 2)):
        lines += [f"Date\t2026/03/0{day}", f"Time\t12:00:0{offset_s:.1f}", f"X0\t{offset_s:.1f}"]
        lines += ["Delta_X\t0.0005", "X_Value\tia"]
        lines += [f"{f'{t + offset_s:.4f}' * time_column}\t{np.cos(314 * t):.4f}" for t in TIMES]
    assert read_text(tmp_path, "\n".join(lines) + "\n").gaps == [(600, 86_400 * RATE_HZ)]

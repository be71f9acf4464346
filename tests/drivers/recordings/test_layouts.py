"""The same two signals at 2 kHz, laid out in the manner of many instruments and programs."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from drivers.errors import InputError
from tests.support.recordings import read_text

START = datetime(2024, 2, 1, 23, 59, 59, 950_000)  # the date changes 100 rows in
AB = ["ia", "ib"]
CH = ["CH1", "CH2"]


def waves(count):
    angle = 0.7 + 2 * np.pi * 50 * np.arange(count) / 2000
    return np.round([12 * np.sin(angle), 12 * np.sin(angle - 2.1)], 4)


def table(head, row, count=300, foot="", beside=(), comma=False):
    lines = []
    for n, (a, b) in enumerate(waves(count).T):
        when = START + timedelta(seconds=n / 2000)
        side = beside[n] if n < len(beside) else ",,"
        fields = {"t": n / 2000, "ms": n / 2, "us": n * 500, "unix": 1.7e9 + n / 2000}
        fields |= {"day": 45_000.5 + n / 2000 / 86400, "unix_us": 1_700_000_000_000_000 + n * 500}
        line = row.format(
            n=n, m=n + 1, a=a, b=b, when=when, side=side, byte=(n + 200) % 256, **fields
        )
        lines.append(line.replace(".", ",").replace("·", ".") if comma else line)
    return head + "\n".join(lines) + "\n" + foot


SIDE = [
    "Record Length,2.5e+03,",
    "Sample Interval,5.0e-04,",
    "Trigger Point,1.25e+03,",
    ",,",
    "Source,CH1,",
    "Vertical Units,V,",
    "Vertical Scale,5.0e-01,",
    "Horizontal Units,s,",
]
# name: (text above, row, names, rate, options)
LAYOUTS = {
    "plain": ("time,ia,ib\n", "{t},{a},{b}", AB, 2000),
    "bare": ("", "{a},{b}", None, None),
    "bare with time": ("", "{t:.6e},{a},{b}", None, 2000),
    "bare with index and time": ("", "{n},{t},{a},{b}", None, 2000),
    "title only": ("Generator test, bay 2\n\n", "{t},{a},{b}", None, 2000),
    "time last": ("ia,ib,time_ms\n", "{a},{b},{ms}", AB, 2000),
    "spaces after commas": ("t [s], ia, ib\n", "{t}, {a}, {b}", AB, 2000),
    "comma and tab": ("t,\tia,\tib\n", "{t},\t{a},\t{b}", AB, 2000),
    "pipes": ("t|ia|ib\n", "{t}|{a}|{b}", AB, 2000),
    "aligned": ("   Time (s)    ia    ib\n", "{t:12.5f} {a:10.4f} {b:10.4f}", AB, 2000),
    "single spaces": ("Time (ms) ia ib\n", "{ms} {a} {b}", AB, 2000),
    "numpy": ("# t ia ib\n", "{t:.18e} {a:.18e} {b:.18e}", AB, 2000),
    "numpy with commas": ("# fs = 2 kHz, gain 2\n# ia,ib\n", "{a},{b}", AB, 2000),
    "pandas": (",ia,ib\n", "{n},{a},{b}", AB, None),
    "pandas unnamed": (",0,1\n", "{n},{a},{b}", ["0", "1"], None),
    "pandas timedelta": ("t,ia,ib\n", "0 days 00:00:{t:09.6f},{a},{b}", AB, 2000),
    "r": ('"","t","ia","ib"\n', '"{m}",{t},{a},{b}', AB, 2000),
    "sep line": ("sep=;\nZeit [µs];ia;ib\n", "{us};{a};{b}", AB, 2000, {"comma": True}),
    "quoted commas": ('"t","ia","ib"\n', '"{t}"¦"{a}"¦"{b}"', AB, 2000, {"comma": True}),
    "spaces and commas": ("t ia ib\n", "{t} {a} {b}", AB, 2000, {"comma": True}),
    "wrapped headings": ('"Time\n(ms)",ia,ib\n', "{ms},{a},{b}", AB, 2000),
    "padded sheet": (",,,,\n,Trial 7,,,\n,,,,\n,t,ia,ib,\n", ",{t},{a},{b},", AB, 2000),
    "empty column": ("t,ia,,ib\n", "{t},{a},,{b}", AB, 2000),
    "totals": ("t,ia,ib\n", "{t},{a},{b}", AB, 2000, {"foot": "\nMean,0.1,0.2\nEnd of data\n"}),
    "labels": ("site,t,ia,state,ib\n", "WT07,{t},{a},OK,{b}", AB, 2000),
    "units in cells": ("t,ia,ib\n", "{ms} ms,{a} A,{b} A", AB, 2000),
    "foreign time": ("Waktu,ia,ib\n", "{t},{a},{b}", AB, 2000),
    "slash units": ("t/ms;ia;ib\n", "{ms};{a};{b}", AB, 2000),
    "micros": ("micros,ia,ib\n", "{us},{a},{b}", AB, 2000),
    "ticks without unit": ("time,ia,ib\n", "{us},{a},{b}", AB, None),
    "ticks and rate": ("Sample rate: 2000 Hz\ntime,ia,ib\n", "{us},{a},{b}", AB, 2000),
    "unit as a setting": ("Time unit: ms\ntime,ia,ib\n", "{ms},{a},{b}", AB, 2000),
    "wrapping counter": ("counter,ia,ib\n", "{byte},{a},{b}", AB, None),
    "index and interval": (
        "Interval;0,5;ms\nIndex;ia;ib\n",
        "{m};{a};{b}",
        AB,
        2000,
        {"comma": True},
    ),
    "interval without unit": ("Interval,500\nia,ib\n", "{a},{b}", AB, None),
    "rate in brackets": ("Sample_Rate,(2kS/s)\nia,ib\n", "{a},{b}", AB, 2000),
    "interval in name": ("Sample interval (µs),500\nSample,ia,ib\n", "{n},{a},{b}", AB, 2000),
    "rate in name": ("sample_rate_hz=2000\nia,ib\n", "{a},{b}", AB, 2000),
    "rate with comma": ("Sample rate: 2,000 Hz\nia,ib\n", "{a},{b}", AB, 2000),
    "rate in a sentence": ("Bay 2 logger, sampling rate 2 kS/s\nia,ib\n", "{a},{b}", AB, 2000),
    "rate without headings": ("Sample rate,2000\n", "{a},{b}", None, 2000),
    "other rates": ("Shaft rate: 25 Hz\nBaud rate,9600\nia,ib\n", "{a},{b}", AB, None),
    "settings as a table": ("Model,Rate (Hz),Gain\nX1,2000,2\n\nia,ib\n", "{a},{b}", AB, 2000),
    "numbers above": ("Range,Gain\n10,2\n\ntime,ia,ib\n", "{t},{a},{b}", AB, 2000),
    "settings to the right": ("ia,ib,,Logger,7\n", "{a},{b},,{side}", AB, 2000, {"beside": SIDE}),
    "settings to the left": ("", "{side},{t:.9f},{a},{b},", None, 2000, {"beside": SIDE}),
    "iso": ("timestamp,ia,ib\n", "{when:%Y-%m-%dT%H:%M:%S.%f}Z,{a},{b}", AB, 2000),
    "iso zone": ("timestamp,ia,ib\n", "{when:%Y-%m-%d %H:%M:%S.%f}+01:00,{a},{b}", AB, 2000),
    "us date": ("Date/Time,ia,ib\n", "{when:%m/%d/%Y %I:%M:%S.%f %p},{a},{b}", AB, 2000),
    "uk date": ("Date,ia,ib\n", "{when:%d/%m/%Y %H:%M:%S.%f},{a},{b}", AB, 2000),
    "named month": ("Time,ia,ib\n", "{when:%d-%b-%Y %H:%M:%S.%f},{a},{b}", AB, 2000),
    "german date": (
        "Zeit;ia;ib\n",
        "{when:%d·%m·%Y %H:%M:%S.%f};{a};{b}",
        AB,
        2000,
        {"comma": True},
    ),
    "date and time": ("Date,Time,ia,ib\n", "{when:%Y/%m/%d,%H:%M:%S.%f},{a},{b}", AB, 2000),
    "stamp among spaces": ("when ia ib\n", "{when:%Y-%m-%d %H:%M:%S.%f} {a} {b}", AB, 2000),
    "minutes only": ("Time,ia,ib\n", "{when:%M:%S.%f},{a},{b}", AB, 2000),
    "split seconds": (
        "No.,Date&Time,us,ia,ib\n",
        "{m},{when:%Y/%m/%d %H:%M:%S},{when.microsecond},{a},{b}",
        AB,
        2000,
    ),
    "stamp and elapsed": ("Clock,Elapsed (s),ia,ib\n", "{when:%H:%M:%S},{t},{a},{b}", AB, 2000),
    "unix": ("timestamp,ia,ib\n", "{unix:.6f},{a},{b}", AB, 2000),
    "unix microseconds": ("timestamp,ia,ib\n", "{unix_us},{a},{b}", AB, 2000),
    "sheet days": ("Time,ia,ib\n", "{day:.12f},{a},{b}", AB, 2000),
    "time for each": ("Time,ia,Time,ib\n", "{t},{a},{t},{b}", AB, 2000),
    "siglent": (
        "Record Length,Analog:300\nSample Interval,CH1:0.0005\nVertical Units,CH1:V,CH2:V\n"
        "Horizontal Units,s\nSource,CH1,CH2\nSecond,Volt,Volt\n",
        "{t:.9f},{a},{b}",
        CH,
        2000,
    ),
    "lecroy": (
        "LECROY,1234,Waveform\nSegments,1,SegmentSize,300\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,01-Feb-2024 10:00:00,0\nTime,Ampl,Ampl2\n",
        "{t},{a},{b}",
        ["Ampl", "Ampl2"],
        2000,
    ),
    "yokogawa": (
        '"Header Size",9\n"Model Name","DL"\n"TraceName","CH1 ","CH2 "\n"BlockSize",300,300\n'
        '"VUnit","A","A"\n"SampleRate",2000.0,2000.0\n"HResolution",5.0E-04,5.0E-04\n'
        '"HOffset",0.0E+00,0.0E+00\n"HUnit","s","s"\n"Date","2024/02/01","2024/02/01"\n'
        '"Time","10:00:00.5","10:00:00.5"\n',
        ",{a:.5E},{b:.5E}",
        CH,
        2000,
    ),
    "rohde": ("in s,C1 in V,C2 in V\n", "{t:.5E},{a},{b}", ["C1 in V", "C2 in V"], 2000),
    "instek": (
        "Format,1.0B,\nMemory Length,300,Memory Length,300,\nSource,CH1,Source,CH2,\n"
        "Vertical Units,V,Vertical Units,V,\nSampling Period,5.000e-04,Sampling Period,5.000e-04,\n"
        "Firmware,V1.2,Firmware,V1.2,\nMode,Detail,Mode,Detail,\nWaveform Data,,Waveform Data,,\n",
        "{t:e},{a},{t:e},{b},",
        CH,
        2000,
    ),
    "rigol in one line": (
        "CH1(V),CH2(V),t0 = -0.075s, tInc = 0.0005,\n",
        "{a:e},{b:e},,",
        ["CH1(V)", "CH2(V)"],
        2000,
    ),
    "owon": (
        "Channel  :,CH1,CH2\nFrequency:,F=50Hz,F=50Hz\nProbe attenuation:,10X,10X\n"
        "Time interval  :,500.00000uS,500.00000uS\n\nindex,CH1,CH2\n",
        "{m},{a},{b}",
        CH,
        2000,
    ),
    "digilent": (
        "#Acquisition\n#Date Time: 2024-02-01 10:00:00.807.213\n#Sample rate: 2e+03Hz\n"
        "#Samples: 300\n#Channel 1: Range: 500 mV/div Offset: 0 V\n\nTime (s),CH1,CH2\n",
        "{t},{a},{b}",
        CH,
        2000,
    ),
    "campbell": (
        '"TOA5","WT07","CR6","123","OS","prog","9","Fast"\n"TIMESTAMP","RECORD","ia","ib"\n'
        '"TS","RN","A","A"\n"","","Smp","Smp"\n',
        '"{when:%Y-%m-%d %H:%M:%S.%f}",{n},{a},{b}',
        AB,
        2000,
    ),
    "hioki": (
        '"File name","A.CSV","V 1.0"\n"Title comment",""\n"Ch","CH1","CH2"\n"Mode","DC","DC"\n'
        '"Range","10V","10V"\n"Ratio",1.0E+00,1.0E+00\n"Time","CH1","CH2",\n',
        "{t:.9E},{a:.5E},{b:.5E},",
        CH,
        2000,
    ),
    "daqami": (
        '"Device: USB"\n"Channel Count: 2"\n"Sample Count: 300"\n"Scan Rate: 2000"\n\n'
        '"Sample","Date/Time","CH1","CH2"\n',
        '"{m}","{when:%m/%d/%Y %I:%M:%S.%f %p}","{a}","{b}"',
        CH,
        2000,
    ),
    "labview waveform": (
        "waveform\t[0]\t[1]\nt0\t01/02/2024  23:59:59.950\t01/02/2024  23:59:59.950\n"
        "delta t\t0.000500\t0.000500\n\ntime\tY[0]\tY[1]\n",
        "{when:%d/%m/%Y  %H:%M:%S.%f}\t{a}\t{b}",
        ["Y[0]", "Y[1]"],
        2000,
    ),
    "windaq": ('"DATAQ file"\n"Samples per sec.",2000\n"Volt","Volt"\n', "{a},{b}", None, 2000),
    "sigrok": ("; CSV from a logic analyser\n; Samplerate: 2 kHz\nCH1,CH2\n", "{a},{b}", CH, 2000),
}


@pytest.mark.parametrize("count", [24, 300])
@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(tmp_path, name, count):
    head, row, names, rate_hz, *options = LAYOUTS[name]
    text = table(head, row, count, **(options[0] if options else {})).replace("¦", ",")
    found = read_text(tmp_path, text)
    np.testing.assert_allclose(found.samples, waves(count), atol=1e-12)
    assert found.rate_hz == (rate_hz and pytest.approx(rate_hz, rel=1e-6))
    assert (found.gaps, found.flaw) == ([], "")
    assert names is None or found.names == names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ia\n1,5\n-2,25\n3,75\n", [[1.5, -2.25, 3.75]]),
        ("1,5\n0,05\n3,75\n", [[1.5, 0.05, 3.75]]),
        ("ia,ib\n1,5\n-2,25\n3,75\n", [[1, -2, 3], [5, 25, 75]]),
        ("512,-3\n515,7\n509,2\n", [[512, 515, 509], [-3, 7, 2]]),
        ("ia;ib\n1.234,5;2\n987,5;3\n1.100;1\n", [[1234.5, 987.5, 1100], [2, 3, 1]]),
        ('ia,ib\n"1,234.5",2\n987.5,3\n5,1\n', [[1234.5, 987.5, 5], [2, 3, 1]]),
        ("ia;ib\n1 234,5;−2\n1'000,5;3\n5;1\n", [[1234.5, 1000.5, 5], [-2, 3, 1]]),
        ("ia,ib,ic\n1,,3\n2,,1\n0,,2\n", [[1, 2, 0], [np.nan] * 3, [3, 1, 2]]),
        ("ia,ib\n,2\nNaN,#N/A\n3,9.9E37\n1,4\n", [[np.nan, np.nan, 3, 1], [2, np.nan, np.nan, 4]]),
        ("ia,ib\nnan,nan\nnan,nan\n", [[np.nan] * 2] * 2),
        ("t,ia\n0,nan\n0.1,nan\n0.2,nan\n", [[np.nan] * 3]),
        ("ia,ib\n1,2\n# paused\n\n,\n3,1\n", [[1, 3], [2, 1]]),
        ("T,ia\n20.5,1\n20.4,3\n20.6,2\n20.5,2\n", [[20.5, 20.4, 20.6, 20.5], [1, 3, 2, 2]]),
        ("ia,ib\n７．５,(2.5)\n1.5-,3\n", [[7.5, -1.5], [-2.5, 3]]),
        ("#VALUE!,2.5\n1.5,3\n0.5,1\n", [[np.nan, 1.5, 0.5], [2.5, 3, 1]]),
        ("p,q\n1.5,2\n,3\n,1\n,2\n", [[1.5, *[np.nan] * 3], [2, 3, 1, 2]]),
        ("1.5,2\n,3\n,1\n,2\n,0\n,5\n", [[1.5, *[np.nan] * 5], [2, 3, 1, 2, 0, 5]]),
        ("p,q\n,3.5\n,1\n,2\n", [[np.nan] * 3, [3.5, 1, 2]]),
        ("p,q,comment\n1.5,3\n2,1,gust\n0,2\n", [[1.5, 2, 0], [3, 1, 2]]),
        ("ia,ib\n1.5,2.5", [[1.5], [2.5]]),
        ("p,q\n+ 1.50,-  2.25\n- 0.25,+12.50\n", [[1.5, -0.25], [-2.25, 12.5]]),
        ("Source,CH1,\nWaveform Data,\n3,\n-1,\n2,\n", [[3, -1, 2]]),
    ],
)
def test_values(tmp_path, text, expected):
    np.testing.assert_array_equal(read_text(tmp_path, text).samples, expected)


def test_the_time_axis_unit_does_not_turn_a_rising_signal_into_time(tmp_path):
    found = read_text(tmp_path, table(LAYOUTS["yokogawa"][0], ",{t:.5E},{b:.5E}"))
    assert found.names == CH and not found.notes


def spoilt(line, text):
    lines = table("time,ia,ib\n", "{t:.4f},{a:.4f},{b:.4f}").split("\n")
    lines[line - 1] = text
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n \n", "is empty"),
        ("time,ia,ib\n", "no rows of numbers"),
        ("Dear reader,\nthis is page 2 of a letter.\n", "no rows of numbers"),
        ("1,5\n7,25\n3,75\n", 'line 1: "1,5" may be one number'),
        ("ia\tib\n1,234\t987\n1,100\t5\n", 'line 2: "1,234" in ia may mean 1.234 or 1234'),
        ("ia;ib\n0,5;2\n1.234;3\n0,25;1\n", 'line 3: "1.234" in ia may mean'),
        (table("t,ia,ib\n", "{t:.4f},{a:.4f},{b:.4f}", comma=True), "names 3 columns.*semicolons"),
        (spoilt(2, "0.0000,oops,1.0"), 'line 2: "oops" in ia is not a number'),
        ("ia;ib\n1.234;2\n987;3\n1.100;1\n", 'line 2: "1.234" in ia may mean'),
        (table("t,ia,ib,ic\n", "{t},{a},OPEN,{b}"), 'line 2: "OPEN" in ib'),
        (spoilt(2, "about 0.0,1.0,1.0"), 'line 2: "about 0.0" in time'),
        (spoilt(9, "NaN,1.0,1.0"), 'line 9: "NaN" in time'),
        (spoilt(4, "ERROR,ERROR,ERROR"), "line 4 .* not a row of numbers"),
        (spoilt(200, "0.0990,1.2.3,1.0"), 'line 200: "1.2.3" in ia is not a number'),
        (spoilt(200, "0.0990,1.5 mA,1.0"), "line 200: .* another unit"),
        (spoilt(200, "0.0990,1.0"), "line 200 .* has 2 cells"),
        (spoilt(200, "0.0990,1.0,2.0,3.0"), "line 200 .* has 4 cells"),
        (spoilt(200, ",1.0,2.0"), 'line 200: "" in time'),
        (spoilt(200, "time,ib,ia"), "line 200 .* not a row of numbers"),
        (spoilt(302, "0.1500,1.0"), "line 302 .* truncated"),
        (spoilt(302, "0.1500,1.0000,2.1"), "truncated: line 302"),
        (spoilt(302, "0.15"), "line 302 .* truncated"),
        (spoilt(302, "\0" * 40), "truncated: line 302"),
        (table("time,ia,ib\n", "-{t},{a},{b}"), "does not rise"),
        (table("Rate,5000\ntime,ia,ib\n", "{t},{a},{b}"), 'line 1 says "Rate 5000"'),
        (table("Rate,5000\ndt,0.001\nia,ib\n", "{a},{b}"), "disagree"),
        (table("Horizontal Units,Hz\nx,ia\n", "{n},{a}"), "spectrum"),
        (table("t,channel,value\n", "{t},ia,{a}\n{t},ib,{b}"), "take turns among ia, ib"),
        (table("Time,ia,Time,ib\n", "{t},{a},{ms},{b}"), "different times"),
        ("ia\n" + "1.5," * 20_000, "line 2 is longer than the limit"),
        (("1.5," * 2000 + "\n") * 3, "the limit is 1024"),
    ],
    ids=lambda value: value[:30],
)
def test_refusal(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text)


def lvm(*starts_s, interval="0.000500"):
    text = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n"
    for number, start_s in enumerate(starts_s):
        step = interval if number else "0.000500"
        head = (
            f"\t\nChannels\t2\t\t\nSamples\t100\t100\t\nTime\t10:00:{start_s:07.4f}\t10:00:00\t\n"
            f"X0\t0.0\t0.0\t\nDelta_X\t{step}\t{step}\t\n***End_of_Header***\t\t\t\n"
            "X_Value\tia\tib\tComment\n"
        )
        text += table(head, "\t{a}\t{b}", 100)
    return text


def test_segments_join_unless_their_start_times_show_a_gap(tmp_path):
    found = read_text(tmp_path, lvm(0, 0.05, 1.1))
    np.testing.assert_array_equal(found.samples, np.tile(waves(100), 3))
    assert (found.names, found.rate_hz, found.gaps) == (AB, 2000, [(200, 2000)])


def test_segments_at_different_rates_are_refused(tmp_path):
    with pytest.raises(InputError, match="differs from"):
        read_text(tmp_path, lvm(0, 0.05, interval="0.001000"))


@pytest.mark.parametrize(("head", "row"), [("ia,ib\n", "{a},{b}"), ("t,ia,ib\n", "{t},{a},{b}")])
def test_files_pasted_together_have_a_gap_between_them(tmp_path, head, row):
    assert read_text(tmp_path, 2 * table(head, row)).gaps == [(300, 0)]


def test_further_numbers_in_the_first_row_are_left_out_with_a_note(tmp_path):
    found = read_text(tmp_path, table("", "{t};{a} ;{b} ").replace("\n", ";0.89 ;0.91\n", 1))
    np.testing.assert_array_equal(found.samples, waves(300))
    assert found.rate_hz == 2000 and "line 1 has more cells" in found.notes[-1]

"""The analyst's spectra against closed forms, and the choice of what is drawn."""

import base64
import zlib
from dataclasses import replace
from datetime import date, timedelta
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

from edge.alarms.book import AlarmBook
from edge.config.load import load_config
from edge.config.presets import preset_text
from edge.findings import Subject
from edge.options import Limit, VibrationOptions
from edge.report import archive, draw, drivetrain, forecast, log_state, log_trends, trends
from edge.report.spectra import View
from edge.report.timeline import Timeline
from edge.service.status import read_status
from edge.store.captures import Capture
from edge.store.log import Log
from edge.store.overview import merged_periods
from edge.store.reader import Repair, read_log
from edge.store.routine import write_routine
from edge.store.series import Series
from edge.store.trends import Period
from tests.support.service import BEARING, finding, seed_alarms, site

RATE_HZ, OUTER = 8000, 3.59
SITE = f"""
turbine = {{ name = "T", speed_rpm = [1000, 1800] }}
[[channel]]
name = "de"
kind = "vibration"
input = 1
[[channel]]
name = "tacho"
kind = "speed"
input = 2
pulses_per_rev = 1
[[bearing]]
name = "drive end"
orders = {{ outer = {OUTER}, inner = 5.41, ball_spin = 2.37 }}
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return load_config(tmp_path / "site.toml")


def capture(depth=0.5, rpm=1500, sweep=0.0, day=1, seconds=6):
    """2 m/s² peak at shaft speed, and 1 m/s² at 2 kHz, modulated at the outer race's order."""
    times_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    revs = rpm / 60 * (times_s + sweep * (times_s**2 / 6 - times_s) / 2)
    ringing = (1 + depth * np.cos(2 * np.pi * OUTER * revs)) * np.sin(2 * np.pi * 2000 * times_s)
    samples = np.array([2 * np.sin(2 * np.pi * revs) + ringing, np.sin(2 * np.pi * revs)], "f4")
    taken = {"at": f"{date(2026, 2, 28) + timedelta(day)}T00:00:00Z", "origin": "measured"}
    return Capture("routine", RATE_HZ, 0.0, 0.0, ["de", "tacho"], [1.0, 1.0], samples, **taken)


def charts(evidence):
    return {chart.title: chart for chart in evidence.charts}


def peak(chart):
    line = chart.lines[-1]
    return line.x[line.y.argmax()], line.y.max()


def test_lines_have_their_true_place_and_size(config):
    alarms = {Subject("bearing_outer", "drive end"): "alarm"}
    found = charts(*archive.of_capture(config, capture(), alarms))
    velocity = 1000 * 2 / (2 * np.pi * 25) / 2**0.5
    for title, place, size in (
        ("Acceleration spectrum", 25, 2 / 2**0.5),
        ("Velocity spectrum", 25, velocity),
        ("Velocity in orders", 1, velocity),
        ("Envelope spectrum", 25 * OUTER, 0.5 / 2**0.5),
        ("Envelope in orders", OUTER, 0.5 / 2**0.5),
    ):
        assert peak(found[title]) == pytest.approx((place, size), rel=0.05)
        assert any(mark.x == pytest.approx(place, rel=0.001) for mark in found[title].marks)
    assert [m.name for m in found["Envelope in orders"].marks if m.tone] == [
        "outer race",
        "2×",
        "3×",
    ]


def test_orders_follow_a_changing_speed_that_smears_the_hertz(config):
    found = charts(*archive.of_capture(config, capture(sweep=0.2), {}))
    assert peak(found["Envelope in orders"]) == pytest.approx((OUTER, 0.5 / 2**0.5), rel=0.05)
    assert peak(found["Envelope spectrum"])[1] < 0.15


def kept(config, *repairs, live=None):
    """The first sensor's history."""
    with read_log(config.storage.directory) as log:
        log.repairs = lambda: repairs
        return archive.Archive(config).history(config.machine.channels[0], log, log.alarms(), live)


def described(tmp_path, more):
    (tmp_path / "more.toml").write_text(SITE + more)
    return load_config(tmp_path / "more.toml")


def with_tone(one, hz, size, modulation_hz=0.0):
    turns = 2 * np.pi * np.arange(one.samples.shape[1]) / RATE_HZ
    tone = size * np.sin(hz * turns) * (1 + np.cos(modulation_hz * turns) * bool(modulation_hz))
    noise = 0.05 * np.random.default_rng(1).standard_normal(len(turns))
    return replace(one, samples=(one.samples + np.outer([1, 0], tone + noise)).astype("f4"))


def test_a_currents_modulation_is_true_and_the_line_at_order_12_is_explained(tmp_path):
    config = load_config(site(tmp_path, BEARING))
    phase = 2 * np.pi * 60 * np.arange(6 * RATE_HZ) / RATE_HZ
    phases = phase - 2 * np.pi / 3 * np.arange(3)[:, None]
    waves = (1 + 0.02 * np.cos(3.03 / 6 * phase)) * np.cos(phases) + 0.03 * np.cos(3 * phases)
    samples = (50 * waves).astype("f4")
    live = replace(capture(), channels=["ia", "ib", "ic"], scales=[2.0] * 3, samples=samples)
    found = charts(kept(config, live=live).for_print())
    envelope, plain = found["Envelope in orders"], found["Current spectrum"]
    stator, outer = envelope.peaks[:2]
    assert outer[:2] == pytest.approx((3.03, 2 / 2**0.5), rel=0.04) and "outer race" in outer.what
    assert stator.x == pytest.approx(12, abs=0.01) and stator.what == "2 × the stator's frequency"
    assert "2× stator" in draw.svg(envelope)
    assert peak(plain) == pytest.approx((60, 0), abs=0.1)
    assert plain.peaks[2].height == pytest.approx(-40, abs=0.4)
    assert "a sideband from the outer race" in plain.peaks[2].what


def test_a_mesh_at_order_23_is_shown_marked_and_named_and_noise_is_no_peak(tmp_path):
    config = described(tmp_path, '[[gear]]\nname = "last"\ninput_teeth = 97\noutput_teeth = 23\n')
    one = with_tone(with_tone(capture(depth=0), 23 * 25, 3.0), 777.7, 0.2)
    history = kept(config, live=one)
    views = [View(q, orders) for q in ("velocity", "acceleration") for orders in (False, True)]
    found = history.evidence(history.latest(), None, views).charts
    for chart, view in zip(found, views, strict=False):
        place = 23 if view.in_orders else 23 * 25
        (mesh,) = [peak for peak in chart.peaks if peak.what == 'the mesh frequency of "last"']
        assert mesh.x == pytest.approx(place, rel=1e-3) and "last mesh" in draw.svg(chart)
        assert chart.lines[0].whole.top > 3 * place
    largest = found[2].peaks
    assert [peak.x for peak in largest] == pytest.approx([575, 25, 2000, 777.7], abs=1 / 6)
    assert largest[0].height == pytest.approx(3 / 2**0.5, rel=0.04) and not largest[3].what


def test_a_planetary_mesh_is_marked_where_its_sensor_hears_it(tmp_path):
    stage = (
        '[[gear]]\nname = "slow"\ntype = "planetary"\n'
        "sun_teeth = 19\nplanet_teeth = 35\nring_teeth = 89\nplanets = 3\n"
    )
    carrier_hz = 25 * 19 / (19 + 89)
    chart = charts(*archive.of_capture(described(tmp_path, stage), capture(), {}))
    meshes = {
        m.name: m.x / carrier_hz for m in chart["Velocity spectrum"].marks if "mesh" in m.name
    }
    assert meshes == pytest.approx({"slow mesh": 90, "2× mesh": 177, "3× mesh": 267}, rel=1e-3)

    phases = 2 * np.pi * (60 * np.arange(6 * RATE_HZ) / RATE_HZ - np.arange(3)[:, None] / 3)
    samples = (50 * np.cos(phases)).astype("f4")
    live = replace(capture(), channels=["ia", "ib", "ic"], scales=[1.0] * 3, samples=samples)
    chart = charts(kept(load_config(site(tmp_path, stage)), live=live).for_print())
    (mesh,) = [m.x for m in chart["Envelope in orders"].marks if m.name == "slow mesh"]
    assert mesh == pytest.approx(89 * 19 / (19 + 89))


def test_the_marks_of_several_bearings_can_be_read_and_belong_to_their_parts(tmp_path):
    others = '[[bearing]]\nname = "{}"\norders = {{ outer = {}, inner = 5.6, ball_spin = 2.4 }}\n'
    config = described(tmp_path, others.format("far end", 3.4) + others.format("third", 4.4))
    alarms = {Subject("bearing_inner", "far end"): "warning"}
    chart = charts(*archive.of_capture(config, capture(), alarms))["Envelope in orders"]
    flags = [
        (text.text, float(text.get("x")), text.get("y"))
        for text in ElementTree.fromstring(draw.svg(chart)).iter("text")
        if text.get("text-anchor") == "start"
    ]
    faults = {f"{n} {fault}" for n in "AB" for fault in ("outer", "inner", "roller", "cage")}
    assert faults <= {name for name, _, _ in flags}
    for (name, x, y), (_, next_x, next_y) in combinations(sorted(flags, key=lambda f: f[1]), 2):
        assert y != next_y or next_x - x > 7 * len(name)
    assert 'Bearing B: "far end".' in chart.caption
    assert {mark.part for mark in chart.marks if mark.spare} == {'Bearing C: "third"'}


def test_the_envelope_is_of_the_band_in_which_the_detector_heard_the_impacts(config):
    one = with_tone(capture(depth=0), 500, 1.0, 25 * OUTER)  # below the usual band
    assert peak(charts(kept(config, live=one).for_print())["Envelope in orders"])[1] < 0.01
    seen = {"channel": "de", "band_hz": [350, 700]}
    heard = finding(component="drive end", detector="bearing_vibration", evidence=seen)
    seed_alarms(config.storage.directory, heard, origin="measured")
    chart = charts(kept(config, live=one).for_print())["Envelope in orders"]
    assert peak(chart) == pytest.approx((OUTER, 1 / 2**0.5), rel=0.04)
    assert "from 350 to 700 Hz" in chart.caption


def test_the_baseline_is_the_first_at_a_like_speed_since_the_parts_repair(config):
    days = {1: (0.05, 1100), 2: (0.1, 1500), 3: (0.2, 1480), 60: (0.8, 1500)}
    for day, (depth, rpm) in days.items():
        write_routine(config.storage.directory, [capture(depth, rpm, day=day)], 1e9)

    def behind(*repairs):
        found = charts(kept(config, *repairs).for_print())
        return found["Envelope in orders"].lines[0].y.max() * 2**0.5

    mended = Repair("2026-03-02T12:00:00Z", 0.0, "bearing", "drive end", "", "")
    assert behind() == pytest.approx(0.1, rel=0.05)
    assert behind(mended) == pytest.approx(0.2, rel=0.05)
    assert behind(mended._replace(kind="channel", component="tacho")) == behind()


def test_before_and_after_a_repair_are_each_labelled(config):
    mended = Repair("2026-03-02T12:00:00Z", 0.0, "bearing", "drive end", "", "")
    for day, depth in ((1, 0.1), (2, 0.8)):
        write_routine(config.storage.directory, [capture(depth, day=day)], 1e9)
    found = kept(config, mended).for_print()
    assert 'before bearing "drive end" was repaired, on 2026-03-02' in found.note
    assert all(chart.title.endswith(", before the repair") for chart in found.charts[:-1])

    write_routine(config.storage.directory, [capture(0.05, day=3)], 1e9)
    lines = charts(kept(config, mended).for_print())["Envelope in orders"].lines
    assert {line.name: line.y.max() * 2**0.5 for line in lines} == pytest.approx(
        {"2026-03-02, before the repair": 0.8, "2026-03-03, after the repair": 0.05}, rel=0.05
    )


def test_every_capture_of_a_year_is_a_row_and_todays_fault_is_drawn(config):
    days = [*range(1, 365, 5), 365]
    for day in days:
        one = capture(0.8 if day == 365 else 0.02, day=day, seconds=1)
        write_routine(config.storage.directory, [one], 1e9)
    history = kept(config, Repair("2026-03-08T00:00:00Z", 0.0, "bearing", "drive end", "", ""))
    assert history.waterfall(history.latest(), most_s=-1) == ([], len(days) - 1)
    (chart,), unread = history.waterfall(history.latest())
    assert (len(chart.map.z), unread) == (len(days), 0)
    assert chart.levels == [(1.5, 'bearing "drive end" repaired, 2026-03-08', None)]
    png = base64.b64decode(draw.svg(chart).split("base64,")[1].split('"')[0])
    pixels = zlib.decompress(png[png.index(b"IDAT") + 4 :])
    darkest = np.frombuffer(pixels, "u1").reshape(draw.MOST_MAP_ROWS, -1).max(axis=1)
    assert darkest[0] == 31 and darkest[1:].max() <= 1


def test_a_damaged_capture_gives_way_to_the_one_before(config):
    for day in (1, 2):
        write_routine(config.storage.directory, [capture(day=day)], 1e9)
    history = kept(config)
    max(config.storage.directory.rglob("*.npz")).write_bytes(b"torn")
    assert "to 2026-03-01" in history.for_print().note


@pytest.mark.parametrize("value", [0.0, np.nan, 1e30])
def test_a_dead_or_wild_sensor_breaks_nothing(config, value):
    dead = replace(capture(), samples=np.full((2, RATE_HZ), value, "f4"))
    for evidence in archive.of_capture(config, dead, {}):
        assert "speed is not known" in evidence.note


def test_a_level_with_a_limit_comes_before_any_flat_score():
    times_s = np.arange(10.0)
    flat = np.column_stack([times_s, times_s + 1, np.full((10, 3), 0.1)])
    series = {f"score/gear/gear/stage {n}": flat for n in range(30)}
    series |= dict.fromkeys(["kurtosis/de", "power_kw/stator", "velocity_mm_s/de"], flat)
    series["size/depth_percent/gear/stage 7"] = series["size/depth_percent/gear/stage 8"] = flat
    series = {Series.named(name): rows for name, rows in series.items()}
    options = VibrationOptions(limits={"velocity_mm_s": Limit(4.5, 7.1)})
    growing = {Subject("gear", "stage 7"): 2.0}
    found = trends.Sheet(series, Timeline("", 0, 10), np.zeros((0, 2)), [], (), growing).charts(
        options
    )
    assert [(chart.title, chart.y_label, chart.vital) for chart in found[:4]] == [
        ('Gear damage in stage "stage 7": size', "Depth (%)", True),
        ("Gears, from current: stage 7", "Score (highest)", True),
        ("Velocity: de", "RMS (mm/s)", True),
        ("Power", "Active power (kW)", False),
    ]
    assert found[-1].title == "Kurtosis: de"


def test_merged_trends_keep_extremes_and_pauses_and_levels_meet_their_own_load(config):
    log = Log(config.storage.directory, AlarmBook())
    for minute in range(600):
        rpm = 1000.0 + 100 * (minute % 7)
        values = {
            "speed_rpm": (rpm - minute, rpm, rpm, 1),
            "velocity_mm_s/de": (0, rpm / 500, 9, 1),
        }
        at = f"2026-03-0{1 + (minute >= 305)}T{minute // 60:02}:{minute % 60:02}:00Z"
        log.add_period(Period(at, 60.0 * minute, 60.0, "measured", values))
    log.time_s = 36000
    assert log.commit()
    log.close()
    with read_log(config.storage.directory) as reader:
        merged, points = list(merged_periods(reader, 0.0, 10)), list(reader.trends("speed_rpm"))
        (chart,) = log_trends.against_load(reader, config, log_trends.Window(None, [], {}))
    assert len(merged) <= 13 and 305 * 60 in [period.time_s for period in merged]
    low, mean, _, count = np.array([period.values["speed_rpm"] for period in merged]).T
    assert low.min() == min(point.low for point in points)
    assert mean @ count == pytest.approx(sum(point.mean for point in points))
    assert all(line.y == pytest.approx(line.x / 500) for line in chart.lines)


def test_the_drawing_runs_from_rotor_to_generator_and_earns_its_green(tmp_path):
    (tmp_path / "site.toml").write_text(preset_text("geared"))

    def row(fault, component, state="healthy", share=1.0, severity=None):
        keys = "fault", "component", "state", "judged_share", "severity"
        return dict(zip(keys, (fault, component, state, share, severity), strict=True)) | {
            "reason": ""
        }

    rows = [
        row("bearing_outer", "main"),
        row("bearing_cage", "main", "cannot_judge", 0.0),
        row("gear", "planetary", share=0.5),
        row("bearing_outer", "planet", "cannot_judge", 0.0),
        row("gear", "intermediate"),
        row("gear", "high speed", "fault", severity="alarm"),
    ]
    found = drivetrain.stations(load_config(tmp_path / "site.toml").machine, rows)
    assert [(station.name, station.tone) for station in found[:6]] == [
        ("rotor", "unwatched"),
        ("main bearing", "partial"),
        ("planetary stage", "partial"),
        ("planet bearing", "unknown"),
        ("intermediate stage", "good"),
        ("high speed stage", "alarm"),
    ]
    assert found[-1].name == "generator"


def test_a_part_that_grows_is_not_also_called_steady_and_calls_for_a_plan(config):
    def row(fault, component, trend):
        text = {
            "words": "it doubles in a day",
            "hours_to_alarm": None,
            "indicator": "depth_percent",
        }
        return {"fault": fault, "component": component, "trend": trend} | text

    rows = [row("bearing_outer", "main", "growing"), row("bearing_cage", "main", "steady")]
    growing, steady = forecast.outlooks([*rows, row("gear", "first", "steady")])
    assert "doubles" in growing.text and steady.text == 'No growth: gear "first".'
    assert growing.title == 'Bearing "main", outer race: depth in %'
    status = read_status(config.storage.directory) | {"forecast": rows}
    assert 'growth: bearing "main"' in log_state.steps(status, [], config)[0].text

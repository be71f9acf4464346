import json
from dataclasses import asdict, replace

import numpy as np
import pytest
import soundfile

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import Machine
from edge.methods.published.asymmetry import bands_hz
from edge.pipeline import Pipeline
from sim import Fault
from tests.support.physical import draw, findings
from tests.support.rotor_signals import RIGS, Rig
from tests.support.rotor_trials import Monitor, asymmetry_trial, dfig_records, finding, state
from tests.support.simulated import (
    BEARING_6330,
    DOUBLY_FED,
    INDUCTION,
    ONE_CURRENT,
    TIDAL,
    is_finding,
    signal,
    source,
)

FAULT = "rotor_asymmetry"
RIG = Rig(rate_hz=1500)
WIDE = Machine("wide", (1050, 1950), ONE_CURRENT, "doubly-fed", 2, 50, bearings=(BEARING_6330,))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="module")
def monitor():
    rng = np.random.default_rng(0)
    return Monitor(INDUCTION, 1500).learn(RIG.record(rng, 1520) for _ in range(6))


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    return Monitor(WIDE, 1500).learn(RIG.record(rng, rpm) for rpm in (1200, 1350, 1650, 1800))


def answer(monitor, samples):
    return state(monitor.analyze(samples), "asymmetry")


@pytest.mark.parametrize(
    ("name", "examples"), [("busy", True), ("harmonics only", False), ("faint", True)]
)
def test_the_papers_protocol(name, examples):
    result = asymmetry_trial(RIGS[name], each_speed=1, examples=examples, training=8)
    assert (result.right, result.ranked, result.other_findings) == (1, 1, 0)


def test_a_finding_gives_size_slip_and_pictures(monitor, rng):
    analysis = monitor.analyze(RIG.record(rng, 1560, 40))
    (found,) = analysis.findings
    assert (found.fault, found.component, found.severity) == (FAULT, "generator", "warning")
    assert found.evidence["severity_percent"] == pytest.approx(2.0, rel=0.05)
    assert found.evidence["slip"] == pytest.approx(-0.04, abs=0.002)
    assert "broken bars" in found.message
    line, harmonics = analysis.plots[found.subject]
    assert line.x[np.argmax(line.y)] == pytest.approx(54, abs=0.2)
    assert max(line.y) == pytest.approx(-34, abs=0.5)
    json.dumps([asdict(found), asdict(line), asdict(harmonics)], allow_nan=False)
    assert monitor.analyze(RIG.record(rng, 1560, 80)).findings[0].severity == "alarm"


@pytest.mark.parametrize("rpm", [1100, 1300, 1450, 1550, 1700, 1900])
def test_both_sides_of_synchronous_speed_with_no_sensor(wide, rng, rpm):
    assert answer(wide, RIG.record(rng, rpm)) == "healthy"
    found = finding(wide.analyze(RIG.record(rng, rpm, 21)), FAULT)
    assert found.evidence["slip"] == pytest.approx(1 - rpm / 1500, abs=0.003)


@pytest.mark.parametrize("order", [0.399, 1, 2, 3, 3.59, 4.74, 5.41])
def test_shaft_and_bearing_lines_in_the_band_are_not_asymmetry(wide, rng, order):
    for rpm in (1230, 1700):
        assert answer(wide, RIG.record(rng, rpm, modulation=[(order, 0.03)])) == "healthy"


def test_a_sixth_order_slip_line_that_enters_the_band_is_not_asymmetry(rng):
    def record(rpm):
        turns = 2 * np.pi * 50 * np.arange(10_500) / 1500
        slip = 1 - rpm / 1500
        lines = {1: 1, 1 - 2 * slip: 0.01, 1 - 6 * slip: 0.03}
        return [sum(size * np.cos(at * turns) for at, size in lines.items()) + noise()]

    def noise():
        return 0.003 * rng.standard_normal(10_500)

    monitor = Monitor(replace(WIDE, speed_rpm=(1350, 1650)), 1500)
    assert answer(monitor.learn(record(1350) for _ in range(3)), record(1460)) == "healthy"


def test_dead_times_pairs_are_not_asymmetry_even_where_its_own_sideband_has_merged(rng):
    def record(rpm, lines):
        turns, slip = 2 * np.pi * 50 * np.arange(10_500) / 1500, 1 - rpm / 1500
        current = sum(size * np.cos((1 + k * slip) * turns) for k, size in lines.items())
        return [current + 0.003 * rng.standard_normal(10_500)]

    sound = {0: 1, -2: 0.002, -6: 0.03, 6: 0.015, -12: 0.01, 12: 0.007}
    # This far from synchronous speed, dead time's lines lie outside the band.
    monitor = Monitor(WIDE, 1500).learn(record(n, {0: 1, -2: 0.002}) for n in (1150, 1200, 1800))
    assert answer(monitor, record(1460, sound)) == "cannot_judge"
    assert answer(monitor, record(1494, sound)) == "cannot_judge"
    assert answer(monitor, record(1460, sound | {-2: 0.02})) == "fault"


def test_near_synchronous_speed_it_cannot_judge(rng):
    # With no sensor only the healthy sideband's absence can tell. This one is of measured size.
    rig = replace(RIG, healthy_percent=20)
    wide = Monitor(WIDE, 1500).learn(rig.record(rng, rpm) for rpm in (1350, 1450, 1650))
    fixed = Monitor(replace(WIDE, speed_rpm=(1500, 1500)), 1500)
    for unsure in (wide, fixed):
        analysis = unsure.analyze(rig.record(rng, 1501, 21))
        (status,) = (status for status in analysis.detectors if status.name == "asymmetry")
        assert status.state == "cannot_judge" and "synchronous" in status.reason


def test_a_rotor_with_no_healthy_sideband_is_not_called_sound_where_a_fault_would_not_show(rng):
    rig = replace(RIG, healthy_percent=0)
    wide = Monitor(WIDE, 1500).learn(rig.record(rng, rpm) for rpm in (1350, 1400, 1650))
    assert answer(wide, rig.record(rng, 1501, 21)) == "cannot_judge"
    assert answer(wide, rig.record(rng, 1600, 21)) == "fault"
    cage = replace(INDUCTION, speed_rpm=(1500, 1600), rated_current_a=28)
    cage = Monitor(cage, 1500).learn(rig.record(rng, rpm) for rpm in (1505, 1580))
    assert answer(cage, rig.record(rng, 1503, 21)) == "cannot_judge"
    assert answer(cage, rig.record(rng, 1570)) == "healthy"


def test_a_speed_sensor_says_where_to_look():
    def recording(rpm, *faults):
        return signal(DOUBLY_FED, 7, hold_rpm=rpm, hold_load=0.7, faults=faults).samples

    monitor = Monitor(DOUBLY_FED, 5000).learn(recording(rpm) for rpm in (1200, 1300, 1700))
    fault = Fault(FAULT, size=0.1)
    for rpm in (1250, 1750):
        assert answer(monitor, recording(rpm)) == "healthy"
        assert answer(monitor, recording(rpm, fault)) == "fault"
    assert answer(monitor, recording(1503, fault)) == "cannot_judge"


@pytest.mark.parametrize(("rpm", "seconds"), [(1504, 25), (1512, 7), (1515, 7)])
def test_broken_bars_at_small_slip(rng, rpm, seconds):
    rig = replace(RIG, sidebands={1: 0.01}, mirror=0.7, rate_hz=500)
    monitor = Monitor(replace(INDUCTION, speed_rpm=(1500, 1515)), 500)
    monitor.learn(rig.record(rng, 1510, seconds=25) for _ in range(3))
    assert answer(monitor, rig.record(rng, rpm, 0, seconds)) == "healthy"
    assert answer(monitor, rig.record(rng, rpm, 21, seconds)) == "fault"


def test_with_no_baseline_only_a_gross_sideband_is_a_finding(rng):
    untaught = Monitor(INDUCTION, 1500)
    assert answer(untaught, RIG.record(rng, 1560, 43)) == "cannot_judge"
    assert answer(untaught, replace(RIG, sidebands={1: 0.15}).record(rng, 1560, 21)) == "fault"


def test_a_fault_unlike_the_examples_is_still_found(rng):
    monitor = Monitor(INDUCTION, 1500).learn(RIG.record(rng, 1520) for _ in range(4))
    monitor.learn((RIG.record(rng, 1520, 21) for _ in range(4)), FAULT)
    assert answer(monitor, replace(RIG, sidebands={1: 0.01}).record(rng, 1560, 21)) == "fault"


def test_a_stream_needs_persistence_and_clears_after_a_repair(monitor, rng):
    times_s = np.arange(400 * 1500) / 1500
    brief, lasting = (times_s > 55) & (times_s < 80), (times_s > 150) & (times_s < 270)
    samples = RIG.record(rng, 1560, 21 * (brief | lasting), 400, gust_rpm=30)
    pipeline = Pipeline(INDUCTION, 1500, baselines=monitor.baselines, live=True)
    raised_s = [j.time_s for j in pipeline.feed(Block(samples)) if is_finding(j)]
    assert 175 < raised_s[0] < 250 and raised_s[-1] < 280
    assert state(pipeline.condition(), "asymmetry") == "healthy"


def test_it_learns_unattended_through_gusts_and_stops_and_then_finds_the_fault():
    pipeline = Pipeline(INDUCTION, 500, baselines=Baselines(Policy("unattended")), live=True)
    options = {"rate_hz": 500, "stops": [(100, 60), (900, 60)], "gusts_per_hour": 60}
    samples = signal(INDUCTION, 1400, faults=[Fault(FAULT, onset_s=1200)], **options).samples
    findings = [j for j in pipeline.feed(Block(samples)) if is_finding(j)]
    assert {j.fault for j in findings} == {FAULT}
    assert 1200 < findings[0].time_s < 1310


@pytest.mark.parametrize("speed_rpm", [(1350, 1350), (1350, 1650), (1050, 1950)])
def test_no_measured_record_with_a_sound_rotor_is_flagged(shared, speed_rpm):
    records = dfig_records(shared)
    machine = replace(WIDE, speed_rpm=speed_rpm)
    for taught in ("h_1350rpm_1000w", "h_1350rpm_2000w", "h_1500rpm_2000w"):
        monitor = Monitor(machine, 18000).learn([records[taught]])
        answers = {name: answer(monitor, record) for name, record in records.items()}
        assert "fault" not in answers.values(), (taught, answers)
        assert list(answers.values()).count("healthy") >= 9


def test_a_measured_record_at_synchronous_speed_cannot_be_judged(shared):
    records = dfig_records(shared)
    machine = Machine("rig", (1350, 1650), ONE_CURRENT, "doubly-fed", 2, 50)
    monitor = Monitor(machine, 18000).learn([records["h_1350rpm_2000w"]])
    assert answer(monitor, records["h_1500rpm_2000w"]) == "cannot_judge"


def test_a_sideband_imposed_on_a_measured_record_is_found(shared):
    records = dfig_records(shared)
    machine = Machine("rig", (1350, 1650), ONE_CURRENT, "doubly-fed", 2, 50)
    monitor = Monitor(machine, 18000).learn([records["h_1350rpm_2000w"]])
    sound = records["sf_4t_1350rpm_2000w"]
    sideband = 0.05 * 4.4 * np.cos(2 * np.pi * 40 * np.arange(sound.shape[1]) / 18000)
    assert answer(monitor, sound + sideband) == "fault"


def test_a_synchronous_generator_has_no_slip():
    assert "doubly-fed and induction" in Pipeline(TIDAL, 1000).unavailable["asymmetry"]


def test_published_bands_are_the_papers_and_change_side():
    assert bands_hz(INDUCTION) == [(1, 8)]
    assert bands_hz(replace(INDUCTION, speed_rpm=(1400, 1480))) == [(-8, -1)]


def test_the_published_method_needs_examples_and_ranks_severity(rng):
    rig = replace(RIG, idle_load=1.0, drift_hz=0)
    monitor = Monitor(INDUCTION, 1500, "published").learn(rig.record(rng, 1520) for _ in range(20))
    assert answer(monitor, rig.record(rng, 1560, 43)) == "cannot_judge"
    monitor.learn((rig.record(rng, 1520, 21) for _ in range(20)), FAULT)
    assert answer(monitor, rig.record(rng, 1560)) == "healthy"
    lesser, greater = (finding(monitor.analyze(rig.record(rng, 1560, p)), FAULT) for p in (21, 43))
    assert 1.5 < greater.score / lesser.score < 2.6


def test_learn_and_analyze_from_the_command_line(statorwatch, tmp_path, rng):
    config = tmp_path / "wound.toml"
    config.write_text(
        '[turbine]\nname = "W"\ngenerator = "doubly-fed"\npole_pairs = 2\ngrid_hz = 50\n'
        'speed_rpm = [1520, 1600]\n[[channel]]\nname = "ia"\nkind = "current"\ninput = 1\n'
    )
    rig = replace(RIG, sidebands={1: 0.12, 5: 0.01})  # gross, which must not stop its learning

    def files(rpm, *percents):
        paths = [tmp_path / f"{rpm}-{percent}-{k}.wav" for k, percent in enumerate(percents)]
        for path, percent in zip(paths, percents, strict=True):
            soundfile.write(path, rig.record(rng, rpm, percent).T, 1500, "FLOAT")
        return paths

    statorwatch("learn", "-c", config, *files(1520, 0, 0, 0))
    statorwatch("learn", "-c", config, "--fault", FAULT, *files(1520, 21, 21, 21))
    lines = statorwatch("analyze", "-c", config, "--json", *files(1580, 0, 21, 43)).stdout
    healthy, lesser, greater = map(json.loads, lines.splitlines())
    assert healthy["verdict"] == "healthy"
    evidence = [result["findings"][0]["evidence"] for result in (lesser, greater)]
    assert evidence[0]["basis"] == "examples"
    assert evidence[1]["severity_percent"] > 1.8 * evidence[0]["severity_percent"]


@pytest.mark.parametrize(("size", "found"), [(0.0, False), (0.21, True)])
def test_a_cage_first_learned_in_light_wind_is_judged_rightly_when_the_wind_rises(size, found):
    machine = replace(INDUCTION, speed_rpm=(1502, 1540))
    faults = [Fault(FAULT, onset_s=400, size=size)] if size else []
    feed = source(machine, 1100, 10, rate_hz=500, faults=faults, hold_rpm=_light_then_fresh)
    pipeline = Pipeline(machine, feed.open(), baselines=Baselines(Policy("unattended")), live=True)
    said = []
    while (block := feed.read()) is not None:
        said += [j for j in pipeline.feed(block) if j.detector == "asymmetry"]
    assert any(map(is_finding, said)) == found
    assert said[0].time_s < 400 < 1000 < said[-1].time_s  # and it judges again


def _light_then_fresh(times_s):
    return np.interp(times_s, [400, 420], [1504, 1530])


def test_dead_times_line_that_folds_onto_the_sideband_at_a_quarter_slip_is_not_a_fault():
    # In light wind this sound generator stays at 1,125 rpm, where (1 - 6s)f is -(1 - 2s)f.
    assert findings(draw(92050), hours=0.1) == []

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
import soundfile

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import GENERATOR, Channel, Gear
from edge.pipeline import Pipeline
from sim import Fault
from tests.support.rotor_signals import FLUMES, Flume
from tests.support.rotor_trials import Monitor, finding, flume_records, imbalance_trial, state
from tests.support.simulated import (
    DIRECT_DRIVE,
    DOUBLY_FED,
    INDUCTION,
    ONE_CURRENT,
    TIDAL,
    analyzed,
    is_finding,
    signal,
)

PLAIN = FLUMES["plain"]
FAULT = "rotor_imbalance"


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="module")
def monitor():
    return Monitor(TIDAL, 1000).learn(flume_records(PLAIN, np.random.default_rng(0), 20))


@pytest.mark.parametrize("name", ["short waves", "noisy"])
def test_the_papers_protocol(name):
    result = imbalance_trial(FLUMES[name], each_flow=10)
    assert (result.false, result.missed, result.other_findings) == (0, 0, 0)


def test_a_finding_gives_the_ripple_and_a_picture(monitor, rng):
    analysis = monitor.analyze(PLAIN.record(rng, 16, 0.02))
    (found,) = analysis.findings
    assert (found.fault, found.component, found.severity) == (FAULT, "rotor", "warning")
    assert found.evidence["severity_percent"] == pytest.approx(2, abs=0.4)
    assert found.evidence["frequency_hz"] == pytest.approx(2, rel=0.04)
    assert "Inspect the blades" in found.message
    (plot,) = analysis.plots[found.subject]
    assert plot.y[plot.x.index(1.0)] > plot.threshold
    json.dumps([asdict(found), asdict(plot)], allow_nan=False)
    assert monitor.analyze(PLAIN.record(rng, 16, 0.04)).findings[0].severity == "alarm"


def test_with_no_baseline_only_a_gross_ripple_is_a_finding(rng):
    untaught = Monitor(TIDAL, 1000)
    assert state(untaught.analyze(PLAIN.record(rng, 13, 0.02)), "imbalance") == "cannot_judge"
    assert state(untaught.analyze(PLAIN.record(rng, 13, 0.08)), "imbalance") == "fault"


def test_a_measured_generators_large_shaft_line_is_not_gross(shared):
    machine = replace(TIDAL, speed_rpm=(1800, 1800), pole_pairs=2)
    for path in (shared / "recordings" / "synchronous").glob("*.csv"):
        column = path.read_text().partition("\n")[0].split(",").index("19-Ia_gen")
        current = np.loadtxt(path, delimiter=",", skiprows=1, usecols=column)
        monitor = Monitor(machine, 4000)
        assert state(monitor.analyze([current]), "imbalance") == "cannot_judge"
        assert state(monitor.learn([[current[:2000]]]).analyze([current]), "imbalance") == "healthy"


def test_too_few_revolutions_cannot_be_judged(monitor, rng):
    assert state(monitor.analyze(PLAIN.record(rng, 10, 0.02, 1.5)), "imbalance") == "cannot_judge"


def test_one_flow_speed_teaches_the_others(rng):
    monitor = Monitor(TIDAL, 1000).learn(PLAIN.record(rng, 13) for _ in range(30))
    for current_hz in (11, 16):
        assert state(monitor.analyze(PLAIN.record(rng, current_hz)), "imbalance") == "healthy"
        assert state(monitor.analyze(PLAIN.record(rng, current_hz, 0.02)), "imbalance") == "fault"


def test_short_records_are_judged_against_one_long_one(rng):
    monitor = Monitor(TIDAL, 1000).learn([PLAIN.record(rng, 12, seconds=120)])
    for ripple, answer in ((0, "healthy"), (0.02, "fault")):
        analyses = [monitor.analyze(PLAIN.record(rng, 12, ripple)) for _ in range(30)]
        assert {state(analysis, "imbalance") for analysis in analyses} == {answer}


def test_amplitude_modulation_is_not_imbalance(monitor, rng):
    bent = PLAIN.record(rng, 13, seconds=30, eccentricity=0.1)
    assert state(monitor.analyze(bent), "imbalance") == "healthy"


def test_a_lone_sideband_is_not_imbalance(monitor):
    turns = 2 * np.pi * 13 * np.arange(30_000) / 1000
    current = 5 * (np.cos(turns) + 0.15 * np.cos(turns * 9 / 8))
    assert state(monitor.analyze([current]), "imbalance") == "healthy"


def test_a_wave_that_nearly_matches_the_rotor_is_only_a_suspicion(monitor, rng):
    flume = Flume(wave_hz=(1.53, 1.53), turbulence=0.001)
    analysis = monitor.analyze(flume.record(rng, 12, seconds=200))
    assert not finding(analysis, FAULT)
    assert FAULT in [suspicion.fault for suspicion in analysis.suspicions]


def test_a_stream_needs_persistence_and_clears_after_a_repair(monitor, rng):
    times_s = np.arange(400_000) / 1000
    brief, lasting = (times_s > 35) & (times_s < 60), (times_s > 150) & (times_s < 270)
    pipeline = Pipeline(TIDAL, 1000, baselines=monitor.baselines, live=True)
    judgements = pipeline.feed(Block(PLAIN.record(rng, 13, 0.02 * (brief | lasting), 400)))
    raised_s = [j.time_s for j in judgements if is_finding(j)]
    assert 180 < raised_s[0] < 250 and raised_s[-1] < 285
    assert state(pipeline.condition(), "imbalance") == "healthy"


def test_a_finding_outlasts_a_restart(monitor, rng):
    before, after = (Pipeline(TIDAL, 1000, None, monitor.baselines, live=True) for _ in range(2))
    before.feed(Block(PLAIN.record(rng, 13, 0.02, 70)))
    after.restore(json.loads(json.dumps(before.snapshot())))
    judgements = after.feed(Block(PLAIN.record(rng, 13, 0.02, 16)))
    assert [is_finding(j) for j in judgements if j.fault == FAULT] == [True]


def test_it_learns_unattended_through_stops_and_then_finds_the_fault():
    pipeline = Pipeline(TIDAL, 250, baselines=Baselines(Policy("unattended")), live=True)
    options = {"flow": "tide", "flow_m_s": 2.0, "rate_hz": 250, "stops": [(100, 60), (1000, 60)]}
    samples = signal(TIDAL, 1400, faults=[Fault(FAULT, onset_s=1200, size=0.01)], **options).samples
    findings = [j for j in pipeline.feed(Block(samples)) if is_finding(j)]
    assert {j.fault for j in findings} == {FAULT}
    assert 1200 < findings[0].time_s < 1340


STEADY = {"rate_hz": 500, "hold_load": 0.7}
GEARED = replace(TIDAL, speed_rpm=(900, 1500), pole_pairs=2, gear_ratio=60)
CAGE = replace(INDUCTION, speed_rpm=(1505, 1520), gear_ratio=70)
ANALOGUE = replace(DOUBLY_FED, channels=(*ONE_CURRENT, Channel("rpm", "speed")), gears=())


@pytest.mark.parametrize(
    ("machine", "options"),
    [
        (DIRECT_DRIVE, {"rate_hz": 200, "turbulence": 0.03}),
        (GEARED, {"rate_hz": 500, "turbulence": 0.03}),
        (replace(DOUBLY_FED, gears=()), STEADY | {"rate_hz": 1000, "hold_rpm": 1700}),
        (ANALOGUE, STEADY | {"hold_rpm": 1300}),
        (CAGE, STEADY | {"hold_rpm": 1518}),
    ],
    ids=["large direct drive", "geared", "tachometer", "analogue speed", "stated speed"],
)
def test_other_drive_trains(machine, options):
    def recording(seed, seconds, *faults):
        return signal(machine, seconds, seed=seed, faults=faults, **options).samples

    monitor = Monitor(machine, options["rate_hz"]).learn([recording(1, 300)])
    assert state(monitor.analyze(recording(2, 100)), "imbalance") == "healthy"
    (found,) = monitor.analyze(recording(3, 100, Fault(FAULT))).findings
    assert found.fault == FAULT
    assert found.evidence["severity_percent"] == pytest.approx(2.1, abs=0.3)


def test_a_damaged_tooth_on_the_rotors_wheel_is_not_imbalance():
    machine = replace(CAGE, gear_ratio=12)
    stage = Gear("stage", machine.rotor, GENERATOR, 96, {"wheel": 1.0, "pinion": 12.0})
    machine = replace(machine, gears=(stage,))

    def recording(*faults):
        return signal(machine, 30, faults=faults, hold_rpm=1518, **STEADY).samples

    monitor = Monitor(machine, 500).learn([recording()])
    tooth = Fault("gear", wheel="wheel", size=0.02)
    assert not finding(monitor.analyze(recording(tooth)), FAULT)
    assert finding(monitor.analyze(recording(Fault(FAULT))), FAULT)


@pytest.mark.parametrize(
    ("machine", "need"),
    [(INDUCTION, "speed channel"), (replace(CAGE, gear_ratio=1), "gear_ratio")],
)
def test_it_says_what_it_lacks(machine, need):
    assert need in Pipeline(machine, 1000).unavailable["imbalance"]


@pytest.mark.parametrize("rate_hz", [1000, 2560])
def test_the_published_chain_finds_a_ripple_at_one_flow_speed(rng, rate_hz):
    flume = replace(FLUMES["quiet"], rate_hz=rate_hz)
    monitor = Monitor(TIDAL, rate_hz, "published")
    assert state(monitor.analyze(flume.record(rng, 11.7)), "imbalance") == "cannot_judge"
    monitor.learn(flume.record(rng, 11.7) for _ in range(60))
    healthy = [monitor.analyze(flume.record(rng, 11.7)) for _ in range(20)]
    assert sum(state(analysis, "imbalance") == "healthy" for analysis in healthy) >= 14
    analysis = monitor.analyze(flume.record(rng, 11.7, 0.04))
    found = finding(analysis, FAULT)
    assert found.evidence["levels"] == 4
    assert found.evidence["q"] > found.evidence["q_limit"]
    (plot,) = analysis.plots[found.subject]
    assert plot.x[np.argmax(plot.y)] == pytest.approx(11.7 / 8, abs=0.2)


@pytest.mark.parametrize("method", ["default", "published"])
def test_learn_and_analyze_from_the_command_line(statorwatch, tmp_path, rng, method):
    config = tmp_path / "tidal.toml"
    config.write_text(
        '[turbine]\nname = "T"\ngenerator = "synchronous"\npole_pairs = 8\nspeed_rpm = [75, 120]\n'
        '[[channel]]\nname = "ia"\nkind = "current"\ninput = 1\n'
        f'[methods]\nimbalance = "{method}"\n'
    )
    paths = [tmp_path / f"{number}.wav" for number in range(60)]
    for path in paths:
        record = FLUMES["quiet"].record(rng, 12, 0.04 if path == paths[-1] else 0)
        soundfile.write(path, record.T, 1000, "FLOAT")
    statorwatch("learn", "-c", config, *paths[:-10])
    lines = statorwatch("analyze", "-c", config, "--json", *paths[-10:]).stdout.splitlines()
    *healthy, faulty = map(json.loads, lines)
    # The published limits pass nine healthy records in ten.
    assert sum(r["verdict"] == "healthy" for r in healthy) >= (9 if method == "default" else 6)
    assert [found["fault"] for found in faulty["findings"]] == [FAULT]


def test_a_cage_whose_slip_is_as_slow_as_its_rotor_is_watched_all_the_same():
    machine = replace(DOUBLY_FED, generator="induction", speed_rpm=(1500, 1530), gears=())
    held = {"model": "physical", "rate_hz": 500, "hold_rpm": 1516}
    analysis = analyzed(machine, 35, faults=[Fault("rotor_imbalance", torque=0.5)], **held)
    assert "rotor_imbalance" in [found.fault for found in analysis.findings]

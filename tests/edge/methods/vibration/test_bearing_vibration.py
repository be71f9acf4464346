import json
import tracemalloc
from dataclasses import asdict, replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import Channel
from edge.options import Options, VibrationOptions
from edge.pipeline import Pipeline
from sim import Fault
from tests.support import vibration_cases as cases
from tests.support.misdescribed import TRUE_RPM
from tests.support.simulated import ACCELEROMETER, DIRECT_DRIVE, MA, ONE_CURRENT, analyzed
from tests.support.vibration import MA_HZ, RATE_HZ, Parts, bearing, judged, named, records, rig

NAME = "bearing_vibration"


@pytest.fixture(scope="module")
def measured(shared):
    return list(records(shared))


RESTLESS = Options(vibration=VibrationOptions(settled_rest_s=0))


def status(of):
    return next(status for status in of.detectors if status.name == NAME)


def live(samples, machine=None, pipeline=None):
    """The pipeline, and what it said of bearings, without the signal's ending."""
    pipeline = pipeline or Pipeline(machine or rig(), RATE_HZ, live=True)
    return pipeline, [j for j in pipeline.feed(Block(np.atleast_2d(samples))) if j.detector == NAME]


@pytest.mark.parametrize("speed_error", [0, 0.015, -0.015])
def test_measured_faults_are_named_alone_and_sound_records_are_quiet(measured, speed_error):
    for record in (r for r in measured if not r.name.startswith("cwru/197")):
        speed_rpm = TRUE_RPM.get(record.name.split()[0], record.speed_rpm)
        analysis = replace(record, speed_rpm=speed_rpm * (1 + speed_error)).judged()
        assert all(finding.fault != "vibration_level" for finding in analysis.findings), record.name
        if verdict := {"healthy": "healthy", "stopped": "cannot_judge"}.get(record.label):
            assert analysis.verdict == verdict, record.name
        else:
            assert named(analysis) == [record.label], record.name


def test_a_wrongly_stated_speed_is_refined(measured):
    record = next(r for r in measured if r.name.startswith("cwru/158"))
    assert record.speed_rpm == 1773
    assert record.judged().findings[0].evidence["speed_rpm"] == pytest.approx(1796, abs=3)


def test_a_stopped_machine_gives_no_finding_even_with_fine_converter_steps(measured):
    for record in (r for r in measured if r.label == "stopped"):
        dither = 1e-5 * np.random.default_rng(0).standard_normal(len(record.samples))
        assert not replace(record, samples=record.samples + dither).judged().findings


@pytest.mark.parametrize("reference", cases.REFERENCES)
def test_mas_case_names_both_races_each_at_its_carrier(reference):
    analysis = cases.ma_case(1, reference)
    assert sorted(named(analysis)) == ["inner", "outer"]
    seen = {finding.fault: finding.evidence for finding in analysis.findings}
    for fault, carrier_hz, order in (("bearing_outer", 9000, 3.59), ("bearing_inner", 3500, 5.41)):
        assert seen[fault]["band_hz"][0] < carrier_hz < seen[fault]["band_hz"][1]
        assert seen[fault]["carrier_hz"] == pytest.approx(carrier_hz, abs=400)
        assert seen[fault]["order"] == pytest.approx(order, rel=0.016)
        assert seen[fault]["harmonics"][:3] == [1, 2, 3]
    assert seen["bearing_inner"]["sidebands"] >= 2
    assert seen["bearing_outer"]["ma_slice_hz"] == pytest.approx(9000, abs=500)


def test_the_published_method_slices_where_ma_did():
    options = Options(vibration=VibrationOptions(method="published"))
    seen = {f.fault: f.evidence for f in cases.ma_case(1, options=options).findings}
    assert seen["bearing_outer"]["carrier_hz"] == pytest.approx(9000, abs=500)
    assert seen["bearing_inner"]["carrier_hz"] == pytest.approx(3500, abs=500)
    assert all(one["carrier_hz"] == one["ma_slice_hz"] for one in seen.values())


@pytest.mark.parametrize(("impact_m_s2", "severity"), [(8, "warning"), (80, "alarm")])
@pytest.mark.parametrize("part", ["outer", "inner", "roller", "cage"])
def test_each_fault_is_named_alone_behind_a_gearbox(part, impact_m_s2, severity):
    faults = [Fault(f"bearing_{part}", impact_m_s2=impact_m_s2)]
    analysis = analyzed(cases.GEARED, 10, rate_hz=12800, faults=faults)
    assert named(analysis) == [part]
    assert analysis.findings[0].severity == severity
    assert ("sidebands" in analysis.findings[0].message) == (part in ("inner", "roller"))


def test_two_faults_that_ring_one_resonance_are_both_named_the_louder_first():
    parts = Parts()
    impacts = 3 * parts.impacts(3.59, 9000) + 5 * parts.impacts(4.74, 9000, load_order=0.399)
    assert named(judged(parts.healthy() + impacts)) == ["roller", "outer"]


def test_a_main_bearing_at_12_rpm():
    machine = replace(DIRECT_DRIVE, channels=(ACCELEROMETER, *ONE_CURRENT))
    faults = [Fault("bearing_inner", size=0, impact_m_s2=15)]
    assert named(analyzed(machine, 200, rate_hz=4000, faults=faults)) == ["inner"]


@pytest.mark.parametrize("seed", range(10))
def test_healthy_machines(seed):
    assert cases.healthy_case(seed).verdict == "healthy"


@pytest.mark.parametrize("name", cases.IMPOSTORS)
def test_impostors_are_not_bearing_faults(name):
    assert not named(cases.impostor_case(name, 0))
    assert not named(cases.impostor_case(name, 1))
    assert not named(cases.impostor_case(name, 2, swing=0.025))


def test_spikes_of_the_mains_that_speed_smears_into_many_peaks_are_no_fault():
    assert not named(cases.impostor_case("rectifier spikes", 13, swing=0.025))


def test_a_true_fault_at_twice_the_mains_is_still_named():
    parts = Parts()
    hum = parts.tone(50) + parts.tone(100)
    assert named(judged(parts.healthy() + hum + 2 * parts.impacts(100 / MA_HZ, 9000))) == ["outer"]


def test_a_fault_is_named_through_clipped_tips_and_a_glitch():
    signal = Parts().ma(40)
    assert "outer" in named(judged(signal.clip(*np.quantile(signal, [0.003, 0.997]))))
    signal[100_000] = 1e14
    assert "outer" in named(judged(signal))


def test_a_sensor_whose_bias_settles_after_power_up_is_not_taken_for_dead():
    parts = Parts(seconds=25)
    pipeline, _ = live(parts.healthy() + 1e4 * np.exp(-parts.times_s))
    assert status(pipeline.condition()).state == "healthy"


@pytest.mark.parametrize(
    ("name", "words"), [("hum alone", "mains hum"), ("rattling sensor", "irregular knocks")]
)
@pytest.mark.parametrize("swing", [0, 0.05])
def test_what_would_hide_a_fault_is_not_called_healthy(name, words, swing):
    analysis = cases.impostor_case(name, 0, swing)
    # With a tachometer to show that the machine runs, a sensor that only hums has failed.
    failed = name == "hum alone" and bool(swing)
    assert [finding.fault for finding in analysis.findings] == ["sensor"] * failed
    bearing = [one for one in analysis.subjects if one.subject.fault.startswith("bearing")]
    assert bearing and all(one.state == "cannot_judge" and words in one.reason for one in bearing)


@pytest.mark.parametrize("samples", [1, 100, 10_000])
def test_a_record_too_short_says_what_it_needs(samples):
    analysis = judged(Parts().ma(5)[:samples])
    assert analysis.verdict == "cannot_judge"
    assert samples == 1 or "revolutions" in analysis.reason


def test_the_unit_and_the_bias_make_no_difference():
    signal = Parts(seconds=3).ma(2)
    scores = [judged(x).findings[0].score for x in (signal, 1e-6 * signal + 0.1, 1e9 * signal)]
    assert scores == pytest.approx([scores[0]] * 3, rel=1e-3)


@pytest.mark.parametrize(
    ("machine", "rate_hz", "words"),
    [
        (replace(cases.VARYING, speed_rpm=(100, 200)), RATE_HZ, "add a speed channel"),
        (replace(MA, bearings=()), RATE_HZ, "[[bearing]]"),
        (MA, 1000, "1522 samples a second"),
    ],
)
def test_an_unfit_set_up_says_what_it_needs(machine, rate_hz, words):
    assert words in Pipeline(machine, rate_hz).unavailable[NAME]


def test_twin_bearings_are_told_apart_only_by_their_own_sensors():
    parts = Parts()
    faulty, twins = parts.healthy() + 2 * parts.impacts(3.6, 9000), (bearing(), bearing(name="c"))
    analysis = judged(faulty, replace(rig(), bearings=twins))
    [finding] = analysis.findings
    assert 'cannot tell it from the outer race of "c"' in finding.message
    assert [suspicion.component for suspicion in analysis.suspicions] == ["c"]

    channels = tuple(Channel(f"near {name}", "vibration", bearings=(name,)) for name in "bc")
    machine = replace(rig(), bearings=twins, channels=channels)
    [finding] = judged(np.array([parts.healthy(), faulty]), machine).findings
    assert finding.component == "c" and "cannot tell" not in finding.message


def test_current_and_vibration_make_one_finding():
    faults = [Fault("bearing_outer", size=0.01, onset_s=40)]
    analysis = analyzed(cases.REFERENCES["current"], 90, rate_hz=8000, faults=faults)
    assert [finding.subject for finding in analysis.findings] == [("bearing_outer", "drive end")]
    assert status(analysis).state == "fault"


def test_a_baseline_finds_what_is_too_faint_without_one():
    learned, settings = Baselines(Policy("vouched")), {"rate_hz": RATE_HZ, "shaft_modulation": 0}
    analyzed(MA, 10, baselines=learned, seed=9, **settings)
    learned.policy.mode = "fixed"
    faint = [Fault("bearing_outer", impact_m_s2=1.5)]
    assert not named(analyzed(MA, 10, faults=faint, **settings))
    assert named(analyzed(MA, 10, baselines=learned, faults=faint, **settings)) == ["outer"]
    assert analyzed(MA, 10, baselines=learned, **settings).verdict == "healthy"


def test_in_the_service_a_fault_must_last_and_its_run_outlasts_a_restart():
    parts = Parts(seconds=40)
    healthy, impacts = parts.healthy(), 3 * parts.impacts(3.6, 9000)
    _, said = live(healthy + impacts * (parts.times_s < 8))
    assert any(j.score >= 1 and not j.counts for j in said) and not any(j.severity for j in said)

    before, said = live((healthy + impacts)[: 22 * RATE_HZ])
    assert not any(j.severity for j in said)
    after = Pipeline(rig(), RATE_HZ, live=True)
    after.restore(json.loads(json.dumps(before.snapshot())))
    _, said = live((healthy + impacts)[: 12 * RATE_HZ], pipeline=after)
    assert [j.fault for j in said if j.severity] == ["bearing_outer"]


def test_a_stop_is_noticed_with_only_a_stated_speed():
    parts = Parts(seconds=30)
    pipeline, said = live(np.where(parts.times_s < 12, parts.healthy(), 0.01 * parts.noise()))
    assert said and all(j.time_s < 14 for j in said)
    assert "silent" in status(pipeline.condition()).reason


def test_a_far_sensor_does_not_clear_what_a_failed_near_one_found():
    parts = Parts(seconds=55)
    near = (parts.healthy() + 3 * parts.impacts(3.6, 9000)) * (parts.times_s < 32)
    machine = replace(rig(), channels=(ACCELEROMETER, Channel("far", "vibration")))
    pipeline = Pipeline(machine, RATE_HZ, RESTLESS, live=True)
    _, said = live(np.array([near, parts.healthy()]), pipeline=pipeline)
    assert [j.severity for j in said if j.fault == "bearing_outer"][-1] == "warning"
    assert said[-1].time_s > 45
    assert "de is silent" in status(pipeline.condition()).reason


def test_frequent_gaps_do_not_leave_it_repeating_an_old_verdict():
    parts, pipeline = Parts(seconds=1.5), Pipeline(rig(), RATE_HZ, live=True)
    signals = [parts.healthy()] * 2 + [parts.ma(3)] * 4
    said = [j for signal in signals for j in pipeline.feed(Block(signal[None], gap=True))]
    assert {j.fault for j in said if j.severity} == {"bearing_outer", "bearing_inner"}


def test_on_snapshots_it_says_so():
    options = Options(vibration=VibrationOptions(rest_s=15, settled_rest_s=0))
    pipeline = Pipeline(rig(), RATE_HZ, options, live=True)
    _, said = live(Parts(seconds=40).healthy(), pipeline=pipeline)
    assert sorted({j.time_s for j in said}) == [11, 37]
    assert "snapshots" in status(pipeline.condition()).reason


def test_memory_does_not_grow():
    block = Block(Parts(rate_hz=51200).ma(2)[None])
    pipeline, held = Pipeline(rig(), 51200, RESTLESS, live=True), []
    tracemalloc.start()
    for _ in range(8):
        pipeline.feed(block)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[1] + 500_000


def test_plots_show_the_fault_that_the_envelope_hides_and_are_small():
    analysis = judged(Parts().ma(2))
    spectrum, whole, envelope = analysis.plots["bearing_outer", "b"]
    assert envelope.x[np.argmax(envelope.y)] == pytest.approx(1, abs=0.05)
    line = np.abs(np.array(spectrum.x) - spectrum.marks["outer race"]) < 0.1
    assert np.max(spectrum.y, where=line, initial=0) > 10 * np.max(
        envelope.y, where=line, initial=0
    )
    assert np.shape(whole.z) == (len(whole.y), len(whole.x))
    stored = [asdict(one) for one in (spectrum, whole, envelope, *analysis.findings)]
    assert len(json.dumps(stored, allow_nan=False)) < 60_000


def test_the_command_on_a_measured_record(statorwatch, shared, tmp_path):
    config = tmp_path / "rig.toml"
    config.write_text(
        '[turbine]\nname = "rig"\nspeed_rpm = 1500\n[source]\nsample_rate_hz = 48828\n'
        '[[channel]]\nname = "de"\nkind = "vibration"\ninput = "bearing.gs"\n'
        '[[bearing]]\nname = "b"\norders = { outer = 3.245, inner = 4.755, ball_spin = 2.5545 }\n'
    )
    record = shared / "recordings/mfpt/OuterRaceFault_vload_1.mat"
    [finding] = json.loads(statorwatch("analyze", "-c", config, record, "--json").stdout)[
        "findings"
    ]
    assert (finding["fault"], finding["detector"]) == ("bearing_outer", NAME)
    assert finding["evidence"]["order"] == pytest.approx(3.245, rel=0.015)

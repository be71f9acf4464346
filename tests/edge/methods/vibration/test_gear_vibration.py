import json
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from pytest import approx

from drivers.sources.base import Block
from edge.alarms.book import AlarmBook
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.dsp.vibration.bursts import Bursts
from edge.dsp.vibration.mesh import PER_TOOTH, lock, wheels_of
from edge.findings import Subject
from edge.methods import DETECTORS
from edge.pipeline import Pipeline
from sim import Fault
from tests.support import rigs
from tests.support.gearboxes import RATE_HZ, Gearbox, named
from tests.support.learned import learned
from tests.support.simulated import ACCELEROMETER, DOUBLY_FED, MA, source
from tests.support.vibration import judged

PARALLEL, PLANETARY = Gearbox.drawn(0), Gearbox.drawn(1, planetary=True)
BROKEN = {"tooth": ("fast", "pinion"), "loss": 0.7, "knock": 12}
FAST = Subject("gear", "fast")


@pytest.fixture
def alone():
    """Only the gear detectors, which saves the others' time."""
    kept = {name: DETECTORS[name] for name in ("gear", "gear_vibration")}
    with patch.dict(DETECTORS, kept, clear=True):
        yield


def fed(pipeline, record):
    rows = np.array([record.samples(), 60 * record.parts.speed_hz])
    return pipeline.feed(Block(rows))


def test_the_lock_follows_a_mesh_that_wanders_off_its_stated_speed():
    nominal = np.arange(2000 * PER_TOOTH) / PER_TOOTH
    true = 1.012 * nominal + 0.8 * np.sin(nominal / 250)
    signal = 2 * np.cos(2 * np.pi * true) + np.cos(4 * np.pi * true)
    signal += np.random.default_rng(0).standard_normal(len(true))
    locked = lock(signal, wheels_of(PARALLEL.machine().gears[1])[1], (0.975, 1.025))
    assert np.ptp(locked.true - np.interp(locked.nominal, nominal, true)) < 0.3
    assert locked.peaks_m_s2[:2] == approx([2, 1], rel=0.05)
    assert locked.noise_m_s2 == approx((2 / PER_TOOTH) ** 0.5, rel=0.1)


def test_bursts_keep_the_noise_and_a_knocks_place_and_lose_a_tone():
    signal = np.random.default_rng(0).standard_normal(RATE_HZ)
    signal += 20 * np.cos(2 * np.pi * 4321 * np.arange(RATE_HZ) / RATE_HZ)
    signal[8000] += 60
    top_octave = Bursts(RATE_HZ).feed(signal, last=True)[0]
    assert 4 * top_octave.argmax() == 8000
    # Half the noise lies in it, and a squared envelope is twice the power.
    assert top_octave[200:1900].mean() == approx(1, rel=0.3)


@pytest.mark.parametrize(
    ("box", "stage", "wheel"),
    [
        (PLANETARY, "slow", "sun"),
        (PLANETARY, "slow", "planet"),
        (PLANETARY, "slow", "ring"),
        (PARALLEL, "slow", "wheel"),
        (PARALLEL, "slow", "pinion"),
        (PARALLEL, "fast", "wheel"),
    ],
)
def test_a_broken_tooth_names_its_stage_and_wheel_with_no_baseline(alone, box, stage, wheel):
    (finding,) = (
        box.record(seconds=6).having(**BROKEN | {"tooth": (stage, wheel)}).judged().findings
    )
    assert (finding.component, finding.evidence["wheel"]) == (stage, wheel)
    assert finding.measure.value > finding.measure.smallest
    json.dumps(finding.evidence, allow_nan=False)


def test_with_no_speed_reference_a_tooth_is_named_alone_and_a_sound_box_is_quiet():
    record = PLANETARY.record(seconds=6)
    assert record.judged("vibration").verdict == "healthy"
    assert named(record.having(**BROKEN).judged("vibration")) == [FAST]


@pytest.mark.parametrize(("seconds", "stage"), [(2, "slow"), (5, "fast")])
def test_a_stated_speed_is_refined_from_the_mesh(alone, seconds, stage):
    record = PARALLEL.record(seconds=seconds, swing=0.003, rpm=1525).having(**BROKEN)
    (finding,) = record.having(tooth=(stage, "pinion")).judged("stated").findings
    assert finding.component == stage
    assert finding.evidence["speed_rpm"] == approx(1525, rel=0.004)


def test_a_tooth_that_only_disturbs_the_mesh_is_found_in_the_synchronous_average(alone):
    record = PARALLEL.record(seconds=4).having(tooth=("fast", "pinion"), loss=0.9)
    (finding,) = record.judged().findings
    assert finding.evidence["sign"] == "dent"
    assert "coupling" not in finding.message


def test_bearings_and_stray_knocks_are_no_teeth(alone):
    record = PARALLEL.record(seconds=5)
    parts, rng = record.parts, np.random.default_rng(0)
    narrow_zone = np.maximum(2 * parts.wave(1) - 1, 0) ** 1.5
    for impostor in (
        narrow_zone * parts.impacts(9.4, 4000),
        parts.impacts(3, 4000, slip=0),
        parts.impacts(2, 4000, slip=0),
        parts.ring(rng.uniform(0, 5, 30), rng.uniform(0, 5, 30), 900),
    ):
        assert record.having(extra=30 * impostor).judged().verdict == "healthy"


def test_wear_needs_a_baseline_and_a_louder_machine_is_not_wear(alone):
    baselines = Baselines(Policy("vouched"))
    PARALLEL.record(1, seconds=6, swing=0.02).judged(baselines=baselines)
    baselines.policy.mode = "fixed"
    sound = PARALLEL.record(2, seconds=5, swing=0.02)
    worn = sound.having(worn=("fast", 5))
    assert worn.judged().verdict == "healthy"
    (finding,) = worn.judged(baselines=baselines).findings
    assert (finding.subject, finding.evidence["sign"]) == (FAST, "mesh")
    assert finding.measure.value / finding.measure.usual == approx(5, rel=0.2)
    assert sound.having(extra=4 * sound.samples()).judged(baselines=baselines).verdict == "healthy"


def test_a_knock_that_may_be_the_couplings_is_a_finding_only_once_it_has_grown(alone):
    def knocking(seed, size):
        return PARALLEL.record(seed, 5, swing=0.02).having(tooth=("fast", "pinion"), knock=size)

    analysis = knocking(0, 25).judged()
    assert not analysis.findings
    assert "coupling" in analysis.suspicions[0].message
    baselines = Baselines(Policy("vouched"))
    knocking(1, 8).judged(baselines=baselines)
    baselines.policy.mode = "fixed"
    assert knocking(2, 8).judged(baselines=baselines).verdict == "healthy"
    assert named(knocking(2, 25).judged(baselines=baselines)) == [FAST]


def test_it_does_not_call_sound_what_it_cannot_hear(alone):
    machine, rng = PARALLEL.machine("stated"), np.random.default_rng(0)
    noise = judged(rng.standard_normal(5 * RATE_HZ), machine, RATE_HZ)
    assert noise.verdict == "cannot_judge"
    assert "cannot be heard" in noise.reason
    for samples in (np.zeros(RATE_HZ), np.full(RATE_HZ, np.nan), rng.standard_normal(50)):
        assert judged(samples, machine, RATE_HZ).verdict == "cannot_judge"


def test_a_finding_needs_two_averages_and_outlasts_a_restart_but_not_a_repair(alone):
    machine, record = PARALLEL.machine(), PARALLEL.record(seconds=13)
    first = Pipeline(machine, RATE_HZ, live=True)
    said = [j for j in fed(first, record.having(**BROKEN)) if j.subject == FAST]
    assert [j.severity is not None for j in said] == [False, True]

    snapshot = json.loads(json.dumps(first.snapshot()))
    for forgotten in (False, True):
        again = Pipeline(machine, RATE_HZ, live=True)
        again.restore(snapshot)
        if forgotten:
            again.detectors["gear_vibration"].forget(FAST)
        short = PARALLEL.record(seconds=7).having(**BROKEN)
        (judgement,) = (j for j in fed(again, short) if j.subject == FAST)
        assert bool(judgement.severity) != forgotten


def test_a_tooth_seen_in_current_and_vibration_is_one_alarm(alone):
    machine = replace(DOUBLY_FED, channels=(*DOUBLY_FED.channels, ACCELEROMETER))
    run = {"hold_rpm": 1630, "rate_hz": 4000}
    baselines = learned(machine, [source(machine, 20, **run)])
    signal = source(machine, 25, seed=1, faults=[Fault("gear", "fast", impact_m_s2=10)], **run)
    pipeline = Pipeline(machine, signal.open(), baselines=baselines)
    said = [j for block in iter(signal.read, None) for j in pipeline.feed(block)]
    assert {(j.detector, j.subject) for j in said if j.severity} == {
        ("gear", FAST),
        ("gear_vibration", FAST),
    }
    book = AlarmBook()
    book.judge(said, "simulated")
    (alarm,) = book.alarms
    assert set(alarm.detectors) == {"gear", "gear_vibration"}


def test_it_says_what_it_needs():
    assert "[[gear]]" in Pipeline(MA, RATE_HZ).unavailable["gear_vibration"]
    assert 'samples a second or more for "fast"' in Pipeline(PARALLEL.machine(), 1000).note(
        "gear_vibration"
    )


def test_the_measured_healthy_gearbox_is_quiet_with_and_without_a_baseline(alone, shared):
    idle, *_, loaded = (r for r in rigs.listed(shared, "gearbox") if r.label == "healthy")
    baselines, refused = rigs.learned([idle])
    assert not refused
    assert loaded.judged().verdict == loaded.judged(baselines=baselines).verdict == "healthy"

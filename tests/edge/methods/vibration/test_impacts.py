"""Impacts that no described fault accounts for, and the check of the speed."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import Channel
from edge.pipeline import Pipeline
from tests.support import misdescribed, rigs
from tests.support.vibration import MA_HZ, RATE_HZ, Parts, judged, named, records, rig
from tests.support.vibration_cases import IMPOSTORS

BARE = replace(rig(), bearings=(), bare_bearings=("b",))


def impacts(judgements):
    return [j for j in judgements if j.cause == "impacts"]


@pytest.mark.parametrize("machine", [rig(), BARE], ids=["wrong orders", "by name"])
@pytest.mark.parametrize(
    ("order", "load_order", "suggests"),
    [
        (0.27, 0, "tooth"),
        (6.7, 0, "standing ring"),
        (8.3, 1, "turning ring"),
        (13.4, 0, "standing ring"),
    ],
)
def test_the_order_and_its_sidebands_are_told(machine, order, load_order, suggests):
    p = Parts(seconds=6)
    signal = p.noise() + 15 * p.impacts(order, 5000, load_order, slip=0.005, decay_s=4e-4)
    [finding] = judged(signal, machine).findings
    assert finding.subject == ("vibration_level", "de")
    assert finding.evidence["order"] == pytest.approx(order, rel=0.01)
    assert finding.evidence["suggests"] == suggests


def test_weaker_impacts_are_a_suspicion_that_vouches_for_nothing():
    p = Parts(seconds=6)
    analysis = judged(p.noise() + 1.6 * p.impacts(6.7, 5000), BARE)
    assert impacts(analysis.suspicions) and analysis.verdict == "cannot_judge"


def test_impacts_of_another_family_stand_beside_a_named_fault():
    p = Parts(seconds=6)
    analysis = judged(p.noise() + 8 * p.impacts(3.59, 3000) + 8 * p.impacts(6.85, 8000))
    [other] = impacts(analysis.findings)
    assert named(analysis) == ["outer"] and other.evidence["order"] == pytest.approx(6.85, 0.01)


def test_a_fault_that_another_sensor_names_is_named_alone():
    p, [near] = Parts(seconds=6), rig().bearings
    channels = (
        Channel("de", "vibration", bearings=("b",)),
        Channel("far", "vibration", bearings=("c",)),
    )
    machine = replace(rig(), channels=channels, bearings=(near,), bare_bearings=("c",))
    damage = 8 * p.impacts(3.59, 3000)
    analysis = judged(np.array([p.noise() + damage, p.noise() + damage]), machine)
    assert [f.subject for f in analysis.findings] == [("bearing_outer", "b")]
    assert [s.explained_by for s in impacts(analysis.suspicions)] == [("bearing_outer", "b")]


@pytest.mark.parametrize(
    "name", ["hum on a running machine", "magnetic buzz", "converter tones", "loud mesh"]
)
def test_what_is_sound_gives_no_impacts_and_no_doubt(name):
    p = Parts(seconds=5)
    analysis = judged(IMPOSTORS[name](p) * (1 + 0.5 * p.wave(3)), BARE)
    assert not (analysis.findings or analysis.suspicions or analysis.speed_doubt)


@pytest.mark.parametrize("machine", [rig(), BARE], ids=["wrong orders", "by name"])
def test_the_service_does_not_learn_them(machine):
    p, baselines = Parts(seconds=20, rate_hz=8000), Baselines(Policy("unattended"))
    signal = p.noise() + p.wave(1) + 10 * p.impacts(6.7, 2500)
    pipeline = Pipeline(machine, 8000, baselines=baselines, live=True)
    said = [j for _ in range(20) for j in pipeline.feed(Block(signal[None]))]
    assert min(j.time_s for j in said if j.severity) < 40
    assert not any(baseline.learned for baseline in baselines.in_use.values())
    assert {a.state for a in pipeline.accounts() if a.subject.fault != "sensor"} <= {
        "fault",
        "cannot_judge",
    }


@pytest.mark.parametrize(("hz", "rate_hz"), [(50, 25_600), (160, 12_800), (31.7, 5000)])
def test_the_ends_of_a_short_pure_tone_are_no_impacts(hz, rate_hz):
    assert not judged(Parts(seconds=1, rate_hz=rate_hz).tone(hz), BARE, rate_hz).findings


def test_a_finding_with_no_speed_ends_once_the_speed_is_back_and_the_impacts_gone():
    machine = replace(
        BARE, speed_rpm=(1200, 1800), channels=(*BARE.channels, Channel("rpm", "speed"))
    )
    p, pipeline = Parts(seconds=70, rate_hz=8000), Pipeline(machine, 8000)
    sound, dead = p.noise() + p.wave(1), np.full(len(p.revs), np.nan)
    said = pipeline.feed(Block(np.array([sound + 10 * p.impacts(6.7, 2500), dead])))
    assert "order" not in impacts(j for j in said if j.severity)[-1].evidence
    pipeline.feed(Block(np.array([sound, 60 * p.speed_hz])))
    assert not any(watch.standing for watch in pipeline.detectors["vibration_level"].watches)


def test_a_doubt_of_the_speed_ends_when_the_shaft_bears_it_out():
    pipeline = Pipeline(rig(), RATE_HZ)
    for speed_hz, doubted in ((1.06 * MA_HZ, True), (MA_HZ, False)):
        said = pipeline.feed(Block(Parts(seconds=20, speed_hz=speed_hz).healthy()[None]))
        assert bool(pipeline.condition().speed_doubt) == doubted
        assert any(j.counts and j.fault == "bearing_outer" for j in said) != doubted


def test_measured_damage_is_found_however_it_is_described(shared):
    chosen = ("cwru/130", "cwru/209", "mfpt/InnerRaceFault_vload_4", "hitsm/IR8")
    for record in (r for r in records(shared) if r.name.startswith(chosen)):
        wrong = misdescribed.with_other_bearings(record)[:2] + misdescribed.with_wrong_speeds(
            record
        )
        assert all(one.judged().findings for one in wrong), record.name


def test_sound_measured_records_have_no_impacts(shared):
    sound = rigs.listed(shared, "uestc/N_800_1") + rigs.listed(shared, "gearbox/h0")
    for record in [*sound, *(r for r in misdescribed.spectraquest(shared) if r.label != "inner")]:
        analysis = misdescribed.judged_bare(record)
        assert not (analysis.findings or analysis.speed_doubt), record.name

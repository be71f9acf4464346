"""Naming a bearing's fault among shafts, gears and learned lines."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.findings import Subject
from edge.pipeline import Pipeline
from tests.support.gearbox_bearings import gearbox_case
from tests.support.vibration import RATE_HZ, Parts, bearing, judged, named, rig

NAME = "bearing_vibration"
NEAR_THREE = rig(orders=(3.05, 4.95, 1.99))


def parts(seed=0):
    return Parts(seed, seconds=4)


def plain(p):
    return p.noise() + p.wave(1)


def learned_from(signal, machine=None):
    baselines = Baselines(Policy("vouched"))
    baselines.accept_findings = False
    analysis = judged(signal, machine, baselines=baselines)
    baselines.policy.mode = "fixed"
    return baselines, analysis


@pytest.mark.parametrize("part", ["outer", "inner", "roller"])
@pytest.mark.parametrize("component", ["planet", "middle"])
def test_a_slow_bearing_is_named_alone_and_its_harmonics_blame_no_faster_one(component, part):
    analysis = gearbox_case(67, component, f"bearing_{part}", size=4, seconds=12)
    [finding] = (finding for finding in analysis.findings if finding.detector == NAME)
    assert finding.subject == (f"bearing_{part}", component)
    turns = part == ("outer" if component == "planet" else "inner")
    assert ("shaft sidebands" in finding.message) == turns


def test_shafts_that_knock_leave_a_gearboxs_bearings_healthy():
    statuses = gearbox_case(36, seconds=12).detectors
    assert [status.state for status in statuses if status.name == NAME] == ["healthy"]


def test_mas_weaker_race_has_a_clear_margin_inside_the_shafts_noise():
    p = Parts(2)
    signal = p.healthy() + 2 * p.impacts(3.58, 9000) + 6 * p.impacts(5.42, 2000, load_order=1)
    scores = {finding.fault: finding.score for finding in judged(signal).findings}
    assert scores.keys() == {"bearing_outer", "bearing_inner"} and min(scores.values()) > 2


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda p: 20 * p.impacts(3.0, 6000, slip=0.003), ["outer"]),
        (lambda p: 20 * p.impacts(2.94, 6000) * (1 + 0.6 * p.wave(1)), ["outer"]),  # it skids
        (lambda p: 3 * p.noise() * (1 + 0.9 * p.wave(3)), []),
        (lambda p: 20 * p.impacts(1.0, 6000, slip=0), []),
    ],
)
def test_impacts_on_a_whole_order_are_told_from_the_shafts_harmonic(make, expected):
    p = parts()
    assert named(judged(plain(p) + make(p), NEAR_THREE)) == expected


def test_sidebands_decide_between_two_faults_of_one_order():
    p, machine = parts(), rig(orders=(3.59, 5.41, 2.72))
    for load_order, part in ((1, "inner"), (0.399, "roller")):
        signal = plain(p) + 10 * p.impacts(5.435 if load_order == 1 else 5.415, 6000, load_order)
        assert named(judged(signal, machine)) == [part]


def test_a_steady_line_is_learned_and_lifts_the_limit_in_its_own_band_alone():
    def steady(p):
        return plain(p) + 1.5 * p.impacts(3.59, 9000)

    assert named(judged(steady(parts(1)))) == ["outer"]
    baselines, lesson = learned_from(steady(parts(1)))
    assert not lesson.findings and lesson.suspicions
    sound = judged(steady(parts(2)), baselines=baselines)
    assert sound.verdict == "healthy" and not sound.suspicions
    p = parts(3)
    assert named(judged(steady(p) + 1.5 * p.impacts(3.59, 4000), baselines=baselines)) == ["outer"]
    assert named(judged(plain(p) + 4 * p.impacts(3.59, 9000), baselines=baselines)) == ["outer"]


def test_a_faint_line_is_remarked_on_and_a_clear_one_suspected():
    for size, suspected in ((0.85, False), (1.08, True)):
        p = parts(1)
        analysis = judged(plain(p) + size * p.impacts(3.59, 9000))
        [outer] = (a for a in analysis.subjects if a.subject.fault == "bearing_outer")
        assert not analysis.findings and bool(analysis.suspicions) == suspected
        assert suspected or "faint" in outer.reason


def test_gross_damage_is_not_learned():
    p = parts()
    baselines, lesson = learned_from(plain(p) + 10 * p.impacts(3.59, 9000))
    assert named(lesson) == ["outer"]
    assert not any(baseline.learned for baseline in baselines.in_use.values())


def test_a_learned_line_does_not_hand_a_faults_sideband_to_the_roller():
    p = parts(1)
    baselines, _ = learned_from(plain(p) + 1.5 * p.impacts(4.94, 3000, 1), NEAR_THREE)
    p = parts(2)
    damaged = plain(p) + 8 * p.impacts(4.94, 3000, load_order=1)
    assert named(judged(damaged, NEAR_THREE, baselines=baselines)) == ["inner"]


def test_the_measure_is_the_impacts_rms_and_severity_outlasts_rough_running():
    baselines, _ = learned_from(plain(parts(1)))
    p = parts(2)
    impacts = p.impacts(3.59, 9000)
    for size, roughness, severity in ((2, 0, "warning"), (10, 0, "alarm"), (10, 4, "alarm")):
        signal = plain(p) + size * impacts + roughness * p.noise()
        [finding] = judged(signal, baselines=baselines).findings
        assert (finding.fault, finding.severity) == ("bearing_outer", severity)
        assert finding.measure.value == pytest.approx(size * impacts.std(), rel=0.3)
    assert judged(signal).findings[0].severity == "warning"


def test_forgetting_one_fault_leaves_the_other():
    pipeline = Pipeline(rig(), RATE_HZ, live=True)
    said = pipeline.feed(Block(Parts(seconds=35).ma(3)[np.newaxis]))
    assert {j.fault for j in said if j.severity} == {"bearing_outer", "bearing_inner"}
    pipeline.forget([Subject("bearing_outer", "b")])
    said = pipeline.feed(Block(Parts(seconds=12).ma(3)[np.newaxis], gap=True))
    assert {j.fault for j in said if j.severity} == {"bearing_inner"}


def test_a_line_that_a_shaft_hides_is_owned_up_to():
    slow = replace(bearing(name="slow"), shaft=replace(bearing().shaft, name="slow", ratio=0.4))
    detector = Pipeline(replace(rig(), bearings=(bearing(), slow)), RATE_HZ).detectors[NAME]
    assert "the slow shaft's speed" in detector.sight(Subject("bearing_cage", "b")).weak
    assert not detector.sight(Subject("bearing_outer", "b")).weak

"""Noticing: levels against what was learned, with no limits set."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import Channel
from edge.pipeline import Pipeline
from tests.support.vibration import MA_HZ, Parts, judged, rig

RATE_HZ = 6400
BARE = replace(rig(), bearings=(), bare_bearings=("b",))
WITH_SPEED = replace(
    BARE, speed_rpm=(900, 1800), channels=(*BARE.channels, Channel("rpm", "speed"))
)


def parts(seed=0, seconds=3, **settings):
    return Parts(seed, seconds, rate_hz=RATE_HZ, **settings)


def running(p):
    return p.noise() + 3 * p.wave(23) + p.wave(1)


def at_rpm(rpm, gain=1.0):
    p = parts(int(rpm), speed_hz=rpm / 60)
    return np.array([gain * (rpm / 1800) ** 2 * running(p), 60 * p.speed_hz])


def learned(machine, *signals):
    baselines = Baselines(Policy("vouched"))
    for signal in signals:
        judged(signal, machine, RATE_HZ, baselines=baselines)
    baselines.policy.mode = "fixed"
    return lambda signal: judged(signal, machine, RATE_HZ, baselines=baselines)


def said_live(signal, machine=BARE):
    pipeline = Pipeline(machine, RATE_HZ, baselines=Baselines(Policy("unattended")), live=True)
    said = pipeline.feed(Block(signal[np.newaxis]))
    return pipeline, [j for j in said if j.fault == "vibration_level"]


@pytest.mark.parametrize(
    ("change", "severity", "indicator"),
    [
        (lambda p: 1.6 * running(p), None, ""),
        (lambda p: running(p) + 6 * p.wave(23), None, ""),  # more load, which is not measured
        (lambda p: running(p) + 3 * p.noise(), "warning", "noise"),
        (lambda p: running(p) + 10 * p.noise((1200, 2300)), "alarm", "noise from 1000 to 2500"),
        (lambda p: running(p) + 6 * p.wave(1), "warning", "RMS velocity"),
        (
            lambda p: running(p) + 100 * p.impacts(0.7, 2800, slip=0.2, decay_s=2e-4),
            "warning",
            "kur",
        ),
    ],
)
def test_growth_is_a_finding_that_says_what_the_sensor_hears(change, severity, indicator):
    analysis = learned(BARE, running(parts(1)))(change(parts(2)))
    assert analysis.verdict == ("fault" if severity else "healthy")
    for finding in analysis.findings:
        assert (finding.subject, finding.severity) == (("vibration_level", "de"), severity)
        assert finding.evidence["indicator"].startswith(indicator)
        assert 'hears bearing "b"' in finding.message
        assert finding.measure.name == "acceleration_m_s2"
        assert finding.measure.value == pytest.approx(change(parts(2)).std(), rel=0.02)


def test_each_speed_has_its_own_level_and_another_lends_only_a_wide_limit():
    judge = learned(WITH_SPEED, at_rpm(950), at_rpm(1750))
    assert [judge(at_rpm(rpm)).verdict for rpm in (1000, 1700)] == ["healthy"] * 2
    assert judge(at_rpm(1000, gain=3.2)).verdict == "fault"  # though no louder than at 1750 rpm
    assert [judge(at_rpm(1300, gain)).verdict for gain in (1, 10)] == ["cannot_judge", "fault"]


def test_with_no_speed_reference_faster_running_is_allowed_for():
    judge = learned(replace(BARE, speed_rpm=(900, 1800)), at_rpm(900)[0])
    assert [judge(at_rpm(1800, gain)[0]).verdict for gain in (1, 4)] == ["healthy", "fault"]


def test_the_service_learns_by_itself_ignores_a_minutes_noise_and_warns_of_lasting_growth():
    minute = running(parts(seconds=60))
    gains = [1] * 6 + [4] + [1] * 2 + [4] * 3
    _, said = said_live(np.concatenate([gain * minute for gain in gains]))
    sound_s = [j.time_s for j in said if j.counts and not j.severity]
    assert 120 < sound_s[0] < 360 and not any(360 < s <= 420 or s > 540 for s in sound_s)
    assert 600 < next(j.time_s for j in said if j.severity) <= 660


def test_a_standing_machine_is_not_learned_unattended():
    p = parts(seconds=25)
    pipeline, _ = said_live(p.noise() + p.tone(313))  # a cooling fan
    assert "no shaft or mesh" in pipeline.detectors["vibration_level"].blind


NOISES = {
    "white": lambda p: p.noise(),
    "drifting": lambda p: p.noise() + 0.05 * p.noise().cumsum(),
    "filtered": lambda p: scipy.signal.lfilter(*scipy.signal.butter(6, 0.7), p.noise()),
    "with hum": lambda p: p.noise() + 0.5 * p.tone(50.02) + 0.3 * p.tone(150.06),
}


@pytest.mark.parametrize("noise", NOISES)
def test_a_sensor_that_gives_only_noise_is_neither_healthy_nor_learned(noise):
    signal = NOISES[noise](parts(seconds=12))
    for judge in (learned(rig(), running(parts(1))), learned(rig(), signal)):
        analysis = judge(signal)
        assert analysis.verdict == "cannot_judge" and "only noise" in analysis.reason


def test_a_sensor_far_quieter_than_was_learned_is_not_healthy():
    analysis = learned(BARE, running(parts(1)))(0.1 * running(parts(2)))
    assert analysis.verdict == "cannot_judge" and "far quieter" in analysis.reason


def test_it_yields_to_a_named_fault_but_not_to_nothing():
    p, judge = parts(2), learned(rig(60 * MA_HZ), running(parts(1)))
    damaged = judge(running(p) + 40 * p.impacts(3.59, 2000))
    assert [finding.fault for finding in damaged.findings] == ["bearing_outer"]
    assert [finding.fault for finding in judge(4 * running(p)).findings] == ["vibration_level"]


def test_a_bare_bearing_says_which_numbers_would_name_its_faults():
    pipeline = Pipeline(BARE, RATE_HZ)
    assert "rollers, roller_diameter_mm and pitch_diameter_mm" in pipeline.note("vibration_level")

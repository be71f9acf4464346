"""The service leaves signal out only while nothing is in doubt; a steady fault keeps its grade."""

from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.dsp.vibration.accelerometer import Accelerometer
from edge.methods import DETECTORS
from edge.options import Options, VibrationOptions
from edge.pipeline import Pipeline
from tests.support import gearboxes
from tests.support.simulated import DOUBLY_FED, source
from tests.support.vibration import Parts, judged, rig

RATE_HZ = 4000
RESTLESS = Options(vibration=VibrationOptions(settled_rest_s=0))


@pytest.fixture(autouse=True)
def without_levels():
    with patch.dict(DETECTORS):  # which also restores their order
        del DETECTORS["vibration_level"]
        yield


def shaken(seconds, size=0.0, onset_s=0):
    parts = Parts(seconds=seconds, rate_hz=RATE_HZ)
    impacts = size * parts.impacts(3.6, 1200) * (parts.times_s >= onset_s)
    return parts.noise() * (1 + 0.3 * parts.wave(1)) + parts.wave(1) + impacts


def outer(samples, options=None, gap_at_s=None):
    pipeline = Pipeline(rig(), RATE_HZ, options, live=True)
    pieces = np.split(samples, [gap_at_s * RATE_HZ] if gap_at_s else [])
    said = [j for piece in pieces for j in pipeline.feed(Block(piece[None], gap=True))]
    return pipeline, [j for j in said if j.fault == "bearing_outer"]


def found_s(said):
    return next(j.time_s for j in said if j.severity)


def test_a_sound_bearing_rests_for_up_to_a_minute_and_counts_as_judged_meanwhile():
    pipeline, said = outer(shaken(165))
    assert [j.rest_s for j in said] == [22, 60, 60]
    assert all(b.since_s == a.time_s + a.rest_s for a, b in pairwise(said))
    accounts = pipeline.accounts()
    assert all(one.state == "healthy" and one.judged_share > 0.95 for one in accounts)


def test_a_sensor_that_fails_late_in_a_rest_is_not_yet_a_long_silence():
    samples = shaken(155)
    samples[100 * RATE_HZ :] = np.nan
    pipeline, said = outer(samples)
    assert said[-1].time_s + said[-1].rest_s > 100 > said[-1].time_s + 55
    assert {(one.state, one.stalled_s) for one in pipeline.accounts()} == {("cannot_judge", 0)}


def test_sudden_damage_ends_a_rest_and_is_found_as_soon_as_without_rests():
    samples = shaken(95, size=8, onset_s=50)
    said = outer(samples)[1]
    assert found_s(said) <= found_s(outer(samples, RESTLESS)[1]) + 5
    assert said[-1].severity and said[-1].rest_s


def test_damage_that_stirs_nothing_is_found_after_the_rest(monkeypatch):
    monkeypatch.setattr(Accelerometer, "is_rougher", lambda *_: False)
    said = outer(shaken(70, size=8, onset_s=15))[1]
    assert [bool(j.rest_s) for j in said[:3]] == [True, False, False]
    assert found_s(said) == said[3].time_s


def test_a_gap_ends_a_rest_and_a_recording_has_none():
    assert any(15 < j.time_s < 30 for j in outer(shaken(30), gap_at_s=15)[1])
    assert judged(shaken(30, size=8, onset_s=12), rate_hz=RATE_HZ).findings


def test_a_tooth_that_breaks_during_a_rest_is_blamed_on_its_own_stage(monkeypatch):
    del DETECTORS["bearing_vibration"]
    monkeypatch.setattr(Accelerometer, "is_rougher", lambda *_: False)
    box = gearboxes.Gearbox.drawn(0)
    sound = box.record(seconds=42)
    broken = sound.having(tooth=("slow", "pinion"), loss=0.7, knock=12)
    felt = np.where(sound.parts.times_s < 12, sound.samples(), broken.samples())
    pipeline = Pipeline(box.machine(), gearboxes.RATE_HZ, live=True)
    said = pipeline.feed(Block(np.array([felt, 60 * sound.parts.speed_hz])))
    assert {j.component for j in said if j.fault == "gear" and j.rest_s and j.time_s < 12} == {
        "slow",
        "fast",
    }
    assert {j.component for j in said if j.severity} == {"slow"}


def test_one_loud_map_does_not_make_an_alarm_of_a_bearings_warning():
    quiet, loud = shaken(80, size=4), shaken(80, size=12)
    times_s = np.arange(len(quiet)) / RATE_HZ
    assert outer(loud[: 35 * RATE_HZ], RESTLESS)[1][-1].severity == "alarm"
    said = outer(np.where((times_s > 39) & (times_s < 48), loud, quiet), RESTLESS)[1]
    assert {j.severity for j in said[2:]} == {"warning"}


def test_a_rest_between_lessons_is_no_stall():
    signal = source(DOUBLY_FED, 360, rate_hz=1000, seed=3)
    baselines = Baselines(policy=Policy("unattended"))
    pipeline, learning = Pipeline(DOUBLY_FED, signal.open(), baselines=baselines, live=True), 0
    for block in iter(signal.read, None):
        pipeline.feed(block)
        (account,) = (a for a in pipeline.accounts() if a.subject.fault == "current_anomaly")
        assert not account.stalled_s
        learning += account.reason.startswith("still learning")
    assert learning > 100

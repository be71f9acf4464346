"""Measured rigs, judged after learning from some of their sound records."""

import pytest

from tests.support import rigs
from tests.support.vibration import named


def after_learning(sound):
    baselines, refused = rigs.learned(sound)
    assert not refused
    return lambda record: record.judged(baselines=baselines)


@pytest.mark.parametrize("rpm", [800, 1200])
def test_uestc(shared, rpm):
    first, *others = (r for r in rigs.listed(shared, "uestc") if f"_{rpm}_" in r.name)
    judge = after_learning([first])
    faults = {"healthy": [], "roller": ["vibration_level"]}
    for record in others:
        found = [finding.fault for finding in judge(record).findings]
        assert found == faults.get(record.label, [f"bearing_{record.label}"]), record.name


def test_femto(shared):
    for name, run in rigs.femto(shared).items():
        judge = after_learning([run[5], run[10]])
        assert [bool(judge(run[life]).findings) for life in (15, 20, 100)] == [0, 0, 1], name


def test_the_gearbox_is_never_blamed_on_a_bearing(shared):
    first, *others = rigs.listed(shared, "gearbox")
    judge = after_learning([first])
    assert first.judged().verdict == "healthy"
    assert not any(named(judge(record)) for record in others[3:])


def test_cwrus_fan_end_inner_races_are_named_alone(shared):
    sound, *others = rigs.listed(shared, "cwru_fan")
    judge = after_learning([sound])
    for record in (r for r in others if r.label == "inner"):
        assert [finding.fault for finding in judge(record).findings] == ["bearing_inner"]


def test_the_ims_run_goes_from_healthy_to_warning_to_alarm_and_never_back(shared):
    hours = rigs.ims_run(shared)
    judge = after_learning(hours[:16])
    expected = dict.fromkeys((20, 26, 47, 60, 83), ()) | dict.fromkeys((89, 94), ("warning",))
    expected |= dict.fromkeys((110, 131, 139, 161, 163), ("alarm",))
    for hour, severities in expected.items():
        assert tuple(finding.severity for finding in judge(hours[hour]).findings) == severities

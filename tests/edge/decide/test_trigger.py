import numpy as np
import pytest

from edge.decide.trigger import Trigger
from edge.faults import SITE_LIMIT
from edge.findings import Subject
from edge.methods.base import Observation, Persistence

THREE = Persistence(in_a_row=3)


def seen(score, at_s=0, rule=THREE, **fields):
    return Observation(Subject("gear", "g"), at_s, at_s + 1, score, persistence=rule, **fields)


def outcomes(scores, rule=THREE, trigger=None, **fields):
    """By their first letters; a suspicion is "?"."""
    trigger = trigger or Trigger()
    said = [trigger.take(seen(score, n, rule, **fields)) for n, score in enumerate(scores)]
    return "".join("?" if outcome == "suspicion" else outcome[0] for outcome in said)


def severities(shares, trigger=None, **fields):
    trigger, said = trigger or Trigger(), []
    for share in shares:
        trigger.take(seen(2, alarm_share=share, **fields))
        said.append(trigger.severity)
    return said[2:]


@pytest.mark.parametrize(
    ("scores", "rule", "expected"),
    [
        ([2, 2, 0, 2, 2, 2], THREE, "uusuuf"),
        ([2, 2, 2, 0.85, 0.1, 0.1, 0.1], THREE, "uuffuus"),
        ([2, 2, 2, 0.1, 0.1, 0.9, 0.1], THREE, "uufuufu"),
        ([0.9, 0.9, 0.9, 0.1], THREE, "ss?s"),
        ([2, 0, 2, 2], Persistence(in_a_row=4, spare=1), "usuf"),
        ([2, 2, 2], Persistence(seconds=2.5), "uuf"),
    ],
)
def test_a_finding_comes_and_goes_with_persistence(scores, rule, expected):
    assert outcomes(scores, rule) == expected


def test_what_is_in_doubt_counts_towards_a_finding_but_cannot_make_one():
    trigger = Trigger()
    assert outcomes([2] * 5, trigger=trigger, doubt=True) == "?????"
    assert trigger.take(seen(2)) == "finding"


def test_seconds_do_not_add_up_across_a_break():
    trigger, rule = Trigger(), Persistence(seconds=2.5)
    assert [trigger.take(seen(2, at_s, rule)) for at_s in (0, 1, 50, 51)] == ["unsure"] * 4


@pytest.mark.parametrize(
    ("scores", "rule", "expected"),
    [
        ([2], THREE, "finding"),
        ([0, 2, 2], THREE, "unsure"),
        ([0, 2, 2, 2], Persistence(in_a_row=5), "finding"),
        ([0.9], THREE, "suspicion"),
        ([2, 2], Persistence(seconds=6), "finding"),
        ([0, 2, 2], Persistence(seconds=6), "unsure"),
        ([2, 2], Persistence(seconds=6, at_end=0), "unsure"),
    ],
)
def test_a_recording_cannot_wait(scores, rule, expected):
    outcomes(scores, rule, trigger := Trigger())
    assert trigger.finish(seen(scores[-1], len(scores) - 1, rule)) == expected


def test_a_steady_fault_just_under_an_alarms_size_stays_a_warning():
    shares = 0.97 + 0.02 * np.random.default_rng(0).standard_normal(5000)
    shares[100] = 3
    assert set(severities([*shares, *[1.05] * 5])) == {"warning"}


def test_a_grave_fault_is_an_alarm_at_once_and_a_growing_one_after_three_looks():
    assert severities([0.5, 1.1, 1.1, 0.9]) == ["alarm", "alarm"]
    assert severities([0.5] * 3 + [1.0] * 3) == ["warning"] * 3 + ["alarm"]
    assert severities([0.97] * 3 + [1.3] * 3)[-1] == "alarm"


def test_a_sites_alarm_limit_means_what_it_says():
    assert severities([0.97] * 3 + [1.0] * 3, cause=SITE_LIMIT)[-1] == "alarm"

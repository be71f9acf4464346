from dataclasses import replace

import pytest

from edge.decide.precedence import MEMORY_S, Precedence
from edge.findings import Judgement
from tests.support.simulated import PAPER

SEEN_BY = {
    "stator_winding": "winding",
    "rotor_imbalance": "imbalance",
    "bearing_outer": "bearing_current",
}


def judgement(fault, score, time_s=0.0):
    return Judgement(
        fault, "part", SEEN_BY.get(fault, fault), time_s, score, "warning" if score >= 1 else None
    )


@pytest.mark.parametrize(
    ("cause", "score", "later_s", "explained"),
    [
        ("stator_winding", 5.0, 0, True),
        ("stator_winding", 0.9, 0, False),
        ("stator_winding", 1.1, 0, False),
        ("stator_winding", 5.0, MEMORY_S + 1, False),
        ("gear", 0.8, 0, True),
        ("gear", 0.2, 0, False),
        ("bearing_outer", 5.0, 0, False),
    ],
)
def test_only_a_fresh_cause_of_like_size_explains_a_finding(cause, score, later_s, explained):
    precedence = Precedence(PAPER)
    assert precedence.apply([judgement(cause, score)]) == [judgement(cause, score)]
    (effect,) = precedence.apply([judgement("eccentricity", 2.0, later_s)])
    assert (effect.severity, effect.suspicion) == (
        (None, True) if explained else ("warning", False)
    )
    assert (cause in effect.message) == explained


@pytest.mark.parametrize(
    ("detector", "order", "severity"),
    [
        ("bearing_current", 3.002, None),
        ("bearing_current", 3.03, "warning"),
        ("bearing_vibration", 3.002, "warning"),
    ],
)
@pytest.mark.parametrize("cause", ["eccentricity", "rotor_imbalance"])
def test_a_shaft_fault_explains_only_a_current_line_on_its_harmonic(
    cause, detector, order, severity
):
    race = Judgement(
        "bearing_outer", "main", detector, 0, 1.5, "warning", evidence={"order": order}
    )
    first, second = Precedence(PAPER).apply([race, judgement(cause, 4.0)])
    assert (first.severity, second.severity) == (severity, "warning")


def test_a_standing_cause_counts_at_its_best_until_it_ends():
    precedence, severities = Precedence(PAPER), []
    for time_s, score in enumerate((6.0, 1.5, 0.1)):
        both = [judgement("gear", score, time_s), judgement("eccentricity", 12.0, time_s)]
        severities.append(precedence.apply(both)[1].severity)
    assert severities == [None, None, "warning"]


def test_a_finding_waits_for_a_resting_cause_to_look():
    precedence = Precedence(PAPER)
    precedence.apply([replace(judgement("gear", 0.1), rest_s=50)])
    assert not precedence.apply([judgement("eccentricity", 2.0, 20)])[0].severity
    precedence.apply([judgement("gear", 0.1, 26)])
    assert precedence.apply([judgement("eccentricity", 2.0, 28)])[0].severity

"""A quick part of tests/studies/cross_talk.py: the faults that lie closest together."""

from dataclasses import replace
from functools import cache

import pytest

from edge.options import Options
from sim import Fault
from tests.studies.false_alarms import onsets
from tests.studies.varied import drawn
from tests.support.cross_talk import SITES, right
from tests.support.learned import learned
from tests.support.simulated import source

STEADY_RPM = {"small direct drive": 700, "doubly-fed": 1630, "induction": 1560}


@cache
def commissioned(name):
    site = replace(SITES[name], judge_s=70, signal={"hold_rpm": STEADY_RPM[name]})
    return site, learned(site.machine, [source(site.machine, 50, **site.signal)])


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("small direct drive", "bearing_outer"),
        ("small direct drive", "rotor_imbalance"),
        ("small direct drive", "eccentricity"),
        ("small direct drive", "sensor, open"),
        ("doubly-fed", "stator_winding"),
        ("doubly-fed", "rotor_asymmetry"),
        ("doubly-fed", "eccentricity"),
    ],
)
def test_a_large_fault_gives_its_own_finding_and_no_other(name, label):
    site, baselines = commissioned(name)
    fault = site.faults()[label]
    findings = site.analysis(baselines, fault, times=4).findings
    assert [right(fault, finding) for finding in findings] == [True], findings


def test_a_race_is_named_where_a_far_weaker_mixture_of_slip_and_unbalance_might_lie():
    # The load places that mixture only within 0.12 of an order, which takes in the race's line.
    site, baselines = commissioned("induction")
    fault = site.faults()["bearing_outer"]
    assert [right(fault, found) for found in site.analysis(baselines, fault).findings] == [True]


def test_the_overtone_of_a_broken_bars_line_is_not_a_cage():
    # At full load, four times this machine's slip lies on its cage's order.
    machine, signal = drawn(7121)
    signal |= {"faults": [Fault("rotor_asymmetry", onset_s=1500)], "stops_per_day": 0}
    raised, _ = onsets(machine, 0.5, signal, Options(), seed=7121)
    assert [judgement.fault for judgement in raised] == ["rotor_asymmetry"]

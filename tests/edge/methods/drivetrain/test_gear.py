from dataclasses import replace

import numpy as np
import pytest

from edge.methods.gear_current import gear_orders
from edge.pipeline import Pipeline
from sim import Fault
from sim.scenario import CurrentLine
from tests.support.learned import found, learned
from tests.support.physical import draw, findings
from tests.support.simulated import DOUBLY_FED, PAPER, THREE_CURRENTS, analyzed, is_finding, source

STEADY = {"hold_rpm": 1630, "rate_hz": 4000}
PLANETARY, PARALLEL = DOUBLY_FED.gears


@pytest.fixture(scope="module")
def baselines():
    return learned(DOUBLY_FED, [source(DOUBLY_FED, 40, **STEADY)])


def test_a_parallel_stage_has_sidebands_of_both_its_shafts():
    expected = [1, 97 / 23, 97 - 97 / 23, 96, 97, 98, 97 + 97 / 23, 194]
    assert sorted(gear_orders(PARALLEL).values()) == pytest.approx(expected)


def test_a_planetary_stage_has_the_sidebands_of_sun_planet_and_ring():
    orders = gear_orders(PLANETARY)
    for wheel, rate in (("sun", 3 * 89 / 19), ("planet", 89 / 35), ("ring", 3)):
        assert orders[f"the mesh frequency plus the {wheel}'s tooth rate"] == pytest.approx(
            89 + rate
        )


@pytest.mark.parametrize(
    ("stage", "wheel", "modulation"),
    [
        ("planetary", "sun", "amplitude"),
        ("planetary", "planet", "phase"),
        ("planetary", "ring", "amplitude"),
        ("fast", "wheel", "phase"),
        ("fast", "pinion", "amplitude"),
    ],
)
def test_a_damaged_tooth_names_its_stage_alone(baselines, stage, wheel, modulation):
    fault = Fault("gear", stage, wheel=wheel, modulation=modulation)
    analysis = analyzed(DOUBLY_FED, 35, baselines=baselines, seed=1, faults=[fault], **STEADY)
    assert found(analysis) == {("gear", stage)}
    assert any(wheel in line for line in analysis.findings[0].evidence["grown_lines"])


def test_wear_shows_in_the_mesh_line_and_a_healthy_gearbox_in_none(baselines):
    run = {"baselines": baselines, "seed": 2, **STEADY}
    assert analyzed(DOUBLY_FED, 35, **run).verdict == "healthy"
    (finding,) = analyzed(DOUBLY_FED, 35, lines=[CurrentLine(0.006, 23)], **run).findings
    assert (finding.component, finding.evidence["line"]) == ("fast", "the mesh frequency")
    assert finding.evidence["frequency_hz"] == pytest.approx(23 * 1630 / 60, rel=1e-3)


def test_a_finding_does_not_end_while_a_harmonic_of_the_grid_hides_its_line(baselines):
    # At 1565 rpm the fast stage meshes at 600 Hz, twelve times the grid's frequency.
    run = STEADY | {"hold_rpm": lambda t: np.interp(t, [15, 20], [1630, 1565])}
    signal = source(DOUBLY_FED, 40, lines=[CurrentLine(0.01, 23)], **run)
    pipeline = Pipeline(DOUBLY_FED, signal.open(), baselines=baselines)
    said = [j for block in iter(signal.read, None) for j in pipeline.feed(block)]
    assert {j.severity for j in said if j.component == "fast" and j.counts} == {"warning"}


def test_it_says_what_it_needs():
    assert "[[gear]]" in Pipeline(PAPER, 2000).unavailable["gear"]
    no_tacho = replace(DOUBLY_FED, generator="induction", channels=THREE_CURRENTS)
    assert "speed channel" in Pipeline(no_tacho, 5000).unavailable["gear"]


def test_a_cages_slip_line_that_the_load_brings_onto_a_tooth_rate_is_not_a_fault():
    # At full load this sound generator's twice-slip line reaches the middle wheel's 1.6 Hz.
    site = draw(41049, "cage", voltages=False)
    assert findings(site, hours=0.17) == []


def test_a_slot_line_that_the_slip_carries_into_a_sidebands_window_has_not_grown():
    # This cage has 28 slots and a mesh of order 29. Its baseline is learned at a higher load.
    assert findings(draw(93062, voltages=False), hours=0.68) == []


@pytest.mark.parametrize("onset_s", [150, 175])
def test_the_service_samples_a_sound_gearbox_and_still_names_a_tooth_alone(baselines, onset_s):
    # A pinion's tooth also raises eccentricity's line, and either detector may wake first.
    fault = Fault("gear", "fast", wheel="pinion", onset_s=onset_s, size=0.02)
    signal = source(DOUBLY_FED, onset_s + 70, seed=3, faults=[fault], **STEADY)
    pipeline = Pipeline(DOUBLY_FED, signal.open(), baselines=baselines, live=True)
    said = [j for block in iter(signal.read, None) for j in pipeline.feed(block)]
    looks_s = [j.time_s for j in said if j.component == "fast" and 100 < j.time_s < onset_s]
    assert 1 <= len(looks_s) <= 2
    assert {j.subject for j in said if is_finding(j)} == {("gear", "fast")}
    [account] = [a for a in pipeline.accounts() if a.subject == ("gear", "fast")]
    assert account.judged_share > 0.85


def test_a_slow_stages_tooth_is_named_while_gusts_sweep_the_slips_lines_over_its_own():
    gusts = {"rate_hz": 1000, "hold_rpm": lambda t: 1630 + 70 * np.sin(t / 2.5)}
    known = learned(DOUBLY_FED, [source(DOUBLY_FED, 100, **gusts)])
    fault = Fault("gear", "planetary", wheel="sun")
    analysis = analyzed(DOUBLY_FED, 55, baselines=known, seed=1, faults=[fault], **gusts)
    assert found(analysis) == {("gear", "planetary")}

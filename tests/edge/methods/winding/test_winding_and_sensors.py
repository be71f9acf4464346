import json
from dataclasses import replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.machine import Channel, Machine
from edge.pipeline import Pipeline
from tests.support.plain import judged, named, phases
from tests.support.simulated import THREE_CURRENTS

RATE = 2000
MACHINE = Machine("m", (1200, 1800), THREE_CURRENTS, "doubly-fed", 2, 50, grid_unbalance_percent=0)
T = np.arange(12 * RATE) / RATE


def currents(negative=0.5, amplitude=50.0):
    noise = np.random.default_rng(1).normal(0, 0.3, (3, len(T)))
    return phases(2 * np.pi * 50.02 * T, 3, amplitude, negative) + noise


@pytest.mark.parametrize("rows", [[0, 1, 2], [0, 2, 1]])
def test_a_sudden_change_is_found_within_a_second_in_either_phase_order(rows):
    (finding,) = judged(MACHINE, currents(0.5 + 2j * (T > 5))[rows], RATE).findings
    assert (finding.fault, finding.evidence["test"]) == ("stator_winding", "sudden")
    assert 5 < finding.time_s <= 6
    assert finding.evidence["excess_a"] == pytest.approx(2 / 2**0.5, rel=0.1)


def test_a_phasor_that_turns_without_growing_is_found():
    assert named(judged(MACHINE, currents(np.where(T > 5, -1.8, 1.8)), RATE)) == ["stator_winding"]


def test_a_gross_level_needs_no_change_and_four_percent_is_healthy():
    (finding,) = judged(MACHINE, currents(5.0), RATE).findings
    assert finding.severity == "alarm"
    assert finding.evidence["negative_sequence_percent"] == pytest.approx(10, abs=0.2)
    assert judged(MACHINE, currents(2.0), RATE).verdict == "healthy"


def test_a_brief_grid_dip_is_only_a_suspicion():
    analysis = judged(MACHINE, currents(0.5 + 10 * (abs(T - 5.2) < 0.15)), RATE)
    assert analysis.verdict == "healthy"
    assert "stator_winding" in [suspicion.fault for suspicion in analysis.suspicions]


@pytest.mark.parametrize("follows_load", [False, True])
def test_a_change_of_load_is_not_a_short(follows_load):
    amplitude = np.interp(T, [4, 8], [50, 8])
    negative = 1.5 * (amplitude / 50 if follows_load else 1)
    analysis = judged(MACHINE, currents(negative, amplitude), RATE)
    assert analysis.verdict == "healthy"


def test_a_restart_does_not_take_the_short_as_normal():
    signal = currents(0.5 + 2j * (T > 5))
    before, after = Pipeline(MACHINE, RATE), Pipeline(MACHINE, RATE)
    before.feed(Block(signal[:, : 8 * RATE]))
    after.restore(json.loads(json.dumps(before.snapshot())))
    judgements = after.feed(Block(signal[:, 8 * RATE :]))
    assert {j.severity for j in judgements if j.fault == "stator_winding"} == {"warning"}


FAILURES = {
    "open": lambda x: np.random.default_rng(2).normal(0, 0.3, len(x)),
    "stuck": lambda x: np.full(len(x), 23.0),
    "clipped": lambda x: x.clip(-35, 35),
    "reversed": lambda x: -x,
    "mismatched": lambda x: 0.6 * x,
}


@pytest.mark.parametrize("onset_s", [0, 4.3])
@pytest.mark.parametrize(("row", "problem"), [*zip([0, 1, 2, 1, 0], FAILURES, strict=True)])
def test_a_failed_sensor_is_named_and_the_winding_is_not_blamed(row, problem, onset_s):
    signal = currents()
    signal[row] = np.where(onset_s <= T, FAILURES[problem](signal[row]), signal[row])
    (finding,) = judged(MACHINE, signal, RATE).findings
    assert finding.subject == ("sensor", THREE_CURRENTS[row].name)
    assert finding.evidence["problem"] == problem


def test_a_phase_that_really_is_open_is_not_blamed_on_its_sensor():
    assert named(judged(MACHINE, currents(negative=-50.0), RATE)) == ["stator_winding"]


def test_a_frozen_converter_is_told_from_a_stop():
    signal = currents()
    signal[:, 5 * RATE + 3 :] = signal[:, [5 * RATE + 3]]
    assert set(named(judged(MACHINE, signal, RATE))) == {"sensor"}
    assert named(judged(MACHINE, currents() * (T < 5), RATE)) == []


@pytest.mark.parametrize("rate_hz", [500, 1000, 10_000])
def test_a_clean_or_coarsely_stepped_sine_is_not_clipped(rate_hz):
    sine = phases(2 * np.pi * 50 * (np.arange(5 * rate_hz) + 0.5) / rate_hz)
    for signal in (sine, np.round(40 * sine)):
        assert judged(MACHINE, signal, rate_hz).verdict == "healthy"


def test_a_dead_speed_sensor_is_reported_while_current_flows():
    machine = replace(MACHINE, channels=(*THREE_CURRENTS, Channel("tacho", "speed")))
    running = phases(2 * np.pi * 50 * np.arange(70 * 1000) / 1000)
    (finding,) = judged(machine, np.vstack([running, 0 * running[0]]), 1000).findings
    assert finding.subject == ("sensor", "tacho")

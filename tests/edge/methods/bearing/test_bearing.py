import json
from dataclasses import replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.machine import Bearing, BearingOrders, Machine
from edge.methods.bearing_current import Spectrum
from edge.options import Options
from edge.pipeline import Pipeline
from sim import Fault
from sim.scenario import comb
from tests.support.physical import draw
from tests.support.plain import judged, named, phases, shaft_angle, wander
from tests.support.simulated import (
    DIRECT_DRIVE,
    DOUBLY_FED,
    PAPER,
    PAPER_SIGNAL,
    THREE_CURRENTS,
    analyzed,
    is_finding,
    source,
)

RATE = 500
ORDERS = PAPER.bearings[0].orders.by_fault()


def turbine(seconds, speed=None, seed=0):
    """Time, shaft angle and sensor noise, as dense as 2 % at 2 kHz."""
    rng = np.random.default_rng(seed)
    t = np.arange(seconds * RATE) / RATE
    speed_hz = 9.5 + 3 * np.sin(t / 40 + seed) + 0.4 * np.sin(t / 5) if speed is None else speed(t)
    return t, shaft_angle(speed_hz, RATE), rng.normal(0, 0.01, len(t))


def steady(t):
    return np.full(len(t), 10.4)


@pytest.mark.parametrize("modulation", ["amplitude", "phase"])
@pytest.mark.parametrize(
    ("fault", "offset"), [*zip(ORDERS, (0.02, -0.02, 0.013, -0.02), strict=True)]
)
def test_each_fault_is_named_alone_and_soon(fault, offset, modulation):
    t, angle, noise = turbine(200)
    order = ORDERS[fault] * (1 + offset)
    line = 0.002 * np.cos(order * angle) * (t > 80)
    am, pm = (line, 0) if modulation == "amplitude" else (0, line)
    (finding,) = judged(PAPER, (1 + am) * np.cos(6 * angle + pm) + noise, RATE).findings
    assert (finding.fault, finding.component, finding.severity) == (fault, "main", "warning")
    assert 80 < finding.time_s < 80 + 75
    assert finding.evidence["order"] == pytest.approx(order, abs=0.006)
    assert finding.evidence["modulation"] == modulation
    assert finding.evidence["depth_percent"] == pytest.approx(0.2, rel=0.35)


@pytest.mark.parametrize("fault", ORDERS)
def test_a_fault_present_from_the_first_sample_is_found(fault):
    assert named(analyzed(PAPER, 150, seed=3, faults=[Fault(fault)], **PAPER_SIGNAL)) == [fault]


@pytest.mark.parametrize(("fault", "seconds"), [("bearing_inner", 3000), ("bearing_cage", 5000)])
def test_a_slow_direct_drive_needs_no_tuning(fault, seconds):
    faults = [Fault(fault, onset_s=1500, size=0.002, order_offset=0.011)]
    (finding,) = analyzed(DIRECT_DRIVE, seconds, rate_hz=200, faults=faults).findings
    assert finding.fault == fault and finding.time_s > 1500


@pytest.mark.parametrize("depth", [0, 0.01])
def test_lulls_that_end_every_whole_frame_do_not_blind_a_slow_direct_drive(depth):
    t = np.arange(1400 * 100) / 100
    angle = shaft_angle(0.18 + 0.015 * np.sin(t / 70), 100)
    order = DIRECT_DRIVE.bearings[0].orders.outer
    am = 0.02 * np.cos(3 * angle) + 0.01 * np.cos(12 * angle) + depth * np.cos(order * angle)
    currents = phases(48 * angle) * (1 + am) * (t % 200 < 170)
    currents += np.random.default_rng(0).normal(0, 0.01, currents.shape)
    analysis = judged(DIRECT_DRIVE, currents, 100)
    assert named(analysis) == ["bearing_outer"] * bool(depth)
    assert analysis.verdict == ("fault" if depth else "healthy")


def test_a_grid_tied_machine_is_watched_through_its_speed_channel():
    faults = [Fault("bearing_outer", onset_s=30, size=0.003)]
    assert named(analyzed(DOUBLY_FED, 70, rate_hz=4000, faults=faults)) == ["bearing_outer"]


def test_one_current_serves_where_the_lower_sideband_folds_onto_the_fundamental():
    machine = replace(DOUBLY_FED, channels=(DOUBLY_FED.channels[0], DOUBLY_FED.channels[3]))
    faults = [Fault("bearing_outer", size=0.004)]
    assert named(analyzed(machine, 60, rate_hz=4000, faults=faults)) == ["bearing_outer"]


def test_without_a_speed_it_says_what_it_needs():
    machine = replace(DOUBLY_FED, generator="induction", channels=DOUBLY_FED.channels[:3])
    assert "speed channel" in Pipeline(machine, 4000).unavailable["bearing_current"]


def test_at_one_speed_a_line_that_arrives_is_a_finding_and_one_always_there_a_suspicion():
    t, angle, noise = turbine(200, steady)
    line = 0.004 * np.cos(3.06 * angle)
    arrives = judged(PAPER, (1 + line * (t > 100)) * np.cos(6 * angle) + noise, RATE)
    assert [finding.evidence["proof"] for finding in arrives.findings] == ["arrived"]
    always = judged(PAPER, (1 + line) * np.cos(6 * angle) + noise, RATE)
    assert always.verdict == "healthy"
    assert [suspicion.fault for suspicion in always.suspicions] == ["bearing_outer"]


@pytest.mark.parametrize("order", [3.0, 3.06])
def test_an_old_line_that_the_power_factor_turns_into_amplitude_has_not_arrived(order):
    t, angle, noise = turbine(200, steady)
    line = 0.004 * np.cos(order * angle) * np.where(t > 100, 1, 1j)
    assert not judged(PAPER, ((1 + line) * np.exp(6j * angle)).real + noise, RATE).findings


@pytest.mark.parametrize("order", [2.985, 3.012, 3.03])
def test_a_line_is_seen_beside_a_stronger_shaft_harmonic(order):
    _, angle, noise = turbine(150)
    am = 0.006 * np.cos(3 * angle) + 0.003 * np.cos(order * angle)
    assert named(judged(PAPER, (1 + am) * np.cos(6 * angle) + noise, RATE)) == ["bearing_outer"]


def test_sidebands_and_harmonics_of_one_fault_are_not_other_faults():
    _, angle, noise = turbine(200)
    inner = 4.9
    lines = {inner: 0.02, inner - 1: 0.004, 8 - inner: 0.004}  # on the roller and outer windows
    am = sum(size * np.cos(order * angle) for order, size in lines.items())
    assert named(judged(PAPER, (1 + am) * np.cos(6 * angle) + noise, RATE)) == ["bearing_inner"]


@pytest.mark.parametrize(("partner", "found"), [(0, ["bearing_outer"]), (0.01, [])])
def test_at_a_stated_speed_a_gears_sideband_explains_a_line_only_with_its_partner(partner, found):
    # The planetary stage meshes at order 3.712, and its planet's tooth rate is 0.106.
    machine = replace(DOUBLY_FED, generator="induction", speed_rpm=(1500, 1530))
    machine = replace(machine, channels=machine.channels[:3])
    t = np.arange(60 * 1000) / 1000
    angle = 2 * np.pi * 25.25 * t
    am = (0.01 * np.cos(3.606 * angle) + partner * np.cos(3.818 * angle)) * (t > 30)
    currents = phases(2 * np.pi * 50 * t) * (1 + am)
    currents += np.random.default_rng(0).normal(0, 0.003, currents.shape)
    assert named(judged(machine, currents, 1000)) == found


@pytest.mark.parametrize(("below", "found"), [(0, ["bearing_inner"]), (0.008, [])])
def test_at_a_stated_speed_a_lone_line_that_arrives_on_a_high_harmonic_is_the_bearing(below, found):
    bearings = (Bearing("main", BearingOrders(3.5, 7.03, 2.3, 0.39)),)
    machine = Machine("slow", (1000, 1016), THREE_CURRENTS, "induction", 3, 50, bearings=bearings)
    t = np.arange(80 * 600) / 600
    angle = 2 * np.pi * 16.85 * t
    am = 0.003 * np.cos(angle) + (0.01 * np.cos(7 * angle) + below * np.cos(5 * angle)) * (t > 45)
    currents = phases(2 * np.pi * 50 * t) * (1 + am)
    currents += np.random.default_rng(0).normal(0, 0.003, currents.shape)
    assert named(judged(machine, currents, 600)) == found


def test_two_bearings_and_two_faults_are_told_apart():
    other = Bearing("rear", BearingOrders(3.59, 5.41, 2.37, 0.41))
    machine = replace(PAPER, bearings=(*PAPER.bearings, other))
    _, angle, noise = turbine(120)
    am = 0.004 * np.cos(3.6 * angle) + 0.004 * np.cos(4.93 * angle)
    found = judged(machine, (1 + am) * np.cos(6 * angle) + noise, RATE).findings
    assert {f.subject for f in found} == {("bearing_outer", "rear"), ("bearing_inner", "main")}


def test_a_warning_becomes_an_alarm_as_the_line_grows():
    t, angle, noise = turbine(300)
    current = (1 + np.interp(t, [100, 300], [0.002, 0.012]) * np.cos(3.06 * angle)) * np.cos(
        6 * angle
    )
    judgements = Pipeline(PAPER, RATE).feed(Block((current + noise)[np.newaxis]))
    states = [j.severity for j in judgements if j.fault == "bearing_outer"]
    changes = [new for old, new in zip(["", *states], states, strict=False) if new != old]
    assert changes == [None, "warning", "alarm"]


def test_a_repaired_bearing_is_judged_healthy_again():
    t, angle, noise = turbine(600)
    current = (1 + 0.01 * np.cos(3.06 * angle) * (t < 60)) * np.cos(6 * angle) + noise
    judgements = Pipeline(PAPER, RATE).feed(Block(current[np.newaxis]))
    states = [j.severity for j in judgements if j.fault == "bearing_outer"]
    assert "warning" in states and states[-1] is None


def test_a_sound_bearing_looks_sound_and_a_finding_gives_its_size():
    t, angle, noise = turbine(200)
    am = 0.01 * np.cos(2 * np.pi * 36 * t) + 0.004 * np.cos(4.9 * angle) * (t > 100)
    said = Pipeline(PAPER, RATE).feed(Block(((1 + am) * np.cos(6 * angle) + noise)[np.newaxis]))
    said = [j for j in said if j.detector == "bearing_current"]
    sound = [j for j in said if not (j.severity or j.suspicion)]
    assert np.median([j.score for j in sound]) < 0.1
    assert all(j.measure.value <= j.measure.smallest for j in sound)
    sizes = [j.measure.value for j in said if j.severity]
    assert sizes and sizes == pytest.approx([0.4] * len(sizes), rel=0.35)


def test_one_burst_at_a_fault_order_raises_nothing():
    t, angle, noise = turbine(200)
    burst = 0.2 * np.cos(3.06 * angle) * (abs(t - 100) < 1.5)
    assert named(judged(PAPER, (1 + burst) * np.cos(6 * angle) + noise, RATE)) == []


@pytest.mark.parametrize("kind", ["tone", "amplitude"])
def test_a_comb_raises_nothing_as_the_speed_steps_between_its_teeth(kind):
    """At each of these speeds some tooth of the comb lies at order 3.06, or beside it."""
    teeth_hz = 11.0 * np.array([2, 3, 2, 3] if kind == "amplitude" else [6, 8, 7, 9])
    speeds_hz = teeth_hz / (3.06 if kind == "amplitude" else 9.06)
    knots = np.repeat(100 * np.arange(4), 2) + [0, 92] * 4
    t, angle, noise = turbine(400, lambda t: np.interp(t, knots, np.repeat(speeds_hz, 2)))
    lines = sum(0.006 * np.cos(2 * np.pi * 11 * k * t + k * k) for k in range(1, 12))
    current = (1 + lines) * np.cos(6 * angle) if kind == "amplitude" else np.cos(6 * angle) + lines
    assert named(judged(PAPER, current + noise, RATE)) == []


@pytest.mark.parametrize("before_hz", [8.2, 8.35, 8.5, 11.5, 12.0, 12.4])
def test_a_fixed_line_that_a_change_of_speed_brings_to_the_cage_has_not_arrived(before_hz):
    t, angle, noise = turbine(200, lambda t: np.interp(t, [100, 110], [before_hz, 10.0]))
    current = np.cos(6 * angle + 0.005 * np.cos(2 * np.pi * 3.86 * t)) + noise
    assert named(judged(PAPER, current, RATE)) == []


def test_blade_passing_that_swells_and_fades_raises_nothing():
    t, angle, noise = turbine(600)
    rng = np.random.default_rng(5)
    pm = 0.01 * (
        wander(rng, t, 3, 0.5) * np.cos(3 * angle) + wander(rng, t, 3, 0.5) * np.sin(3 * angle)
    )
    assert named(judged(PAPER, np.cos(6 * angle + pm) + noise, RATE)) == []


@pytest.mark.parametrize(("order", "found"), [(3.0, []), (3.004, ["bearing_outer"])])
def test_blade_passing_may_return_from_nothing_but_never_beside_its_order(order, found):
    t, angle, noise = turbine(170, steady)
    pm = np.interp(t, [100, 130], [0, 0.005]) * np.cos(order * angle)
    assert named(judged(PAPER, np.cos(6 * angle + pm) + noise, RATE)) == found


def test_a_fast_shaft_is_looked_at_now_and_then_but_a_finding_comes_with_every_frame():
    t, angle, noise = turbine(140, lambda t: np.full(len(t), 26.0))
    current = (1 + 0.004 * np.cos(3.06 * angle) * (t > 80)) * np.cos(3 * angle) + noise
    fast = replace(PAPER, speed_rpm=(720, 1560), pole_pairs=3)
    said = Pipeline(fast, RATE, live=True).feed(Block(current[None]))
    said = [j for j in said if j.fault == "bearing_outer"]
    assert np.diff([j.since_s for j in said if 45 < j.time_s < 80]) == pytest.approx(10, abs=2.1)
    assert np.diff([j.since_s for j in said if is_finding(j)]) == pytest.approx(50 / 26, abs=0.05)


def test_the_image_that_a_harmonic_makes_of_a_line_is_no_second_fault():
    # With two pole pairs, the fifth and seventh harmonics put order 3.74 at 8.26.
    orders = BearingOrders(outer=4.87, inner=8.2, ball_spin=1.87, cage=0.37)
    machine = replace(PAPER, pole_pairs=2, bearings=(Bearing("main", orders),))
    _, angle, noise = turbine(160)
    phase = 2 * angle + 0.01 * np.cos(3.74 * angle)
    current = np.cos(phase) + 0.06 * np.cos(5 * phase) + 0.04 * np.cos(7 * phase) + noise / 4
    assert [found.fault for found in judged(machine, current, RATE).findings] == ["bearing_roller"]


def test_a_healthy_hour_of_gusts_stops_and_lines_raises_nothing():
    lines = (*comb(11, 0.004), *comb(11, 0.004, 14, "tone"))
    options = PAPER_SIGNAL | {"rate_hz": 1000, "stops": [(900, 120), (2500, 40)], "lines": lines}
    assert analyzed(PAPER, 3600, seed=7, **options).verdict == "healthy"


def test_a_tone_is_no_modulation_because_another_passes_its_partners_place():
    lines = (*comb(11, 0.004), *comb(11, 0.004, 14, "tone"))
    options = PAPER_SIGNAL | {"rate_hz": 1000, "stops": [(300, 120), (800, 40)], "lines": lines}
    assert not analyzed(PAPER, 1200, seed=7, **options).findings


def test_evidence_outlasts_a_restart():
    t, angle, noise = turbine(160, steady)
    current = ((1 + 0.004 * np.cos(3.06 * angle) * (t > 80)) * np.cos(6 * angle) + noise)[None]
    before, after = Pipeline(PAPER, RATE), Pipeline(PAPER, RATE)
    before.feed(Block(current[:, : 140 * RATE]))
    after.restore(json.loads(json.dumps(before.snapshot(), allow_nan=False)))
    judgements = after.feed(Block(current[:, 140 * RATE :]))
    assert {j.severity for j in judgements if j.fault == "bearing_outer"} == {"warning"}


def test_the_published_method_finds_a_line_after_its_window_has_filled():
    t, angle, noise = turbine(2600)
    current = (1 + 0.004 * np.cos(3.05 * angle) * (t > 1200)) * np.cos(6 * angle) + noise
    options = Options(bearing_method="published")
    (finding,) = judged(PAPER, current, RATE, options=options).findings
    assert (finding.fault, finding.evidence["order"]) == (
        "bearing_outer",
        pytest.approx(3.05, abs=0.011),
    )
    assert finding.time_s > 1200 + 300


def test_the_service_samples_a_sound_fast_shaft_and_wakes_for_a_fault(monkeypatch):
    made_s, take = [], Spectrum.take
    monkeypatch.setattr(Spectrum, "take", lambda bank, f: (made_s.append(f.end_s), take(bank, f)))
    fault = Fault("bearing_outer", onset_s=120)
    signal = source(DOUBLY_FED, 180, rate_hz=1000, faults=[fault])
    pipeline = Pipeline(DOUBLY_FED, signal.open(), live=True)
    said = [j for block in iter(signal.read, None) for j in pipeline.feed(block)]
    assert 4 <= sum(60 < end_s < 120 for end_s in made_s) <= 8  # of 24 or more
    assert {j.fault for j in said if j.severity} == {"bearing_outer"}
    assert min(a.judged_share for a in pipeline.accounts() if "bearing" in a.subject.fault) > 0.9


def test_a_line_far_stronger_than_the_shafts_is_not_hidden_as_their_image_in_the_grid():
    # The race's line lies at twice the grid's frequency less the slow winding's speed.
    site = draw(3002, "two-speed", voltages=False, tachometer=False)
    options = site.options | {"flow_m_s": 5, "weather": 0, "rate_hz": 1500}
    analysis = analyzed(site.machine, 60, **options, faults=[Fault("bearing_outer", size=0.01)])
    assert "bearing_outer" in {j.fault for j in [*analysis.findings, *analysis.suspicions]}

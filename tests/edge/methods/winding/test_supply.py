"""The winding on real grids and behind converters: with voltages, a bound, or neither."""

import json
from dataclasses import replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.dsp import phasors
from edge.machine import Channel
from edge.methods.winding.laws import Fit, packed, products, unpacked
from edge.pipeline import Pipeline
from tests.support import circuits
from tests.support.circuits import RATE_HZ, direct_drive, grid_signal, on_grid, times, wandering
from tests.support.learned import learned
from tests.support.plain import ArraySource, judged, named

SHORT = 0.017 * np.exp(2j)  # 1 % of a phase's turns
SENSED = ["phase", "three lines", "two lines"]


def winding(pipeline, signal):
    return [j for j in pipeline.feed(Block(signal)) if j.fault == "stator_winding"]


def restarted(pipeline, machine):
    after = Pipeline(machine, RATE_HZ, live=True)
    after.restore(json.loads(json.dumps(pipeline.snapshot(), allow_nan=False)))
    return after


@pytest.mark.parametrize("wiring", SENSED)
@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]])
def test_voltages_give_their_sequences_and_the_power(wiring, order):
    angle = 2 * np.pi * 50 * times(2)
    currents, voltages = circuits.three(angle, 0.6 - 0.2j), circuits.three(angle, 1, 0.02j)
    samples = circuits.measured(currents[order], voltages[order], wiring)
    found = phasors.measure(on_grid(wiring), samples, RATE_HZ, 50)
    assert found.voltage_v == pytest.approx(689.5, rel=0.003)
    assert found.voltage_unbalance == pytest.approx(0.02, abs=0.002)
    rated_va = 1.5 * circuits.VOLTS * circuits.AMPERES
    assert found.power_va == pytest.approx((0.6 + 0.2j) * rated_va, rel=0.005)


def test_the_fit_finds_a_law_and_doubts_what_it_has_not_seen():
    causes = np.random.default_rng(1).normal(size=(50, 2, 2)) @ [1, 1j] * [1, 0]
    seen = np.column_stack([causes, causes @ [2 - 3j, 5]])
    means = unpacked(packed(np.mean([products(row) for row in seen], axis=0)))
    fit = Fit(means, 50, 2, {0: 10.0, 1: 10.0}, error=0.01)
    assert fit.coefficients[0] == pytest.approx(2 - 3j, abs=1e-5)
    assert fit.doubt(np.array([1, 0, 0])) < 0.01
    assert fit.doubt(np.array([0, 1, 0])) == pytest.approx(30)


@pytest.mark.parametrize("wiring", SENSED)
def test_a_small_short_is_told_from_a_wandering_grid(wiring):
    t = times(170)
    load = 0.6 + 0.3 * np.sin(t / 9) + 0.3j * (t > 90)
    signal = grid_signal(t, wiring, wandering(t), SHORT * (t > 150), load)
    (finding,) = judged(on_grid(wiring), signal, RATE_HZ).findings
    assert finding.fault == "stator_winding" and 150 < finding.time_s < 165
    assert finding.measure.value == pytest.approx(17, rel=0.15)


def test_a_short_that_moves_a_weak_grid_is_not_put_down_to_it():
    t = times(60)
    signal = grid_signal(t, short=SHORT * (t > 40), line=0.02 + 0.1j)
    assert named(judged(on_grid(), signal, RATE_HZ)) == ["stator_winding"]


@pytest.mark.parametrize(("short", "grid"), [(8 * SHORT, 0.0), (0.0, 0.02)])
def test_a_weak_grid_does_not_excuse_a_standing_short(short, grid):
    signal = grid_signal(times(20), grid=grid, short=short, line=0.02 + 0.1j)
    assert named(judged(on_grid(), signal, RATE_HZ)) == ["stator_winding"] * bool(short)


@pytest.mark.parametrize("step_s", [86, 90, 94, 98])
def test_a_short_that_undoes_a_step_of_the_grid_is_not_put_down_to_the_sensors(step_s):
    t = times(125)
    grid = 0.008 * np.exp(1j * t / 10) * (t < 70) + SHORT * circuits.LEAKAGE * (t > step_s)
    signal = grid_signal(t, grid=grid, short=SHORT * (t > step_s + 10))
    assert named(judged(on_grid(), signal, RATE_HZ)) == ["stator_winding"]


def test_each_winding_of_a_two_speed_generator_has_its_own_law():
    t = times(170)
    slow, running = t > 90, abs(t - 90) > 3
    fast_signal = grid_signal(t, grid=wandering(t), load=0.6 + 0.4j)
    slow_signal = grid_signal(t, grid=wandering(t), short=3 * SHORT * (t > 150), load=0.6 + 0.4j)
    signal = np.where(slow, slow_signal, fast_signal)
    signal[:3] *= np.where(slow, 0.4, 1) * running
    machine = replace(
        on_grid(),
        generator="induction",
        speed_rpm=(1000, 1517),
        speed_bands_rpm=((1000, 1012), (1500, 1517)),
    )
    with_tacho = replace(machine, channels=(*machine.channels, Channel("rpm", "speed")))
    for one, rows in ((machine, signal), (with_tacho, [*signal, np.where(slow, 1006, 1510)])):
        (finding,) = judged(one, np.array(rows), RATE_HZ).findings
        assert finding.fault == "stator_winding" and finding.time_s > 150


def test_a_baseline_finds_a_standing_short_on_another_day():
    t, later = times(120), times(20)
    baselines = learned(on_grid(), [ArraySource(grid_signal(t, grid=wandering(t)), RATE_HZ)])
    for short, faults in ((0, []), (SHORT, ["stator_winding"])):
        signal = grid_signal(later, grid=-0.012j, short=short, load=0.4)
        assert named(judged(on_grid(), signal, RATE_HZ, baselines=baselines)) == faults


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]])
@pytest.mark.parametrize("gains", [(1.004, 0.996), (0.996, 1.004)])
def test_two_voltage_sensors_that_drift_apart_are_not_taken_for_a_short(order, gains):
    machine, t, later = on_grid("two lines"), times(120), times(20)

    def signal(t, **how):
        currents, volts = np.vsplit(grid_signal(t, **how)[[*order, *np.add(order, 3)]], 2)
        return np.vstack([currents, volts[:2] - volts[1:]])

    baselines = learned(machine, [ArraySource(signal(t, grid=wandering(t)), RATE_HZ)])
    for short, faults in ((0, []), (3 * SHORT, ["stator_winding"])):
        drifted = signal(later, short=short) * np.array([1, 1, 1, *gains])[:, np.newaxis]
        assert named(judged(machine, drifted, RATE_HZ, baselines=baselines)) == faults


@pytest.mark.parametrize("wiring", ["phase", "none"])
def test_a_short_is_never_sound_again_though_the_grid_cancels_it(wiring):
    t, machine = times(150), on_grid(wiring, 0)
    short = (1 if wiring == "phase" else 2) * SHORT * (t > 30)
    cancelling = np.interp(t, [50, 90, 120, 150], [0, 1, 1, 0]) * circuits.LEAKAGE * short
    signal = grid_signal(t, wiring, 0.001 + cancelling, short)
    first = Pipeline(machine, RATE_HZ, live=True)
    judgements = winding(first, signal[:, : 100 * RATE_HZ])
    standing = [j for j in judgements if j.time_s > 45]
    standing += winding(restarted(first, machine), signal[:, 100 * RATE_HZ :])
    assert len(standing) > 40 and all(j.severity for j in standing)


@pytest.mark.parametrize("wiring", ["phase", "none"])
def test_a_short_that_has_gone_is_judged_sound_by_the_test_that_found_it(wiring):
    t = times(70)
    signal = grid_signal(t, wiring, 0.001, 2 * SHORT * (abs(t - 41) < 10))
    judgements = winding(Pipeline(on_grid(wiring, 0), RATE_HZ), signal)
    size = max(j.measure.value for j in judgements if j.severity)
    assert not judgements[-1].severity and judgements[-1].measure.smallest < size


@pytest.mark.parametrize("machine", [on_grid(), on_grid("none"), on_grid("none", 0)])
def test_dips_and_reactive_steps_never_alarm(machine):
    t = times(60)
    dips = sum(
        depth / 3 * (abs(t - middle_s) < duration_s / 2)
        for middle_s, duration_s, depth in ((10, 1.0, 0.06), (18.1, 0.7, 0.3), (26, 2.0, 0.5))
    )
    load = 0.25 + np.where(t > 41, -0.3j, 0.3j)
    signal = grid_signal(t, "phase", 0.006 - dips, load=load)[: len(machine.channels)]
    analysis = judged(machine, signal, RATE_HZ)
    assert analysis.verdict == "healthy"


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({"grid": 0.019}, False),
        ({"short": 0.08}, False),
        ({"short": 0.08, "coil": 0.01}, True),
        ({"short": 0.25}, True),
    ],
)
def test_inside_the_bound_only_a_coil_makes_a_finding(changes, found):
    t = times(24)
    changes = {"grid": 0.0} | {key: size * (t > 10) for key, size in changes.items()}
    analysis = judged(on_grid("none", 2), grid_signal(t, "none", **changes), RATE_HZ)
    assert named(analysis) == ["stator_winding"] * found
    assert found or "stator_winding" in [suspicion.fault for suspicion in analysis.suspicions]


@pytest.mark.parametrize(
    ("negative_v", "negative_i", "faults"),
    [
        (0.02j, 0.0, ["stator_winding"]),  # a stiff controller
        (0.0, 0.03, ["stator_winding"]),  # a stiff voltage
        (0.02j, -0.05, []),  # the converter's own unbalance, through a reactance of 0.4
    ],
)
def test_behind_a_converter_a_short_shows_in_either(negative_v, negative_i, faults):
    t = times(50)
    angle, after = circuits.drive_angle(t), t > 30
    currents = circuits.three(angle, 0.8, negative_i * after)
    signal = circuits.measured(currents, circuits.three(angle, 1, negative_v * after), "phase")
    assert named(judged(direct_drive("phase"), signal, RATE_HZ)) == faults


SPOILED = {
    "dead": (lambda v: v * [[1], [0], [1]], {"vb"}),
    "reversed": (lambda v: v * [[-1], [1], [1]], {"va"}),
    "swapped": (lambda v: v[[1, 0, 2]], {"va", "vb"}),
    "mismatched": (lambda v: v * [[1], [1], [0.7]], {"vc"}),
    "clipped": (lambda v: np.vstack([v[0].clip(-400, 400), v[1:]]), {"va"}),
    "a little low": (lambda v: v * [[0.93], [1], [1]], set()),
    "a little late": (lambda v: np.vstack([0.95 * v[0] + 0.07 * np.roll(v[0], 1), v[1:]]), set()),
}


@pytest.mark.parametrize("problem", SPOILED)
def test_a_failed_voltage_sensor_never_blames_the_winding(problem):
    t, (spoil, channels) = times(64), SPOILED[problem]
    signal = grid_signal(t, grid=wandering(t))
    signal[3:] = np.where(t > 45, spoil(signal[3:]), signal[3:])
    findings = judged(on_grid(), signal, RATE_HZ).findings
    assert {f.subject for f in findings} == {("sensor", name) for name in channels}
    assert all(f.evidence["problem"] == problem for f in findings)


def test_currents_that_the_grid_turns_backwards_at_no_load_do_not_blame_the_voltages():
    angle = 2 * np.pi * 50 * times(20)
    currents, voltages = circuits.three(angle, 0.02, -0.11j), circuits.three(angle, 1, 0.02)
    assert not judged(on_grid(), circuits.measured(currents, voltages, "phase"), RATE_HZ).findings


def test_with_dead_voltages_a_large_short_is_still_found_and_the_loss_is_told():
    t, pipeline = times(20), Pipeline(on_grid(), RATE_HZ)
    signal = grid_signal(t, short=0.3 * (t > 10))
    signal[3:] = 0
    judgements = winding(pipeline, signal)
    assert [bool(j.severity) for j in (judgements[2], judgements[-1])] == [False, True]
    assert "voltage sensors cannot be trusted" in pipeline.note("winding")


@pytest.mark.parametrize(
    ("machine", "words"),
    [(on_grid("none"), "small shorts are only suspected"), (direct_drive(), "weakly watched")],
)
def test_a_set_up_without_voltages_is_told_its_limit(machine, words):
    assert words in Pipeline(machine, RATE_HZ).note("winding")
    assert not Pipeline(on_grid(), RATE_HZ).note("winding")

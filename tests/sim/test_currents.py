from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import j0, j1

from edge.machine import Channel
from sim import Fault
from sim.scenario import comb
from tests.support.phasors import peak, phasor, sequences
from tests.support.simulated import (
    DOUBLY_FED,
    INDUCTION,
    PAPER,
    PURE,
    THREE_CURRENTS,
    TIDAL,
    signal,
    with_channels,
)

RATED_PEAK_A = 100 * 2**0.5
THREE_PHASE = with_channels(PAPER, *THREE_CURRENTS)
STEADY = PURE | {"hold_load": 1.0}


def grid(made, rate_hz=5000):
    return 50 * np.arange(len(made.revs)) / rate_hz


def sidebands(made, carrier, cycles):
    """The lower and the upper one, over the rated peak."""
    return [peak(made.samples[0], carrier + side * cycles) / RATED_PEAK_A for side in (-1, 1)]


def test_a_pure_current_is_a_sinusoid_of_the_electrical_angle():
    made = signal(PAPER, 20, **STEADY)
    expected = RATED_PEAK_A * np.cos(2 * np.pi * 6 * made.revs)
    assert np.ptp(made.speed_hz) > 0.3
    assert np.abs(made.samples[0] - expected).max() < 1e-4


def test_phase_is_still_precise_after_two_months():
    made = signal(PAPER, 32, start_s=60 * 86400, hold_rpm=600, **STEADY)
    current, cycles = made.samples[0], 60 * np.arange(64000) / 2000
    fitted = (phasor(current, cycles) * np.exp(2j * np.pi * cycles)).real
    assert np.abs(current - fitted).max() < 1e-5 * RATED_PEAK_A


def test_interpolating_the_dynamics_leaves_no_lines():
    current = signal(INDUCTION, 64, turbulence=0.3, **PURE).samples[0]
    spectrum = np.abs(np.fft.rfft(current * np.kaiser(len(current), 20)))
    frequencies = np.fft.rfftfreq(len(current), 1 / 5000)
    assert spectrum[np.abs(frequencies - 50) > 12].max() < 1e-6 * spectrum.max()


@pytest.mark.parametrize("modulation", ["amplitude", "phase"])
@pytest.mark.parametrize(
    ("fault", "order"),
    [
        ("bearing_outer", 3.0303),
        ("bearing_inner", 4.9697),
        ("bearing_roller", 3.8826),
        ("bearing_cage", 0.37879),
    ],
)
def test_bearing_sidebands_follow_the_shaft_at_half_the_depth(fault, order, modulation):
    faults = [Fault(fault, size=0.002, modulation=modulation, order_offset=-0.015)]
    made = signal(PAPER, 20, faults=faults, **STEADY)
    carrier, cycles = 6 * made.revs, 0.985 * order * made.revs
    assert sidebands(made, carrier, cycles) == approx([0.001, 0.001], rel=0.01)
    lower, upper = (phasor(made.samples[0], carrier + side * cycles) for side in (-1, 1))
    in_phase = (lower * upper).real / abs(lower * upper)
    assert in_phase == approx(1 if modulation == "amplitude" else -1, abs=0.02)


def test_a_bearing_on_another_shaft_follows_that_shaft():
    slow = replace(DOUBLY_FED.bearings[0], name="slow", shaft=DOUBLY_FED.rotor)
    machine = replace(DOUBLY_FED, bearings=(*DOUBLY_FED.bearings, slow))
    made = signal(machine, 10, faults=[Fault("bearing_inner", "slow", order_offset=0)], **STEADY)
    cycles = 5.41 * made.revs / machine.gear_ratio
    assert sidebands(made, grid(made), cycles) == approx([0.0025, 0.0025], rel=0.01)


def test_a_fault_starts_grows_and_is_repaired_and_changes_nothing_else():
    fault = Fault("bearing_inner", onset_s=10, size=0.04, growth_s=20, end_s=40)
    healthy = signal(PAPER, 50, **STEADY | {"noise": 0.02})
    faulty = signal(PAPER, 50, faults=[fault], **STEADY | {"noise": 0.02})
    added = np.abs(faulty.samples - healthy.samples).reshape(50, -1).max(axis=1) / RATED_PEAK_A
    assert added[[9, 14, 19, 35, 41]] == approx([0, 0.01, 0.02, 0.04, 0], abs=5e-4)


@pytest.mark.parametrize("reversed_order", [False, True])
def test_sequence_components(reversed_order):
    options = STEADY | {"hold_rpm": 780, "unbalance": 0.01, "harmonics": {5: 0.03, 7: 0.02}}
    made = signal(THREE_PHASE, 4, reversed_order=reversed_order, **options)
    assert np.abs(made.samples.sum(axis=0)).max() < 1e-4
    for harmonic, expected in {1: [1, 0.01], 5: [0, 0.03], 7: [0.02, 0]}.items():
        found = np.abs(sequences(made.samples, harmonic * 6 * made.revs)) / RATED_PEAK_A
        assert found == approx(expected[::-1] if reversed_order else expected, abs=1e-5)


@pytest.mark.parametrize("load", [0.3, 1.0])
def test_a_winding_fault_adds_a_negative_sequence_phasor_that_ignores_load(load):
    def negative(*faults):
        options = PURE | {"unbalance": 0.01, "hold_load": load}
        made = signal(DOUBLY_FED, 2, faults=faults, **options)
        return sequences(made.samples[:3], grid(made))[1] / RATED_PEAK_A

    added = negative(Fault("stator_winding", size=0.05, angle_deg=90)) - negative()
    assert added / negative() == approx(5j, abs=0.01)
    assert abs(added) == approx(0.05, rel=0.001)


@pytest.mark.parametrize("gear_ratio", [1.0, 2.5])
def test_imbalance_ripples_speed_once_a_rotor_turn(gear_ratio):
    machine = replace(TIDAL, gear_ratio=gear_ratio)
    made = signal(machine, 30, hold_rpm=120, faults=[Fault("rotor_imbalance")], **STEADY)
    turns = 2 * np.arange(60000) / 2000
    assert peak(made.speed_hz, turns / gear_ratio) == approx(0.02 * 2, rel=0.01)
    index = 0.02 * 8 * gear_ratio
    assert peak(made.samples[0], 8 * turns) == approx(j0(index) * RATED_PEAK_A, rel=0.001)
    both = sidebands(made, 8 * turns, turns / gear_ratio)
    assert np.mean(both) == approx(j1(index), rel=0.01)


def test_imbalance_on_the_grid_shows_in_power():
    made = signal(DOUBLY_FED, 60, faults=[Fault("rotor_imbalance")], **STEADY)
    cycles = made.revs / DOUBLY_FED.gear_ratio
    assert sidebands(made, grid(made), cycles) == approx([0.01, 0.01], rel=0.02)


@pytest.mark.parametrize("size", [0.21, 0.43])
@pytest.mark.parametrize("rpm", [1560, 1380])
def test_asymmetry_lies_at_twice_the_slip_from_each_harmonic(size, rpm):
    options = STEADY | {"harmonics": {5: 0.03}, "hold_rpm": rpm}
    made = signal(DOUBLY_FED, 5, faults=[Fault("rotor_asymmetry", size=size)], **options)
    slip = 1 - rpm / 1500
    resistances = np.fft.fft([1 + size, 1, 1])
    backward = abs(resistances[1] / resistances[0])
    for harmonic, level in ((1, 1), (5, 0.03)):
        found = peak(made.samples[0], (harmonic - 2 * slip) * grid(made)) / RATED_PEAK_A
        assert found == approx(level * backward, rel=0.01)


def test_eccentricity_adds_to_the_healthy_shaft_line():
    options = STEADY | {"shaft_lines": (0.004,)}
    made = signal(PAPER, 10, faults=[Fault("eccentricity", size=0.02)], **options)
    assert sidebands(made, 6 * made.revs, made.revs) == approx([0.012, 0.012], rel=0.01)


def test_gears_have_mesh_lines_and_a_damaged_tooth_adds_its_own():
    options = STEADY | {"mesh_lines": 0.002, "hold_rpm": 1750}
    healthy = signal(DOUBLY_FED, 5, **options)
    faulty = signal(DOUBLY_FED, 5, faults=[Fault("gear", "fast", wheel="wheel")], **options)
    carrier, wheel = grid(healthy), healthy.revs * 23 / 97
    assert sidebands(healthy, carrier, 97 * wheel) == approx([0.001, 0.001], rel=0.02)
    assert sidebands(healthy, carrier, wheel) == approx([0, 0], abs=1e-5)
    assert sidebands(faulty, carrier, wheel) == approx([0.005, 0.005], rel=0.01)
    assert sidebands(faulty, carrier, 98 * wheel) == approx([0.0025, 0.0025], rel=0.05)


def test_fixed_lines_ignore_speed():
    times_s = np.arange(40000) / 2000
    made = signal(PAPER, 20, lines=comb(11, 0.004, 3), **STEADY)
    assert sidebands(made, 6 * made.revs, 33 * times_s) == approx([0.002, 0.002], rel=0.01)
    made = signal(PAPER, 20, lines=comb(110, 0.004, 3, "tone"), **STEADY)
    assert peak(made.samples[0], 220 * times_s) == approx(0.004 * RATED_PEAK_A, rel=0.01)


def test_nothing_is_aliased():
    options = STEADY | {"harmonics": {7: 0.05}, "lines": comb(300, 0.05, 1, "tone")}
    made = signal(PAPER, 2, rate_hz=500, hold_rpm=600, **options)
    assert made.samples[0] == approx(RATED_PEAK_A * np.cos(12 * np.pi * made.revs), abs=1e-4)


def test_samples_are_in_input_units():
    made = signal(with_channels(PAPER, Channel("ia", "current", scale=-50)), 1, **STEADY)
    assert phasor(made.samples[0], 6 * made.revs) == approx(-RATED_PEAK_A / 50, rel=1e-4)

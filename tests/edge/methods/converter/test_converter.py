from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from tests.support import circuits
from tests.support.circuits import AMPERES, RATE_HZ, direct_drive, lose_half_wave, on_grid
from tests.support.plain import judged, named

T = circuits.times(24)
SOUND = circuits.three(circuits.drive_angle(T), 0.5)


def analysis(later, machine=None, before=SOUND):
    machine = machine or direct_drive()
    signal = circuits.measured(np.where(T > 7.3, later, before), 0 * SOUND, "none")
    return judged(machine, signal[: len(machine.channels)], RATE_HZ)


@pytest.mark.parametrize("ac_coupled", [False, True])
@pytest.mark.parametrize(("phase", "sign", "share"), [(0, 1, 0.6), (1, -1, 1.0), (2, -1, 0.3)])
def test_the_phase_and_half_wave_are_named_alone(phase, sign, share, ac_coupled):
    currents = lose_half_wave(SOUND, phase, sign, share)
    if ac_coupled:
        currents = lfilter(*butter(1, 2, "high", fs=RATE_HZ), currents)
    (finding,) = analysis(currents).findings
    assert finding.fault == "converter" and finding.time_s < 17
    assert finding.evidence["phase"] == "ABC"[phase]
    assert finding.evidence["half_wave"] == ("positive" if sign > 0 else "negative")
    assert finding.measure.value == pytest.approx(100 * share, rel=0.06)


def test_a_half_wave_that_reads_exactly_zero_is_no_clipped_sensor():
    signal = AMPERES * lose_half_wave(SOUND, 1, 1, 1.0)
    assert named(judged(direct_drive(), signal, RATE_HZ)) == ["converter"]


def test_two_currents_will_do():
    machine = replace(direct_drive(), channels=direct_drive().channels[:2])
    (finding,) = analysis(lose_half_wave(SOUND, 2, 1, 0.8), machine).findings
    assert (finding.fault, finding.evidence["phase"]) == ("converter", "C")
    assert named(analysis(SOUND.clip(None, [[0.1], [9], [9]]), machine)) == []


@pytest.mark.parametrize(
    ("later", "faults"),
    [
        (SOUND + np.array([[0.2], [-0.1], [-0.1]]), []),
        (SOUND.clip(None, 0.3), []),  # every input saturates on one side
        (circuits.three(circuits.drive_angle(T), 0.5, 0.15), ["stator_winding"]),
    ],
    ids=["offsets", "saturation", "short"],
)
def test_what_is_no_open_switch(later, faults):
    assert named(analysis(later)) == faults


def test_one_sensor_that_loses_a_half_wave_is_blamed_itself():
    (finding,) = analysis(SOUND.clip(None, [[9], [0], [9]])).findings
    assert finding.subject == ("sensor", "ib")


@pytest.mark.parametrize(("slip", "share"), [(0.2, 0.6), (-0.12, 1.0), (0.2, 0.0)])
def test_an_open_switch_in_a_doubly_fed_rotor(slip, share):
    angle = 2 * np.pi * 50 * T
    torque = 1 + 0.06 * np.cos(angle / 10) + 0.05 * np.cos(3 * angle / 10)

    def stator(rotor):
        vector = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3)) @ rotor
        return circuits.three(
            (1 - slip) * angle, torque * vector + 0.3j * np.exp(1j * slip * angle)
        )

    rotor = circuits.three(slip * angle, 0.7 - 0.3j)
    found = analysis(stator(lose_half_wave(rotor, 0, 1, share)), on_grid("none"), stator(rotor))
    assert named(found) == ["converter"] * bool(share)


@pytest.mark.parametrize(
    ("later", "faults"),
    [(SOUND.clip(None, 0.1), []), (SOUND * [[1], [0], [1]], ["sensor"])],
    ids=["both saturate", "one is open"],
)
def test_the_faults_of_two_clamps_are_not_two_open_switches(later, faults):
    machine = replace(direct_drive(), channels=direct_drive().channels[:2])
    assert named(analysis(later, machine)) == faults

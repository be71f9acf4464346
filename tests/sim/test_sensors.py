import numpy as np
import pytest
from pytest import approx
from scipy.signal import welch
from scipy.stats import kurtosis

from edge.machine import Channel, Shaft
from sim import Fault
from tests.support.simulated import MA, PAPER, PURE, THREE_CURRENTS, signal, with_channels

RATED_PEAK_A = 100 * 2**0.5
THREE_PHASE = with_channels(PAPER, *THREE_CURRENTS)
NO_CURRENT = PURE | {"hold_load": 0.0}


def test_white_noise_is_a_share_of_the_rated_peak_and_differs_between_phases():
    noise = signal(THREE_PHASE, 20, **NO_CURRENT | {"noise": 0.02}).samples
    assert noise.std(axis=1) == approx(0.02 * RATED_PEAK_A, rel=0.02)
    assert np.corrcoef(noise) == approx(np.eye(3), abs=0.02)


def test_pink_noise_has_equal_power_in_each_octave():
    noise = signal(PAPER, 400, pink_noise=0.01, **NO_CURRENT).samples[0]
    assert noise.std() == approx(0.01 * RATED_PEAK_A, rel=0.05)
    frequencies, power = welch(noise, 2000, nperseg=8000)
    octaves = [power[(frequencies >= f) & (frequencies < 2 * f)].sum() for f in (4, 32, 400)]
    assert octaves == approx([octaves[-1]] * 3, rel=0.1)


def test_the_converter_steps_and_clips():
    current = signal(PAPER, 5, adc_bits=6, full_scale=0.8, hold_load=1).samples[0]
    assert np.unique(current) == approx(np.arange(-32, 32) * 0.8 * RATED_PEAK_A / 32)


def test_offset_and_gain_error():
    options = PURE | {"hold_rpm": 600, "hold_load": 1, "offset": 0.1, "gain_error": 0.02}
    currents = signal(THREE_PHASE, 1, **options).samples
    assert currents.mean(axis=1) == approx(0.1 * RATED_PEAK_A, rel=1e-4)
    assert currents.std(axis=1) == approx([100, 102, 98], rel=1e-4)


@pytest.mark.parametrize("failure", ["open", "stuck", "clipped", "reversed"])
def test_a_sensor_fails_alone_and_at_its_onset(failure):
    healthy = signal(THREE_PHASE, 12).samples
    fault = Fault("sensor", "ib", onset_s=3, size=0.8, failure=failure)
    faulty = signal(THREE_PHASE, 12, faults=[fault]).samples
    assert np.array_equal(faulty[[0, 2]], healthy[[0, 2]])
    assert np.array_equal(faulty[1, :6001], healthy[1, :6001])
    true, read = healthy[1, 6001:], faulty[1, 6001:]
    if failure == "open":
        assert read.std() == approx(0.005 * RATED_PEAK_A, rel=0.05)
    else:
        limit = 0.2 * RATED_PEAK_A
        expected = {"stuck": true[0], "clipped": true.clip(-limit, limit), "reversed": -true}
        assert np.allclose(read, expected[failure])


def test_a_loose_accelerometer_rattles():
    assert kurtosis(signal(MA, 3).samples[0]) < 1
    assert kurtosis(signal(MA, 3, faults=[Fault("sensor", failure="loose")]).samples[0]) > 20


def test_pulses_rise_at_even_angles_of_their_own_shaft():
    tacho = Channel("tacho", "speed", pulses_per_rev=12, shaft=Shaft("slow", 0.25))
    made = signal(with_channels(PAPER, tacho), 10)
    high = made.samples[0] > 2.5
    pulses = 3 * made.revs[1:][high[1:] & ~high[:-1]]
    assert len(pulses) == approx(3 * np.ptp(made.revs), abs=1)
    assert pulses == approx(np.rint(pulses), abs=0.025)


def test_an_analogue_speed_signal_is_rpm_over_its_scale():
    made = signal(with_channels(PAPER, Channel("tacho", "speed", scale=100)), 5)
    assert made.samples[0] == approx(0.6 * made.speed_hz, abs=0.04)

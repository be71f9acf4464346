import numpy as np
import pytest
from pytest import approx
from scipy.signal import hilbert

from edge.machine import Channel
from sim.processes import Events, Spline, Wander
from tests.support.phasors import peak
from tests.support.simulated import INDUCTION, PAPER, PURE, TIDAL, signal, with_channels

CALM = PURE | {"turbulence": 0, "gusts_per_hour": 0}
SHAFT_ONLY = with_channels(PAPER, Channel("rpm", "speed"))


def rms_by_second(made, rate_hz):
    return np.sqrt((made.samples[0].reshape(-1, rate_hz) ** 2).mean(axis=1))


def test_the_spline_reproduces_a_straight_line_from_its_second_knot():
    assert Spline(10)(np.arange(6.0)) == approx(1 + np.arange(30) / 10)


def test_wander_has_unit_variance_and_its_time_constant():
    values = Wander(np.random.default_rng(0), 2.0, 0.5)(100_000)
    assert values.std() == approx(1, rel=0.03)
    assert np.corrcoef(values[:-4], values[4:])[0, 1] == approx(np.exp(-1), abs=0.02)


def test_events_take_their_share_of_the_time_across_chunks():
    events = Events(np.random.default_rng(0), 1 / 30, 10.0, 0.0)
    through = np.concatenate([events(t) for t in np.arange(70_000.0).reshape(-1, 7)])
    assert np.mean(through > 0) == approx(10 / 40, rel=0.05)


def test_speed_is_the_rate_of_the_angle():
    made = signal(PAPER, 30, blade_ripple=0.01)
    rate_hz = np.gradient(made.revs, 1 / 2000, edge_order=2)
    assert np.allclose(rate_hz, made.speed_hz, rtol=2e-4)


def test_turbulence_takes_the_shaft_over_its_range_and_no_further():
    speed_hz = signal(SHAFT_ONLY, 7200, rate_hz=32, **PURE).speed_hz
    assert 6 - 1e-6 < speed_hz.min() < 6.5
    assert 12.5 < speed_hz.max() < 13 + 1e-6


def test_strong_wind_holds_rated_speed_and_current():
    made = signal(PAPER, 20, flow_m_s=20, **PURE)
    assert made.speed_hz == approx(13)
    assert rms_by_second(made, 2000) == approx(100, rel=1e-3)


def test_the_shaft_follows_a_step_with_its_inertia():
    options = {"flow_m_s": 6, "flow_changes": [(10, 10)], "inertia_s": 8, "rate_hz": 100}
    speed_hz = signal(SHAFT_ONLY, 120, **options, **CALM).speed_hz
    left = speed_hz[-1] - speed_hz
    assert left[2800] / left[2000] == approx(np.exp(-1), rel=0.01)


def test_current_rises_with_speed():
    made = signal(PAPER, 60, hold_rpm=lambda t: 360 + 7 * t, least_load=6 / 13, **PURE)
    assert made.speed_hz == approx(6 + 7 * np.arange(120_000) / 120_000)
    expected_a = 100 * made.speed_hz[1000::2000] / 13
    assert rms_by_second(made, 2000) == approx(expected_a, rel=0.01)


@pytest.mark.parametrize("machine", [PAPER, INDUCTION])
def test_a_stop_brings_shaft_and_current_to_nothing_and_back(machine):
    made = signal(machine, 100, stops=[(10, 50)], rate_hz=1000, noise=0)
    assert not made.speed_hz[35_000:59_000].any()
    assert not made.samples[0, 35_000:59_000].any()
    assert np.diff(made.revs).min() > -1e-9
    assert 60 * made.speed_hz[85_000:].min() > 0.99 * machine.speed_rpm[0]
    assert rms_by_second(made, 1000)[85:].min() > 30


def test_a_stop_at_time_zero_starts_at_rest():
    assert not signal(PAPER, 5, stops=[(0, 50)]).speed_hz.any()


def test_waves_are_a_line_fixed_in_hertz():
    options = {"flow": "tide", "wave_period_s": 5, "rate_hz": 100}
    speed_hz = signal(TIDAL, 200, **options, **CALM).speed_hz
    omega = 2 * np.pi / 5
    swing_hz = 0.05 * 1.9 / 2.5 / 0.55 * 0.75
    expected = swing_hz / np.hypot(1, 0.5 * omega) / np.hypot(1, 4 * omega)
    assert peak(speed_hz, np.arange(20000) / 500) == approx(expected, rel=0.02)


def test_a_tidal_turbine_rests_at_slack_water():
    assert not signal(TIDAL, 5, flow="tide", start_s=3.1 * 3600).speed_hz.any()
    assert signal(TIDAL, 5, flow="tide", start_s=6.2 * 3600).speed_hz.all()


@pytest.mark.parametrize(("rpm", "load"), [(1520, 0.2), (1600, 1.0)])
def test_an_induction_machine_loads_with_slip(rpm, load):
    made = signal(INDUCTION, 1, hold_rpm=rpm, **PURE)
    assert rms_by_second(made, 5000) == approx(100 * np.sqrt(0.09 + 0.91 * load**2), rel=1e-3)


def test_the_grid_drifts():
    current = signal(INDUCTION, 3000, rate_hz=125, **PURE | {"grid_drift_hz": 0.05}).samples[0]
    grid_hz = np.diff(np.unwrap(np.angle(hilbert(current)))[::125])[5:-5] / (2 * np.pi)
    assert grid_hz.mean() == approx(50, abs=0.04)
    assert grid_hz.std() == approx(0.05, rel=0.4)

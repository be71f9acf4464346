"""The physical model against closed forms, and against a measured doubly-fed generator."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from edge.config.sources import scenario_for
from edge.machine import Machine
from sim import Fault, Simulation
from sim.plant import Dip
from tests.support import simulated
from tests.support.physical import ALL_KINDS, LINE_VOLTAGES, PHASE_VOLTAGES, draw
from tests.support.simulated import BEARING_6330, THREE_CURRENTS, signal, with_channels

SIX = (*THREE_CURRENTS, *PHASE_VOLTAGES)
CAGE = Machine("cage", (1500, 1515), SIX, "induction", 2, 50)
WOUND = with_channels(simulated.DOUBLY_FED, *SIX)
DIRECT = with_channels(simulated.DIRECT_DRIVE, *SIX)  # 12.8 Hz at its top speed
PEAK_A, PEAK_V = 100 * 2**0.5, 690 * (2 / 3) ** 0.5
AXES = np.exp(2j * np.pi / 3 * np.arange(3))
RATE_HZ = 1000
# A perfect machine on a perfect grid, to which each test adds one thing.
IDEAL = dict.fromkeys(
    (
        *("unbalance", "third_harmonic", "residual_asymmetry", "belt_lines", "dead_time", "noise"),
        *("grid_unbalance", "grid_unbalance_wander", "grid_voltage_wander", "grid_reactance"),
        *("grid_drift_hz", "blade_torque", "imbalance_torque", "mesh_torque", "saturation"),
        *("turbulence", "gusts_per_hour"),
    ),
    0,
) | {"model": "physical", "rate_hz": RATE_HZ, "shaft_lines": (), "grid_harmonics": {}}


def run(machine, duration_s=5, **options):
    return signal(machine, duration_s, **IDEAL | options)


def vectors(machine, duration_s=5, **options):
    """The space vectors of current and voltage, per unit."""
    samples = run(machine, duration_s, **options).samples
    return 2 / 3 * AXES @ samples[:3] / PEAK_A, 2 / 3 * AXES @ samples[3:6] / PEAK_V


def line(values, hz, rate_hz=RATE_HZ):
    window = np.hanning(len(values))
    turns = hz * np.arange(len(values)) / rate_hz
    return np.sum(values * window * np.exp(-2j * np.pi * turns)) / window.sum()


def t_circuit(slip):
    rotor = 0.01 / 0.92 / slip + 0.09j
    return 0.01 + 0.09j + 1 / (1 / 3.3j + 1 / rotor)


def test_a_cage_draws_what_its_equivalent_circuit_says():
    current, voltage = vectors(CAGE, hold_rpm=1512, grid_unbalance=0.01)
    assert -line(voltage, 50) / line(current, 50) == pytest.approx(t_circuit(-0.008), rel=0.002)
    backward = -line(voltage, -50) / line(current, -50)
    assert backward.conjugate() == pytest.approx(t_circuit(2.008), rel=0.01)
    assert abs(line(current, -50)) == pytest.approx(0.056, abs=0.001)


def test_a_dip_leaves_a_decaying_mean_and_then_draws_its_negative_sequence():
    dip = Dip(7.0, 2.0, 0.3, "b")  # across the end of a chunk
    current, voltage = vectors(CAGE, 14, hold_rpm=1510, dips=[dip])
    sound, _ = vectors(CAGE, 14, hold_rpm=1510)
    added = current - sound
    assert abs(line(voltage[7500:8900], -50)) == pytest.approx(0.1, rel=0.01)
    assert abs(line(added[7500:8900], -50)) == pytest.approx(0.1 / abs(t_circuit(2)), rel=0.01)
    first, later = (abs(added[k : k + 20].mean()) for k in (7100, 7160))
    assert later / first == pytest.approx(np.exp(-0.06 * 100 * np.pi * 0.01 / 0.178), rel=0.15)
    assert np.abs(added[:6990]).max() < 1e-3 and np.abs(added[11_000:]).max() < 1e-3


def test_a_doubly_fed_stator_follows_its_set_points():
    changes = [(3, 0.3)]
    current, voltage = vectors(WOUND, 8, hold_rpm=1350, hold_load=0.6, reactive_changes=changes)
    power = voltage * current.conj()
    assert power[:2500].mean() == pytest.approx(0.6, abs=0.002)
    assert power[6000:].mean() == pytest.approx(0.6 + 0.3j, abs=0.002)


def test_a_short_draws_its_ampere_turns_along_its_own_phase():
    short = Fault("stator_winding", turns=0.01, phase="c", contact_resistance=0)
    for reversed_order in (False, True):
        options = {"hold_rpm": 1510, "reversed_order": reversed_order}
        added = run(CAGE, faults=[short], **options).samples - run(CAGE, **options).samples
        peaks = [2 * abs(line(phase, 50)) / PEAK_A for phase in added[:3]]
        assert peaks == pytest.approx(np.array([1, 1, 2]) * 0.01 / 0.17 / 3, rel=0.01)


def test_a_current_controller_moves_a_short_from_the_current_to_the_voltage():
    options = {"hold_rpm": 15, "hold_load": 0, "integral_hz": 0, "resistance": 1e-4}
    short = Fault("stator_winding", turns=0.03, contact_resistance=0)
    drawn = 0.03 / 0.17 / 3
    for control_hz in (50, 400):
        current, voltage = vectors(DIRECT, faults=[short], control_hz=control_hz, **options)
        loop = abs(control_hz - 24j)  # the controller sees -12 Hz at -24 Hz
        assert abs(line(current, -12)) == pytest.approx(drawn * 12 / loop, rel=0.02)
        share = abs(control_hz - 12j) / loop
        assert abs(line(voltage, -12)) == pytest.approx(drawn * 0.4 * 15 / 16 * share, rel=0.02)


def test_dead_time_puts_lines_at_six_times_the_slip():
    current, _ = vectors(WOUND, hold_rpm=1350, dead_time=0.02, integral_hz=0, resistance=1e-4)
    for n in (-5, 7, -11):
        loop = abs(0.18 * (100 + 5j * (n - 1)) / 50)
        size = 3.3 / 3.39 * 4 / np.pi * 0.02 / abs(n) / loop
        assert abs(line(current, 45 + 5 * n)) == pytest.approx(size, rel=0.06)


def test_a_diode_bridge_on_little_reactance_draws_blocks():
    current, voltage = vectors(DIRECT, hold_rpm=15, converter="diode", reactance=1e-3, resistance=0)
    top = line(current, 12)
    assert np.angle(top / line(voltage, 12)) == pytest.approx(0, abs=0.01)
    blocks = np.abs(current.real) / abs(top) * 2 * 3**0.5 / np.pi
    assert np.median(blocks) == pytest.approx(1, abs=0.1)
    assert np.mean(blocks < 0.5) == pytest.approx(1 / 3, abs=0.02)


@pytest.mark.parametrize("model", ["formula", "physical"])
def test_an_open_switch_takes_a_half_wave_and_clamps_may_lose_its_mean(model):
    switch = Fault("converter", size=0.6, phase="b", half_wave="negative")
    options = {"hold_rpm": 15, "hold_load": 1, "faults": [switch], "model": model, "harmonics": {}}
    direct, coupled = (
        run(DIRECT, ac_coupled_hz=hz, **options).samples[:3, 2000:] / PEAK_A for hz in (0, 1)
    )
    assert direct.mean(axis=1) == pytest.approx(np.array([-0.3, 0.6, -0.3]) / np.pi, abs=0.004)
    assert coupled.mean(axis=1) == pytest.approx(0, abs=0.001)
    assert 2 * abs(line(coupled[1], 24)) == pytest.approx(0.6 * 2 / (3 * np.pi), rel=0.03)


def test_an_open_switch_in_the_rotor_shows_at_the_speed_of_its_field():
    options = {"hold_rpm": 1350, "hold_load": 1}
    current, _ = vectors(WOUND, faults=[Fault("converter", side="rotor")], **options)
    assert abs(line(current, 45)) == pytest.approx(abs(1 + 1j / 3.39) / np.pi, rel=0.02)


def test_the_rotor_keeps_its_best_speed_until_it_pitches():
    for flow_m_s, share in ((8.8, 0.8), (20, 1.0)):
        made = run(DIRECT, flow_m_s=flow_m_s)
        assert 60 * made.speed_hz[-1] == pytest.approx(16 * share, rel=0.002)
        assert np.abs(made.samples[0, -500:]).max() / PEAK_A == pytest.approx(share**2, rel=0.03)


def test_a_gust_rings_the_torsional_mode():
    shaft = with_channels(DIRECT, simulated.TACHO)
    made = run(shaft, 30, rate_hz=160, flow_m_s=16, flow_changes=[(5, 20)], torsion_damping=0.01)
    swing = np.diff(made.speed_hz[1600::10], 2)
    hz = np.fft.rfftfreq(4096, 1 / 16)
    assert hz[np.abs(np.fft.rfft(swing, 4096)).argmax()] == pytest.approx(1.7, rel=0.03)


def test_inertia_smooths_a_bearings_torque():
    machine = replace(WOUND, bearings=(BEARING_6330,))
    fault = Fault("bearing_outer", torque=0.1, order_offset=0)
    made = run(machine, hold_rpm=1440, faults=[fault])
    hz = 3.59 * 24
    ripple = 0.1 / (2 * np.pi * hz * 0.12 * 12)  # far above the mode, the generator swings alone
    assert 2 * abs(line(made.speed_hz - 24, hz)) == pytest.approx(30 * ripple, rel=0.01)
    current = 2 / 3 * AXES @ made.samples[:3] / PEAK_A
    assert abs(line(current, 50 + hz)) == pytest.approx(2 * 0.8 * ripple / 2, rel=0.03)


def test_in_light_wind_the_current_falls_away_while_the_shaft_turns_on():
    one = with_channels(DIRECT, THREE_CURRENTS[0])
    made = run(one, 600, rate_hz=100, flow_m_s=5, turbulence=0.2, seed=1)
    peaks = np.abs(made.samples[0]).reshape(-1, 100).max(axis=1) / PEAK_A
    assert peaks.min() < 0.05 and np.median(peaks) > 0.1
    assert 60 * made.speed_hz.min() > 7.5


def test_a_two_speed_generator_changes_winding_off_the_grid():
    bands = ((1000, 1012), (1500, 1515))
    machine = replace(CAGE, speed_rpm=(1000, 1515), speed_bands_rpm=bands, channels=SIX[:1])
    made = run(machine, 150, rate_hz=200, flow_m_s=5, flow_changes=[(10, 11)])
    rpm = 60 * made.speed_hz
    assert 1000 < rpm[0] < 1012 and 1500 < rpm[-1] < 1515
    between = (rpm > 1050) & (rpm < 1450)
    assert between.any() and np.abs(made.samples[0, between]).max() < 0.01


def test_in_star_a_cage_draws_a_third_and_changes_to_delta_off_the_grid():
    winds = {"flow_m_s": 5, "flow_changes": [(10, 9)], "hold_load": 0.0, "grid_unbalance": 0.01}
    current, _ = vectors(CAGE, 40, star_delta=True, **winds)
    star, off, delta = (current[s * RATE_HZ :][:RATE_HZ] for s in (2, 18, 38))
    assert np.abs(off).max() < 1e-4
    for hz in (50, -50):
        assert abs(line(delta, hz) / line(star, hz)) == pytest.approx(3, rel=0.01)


def test_unbalance_steps_and_wanders_within_its_limit():
    grid = {"grid_unbalance": 0.015, "grid_steps_per_hour": 600, "grid_unbalance_step": 0.01}
    _, voltage = vectors(CAGE, 100, rate_hz=250, **grid)
    sizes = [abs(line(part, -50, 250)) for part in voltage.reshape(-1, 500)]
    assert min(sizes) < 0.012 and max(sizes) == pytest.approx(0.02, abs=3e-4)


@pytest.mark.parametrize("model", ["formula", "physical"])
def test_voltages_are_of_phases_or_between_lines_and_leave_the_currents_alone(model):
    phases, lines, bare = (
        run(with_channels(CAGE, *THREE_CURRENTS, *probes), 1, model=model, hold_rpm=1510).samples
        for probes in (PHASE_VOLTAGES, LINE_VOLTAGES, ())
    )
    assert lines[3:].std(axis=1) == pytest.approx(690, rel=0.002)
    assert np.abs(lines[3:] - (phases[3:] - phases[[4, 5, 3]])).max() < 6
    assert np.allclose(bare, phases[:3], atol=1e-3)
    power = line(phases[3], 50) * line(phases[0], 50).conjugate()
    assert power.real > 0 > power.imag  # a cage gives power and takes reactive power


def test_sensors_differ_in_gain_and_phase_and_drift():
    samples = run(CAGE, hold_rpm=1510, phase_error_deg=1, voltage_gain_error=0.01).samples
    turned = [line(row, 50) * AXES[k % 3] for k, row in enumerate(samples)]
    assert np.angle(turned[1:3] / turned[0], deg=True) == pytest.approx([1, -1], abs=0.03)
    assert np.abs(turned[4:] / turned[3]) == pytest.approx([1.01, 0.99], abs=2e-4)
    drifted = [run(CAGE, 0.2, hold_rpm=1510, gain_drift=0.01, seed=s).samples for s in range(6)]
    gains = [each[:3].std(axis=1) / samples[0].std() for each in drifted]
    assert np.std(gains) == pytest.approx(0.01, rel=0.4)


@pytest.mark.parametrize(
    "record", ["h_1350rpm_350v_200vdc_1000w_0var", "h_sf_15t_1650rpm_350v_200vdc_2000w_0var"]
)
def test_a_doubly_fed_spectrum_is_like_the_measured_one(shared, record):
    """The sizes were read from the 1350 rpm record at 2 kW; these are another load and speed."""
    import scipy.io

    path = shared / "recordings" / "dfig" / f"{record}.mat"
    struct = next(v for k, v in scipy.io.loadmat(path, simplify_cells=True).items() if k[0] != "_")
    measured = AXES @ np.array([y["Data"][:36_000] for y in struct["Y"][:3]])
    if abs(line(measured, -50, 18_000)) > abs(line(measured, 50, 18_000)):
        measured = measured.conj()
    rpm, load = (1350, 0.5) if "1350" in record else (1650, 1.0)
    made, _ = vectors(WOUND, 2, rate_hz=5000, hold_rpm=rpm, hold_load=load, belt_lines=1)

    def level_db(values, hz, rate_hz):
        spectrum = np.abs(np.fft.fft(values * np.hanning(len(values)), 4 * len(values)))
        near = np.abs(np.fft.fftfreq(len(spectrum), 1 / rate_hz) - hz) < 4
        return 20 * np.log10(spectrum[near].max() / spectrum.max())

    for k in (-6, -4, -3, -2, -1, 1, 2, 3, 6):
        hz = 50 + 6 * k * 2 * rpm / 60
        assert level_db(made, hz, 5000) == pytest.approx(level_db(measured, hz, 18_000), abs=6), k


@pytest.mark.parametrize("kind", ALL_KINDS)
def test_random_sites_do_not_depend_on_how_they_are_read(kind):
    site = draw(3, kind)
    scenario = scenario_for(site.machine, **site.options | {"rate_hz": 2000, "dips_per_hour": 360})
    whole, parts = Simulation(scenario).read(20_000).samples, Simulation(scenario)
    assert np.array_equal(whole, np.hstack([parts.read(n).samples for n in (1, 16_500, 3499)]))
    assert 0.05 < whole[0].std() / site.machine.rated_current_a < 1.3


def test_memory_does_not_grow():
    busy = {"rate_hz": 200, "dips_per_hour": 360, "grid_steps_per_hour": 360}
    simulation = Simulation(scenario_for(CAGE, model="physical", **busy))
    tracemalloc.start()
    held = []
    for _ in range(20):
        simulation.read(1600)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[10:]) < max(held[:10]) + 10_000  # a chunk's samples take 100,000 bytes

"""A ratio for teeth, a range for a speed, a recorder that stalls, and another shaft's orders."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import soundfile

from edge.config import turbine
from edge.dsp.vibration.levels import Levels
from tests.support.gearboxes import RATE_HZ, Gearbox
from tests.support.vibration import Parts

SENSOR = '[[channel]]\nname = "de"\nkind = "vibration"\ninput = 1\n'
BEARING = '[[bearing]]\nname = "b"\norders = { bpfo = 6.72, bpfi = 9.46, bsf = 2.87 }\n'
HIGH = '[[gear]]\nname = "high"\n'
TEETH = HIGH + "input_teeth = 99\noutput_teeth = 20\n"
PLANETARY = '[[gear]]\nname = "low"\ntype = "planetary"\n'
BOX = replace(
    Gearbox.drawn(6), stages=(turbine.Gear(name="high", input_teeth=84, output_teeth=19),)
)
PROPOSAL = "input_teeth = 84, output_teeth = 19"


@pytest.fixture
def site(tmp_path):
    def write(speed_rpm, tables):
        path = tmp_path / "site.toml"
        path.write_text(f'[turbine]\nname = "T"\nspeed_rpm = {speed_rpm}\n{SENSOR}{tables}')
        return path

    return write


@pytest.fixture
def analyzed(statorwatch, site, tmp_path):
    def run(speed_rpm, tables, samples, rate_hz=RATE_HZ):
        soundfile.write(path := tmp_path / "signal.wav", np.transpose(samples), rate_hz, "FLOAT")
        config = site(speed_rpm, tables)
        return json.loads(statorwatch("analyze", "-c", config, path, "--json").stdout)

    return run


@pytest.fixture
def failing(statorwatch, shared):
    def run(config, recording):
        folder = shared / "failing/vibration"
        done = statorwatch("analyze", "-c", folder / config, folder / recording, "--json")
        return json.loads(done.stdout)

    return run


def faults(result):
    return [(finding["fault"], finding["component"]) for finding in result["findings"]]


def account(result, fault):
    return next(row for row in result["subjects"] if row["fault"] == fault)


@pytest.mark.parametrize(
    ("speed_rpm", "ratio", "wheel"),
    [(1485, 4.421, "pinion"), ([1200, 1800], 4.42, "wheel"), (1500, 4.4, "wheel")],
)
def test_a_broken_tooth_is_named_on_a_stage_known_by_its_ratio(analyzed, speed_rpm, ratio, wheel):
    broken = BOX.record(swing=0.003).having(tooth=("high", wheel), loss=0.9, knock=8)
    result = analyzed(speed_rpm, f"{HIGH}ratio = {ratio}\n", broken.samples())
    assert faults(result) == [("gear", "high")]
    [finding] = result["findings"]
    assert finding["evidence"]["wheel"] == wheel
    assert (PROPOSAL in finding["message"]) == (ratio != 4.4)  # which 83 teeth give as well


@pytest.mark.parametrize(("ratio", "state"), [(4.421, "healthy"), (4.348, "cannot_judge")])
def test_teeth_are_proposed_only_if_the_mesh_fits_the_ratio(analyzed, ratio, state):
    result = analyzed(1500, f"{HIGH}ratio = {ratio}\n", BOX.record(swing=0).samples())
    gear = account(result, "gear")
    assert not faults(result) and gear["state"] == state
    assert (PROPOSAL if state == "healthy" else "check its ratio") in gear["reason"]


def test_a_mesh_on_a_harmonic_of_the_mains_still_counts(analyzed):
    p = Parts(seconds=4, speed_hz=25, rate_hz=RATE_HZ)
    signal = p.noise() + 0.5 * p.wave(1) + p.wave(20) + 0.5 * p.wave(40)
    reason = account(analyzed(1500, HIGH + "ratio = 4.95\n", signal), "gear")["reason"]
    assert "input_teeth = 99, output_teeth = 20" in reason


def test_a_bearing_and_a_tachometer_work_through_a_ratio(analyzed):
    p = Parts(seconds=12, speed_hz=25 * 19 / 84, swing=0.05, rate_hz=RATE_HZ)
    signal = p.noise() + 0.5 * p.wave(84 / 19) + p.wave(84) + 12 * p.impacts(6.72, 3000)
    tacho = '[[channel]]\nname = "t"\nkind = "speed"\ninput = 2\npulses_per_rev = 8\n'
    tables = f'{tacho}shaft = "rotor"\n{BEARING}shaft = "rotor"\n{HIGH}ratio = 4.42\n'
    result = analyzed([1200, 1800], tables, [signal, 8 * p.revs % 1 < 0.5])
    assert faults(result) == [("bearing_outer", "b")]
    assert result["speed_rpm"]["mean"] == pytest.approx(60 * p.speed_hz.mean() * 84 / 19, rel=0.002)
    assert PROPOSAL in account(result, "gear")["reason"]


def test_the_live_check_proposes_teeth(statorwatch, site):
    config = site(1500, f'{HIGH}ratio = 4.421\n[source]\ntype = "simulator"\n')
    assert PROPOSAL in statorwatch("check", "-c", config, "--live").stdout


def test_a_stage_has_teeth_or_a_ratio(statorwatch, site):
    refused = statorwatch("check", "-c", site(1500, TEETH + "ratio = 5\n"), status=2)
    assert "both ratio and" in refused.stderr
    assert "3 planets" in statorwatch("check", "-c", site(1500, PLANETARY + "ratio = 5.7")).stdout


@pytest.mark.parametrize("gears", [TEETH, HIGH + "ratio = 4.95\n", ""])
def test_the_real_turbines_speed_is_found_where_its_mesh_is_faint(analyzed, shared, gears):
    record = scipy.io.loadmat(shared / "recordings/turbine/data-20130331T193818Z.mat")
    result = analyzed([1000, 2000], BEARING + gears, record["vibration"].ravel(), 97_656)
    true_rpm = 30 / np.diff(record["tach"].ravel()).mean()
    assert result["speed_rpm"]["mean"] == pytest.approx(true_rpm, rel=0.005)


@pytest.mark.parametrize("damage", [0, 8])
def test_one_line_names_damage_but_vouches_for_nothing(analyzed, damage):
    p = Parts(seconds=6, speed_hz=27, swing=0.03, rate_hz=RATE_HZ)
    signal = p.noise() + 0.3 * p.wave(1) + damage * p.impacts(6.72, 3000)
    result = analyzed([1000, 1900], BEARING, signal)
    assert result["speed_rpm"]["mean"] == pytest.approx(60 * p.speed_hz.mean(), rel=0.005)
    assert faults(result) == [("bearing_outer", "b")] * bool(damage)
    assert damage or "single line" in account(result, "bearing_outer")["reason"]


@pytest.mark.parametrize(
    "signal",
    [
        pytest.param(lambda p: p.noise(), id="noise"),
        pytest.param(lambda p: 0.1 * (p.noise() + p.tone(24.5)), id="a pump, at rest"),
        pytest.param(lambda p: p.noise() + 0.3 * (p.wave(1) + p.tone(20)), id="two lines"),
        pytest.param(lambda p: p.noise() + 0.1 * p.tone(12) + p.tone(24), id="idling"),
        pytest.param(lambda p: p.noise() + p.tone(36), id="maybe a second harmonic"),
    ],
)
def test_no_speed_is_better_than_a_wrong_one(analyzed, signal):
    samples = signal(Parts(seconds=4, rate_hz=RATE_HZ))
    assert analyzed([1000, 2000], BEARING + TEETH, samples)["speed_rpm"] is None


def test_a_bearing_that_the_rate_is_too_low_for_is_said_not_to_be_judged(failing):
    result = failing("limits_400hz.toml", "low_rate.wav")
    outer = account(result, "bearing_outer")
    assert outer["state"] == "cannot_judge" and "samples a second" in outer["reason"]
    assert result["verdict"] == "fault" and result["coverage"] == "partial"


def test_the_level_is_measured_between_a_cards_stalls(failing):
    result = failing("limits.toml", "card_stalls.csv")
    assert account(result, "vibration_level")["state"] == "healthy" and not faults(result)
    assert "without a break" in account(result, "bearing_outer")["reason"]


@pytest.mark.parametrize("hz", [16, 25, 160])
def test_scraps_give_the_velocity_whatever_the_tower_does(hz):
    p, levels = Parts(seconds=1.3, rate_hz=3200), Levels(3200, (10, 1000))
    signal = 5e-3 * 2 * np.pi * hz * 2**0.5 * p.tone(hz) + p.tone(1.5) + 9.8
    for scrap in signal.reshape(5, -1):
        levels.add(scrap[:800])
    assert levels.values()["velocity_mm_s"] == pytest.approx(5, rel=0.06)


def test_a_coil_without_its_integrator_is_not_taken_for_a_standstill(failing):
    result = failing("currents.toml", "bare_rogowski.wav")
    assert result["verdict"] == "cannot_judge"
    assert "integrator" in result["reason"] and "stopped" not in result["reason"]


@pytest.mark.parametrize(
    ("cage", "shaft", "words"),
    [
        (0.42, "generator", ""),
        (0.58, "generator", "taken for a turning outer ring's"),
        (0.83, "generator", "outer and inner give 0.42"),
        (0.42, "low planet", "taken for a turning inner ring's"),
        (1.12, "low planet", "one of the planet carrier's, which is 0.585"),
        (1.12, "generator", "no cage outruns its ring"),
    ],
)
def test_check_says_what_it_takes_a_cages_order_for(statorwatch, site, cage, shaft, words):
    bearing = BEARING.replace(" }", f", ftf = {cage} }}") + f'shaft = "{shaft}"\n'
    stage = PLANETARY + "sun_teeth = 22\nplanet_teeth = 33\nring_teeth = 89\nplanets = 3\n"
    said = statorwatch("check", "-c", site(1500, bearing + stage)).stdout
    assert "no mistakes" in said and words in said and ("Note:" in said) == bool(words)

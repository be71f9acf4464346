"""Gross damage is never called healthy because the machine was described wrongly."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import soundfile

from edge.config import turbine
from tests.support.gearboxes import RATE_HZ as GEARBOX_RATE_HZ
from tests.support.gearboxes import Gearbox
from tests.support.vibration import RATE_HZ, Parts

SENSOR = '[[channel]]\nname = "de"\nkind = "vibration"\ninput = 1\n'
TACHO = '[[channel]]\nname = "tacho"\nkind = "speed"\ninput = 2\npulses_per_rev = 4\n'
BARE = '[[bearing]]\nname = "b"\n'
BEARING = BARE + "orders = { bpfo = 3.59, bpfi = 5.41, bsf = 2.37 }\n"


@pytest.fixture
def analyzed(statorwatch, tmp_path):
    def run(speed_rpm, tables, recording, rate_hz=RATE_HZ):
        site = tmp_path / "site.toml"
        site.write_text(f'[turbine]\nname = "T"\nspeed_rpm = {speed_rpm}\n{tables}')
        if isinstance(recording, np.ndarray):
            soundfile.write(tmp_path / "signal.wav", recording.T, rate_hz, "FLOAT")
            recording = tmp_path / "signal.wav"
        return json.loads(statorwatch("analyze", "-c", site, recording, "--json").stdout)

    return run


def faults(result):
    return [(finding["fault"], finding["component"]) for finding in result["findings"]]


def states(result, component):
    return {s["state"] for s in result["subjects"] if s["component"] == component}


def test_impacts_are_found_with_another_bearings_orders(analyzed, shared):
    result = analyzed(1273, SENSOR + BEARING, shared / "recordings/uestc/O_1200_1.wav")
    assert faults(result) == [("vibration_level", "de")]
    [finding] = result["findings"]
    assert finding["evidence"]["order"] == pytest.approx(3.0, abs=0.03)
    for words in ("matches nothing described", 'outer race of "b"', "standing ring"):
        assert words in finding["message"]
    assert states(result, "b") == {"cannot_judge"}


def test_a_bearing_known_by_name_needs_no_speed(analyzed, shared):
    result = analyzed([900, 1500], SENSOR + BARE, shared / "recordings/uestc/I_1200_1.wav")
    [finding] = result["findings"]
    assert finding["fault"] == "vibration_level" and "order" not in finding["evidence"]
    assert finding["evidence"]["frequency_hz"] == pytest.approx(4.95 * 1185 / 60, rel=0.02)


@pytest.mark.parametrize("damage", [0, 8])
def test_a_wrongly_stated_speed_is_doubted(analyzed, damage):
    p = Parts(seconds=12, speed_hz=1580 / 60)
    result = analyzed(1500, SENSOR + BEARING, p.healthy() + damage * p.impacts(3.59, 4000))
    assert "1500 rpm" in result["speed_doubt"] and "1580 rpm" in result["speed_doubt"]
    assert faults(result) == [("bearing_outer", "b")] * bool(damage)
    assert "healthy" not in states(result, "b")


def test_a_tachometer_that_halves_is_doubted(analyzed):
    p = Parts(seconds=16, swing=0.03)
    signal = p.healthy() + 0.3 * p.wave(2) + 8 * p.impacts(3.59, 4000)
    result = analyzed(
        [700, 1800], SENSOR + TACHO + BEARING, np.array([signal, 2 * p.revs % 1 < 0.5])
    )
    assert "pulses_per_rev" in result["speed_doubt"]
    assert faults(result) == [("bearing_outer", "b")]


def test_a_slow_clock_is_doubted(analyzed, shared):
    result = analyzed(1500, SENSOR + BEARING, shared / "failing/vibration/slow_clock.wav")
    assert "sample rate" in result["speed_doubt"] and faults(result) == [("bearing_outer", "b")]


@pytest.mark.parametrize("day", ["20130311T030024Z", "20130321T003314Z"])
def test_the_real_turbine_is_not_judged_at_its_nominal_speed(analyzed, shared, day):
    signal = scipy.io.loadmat(shared / f"recordings/turbine/data-{day}.mat")["vibration"].ravel()
    orders = "orders = { bpfo = 6.72, bpfi = 9.46, bsf = 2.87 }\n"
    result = analyzed(1800, SENSOR + BARE + orders, signal, 97_656)
    assert "shows 187" in result["speed_doubt"] and "healthy" not in states(result, "b")


@pytest.mark.parametrize("wheel", ["wheel", "pinion"])
def test_a_mesh_that_is_not_heard_is_not_judged(analyzed, wheel):
    stage = turbine.Gear(name="fast", input_teeth=82, output_teeth=19)
    record = replace(Gearbox.drawn(0), stages=(stage,)).record(swing=0)
    signal = record.having(tooth=("fast", wheel), loss=0.6, knock=15).samples()
    guessed = '[[gear]]\nname = "fast"\ninput_teeth = 90\noutput_teeth = 21\n'
    result = analyzed(1500, SENSOR + guessed, signal, GEARBOX_RATE_HZ)
    assert states(result, "fast") <= {"cannot_judge", "fault"} and states(result, "fast")
    assert result["verdict"] != "healthy"

"""Slow damage is a suspicion until independent evidence agrees; the rest does not wait."""

import json

import numpy as np
import pytest
from scipy.io import wavfile

from edge.config.load import load_config
from edge.service import Service
from tests.releases.offer import command as cli
from tests.support.service import BEARING, RATE_HZ, SITE, site

QUICK = "[learning]\nminutes_per_point = 0.5\nquarantine_minutes = 0.5\n"
STEADY = "hold_rpm = 600\nhold_load = 0.7\n"


def fault(name, size, onset_s=0, more=""):
    return f'[[source.fault]]\nfault = "{name}"\nsize = {size}\nonset_s = {onset_s}\n{more}'


@pytest.fixture
def run(do, tmp_path):
    """Runs the service, and gives the status that it left."""

    def run(seconds):
        do("run", "--fast", "--duration", seconds)
        return json.loads(cli("status", "-c", tmp_path / "site.toml", "--json"))

    return run


def faults(rows):
    return [row["fault"] for row in rows]


def test_at_one_speed_it_is_suspected_with_a_capture_and_time_confirms_it(do, run, tmp_path):
    site(tmp_path, STEADY + fault("eccentricity", 0.02, 200) + QUICK)
    status = run(700)
    assert not status["alarms"] and not status["relays"][0]["energised"]
    [suspicion] = status["suspicions"]
    assert suspicion["fault"] == "eccentricity"
    assert suspicion["waiting"] == "to be seen at another speed, or for 7 min more"
    assert "is being seen" in status["baselines"]["paused"]
    assert suspicion["message"] in " ".join(do("status").stdout.split())
    assert "is suspected" in do("export", "notes").stdout
    do("report", "-o", tmp_path / "report.html")
    assert suspicion["waiting"] in (tmp_path / "report.html").read_text()
    [capture] = (tmp_path / "state/captures").glob("*suspicion*")
    [finding] = json.loads(do("analyze", capture, "--json").stdout)["findings"]
    assert finding["fault"] == "eccentricity"

    site(tmp_path, STEADY + fault("eccentricity", 0.02) + QUICK)
    status = run(450)  # the wait goes on where the last run left it
    assert faults(status["alarms"]) == ["eccentricity"] and not status["suspicions"]
    assert status["alarms"][0]["time_s"] > 350


def test_another_speed_confirms_it_sooner(run, tmp_path):
    wind = "turbulence = 0.01\nflow_m_s = 8\nflow_changes = [[150, 9.3], [330, 8], [450, 9.3]]\n"
    site(tmp_path, wind + "gusts_per_hour = 0\n" + fault("eccentricity", 0.02, 380) + QUICK)
    [alarm] = run(540)["alarms"]
    assert alarm["fault"] == "eccentricity" and 450 < alarm["time_s"] < 520


def test_it_is_followed_to_a_speed_that_its_suspicion_keeps_from_being_learned(run, tmp_path):
    wind = "turbulence = 0.01\nflow_m_s = 8\nflow_changes = [[260, 10.5]]\ngusts_per_hour = 0\n"
    site(tmp_path, wind + fault("eccentricity", 0.02, 180) + QUICK)
    [alarm] = run(360)["alarms"]
    assert alarm["time_s"] > 260 and alarm["evidence"]["baseline_borrowed"]


@pytest.mark.parametrize(
    ("name", "size"), [("eccentricity", 0.3), ("bearing_outer", 0.06), ("stator_winding", 0.3)]
)
def test_what_is_gross_or_urgent_does_not_wait(run, tmp_path, name, size):
    site(tmp_path, STEADY + fault(name, size) + BEARING)
    assert faults(run(50)["alarms"]) == [name]


def test_another_kind_of_sensor_confirms_at_once(run, tmp_path):
    accelerometer = '[[channel]]\nname = "de"\nkind = "vibration"\ninput = 4\n'
    damage = fault("bearing_outer", 0.005, 40, "impact_m_s2 = 10\n")
    path = site(tmp_path, STEADY + damage + BEARING + accelerometer)
    path.write_text(path.read_text().replace(f"rate_hz = {RATE_HZ}", "rate_hz = 8000"))
    [alarm] = run(130)["alarms"]  # time alone would take until 176 s
    assert sorted(alarm["detectors"]) == ["bearing_current", "bearing_vibration"]


@pytest.mark.parametrize("hz", [10.0, 30.3], ids=["at shaft speed", "at the outer race"])
def test_a_line_fixed_in_hertz_is_dropped_when_the_speed_moves_on(do, tmp_path, hz):
    """It comes at 200 s, while the shaft holds 600 rpm, and stays. From 280 s the shaft is 8 %
    faster, as it was at first.
    """
    times_s = np.arange(420 * RATE_HZ) / RATE_HZ
    shaft_hz = np.interp(times_s, [100, 104, 280, 284], [10.8, 10, 10, 10.8])
    phase = 2 * np.pi * (6 * shaft_hz.cumsum() / RATE_HZ - np.arange(3)[:, None] / 3)
    swell = 1 + 0.01 * (times_s > 200) * np.cos(2 * np.pi * hz * times_s)
    noise = 0.3 * np.random.default_rng(1).standard_normal(phase.shape)
    wavfile.write(tmp_path / "a.wav", RATE_HZ, (100 * swell * np.cos(phase) + noise).T)
    replayed = SITE.replace('type = "simulator"', 'type = "file"\npath = "a.wav"')
    (tmp_path / "site.toml").write_text(replayed + BEARING + QUICK)
    do("run", "--fast")
    status = json.loads(do("status", "--json").stdout)
    assert do("export", "notes").stdout.count("is suspected") == 1
    assert not status["alarms"] and not status["suspicions"]


GEARED = """
[turbine]
name = "WT07"
generator = "doubly-fed"
pole_pairs = 2
grid_hz = 50
speed_rpm = [1050, 1800]
rated_current_a = 100
[[gear]]
name = "fast"
input_teeth = 41
output_teeth = 13
[[channel]]
name = "ia"
kind = "current"
input = 1
[[channel]]
name = "tacho"
kind = "speed"
input = 2
pulses_per_rev = 2
[source]
type = "simulator"
sample_rate_hz = 1500
"""


def test_a_line_that_rests_on_a_mesh_for_a_minute_sends_no_boat(do, run, tmp_path):
    passing = fault("current_anomaly", 0.02, 124, "hz = 270.8\nend_s = 200\n")
    (tmp_path / "site.toml").write_text(GEARED + "hold_rpm = 1250\n" + passing + QUICK)
    status = run(330)
    assert 'Gear damage in stage ""fast"" is suspected' in do("export", "notes").stdout
    assert not status["alarms"] and not status["suspicions"]


def test_commissioned_in_light_wind_it_learns_rated_speed_later(tmp_path):
    wind = 'model = "physical"\nturbulence = 0.02\ngusts_per_hour = 0\nmesh_torque = 0.02\n'
    wind += "flow_m_s = 7\nflow_changes = [[400, 14]]\n"
    (tmp_path / "site.toml").write_text(GEARED + wind + QUICK + "commissioning_hours = 0.05\n")
    states = []

    def watch(step):
        if step.time_s >= 899:
            states.append(service.status())

    service = Service(load_config(tmp_path / "site.toml"), fast=True, duration_s=900, watch=watch)
    service.run()
    status = states[0]
    assert (status["monitor"]["state"], status["alarms"]) == ("watching", [])
    assert [row["state"] for row in status["subjects"] if row["fault"] == "gear"] == ["healthy"]

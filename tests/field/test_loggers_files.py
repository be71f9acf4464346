"""Files as other people's loggers write them, through the command."""

import json

import pytest

TURBINE = """
[turbine]
name = "WT"
speed_rpm = [1700, 2000]

[source]
sample_rate_hz = 97656

[[channel]]
name = "hs"
kind = "vibration"
input = "vibration"
scale = 9.80665

[[channel]]
name = "tacho"
kind = "speed"
input = "tach"
pulses_per_rev = 2
pulse_times = true

[[bearing]]
name = "high speed"
orders = { outer = 6.72, inner = 9.46, ball_spin = 2.87, cage = 0.42 }
"""


def faults(done):
    return [finding["fault"] for finding in json.loads(done.stdout)["findings"]]


def test_the_real_turbine_is_read_as_published(do, statorwatch, shared, tmp_path):
    path = shared / "recordings/turbine/data-20130420T151307Z.mat"
    assert "pulse_times = true" in statorwatch("inspect", path).stderr
    (tmp_path / "site.toml").write_text(TURBINE)
    assert faults(do("analyze", "--json", path)) == ["bearing_inner"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[source]", '[source]\ntype = "daqhat"', "pulse_times is for recordings"),
        ("scale = 9.80665", "pulse_times = true", 'pulse_times belongs to kind = "speed"'),
        ("pulses_per_rev = 2", "", "pulse_times needs pulses_per_rev"),
        ("pulses_per_rev = 2", "pulses_per_rev = 2\nscale = 0.001", "take no scale"),
    ],
)
def test_pulse_times_where_it_does_not_belong(do, tmp_path, old, new, message):
    (tmp_path / "site.toml").write_text(TURBINE.replace(old, new))
    assert message in do("analyze", "a.mat", status=2).stderr

"""Files as other people's loggers write them, through the command."""

import json

import numpy as np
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


def test_the_failing_tables(statorwatch, shared):
    folder = shared / "failing/vibration"

    def analyze(config, *names, status=0):
        files = [f"{name}.csv" for name in names]
        return statorwatch("analyze", "--json", "-c", config, *files, status=status, cwd=folder)

    refusals = {
        "unit_velocity": "is in mm/s",
        "two_sensors_in_bursts": "take turns among front, back",
        "two_sensors_by_number": "take turns among 1, 2",
        "short_block_per_row": "a block of 512 samples in each row (at 8192 Hz",
        "one_second_per_row": "a block of samples in each row",
    }
    lines = analyze("limits.toml", *refusals, status=2).stderr.splitlines()
    for line, (name, words) in zip(lines, refusals.items(), strict=True):
        assert line.startswith(name) and words in line

    assert "is in g, but scale = 1 is used" in analyze("limits.toml", "unit_g").stderr
    counts = analyze("counts.toml", "unsigned_counts")
    assert faults(counts) == [] and "65535 is read as -1" in counts.stderr
    sparse = analyze("bearing.toml", "two_rates_sparse")
    assert faults(sparse) == ["bearing_outer"]
    assert json.loads(sparse.stdout)["sample_rate_hz"] == 5120
    said = json.loads(statorwatch("inspect", "--json", folder / "unpadded_ms.csv").stdout)
    assert (said["samples"], said["sample_rate_hz"], said["gap_count"]) == (4000, 1000, 0)


def test_a_stated_unit_raises_the_alarm_where_no_scale_is_given(do, shared, tmp_path):
    folder = shared / "failing/vibration"
    config = (folder / "limits.toml").read_text().replace("scale = 1\n", "")
    (tmp_path / "site.toml").write_text(config)
    [finding] = json.loads(do("analyze", "--json", folder / "unit_g.csv").stdout)["findings"]
    assert (finding["fault"], finding["severity"]) == ("vibration_level", "alarm")


def test_counts_that_were_scaled_without_their_sign_are_the_sensors_fault(do, shared, tmp_path):
    (tmp_path / "site.toml").write_text((shared / "failing/vibration/limits.toml").read_text())
    counts = np.random.default_rng(0).normal(0, 300, 12_000).round() % 4096
    np.savez(tmp_path / "a.npz", x=0.0096 * counts, fs=3200)
    [finding] = json.loads(do("analyze", "--json", tmp_path / "a.npz").stdout)["findings"]
    assert finding["fault"] == "sensor" and "unsigned" in finding["message"]


def test_the_long_first_row_of_a_test_rigs_file_is_read_with_a_note(statorwatch, shared):
    path = shared / "recordings/spectraquest/1800_LIR_GS_BaLo_WA_00lb.Wfm.csv"
    said = json.loads(statorwatch("inspect", "--json", path).stdout)
    assert (len(said["signals"]), said["sample_rate_hz"]) == (3, 20_000)
    assert "line 1 has more cells" in said["notes"][-1]

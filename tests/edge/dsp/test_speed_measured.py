"""The measured doubly-fed rig, with a wide speed range and no speed channel."""

import json

import numpy as np
import pytest
import soundfile

from tests.support.recordings import read_all

SITE = """
channel = [
    { name = "ia", kind = "current", input = 1 },
    { name = "ib", kind = "current", input = 2 },
    { name = "ic", kind = "current", input = 3 },
]
bearing = [{ name = "de", orders = { outer = 3.59, inner = 5.41, ball_spin = 2.37 } }]
[turbine]
name = "rig"
generator = "doubly-fed"
pole_pairs = 2
grid_hz = 50
speed_rpm = [1050, 1950]
"""


def test_speed_is_right_or_declined_and_an_imposed_line_is_named(shared, tmp_path, statorwatch):
    def record(pattern):
        return next((shared / "recordings/dfig").glob(pattern))

    first, second = read_all(record("h_1350*_1000w*")).samples[:, :144_000].T.reshape(2, -1, 3)
    line = 0.03 * np.cos(2 * np.pi * 3.59 * 22.5 * np.arange(72_000) / 18_000)
    for name, samples in (("a", first), ("b", second), ("c", second * (1 + line[:, None]))):
        soundfile.write(tmp_path / f"{name}.wav", samples, 18_000, "FLOAT")
    (tmp_path / "site.toml").write_text(SITE)
    statorwatch("learn", "-c", "site.toml", "a.wav", cwd=tmp_path)
    files = "b.wav", "c.wav", record("h_sf_15t_1650*"), record("h_1500*"), record("h_1350*_0w*")
    printed = statorwatch("analyze", "-c", "site.toml", "--json", *files, cwd=tmp_path).stdout
    results = [json.loads(line) for line in printed.splitlines()]
    speeds_rpm = [result["speed_rpm"] and result["speed_rpm"]["mean"] for result in results]
    assert speeds_rpm[:3] == pytest.approx([1350, 1350, 1650], rel=0.003)
    assert speeds_rpm[3:] == [None, None]
    faults = [[finding["fault"] for finding in result["findings"]] for result in results[:2]]
    assert faults == [[], ["bearing_outer"]]

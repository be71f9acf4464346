"""The physical model as a config and the command ask for it."""

import pytest
import soundfile

from drivers.errors import InputError
from edge.config.load import load_config
from edge.config.sources import simulator_for
from sim import Simulation
from sim.plant import Dip

SITE = """
[turbine]
name = "T"
generator = "synchronous"
pole_pairs = 6
speed_rpm = [360, 780]

[[channel]]
name = "ia"
kind = "current"
input = 1

[source]
type = "simulator"
"""
PHYSICAL = 'model = "physical"\n'
FAULT = '[[source.fault]]\nfault = "stator_winding"\n'
SERIES = "# a comment\ntime_s,rpm,torque\n10,600,20\n12,900,30\n"


def scenario(folder, keys, series=SERIES):
    (folder / "series.csv").write_text(series)
    (folder / "site.toml").write_text(SITE + keys)
    return simulator_for(load_config(folder / "site.toml")).scenario


def test_keys_reach_the_scenario(tmp_path):
    dip = "[[source.dip]]\nstart_s = 1\nduration_s = 0.5\ndepth = 0.3\n"
    made = scenario(tmp_path, f"{PHYSICAL}grid_harmonics = [0.02, 0.01]\n{dip}{FAULT}turns = 0.02")
    assert made.grid.dips == [Dip(1, 0.5, 0.3)] and made.grid.grid_harmonics == {-5: 0.02, 7: 0.01}
    assert made.faults[0].turns == 0.02


def test_a_series_is_scaled_to_the_machine_and_turns_back_at_its_end(tmp_path):
    keys = 'replay = "series.csv"\nreplay_rated = [1000, 40]\nblade_torque = 0\nnoise = 0'
    made = Simulation(scenario(tmp_path, PHYSICAL + keys)).read(8000)
    assert 60 * made.speed_hz[[1000, 3000, 7000]] / 780 == pytest.approx(
        [0.675, 0.825, 0.675], rel=0.001
    )
    assert made.samples[0, 1800:2200].std() == pytest.approx(100 * 25 / 40, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "series", "message"),
    [
        ("dead_time = 0.01", "", 'add model = "physical"'),
        (FAULT + "turns = 0.01", "", 'needs model = "physical"'),
        (PHYSICAL + FAULT + "turns = 0.01\nsize = 0.1", "", "give one"),
        (PHYSICAL + FAULT + "torque = 0.01", "", "torque sizes bearing_outer, "),
        (PHYSICAL + "reactive_changes = [[10, 30]]", "", "0.01 means 1 %"),
        (PHYSICAL + 'replay = "none.csv"', "", "check the path"),
        (PHYSICAL + 'replay = "series.csv"', "", "fewer than two rows"),
        (PHYSICAL + 'replay = "series.csv"', "0,1\n1,2\n", "seconds, rpm and torque"),
        (PHYSICAL + 'replay = "series.csv"', "1,1,1\n1,2,2\n", "times must rise"),
        (PHYSICAL + 'replay = "series.csv"', "0,1,-1\n1,2,-2\n", "must be positive"),
    ],
)
def test_mistakes_are_explained(tmp_path, keys, series, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, keys, series)


def test_the_command_writes_an_open_switch(statorwatch, tmp_path):
    flags = "simulate -o a.wav --duration 2 --fault converter --phase b --half-wave negative"
    refused = statorwatch(*flags.split(), "--dips", "1", status=2, cwd=tmp_path)
    assert "add --model physical" in refused.stderr
    done = statorwatch(*flags.split(), "--model", "physical", cwd=tmp_path)
    assert "negative half-wave of phase B" in done.stderr
    phase_b = soundfile.read(tmp_path / "a.wav")[0][:, 1]
    assert phase_b.min() > -0.25 * phase_b.max()  # noise and tones remain

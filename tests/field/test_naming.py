"""What is found is named rightly, and a description that the manual allows is not refused."""

import json

import numpy as np
import pytest
import soundfile


def looped(path):
    """The inverter's records last 0.13 s, so the last cycle is repeated."""
    _, ia, ib, turns = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    start, end = np.flatnonzero(np.diff(turns) < -0.5)[-2:]
    cycle = np.column_stack([ia, ib, -ia - ib])[start:end]
    return np.tile(cycle, (30_000 // len(cycle), 1)), 60 * 10_000 / len(cycle)


@pytest.mark.parametrize("currents", [2, 3])
@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("a_pos_and_b_pos", {("A", "positive"), ("B", "positive")}),
        ("b_pos_then_c_neg", {("B", "positive"), ("C", "negative")}),
        ("b_whole_leg", {("B", "positive"), ("B", "negative")}),
    ],
)
def test_each_lost_half_wave_of_a_measured_inverter(
    statorwatch, shared, tmp_path, name, lost, currents
):
    samples, rpm = looped(shared / f"recordings/inverter/{name}.csv")
    soundfile.write(tmp_path / "a.wav", samples, 10_000, "FLOAT")
    (tmp_path / "site.toml").write_text(
        f'[turbine]\nname="t"\ngenerator="synchronous"\npole_pairs=1\nspeed_rpm={rpm}\n'
        + "".join(
            f'[[channel]]\nname="i{n}"\nkind="current"\ninput={n + 1}\n' for n in range(currents)
        )
    )
    said = statorwatch("analyze", "-c", tmp_path / "site.toml", "--json", tmp_path / "a.wav")
    (finding,) = json.loads(said.stdout)["findings"]
    switches = [finding["evidence"], *finding["evidence"]["others"]]
    assert finding["fault"] == "converter"
    assert {(switch["phase"], switch["half_wave"]) for switch in switches} == lost


def test_accelerometers_alone_need_no_pole_pairs(statorwatch, tmp_path):
    lines = statorwatch("init", "geared").stdout.splitlines()
    config = tmp_path / "site.toml"
    config.write_text("\n".join(line for line in lines if not line.startswith("pole_pairs")))
    assert "bearing_vibration" in statorwatch("check", "-c", config).stdout
    statorwatch("simulate", "-c", config, "-o", tmp_path / "a.wav", "--duration", 3)
    said = statorwatch("analyze", "-c", config, "--json", tmp_path / "a.wav").stdout
    assert json.loads(said)["verdict"] == "healthy"


@pytest.mark.parametrize(
    ("name", "faults"),
    [("GoB_GS_BaLo", []), ("GoB_GS_VHIL", []), ("LIR_GS_BaLo", ["bearing_inner"])],
)
def test_a_family_of_lines_is_judged_as_a_whole(statorwatch, shared, tmp_path, name, faults):
    (tmp_path / "site.toml").write_text(
        '[turbine]\nname="t"\nspeed_rpm=1800\n'
        '[[bearing]]\nname="b"\norders={outer=3.048,inner=4.95,ball_spin=1.992}\n'
        + "".join(
            f'[[channel]]\nname="a{n}"\nkind="vibration"\ninput={n}\nscale=490\n' for n in (1, 2, 3)
        )
    )
    record = shared / f"recordings/spectraquest/1800_{name}_WA_00lb.Wfm.csv"
    said = statorwatch("analyze", "-c", tmp_path / "site.toml", "--json", record).stdout
    assert [finding["fault"] for finding in json.loads(said)["findings"]] == faults

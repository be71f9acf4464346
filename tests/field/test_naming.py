"""What is found is named rightly, and a description that the manual allows is not refused."""

import json
import re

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
    listed = statorwatch("check", "-c", config).stdout
    assert re.search(r'bearing "main" +outer race, .* vibration\n', listed)
    statorwatch("simulate", "-c", config, "-o", tmp_path / "a.wav", "--duration", 3)
    said = statorwatch("analyze", "-c", config, "--json", tmp_path / "a.wav").stdout
    assert json.loads(said)["verdict"] == "healthy"


def spectraquest(shared, name):
    path = shared / f"recordings/spectraquest/1800_{name}_WA_00lb.Wfm.csv"
    return np.loadtxt(path, delimiter=";", skiprows=1, usecols=(1, 2, 3))


@pytest.mark.parametrize(
    ("shares", "faster", "faults", "remark"),
    [
        ({"GoB_GS_BaLo": 1}, 1, [], ""),
        ({"GoB_GS_VHIL": 1}, 1, [], "a knock in each turn"),
        ({"GoB_GS_BaLo": 1, "GoB_GS_VHIL": 0.25}, 1.67, [], "a knock in each turn"),
        ({"LIR_GS_BaLo": 1}, 1, ["bearing_inner"], ""),
        ({"LIR_GS_BaLo": 1}, 1.67, ["bearing_inner"], ""),  # the shaft turns at the mains' 50 Hz
    ],
)
def test_a_family_of_lines_is_judged_as_a_whole(
    statorwatch, shared, tmp_path, shares, faster, faults, remark
):
    (tmp_path / "site.toml").write_text(
        f'[turbine]\nname="t"\nspeed_rpm={1800 * faster}\n'
        '[[bearing]]\nname="b"\norders={outer=3.048,inner=4.95,ball_spin=1.992}\n'
        + "".join(
            f'[[channel]]\nname="a{n}"\nkind="vibration"\ninput={n}\nscale=490\n' for n in (1, 2, 3)
        )
    )
    mixed = sum(share * spectraquest(shared, name) for name, share in shares.items())
    soundfile.write(tmp_path / "a.wav", mixed, round(20_000 * faster), "FLOAT")
    said = statorwatch("analyze", "-c", tmp_path / "site.toml", "--json", tmp_path / "a.wav").stdout
    result = json.loads(said)
    assert [finding["fault"] for finding in result["findings"]] == faults
    assert not result["suspicions"] and remark in said

"""Recordings from another physical model, through the installed command."""

import json

import pytest

VOLTAGES = "".join(
    f'\n[[channel]]\nname = "{name}"\nkind = "voltage"\ninput = {number}\nscale = 1407\n'
    for number, name in enumerate(("va", "vb", "vc"), 4)
)


@pytest.mark.parametrize(
    ("bound", "voltages", "names"),
    [
        ("", VOLTAGES, ["unbalanced_grid", "grid_dip"]),
        ("", "", ["unbalanced_grid", "grid_dip"]),
        ("grid_unbalance_percent = 0\n", "", ["grid_dip"]),
    ],
    ids=["voltages", "nameplate alone", "vouched for"],
)
def test_the_grid_is_not_taken_for_a_short(shared, tmp_path, statorwatch, bound, voltages, names):
    text = (shared / "failing/doubly_fed.toml").read_text() + voltages
    (tmp_path / "site.toml").write_text(text.replace("[turbine]\n", f"[turbine]\n{bound}"))
    files = [shared / f"failing/{name}.wav" for name in names]
    lines = statorwatch("analyze", "-c", tmp_path / "site.toml", "--json", *files).stdout
    results = [json.loads(line) for line in lines.splitlines()]
    assert [result["verdict"] for result in results] == ["healthy"] * len(names)
    for result in results:
        (winding,) = (s for s in result["subjects"] if s["fault"] == "stator_winding")
        assert winding["state"] == "healthy" and winding["judged_share"] > 0.8


def test_an_open_switch_is_named_alone(shared, statorwatch):
    config, recording = shared / "failing/direct_drive.toml", shared / "failing/open_switch.wav"
    result = json.loads(statorwatch("analyze", "-c", config, "--json", recording).stdout)
    (finding,) = result["findings"]
    assert finding["fault"] == "converter" and 60 < finding["time_s"] < 70
    assert (finding["evidence"]["phase"], finding["evidence"]["half_wave"]) == ("B", "positive")

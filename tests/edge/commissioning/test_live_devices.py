"""What `check --live` learns from the device itself."""

import pytest

from edge.commissioning.live_check import print_live_check
from edge.config.load import parse_config
from tests.support.acquisition import TURBINE, config_text
from tests.support.daqhat import HatStandIn
from tests.support.nidaq import NiStandIn


@pytest.mark.parametrize(("ppm", "told"), [(100, False), (40_000, True)])
def test_a_fast_clock_is_a_thing_to_fix(tmp_path, monkeypatch, capsys, program, ppm, told):
    program("gcc")
    HatStandIn(tmp_path).load(monkeypatch).hurry(monkeypatch).boards[0].ppm = ppm
    config = parse_config(config_text(each={"scale": 50}, type="daqhat", sample_rate_hz=2000))
    assert print_live_check(config) != told
    assert ("gives about 2080 samples a second" in capsys.readouterr().out) == told


def test_clipping_is_foreseen_on_the_range_that_a_module_fell_to(
    tmp_path, monkeypatch, capsys, program
):
    program("gcc")
    NiStandIn(tmp_path).load(monkeypatch)
    turbine = TURBINE + "rated_current_a = 250\n"  # which peaks at 7 V
    keys = {"type": "nidaq", "device": "cDAQ1Mod1", "sample_rate_hz": 2000}
    assert not print_live_check(parse_config(config_text((1,), {"scale": 50}, turbine, **keys)))
    said = capsys.readouterr().out
    assert "will clip at rated current" in said and "5 V input" in said

"""Configs with several sources."""

from pathlib import Path

import numpy as np
import pytest

from drivers.errors import InputError
from edge.config.load import parse_config
from edge.config.presets import preset_text
from edge.config.sources import build_sources
from sim import Simulation
from tests.support.two_hats import SIMULATED

PI = preset_text("raspberry-pi")


def test_each_source_has_its_own_channels_and_an_only_one_needs_no_name():
    parts = parse_config(PI).by_source
    assert {name: len(part.channels) for name, part in parts.items()} == {
        "currents": 3,
        "vibration": 2,
    }
    without = (
        PI[: PI.index("# Without an MCC 172")] + PI[PI.index("# One table for each bearing") :]
    )
    assert list(parse_config(without).by_source) == [""]


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("address = 1", "address = 0", "address = 0 ", 'also read by "currents"'),
        ('name = "vibration"', 'name = "currents"', 'name = "currents"', "used twice"),
        ('name = "vibration"', "", "[[source]]", "name is missing"),
        ('source = "vibration"', 'source = "vibrations"', "source =", 'did you mean "vibration"'),
        ('source = "vibration"', "", "[[channel]]", 'source is missing.*"currents" or "vibration"'),
        ('source = "vibration"', 'source = "currents"', "[[source]]", "no channel has source"),
        ('"currents"\ninput = "CH2"', '"vibration"\ninput = "CH2"', "source =", "all on one"),
        ('"CH1"\niepe', '"CH0"\niepe', "input =", 'also read by "front"'),
        ('"CH1"\niepe', '"CH5"\niepe', "input =", '"back".*MCC 172'),
        ("channel = 17", "channel = 8", "channel = 8", "HATs take GPIO"),
    ],
)
def test_mistakes_are_told_at_their_line(old, new, line, words):
    text = PI.replace(old, new)
    with pytest.raises(InputError, match=words) as refusal:
        parse_config(text, Path("site.toml"))
    numbers = [int(told.split(":")[1]) for told in str(refusal.value).splitlines()]
    assert any(text.splitlines()[number - 1].startswith(line) for number in numbers)


def test_simulators_that_describe_two_turbines_are_refused():
    with pytest.raises(InputError, match='seed differs from that of "currents"'):
        parse_config(SIMULATED.replace("# currents", "seed = 1").replace("# vibration", "seed = 2"))


@pytest.mark.parametrize("model", ["formula", "physical"])
def test_simulators_show_one_turbine(model):
    faults = "".join(
        f'[[source.fault]]\nfault = "{fault}"\n{more}\n'
        for fault, more in (("bearing_outer", "resonance_hz = 3000"), ("stator_winding", ""))
    )
    text = SIMULATED.replace("# currents", f'seed = 4\nmodel = "{model}"\ngusts_per_hour = 300')
    sources = build_sources(parse_config(text.replace("# vibration", faults)))
    turned = []
    for scenario in (source.scenario for source in sources.values()):
        turned.append(Simulation(scenario).read(int(12 * scenario.rate_hz)).revs)
    assert [len(source.scenario.faults) for source in sources.values()] == [2, 1]
    np.testing.assert_allclose(turned[0][::125], turned[1][::800], atol=2e-3)

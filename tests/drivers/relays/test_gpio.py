"""The real gpiod package and the installed command, over an emulated kernel."""

import subprocess
import sys

import pytest

from tests.support.output_sites import relay, write_site
from tests.support.relay_boards import GpioKernel

START_AND_STOP = """
import sys
from pathlib import Path
from edge.config.load import load_config
from edge.alarms.relays import RelayBank
bank = RelayBank(load_config(Path(sys.argv[1])).relays)
bank.update([("gear", "warning")], running=False)
bank.close()
"""


@pytest.fixture
def kernel(tmp_path):
    return GpioKernel(tmp_path / "kernel")


def test_the_chip_is_found_by_label_when_a_kernel_renumbers_it(kernel, tmp_path, statorwatch):
    site = write_site(tmp_path, relay(name="r", type="gpio", channel=17))
    for chips in (
        {"gpiochip0": "gpio-brcmstb", "gpiochip4": "pinctrl-rp1"},
        {"gpiochip0": "pinctrl-rp1", "gpiochip4": "gpio-brcmstb"},
    ):
        kernel.chips(**chips)
        statorwatch("relay-test", "-c", site, "--seconds", 0, env=kernel.env)
    assert kernel.levels == ["pinctrl-rp1 17 high", "pinctrl-rp1 17 low"] * 2


def test_active_low_relays_do_not_pulse_at_start_latched_or_not(kernel, tmp_path):
    kernel.chips(gpiochip0="errno 13", gpiochip1="expander")
    keys = {"type": "gpio", "chip": "expander", "active_low": True}
    site = write_site(
        tmp_path,
        relay(name="latched", channel=5, when="warning", **keys),
        relay(name="quiet", channel=6, when="alarm", **keys),
    )
    subprocess.run([sys.executable, "-c", START_AND_STOP, site], env=kernel.env, check=True)
    assert set(kernel.levels) == {"expander 5 low", "expander 6 high"}


@pytest.mark.parametrize(
    ("chips", "channel", "said"),
    [
        ({}, 17, "no /dev/gpiochip*"),
        ({"gpiochip0": "errno 1"}, 17, "PrivateDevices or DeviceAllow"),
        ({"gpiochip0": "errno 13"}, 17, "add this user to the group"),
        ({"gpiochip0": "INT3452"}, 17, 'set chip to one of "INT3452"'),
        ({"gpiochip0": "pinctrl-bcm2711"}, 40, "has lines 0 to 27"),
        ({"gpiochip0": "pinctrl-bcm2711"}, 4, "holds the line"),
    ],
)
def test_each_failure_gets_its_advice(kernel, tmp_path, statorwatch, chips, channel, said):
    kernel.chips(**chips)
    site = write_site(tmp_path, relay(name="r", type="gpio", channel=channel))
    assert said in statorwatch("relay-test", "-c", site, env=kernel.env, status=1).stderr
    assert not kernel.levels

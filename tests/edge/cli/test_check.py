import sys

import pytest

from edge.cli import check
from tests.support.output_sites import relay, table, write_site


@pytest.mark.parametrize(
    ("output", "module", "extra"),
    [
        (relay(name="alarm", type="gpio", channel=17), "gpiod", "gpio"),
        (relay(name="alarm", type="modbus", port="tty", channel=0), "pymodbus", "modbus"),
        (table("[modbus]"), "pymodbus", "modbus"),
        (table("[mqtt]", host="localhost"), "paho.mqtt", "mqtt"),
    ],
)
def test_a_missing_extra_is_found_before_the_service_needs_it(
    tmp_path, monkeypatch, capsys, output, module, extra
):
    site = write_site(tmp_path, output)
    check.command.callback(site, live=False)
    assert not capsys.readouterr().err
    monkeypatch.setitem(sys.modules, module, None)
    check.command.callback(site, live=False)
    assert f'pip install ".[{extra}]"' in capsys.readouterr().err
    monkeypatch.setattr(check, "_live_check", lambda *_: True)
    with pytest.raises(SystemExit, match="1"):
        check.command.callback(site, live=True)


ACCELEROMETER = """
[turbine]
name = "t"
speed_rpm = 1500
[source]
sample_rate_hz = 2000
[[channel]]
name = "de"
kind = "vibration"
input = 1
[[bearing]]
name = "small"
orders = { outer = 3.59, inner = 5.41, ball_spin = 2.37 }
[[bearing]]
name = "large"
orders = { outer = 10.8, inner = 13.2, ball_spin = 4.9 }
"""


def test_check_says_what_a_watching_detector_leaves_out(tmp_path, capsys):
    site = tmp_path / "site.toml"
    site.write_text(ACCELEROMETER + '[[bearing]]\nname = "bare"\n')
    check.command.callback(site, live=False)
    listed = capsys.readouterr().out
    assert '(needs 3300 samples a second or more for "large")' in listed
    assert "bare" in listed.partition("vibration_level")[2] and "rollers" in listed

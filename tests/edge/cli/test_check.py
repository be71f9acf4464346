import re
import sys

import pytest

from edge.cli import check
from edge.config.presets import preset_text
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


@pytest.fixture
def sections(tmp_path, capsys):
    """What `check` prints for a config: watched, limits, and not watched."""

    def printed(text):
        (site := tmp_path / "site.toml").write_text(text)
        check.command.callback(site, live=False)
        rest, _, missed = capsys.readouterr().out.partition("\nNot watched:\n")
        watched, _, limits = rest.partition("\nWatched")[2].partition("\nLimits:\n")
        return watched, limits, missed

    return printed


def test_check_says_what_a_watching_detector_leaves_out(sections):
    watched, limits, missed = sections(ACCELEROMETER + '[[bearing]]\nname = "bare"\n')
    assert re.search(r'bearing "small" +outer race, inner race, roller, cage +vibration', watched)
    assert 'Sensors, for failure: "de"' in watched
    assert "large" not in watched + limits and "bare" not in watched
    assert 'bearing "large"\n    needs 3300 samples a second or more for "large"\n' in missed
    assert 'bearing "bare"\n    it is known only by its name' in missed
    assert "bare" in limits.partition("Vibration level")[2] and "rollers" in limits
    assert re.search(r"Stator winding; .*\n    needs a current channel", missed)
    assert "Bearings" not in missed


def test_a_part_is_weakly_watched_unless_an_accelerometer_hears_it(sections):
    watched, limits, _ = sections(preset_text("doubly-fed"))
    assert re.search(r'gear "planetary" +worn or broken teeth +current', watched)
    assert re.search(r'bearing "main"; gear "planetary".*\n    weakly watched, by the cur', limits)
    watched, limits, _ = sections(preset_text("raspberry-pi"))
    assert re.search(r'bearing "main" .* current, vibration', watched) and "bearing" not in limits


def test_a_controller_alone_does_not_watch_a_described_bearing_for_damage(sections):
    watched, _, missed = sections(preset_text("controller") + '[[bearing]]\nname = "main"\n')
    assert re.search(r'temperature "gear oil" +overheating +the controller', watched)
    assert 'bearing "main"\n    needs a vibration or a current channel' in missed

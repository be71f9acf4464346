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
    monkeypatch.setattr("edge.live_check.print_live_check", lambda _: True)
    with pytest.raises(SystemExit, match="1"):
        check.command.callback(site, live=True)

import sys

import pytest

from drivers.errors import InputError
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
    tmp_path, monkeypatch, output, module, extra
):
    site = write_site(tmp_path, output)
    check.command.callback(site, live=False)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install .*\[{extra}\]"):
        check.command.callback(site, live=False)

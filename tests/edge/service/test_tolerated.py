"""Configs that the first release accepted and that `check` now refuses."""

import pytest

from drivers.errors import InputError
from edge.config.load import load_config
from edge.config.salvage import fail_safe_relays
from edge.service import Service
from tests.releases.offer import command
from tests.support.acquisition import table
from tests.support.relay_boards import ModbusRtuModule
from tests.support.service import WINDING_FAULT, site


def site_with_unit(folder, unit, more="", **keys):
    relay = table("[[relay]]", name="plc", type="modbus", port="tty", unit=unit, channel=2, **keys)
    return site(folder, more + relay)


@pytest.mark.parametrize(("unit", "switched"), [(0, False), (255, True)])
def test_the_service_watches_on_and_never_broadcasts(tmp_path, unit, switched):
    path, problems = site_with_unit(tmp_path, unit, WINDING_FAULT), set()
    with pytest.raises(InputError, match="from 1 to 247"):
        command("check", "-c", path)
    with ModbusRtuModule(tmp_path / "tty") as module:
        module.unit = 255
        service = Service(
            load_config(path),
            fast=True,
            duration_s=6,
            watch=lambda _: problems.update(service.status()["monitor"]["problems"]),
        )
        service.run()
        assert bool(module.commands) == module.is_on(2) == switched
    assert [alarm.fault for alarm in service.book.alarms] == ["stator_winding"]
    assert any("from 1 to 247" in problem for problem in problems)


def test_its_fail_safe_relay_can_still_be_released(tmp_path):
    relays, mistakes = fail_safe_relays(site_with_unit(tmp_path, 255, when="running"))
    assert [relay.name for relay in relays] == ["ok", "plc"] and not mistakes


def test_beside_a_real_mistake_it_is_listed_with_it(tmp_path):
    with pytest.raises(InputError, match=r"(?s)unknown key.*from 1 to 247"):
        load_config(site_with_unit(tmp_path, 0, "sed = 1\n"))

import logging
import threading
import time

import pytest

from drivers.relays.simulated import SimulatedBoard
from edge.alarms.relays import RelayBank, Timing
from edge.config.load import parse_config
from tests.support.output_sites import MACHINE, relay
from tests.support.relay_boards import Lcus, ModbusTcpModule
from tests.support.waiting import until

GEAR = [("gear", "warning")]


@pytest.fixture
def bank_of():
    banks = []

    def build(*tables, **timing):
        timing = Timing(**{"reassert_s": 0.1, "first_retry_s": 0.02, "close_s": 30} | timing)
        banks.append(RelayBank(parse_config(MACHINE + "".join(tables)).relays, timing))
        return banks[-1]

    yield build
    for bank in banks:
        bank.close()


@pytest.fixture
def lcus(tmp_path):
    with Lcus(tmp_path / "tty") as board:
        yield board


def on(board, channel, when):
    return relay(name=when, type="lcus", port=board.port, channel=channel, when=when)


def test_relays_follow_severity_and_chosen_faults(bank_of):
    bank = bank_of(
        relay(name="any", type="simulated", when="warning"),
        relay(name="grave", type="simulated", when="alarm"),
        relay(name="stator", type="simulated", when="alarm", faults=["stator_winding"]),
    )
    assert bank.update([], True) == []
    assert bank.update(iter(GEAR), True) == [("any", True)]
    assert bank.update(GEAR, False) == []
    assert bank.update([("gear", "alarm"), ("stator_winding", "warning")], True) == [
        ("grave", True)
    ]
    assert bank.update([("stator_winding", "alarm")], True) == [("stator", True)]
    assert bank.states() == {"any": True, "grave": True, "stator": True}
    assert len(bank.update([], True)) == 3
    bank.close()
    history = bank.board("stator").history
    assert [level for name, level in history if name == "stator"] == [True, False]


def test_nothing_is_touched_before_the_first_update(bank_of, lcus):
    bank_of(on(lcus, 1, "warning"), on(lcus, 2, "running")).close()
    lcus.unplug()
    assert lcus.commands == []


def test_a_run_of_no_time_is_delivered_and_leaves_only_the_alarm_on(bank_of, lcus):
    bank = bank_of(on(lcus, 1, "warning"), on(lcus, 2, "running"))
    bank.update(GEAR, True)
    assert bank.close() == [("running", False)]
    lcus.unplug()
    assert (1, False) not in lcus.commands
    assert (lcus.switches(1), lcus.switches(2)) == ([True], [True, False])


def test_state_is_asserted_again_for_a_board_that_lost_power(bank_of, lcus):
    bank_of(on(lcus, 1, "warning")).update(GEAR, True)
    until(lambda: lcus.is_on(1))
    lcus.commands.clear()
    until(lambda: lcus.is_on(1))


def test_a_dead_board_is_logged_once_and_returns_to_the_present_state(bank_of, lcus, caplog):
    caplog.set_level(logging.INFO)
    lcus.unplug()
    bank = bank_of(on(lcus, 1, "warning"))
    bank.update([], True)
    assert "does not exist" in until(bank.problems)["warning"]
    for alarms in (GEAR, [], GEAR, []):
        bank.update(alarms, True)
    time.sleep(0.3)
    lcus.plug()
    until(lambda: lcus.commands and len(caplog.messages) == 2)
    assert not bank.problems()
    assert lcus.switches(1) == []
    assert "cannot be switched" in caplog.messages[0] and "works again" in caplog.messages[1]


def test_a_hung_board_holds_up_neither_the_loop_nor_another_board(bank_of, lcus, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(SimulatedBoard, "set", lambda *_: released.wait())
    hung = relay(name="hung", type="simulated")
    bank = bank_of(hung, on(lcus, 1, "warning"), hung_s=0.5, close_s=0.1)
    bank.update([], True)
    until(lambda: "hangs" in bank.problems().get("hung", ""))
    bank.update(GEAR, True)
    until(lambda: lcus.is_on(1))
    bank.close()
    assert "hung" in bank.problems()
    released.set()


def test_a_driver_that_throws_anything_is_retried(bank_of, monkeypatch):
    monkeypatch.setattr(SimulatedBoard, "set", lambda *_: 1 / 0)
    bank = bank_of(relay(name="r", type="simulated"))
    bank.update(GEAR, True)
    assert "ZeroDivisionError" in until(bank.problems)["r"]
    monkeypatch.undo()
    until(lambda: bank.board("r").history)


def test_a_wrong_coil_does_not_spoil_its_neighbour(bank_of):
    with ModbusTcpModule() as module:
        keys = {"type": "modbus", "host": "127.0.0.1", "port": module.port}
        bank = bank_of(relay(name="bad", channel=99, **keys), relay(name="good", channel=0, **keys))
        bank.update(GEAR, True)
        until(lambda: module.is_on(0) and list(bank.problems()) == ["bad"])


def test_running_drops_by_itself_when_the_loop_freezes(bank_of, lcus):
    bank = bank_of(on(lcus, 1, "warning"), on(lcus, 2, "running"), frozen_s=1, reassert_s=100)
    until(lambda: bank.update(GEAR, True) == [] and lcus.is_on(2))
    until(lambda: not lcus.is_on(2))
    assert bank.states() == {"warning": True, "running": False}
    assert bank.update(GEAR, True) == [("running", False), ("running", True)]
    until(lambda: bank.update(GEAR, True) == [] and lcus.is_on(2))
    assert lcus.switches(1) == [True]


@pytest.mark.parametrize("ending", ["not running", "frozen", "closed"])
def test_the_heartbeat_beats_only_while_running(bank_of, ending):
    beat = relay(name="beat", type="simulated", when="heartbeat", heartbeat_s=0.1)
    bank = bank_of(beat, frozen_s=0.5)
    history = bank.board("beat").history
    until(lambda: bank.update([], True) == [] and len(history) >= 5)
    if ending == "not running":
        bank.update([], False)
    if ending == "closed":
        bank.close()

    def still_and_low():
        before = list(history)
        time.sleep(0.4)
        return list(history) == before and before[-1] == ("beat", False)

    until(still_and_low)

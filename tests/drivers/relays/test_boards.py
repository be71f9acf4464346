import os
import termios

import pytest

from drivers.errors import InputError, RunError
from drivers.relays import gpio, lcus, modbus, nidaq, numato
from edge.config.load import parse_config
from tests.support.nidaq import NiStandIn
from tests.support.output_sites import MACHINE, relay
from tests.support.relay_boards import Lcus, ModbusRtuModule, ModbusTcpModule, Numato
from tests.support.waiting import until


def make(module, **keys):
    settings = module.Settings(name="r", type="any", **keys)
    return settings.build(), settings


def test_lcus_sends_the_makers_bytes():
    master, slave = os.openpty()
    board, first = make(lcus, port=os.ttyname(slave), channel=1)
    board.set(first, True)
    assert os.read(master, 99).hex(" ") == "a0 01 01 a2"
    board.set(first, False)
    assert os.read(master, 99).hex(" ") == "a0 01 00 a1"
    board.close()
    os.close(master)
    os.close(slave)


@pytest.mark.parametrize(
    ("emulator", "module", "keys"),
    [(Lcus, lcus, {}), (Numato, numato, {}), (ModbusRtuModule, modbus, {"unit": 7})],
)
def test_a_replugged_serial_board_works_again_and_nothing_leaks(tmp_path, emulator, module, keys):
    with emulator(tmp_path / "tty") as device:
        board, contact = make(module, port=device.port, channel=11, **keys)
        board.set(contact, True)
        descriptors = len(os.listdir("/proc/self/fd"))
        device.unplug()
        for _ in range(50):
            with pytest.raises(RunError, match="tty"):
                board.set(contact, False)
        device.plug()
        board.set(contact, False)
        assert len(os.listdir("/proc/self/fd")) <= descriptors
        board.close()
    assert device.commands == [(11, True), (11, False)]


def test_numato_reports_a_switch_that_did_not_happen(tmp_path):
    with Numato(tmp_path / "tty") as device:
        board, contact = make(numato, port=device.port, channel=3)
        device.half_typed = b"AT"
        with pytest.raises(RunError, match="does not confirm that relay 3 is on"):
            board.set(contact, True)
        board.set(contact, True)
        assert device.is_on(3)
        with pytest.raises(RunError, match="check that it has this channel"):
            board.set(contact.model_copy(update={"channel": 20}), True)
        board.close()


def test_numato_reports_a_port_with_something_else_on_it(tmp_path):
    with Lcus(tmp_path / "tty") as device:
        board, contact = make(numato, port=device.port)
        with pytest.raises(RunError, match="does not answer"):
            board.set(contact, True)


def test_modbus_coil_switches_and_each_failure_has_its_own_message():
    with ModbusTcpModule() as device:
        board, coil = make(modbus, host="127.0.0.1", port=device.port, channel=2)
        device.hangs_up = True
        for level in (True, False, True):
            board.set(coil, level)
        assert device.switches(2) == [True, False, True]
        with pytest.raises(RunError, match=r"refused coil 9 .*no such coil"):
            board.set(coil.model_copy(update={"channel": 9}), True)
        device.silent, device.hangs_up = True, False
        with pytest.raises(RunError, match="does not answer as unit 1"):
            board.set(coil, False)
        device.silent = False
        board.set(coil, False)
        until(lambda: not device.is_on(2))
        board.close()
    with pytest.raises(RunError, match="cannot reach"):
        board.set(coil, True)


def test_the_one_channel_numato_gets_three_digits(tmp_path):
    with Numato(tmp_path / "tty") as device:
        device.relays, device.digits = 1, 3
        board, contact = make(numato, port=device.port)
        for level in (True, False):
            board.set(contact, level)
        board.close()
    assert device.commands == [(0, True), (0, False)]


@pytest.fixture
def rtu(tmp_path, monkeypatch):
    """A module, and its board with the table of coil 256, whose address looks like a count."""
    monkeypatch.setattr(modbus, "TIMEOUT_S", 0.7)
    with ModbusRtuModule(tmp_path / "tty") as device:
        board, coil = make(modbus, port=device.port, channel=256, unit=7, stop_bits=2)
        yield device, board, coil
        board.close()


@pytest.mark.parametrize(
    ("echo", "reads"),
    [
        *((echo, "answered") for echo in (None, "at once", "in pieces")),
        ("at once", "refused"),
        (None, "ignored"),
    ],
)
def test_a_serial_coil_is_confirmed_with_and_without_an_echo(rtu, echo, reads):
    device, board, coil = rtu
    device.echo, device.reads = echo, reads
    for level in (True, False, True):
        board.set(coil, level)
    assert device.commands == [(256, True), (256, False), (256, True)]
    assert termios.tcgetattr(device._slave)[2] & termios.CSTOPB


@pytest.mark.parametrize("worked_before", [False, True])
def test_an_echo_does_not_pass_for_a_module(rtu, worked_before):
    device, board, coil = rtu
    device.echo = "at once"
    if worked_before:
        board.set(coil, True)
    device.present = False
    with pytest.raises(RunError, match="only the adapter's echo comes back"):
        board.set(coil, False)


@pytest.mark.parametrize("channel", [0, 256, 768])
def test_nor_does_one_over_tcp(channel):
    with ModbusTcpModule() as device:
        device.echoes = True
        board, coil = make(modbus, host="127.0.0.1", port=device.port, channel=channel)
        with pytest.raises(RunError, match="does not answer"):
            board.set(coil, False)


def test_a_coil_that_does_not_follow_is_reported(rtu):
    device, board, coil = rtu
    device.stuck = True
    with pytest.raises(RunError, match="it is still off"):
        board.set(coil, True)


@pytest.mark.parametrize(("keeps", "warned"), [("Y\n", False), ("N\n", True), (None, True)])
def test_a_kernel_that_lets_outputs_go_is_pointed_out(tmp_path, monkeypatch, keeps, warned):
    monkeypatch.setattr(gpio, "KERNEL_MODULES", tmp_path)
    (folder := tmp_path / "pinctrl_bcm2835/parameters").mkdir(parents=True)
    if keeps:
        (folder / "persist_gpio_outputs").write_text(keeps)
    assert ("drop an alarm relay" in make(gpio, channel=17)[0].caveat) == warned


def test_ni_line_with_polarity_removal_and_no_leaked_task(tmp_path, monkeypatch):
    ni = NiStandIn(tmp_path).load(monkeypatch)
    line = "Dev1/port0/line3"
    board, contact = make(nidaq, channel=line, active_low=True)
    assert not ni.calls
    board.set(contact, False)
    ni.plug()
    with pytest.raises(RunError, match="removed"):
        board.set(contact, True)
    for _ in range(20):
        with pytest.raises(RunError, match=line):
            board.set(contact, True)
    assert ni.open_tasks == 0
    ni.plug("Dev1")
    board.set(contact, True)
    board.close()
    assert ni.line_writes == [(line, True), (line, False)]
    assert ni.open_tasks == 0


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"type": "lcus", "channel": 1}, "port is missing"),
        ({"type": "lcus", "port": "tty", "channel": 0}, "from 1"),
        ({"type": "lcus", "port": "t\0y"}, "must be a path"),
        ({"type": "numato", "port": "tty", "channel": 32}, "from 0"),
        ({"type": "gpio"}, "channel is missing"),
        ({"type": "nidaq", "channel": "Dev1/port0/line0:3"}, "one digital line"),
        ({"type": "nidaq", "channel": "Dev1/port0"}, "one digital line"),
        ({"type": "modbus", "channel": 0}, "host is missing"),
        ({"type": "modbus", "channel": 0, "host": "plc:502"}, "no scheme or port"),
        ({"type": "modbus", "channel": 0, "host": "plc", "port": "502"}, "without quotes"),
        ({"type": "modbus", "channel": 0, "host": "plc", "port": 0}, "from 1 to 65535"),
        ({"type": "modbus", "channel": 0, "port": "plc:502"}, 'write host = "ADDRESS"'),
        ({"type": "modbus", "channel": 0, "port": "tty", "unit": 0}, "switch every device"),
        ({"type": "modbus", "channel": 0, "port": "tty", "unit": 248}, "from 1 to 247"),
        ({"type": "simulated", "faults": []}, "never switch"),
        ({"type": "simulated", "when": "running", "faults": ["gear"]}, "no meaning"),
        ({"type": "simulated", "heartbeat_s": 2}, 'needs when = "heartbeat"'),
    ],
)
def test_mistakes_in_a_table_are_named(keys, said):
    with pytest.raises(InputError, match=said):
        parse_config(MACHINE + relay(name="r", **keys))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"type": "gpio", "channel": 17}, {"chip": "pinctrl-rp1"}),
        ({"type": "lcus", "port": "/a/tty"}, {"port": "/a/../a/tty"}),
        ({"type": "nidaq", "channel": "Dev1/port0/line0"}, {"channel": "/dev1/port0/line0"}),
        ({"type": "modbus", "host": "plc", "channel": 0}, {"port": 502}),
    ],
)
def test_one_contact_under_two_spellings_is_refused(one, other):
    with pytest.raises(InputError, match='same contact as "a"'):
        parse_config(MACHINE + relay(name="a", **one) + relay(name="b", **one | other))


def test_a_relay_is_simulated_by_changing_only_its_type():
    real = relay(name="a", type="lcus", port="/a/tty", channel=1)
    tried = relay(name="b", type="simulated", port="/a/tty", channel=2)
    assert len(parse_config(MACHINE + real + tried).relays) == 2

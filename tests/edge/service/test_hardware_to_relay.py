"""The installed command in real time: emulated hardware in, an emulated relay out."""

import json
import signal
import subprocess
from contextlib import ExitStack

import pytest

from sim import Fault
from tests.support import simulated
from tests.support.acquisition import NI_INPUTS, config_text, table
from tests.support.nidaq import NiStandIn
from tests.support.relay_boards import Lcus
from tests.support.serial_adc import Dataq, LinesBoard, played
from tests.support.waiting import until

MACHINE = simulated.with_channels(simulated.PAPER, *simulated.THREE_CURRENTS)
AMPERES_PER_VOLT = 50
ONSET_S = 6.0  # well after the first judgement, even on a busy computer
ALARM, RUNNING = 1, 2


class Site:
    """A service with a relay board. Everything that it starts ends with the test."""

    def __init__(self, folder, stack, command, statorwatch):
        self.folder, self.enter = folder, stack.enter_context
        self._stack, self._command, self._statorwatch = stack, command, statorwatch
        self.config = folder / "site.toml"
        self.board = self.enter(Lcus(folder / "lcus"))

    def serial(self, protocol):
        return {"type": "serial", "port": "adc", "baud": 921600, "protocol": protocol}

    def start(self, source, inputs=(1, 2, 3), env=None):
        text = config_text(inputs, {"scale": AMPERES_PER_VOLT}, sample_rate_hz=2000, **source)
        text += table("[storage]", directory="state")
        for channel, when in ((ALARM, "warning"), (RUNNING, "running")):
            keys = {"type": "lcus", "port": self.board.port, "channel": channel, "when": when}
            text += table("[[relay]]", name=when, **keys)
        self.config.write_text(text)
        journal = self.enter((self.folder / "journal").open("w"))
        self.service = self.enter(
            subprocess.Popen([self._command, "run", "-c", self.config], stderr=journal, env=env)
        )
        self._stack.callback(self.service.kill)

    def ask(self, *words):
        return json.loads(self._statorwatch(*words, "-c", self.config, "--json").stdout)

    @property
    def journal(self):
        return (self.folder / "journal").read_text()


@pytest.fixture
def site(tmp_path, command, statorwatch):
    with ExitStack() as stack:
        yield Site(tmp_path, stack, command, statorwatch)


def failing_winding(rate_hz):
    fault = Fault("stator_winding", onset_s=ONSET_S)
    amperes = simulated.signal(MACHINE, 60, rate_hz=rate_hz, seed=1, faults=[fault]).samples
    return amperes / AMPERES_PER_VOLT


@pytest.mark.parametrize("hardware", ["lines", "nidaq"])
def test_the_alarm_is_in_the_log_if_the_service_is_killed_as_the_relay_closes(
    site, program, hardware
):
    site.board.on_command = lambda *command: command == (ALARM, True) and site.service.kill()
    if hardware == "nidaq":
        program("gcc")
        ni = NiStandIn(site.folder / "ni")
        ni.play(failing_winding(2048))  # what the module makes of 2000
        site.start({"type": "nidaq"}, [f"cDAQ1Mod1/ai{k}" for k in range(3)], ni.env)
    else:
        board = LinesBoard(site.folder / "adc", 2000, played(failing_winding(2000), 2000))
        site.enter(board.rebooting_when_opened(0.5))
        site.start(site.serial("lines"))

    assert site.service.wait(50) == -signal.SIGKILL, site.journal
    until(lambda: site.board.is_on(ALARM))
    (alarm,) = site.ask("alarms")
    assert alarm["fault"] == "stator_winding"
    first_closed = next(channel for channel, on in site.board.commands if on)
    assert first_closed == RUNNING  # the machine was judged sound before the fault set in
    assert "keeps trying" not in site.journal


@pytest.mark.parametrize("hardware", ["dataq", "nidaq"])
def test_the_service_outlives_its_device(site, program, hardware):
    if hardware == "nidaq":
        program("gcc")
        ni = NiStandIn(site.folder / "ni")
        unplug, plug = ni.plug, lambda: ni.plug("Dev1")
        site.start({"type": "nidaq"}, NI_INPUTS, ni.env)
    else:
        device = site.enter(Dataq(site.folder / "adc"))
        unplug, plug = device.unplug, lambda: site.enter(Dataq(device.port))
        site.start(site.serial("dataq"))

    until(lambda: site.board.is_on(RUNNING))
    unplug()
    until(lambda: not site.board.is_on(RUNNING))
    plug()
    until(lambda: site.board.is_on(RUNNING))
    site.service.terminate()
    assert site.service.wait(50) == 0
    assert site.ask("status")["gaps"]["count"] >= 1
    assert site.ask("alarms") == [] and not site.board.switches(ALARM)
    if hardware == "nidaq":
        assert ni.open_tasks == 0

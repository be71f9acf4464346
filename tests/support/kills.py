"""Kills the service at random moments, and checks what is left in its log."""

import json
import random
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

from edge.alarms.records import Request
from edge.service.status import submit
from edge.store import control
from edge.store.reader import read_log
from tests.support.relay_boards import Lcus
from tests.support.service import WINDING_FAULT, site
from tests.support.waiting import until

CLOSE = Request("close", "study", "next one")


class Killer:
    """The turbine's fault never goes, so each alarm that is closed is followed by a new one."""

    def __init__(self, command, folder, seed, launch):
        self._launch = launch
        self._command = command
        self._state, self._messages = folder / "state", folder / "run.log"
        self._draw = random.Random(seed)
        self._armed = False
        self._closed = set()
        self.board = Lcus(folder / "board", self._on_relay_command)
        lcus = f'[[relay]]\nname = "lcus"\ntype = "lcus"\nport = "{self.board.port}"\nchannel = 1\n'
        self._config = site(folder, WINDING_FAULT + lcus)

    def as_it_opens_the_log(self):
        self._start()
        until(self._has_the_lock_open)
        time.sleep(self._draw.uniform(0, 0.02))

    def as_the_relay_closes(self):
        submit(self._state, CLOSE)
        self._armed = True
        self._start()
        self._process.wait(120)
        with read_log(self._state) as log:
            assert log.alarms(only_open=True), "the relay closed for an alarm that is not logged"

    def among_its_writes(self):
        self._start()
        before = len(self._closed)
        closer = threading.Thread(target=self._keep_closing, args=(self._process,))
        closer.start()
        until(lambda: len(self._closed) > before or self._process.poll() is not None)
        time.sleep(self._draw.uniform(0, 0.3))
        self._process.kill()
        closer.join()

    def kill(self, moment):
        try:
            moment()
        finally:
            self._process.kill()
        assert self._process.wait() == -9, self._messages.read_text()
        self._check()

    def listed(self):
        line = [self._command, "alarms", "-c", self._config, "--json"]
        return json.loads(subprocess.check_output(line))

    def _start(self):
        with self._messages.open("w") as messages:
            line = [self._command, "run", "-c", self._config, "--fast"]
            self._process = self._launch(line, stderr=messages)

    def _on_relay_command(self, channel, energised):
        if energised and self._armed:
            self._process.kill()
            self._armed = False

    def _has_the_lock_open(self):
        with suppress(OSError):
            links = Path(f"/proc/{self._process.pid}/fd").iterdir()
            return any(link.readlink() == self._state for link in links)

    def _keep_closing(self, process):
        while process.poll() is None:
            with suppress(OSError):
                reply = control.ask(self._state, CLOSE, 30) or {}
                self._closed.update(int(line.split()[0][1:]) for line in reply.get("lines", ()))
            time.sleep(0.005)

    def _check(self):
        with read_log(self._state) as log:
            alarms, events = log.alarms(), log.events()
        lines = self._messages.read_text().splitlines()
        announced = {int(line.split()[1][1:]) for line in lines if ": raised" in line}
        assert announced <= {alarm.id for alarm in alarms}
        assert self._closed <= {alarm.id for alarm in alarms if alarm.closed_at}
        assert [e.alarm.id for e in events if e.kind == "raised"] == list(range(1, len(alarms) + 1))
        assert not list(self._state.glob("damaged*"))
        if alarms:
            # Read-only, so that it is the service which must recover the WAL.
            address = f"file:{self._state}/statorwatch.db?mode=ro"
            with closing(sqlite3.connect(address, uri=True)) as log:
                assert log.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def kill_repeatedly(command, folder, kills, seed, launch=subprocess.Popen):
    """Returns the alarms that are listed at the end."""
    killer = Killer(command, folder, seed, launch)
    moments = killer.as_it_opens_the_log, killer.as_the_relay_closes, *[killer.among_its_writes] * 2
    with killer.board:
        for number in range(kills):
            killer.kill(moments[number % len(moments)])
    return killer.listed()

"""Kills the service at random moments, and checks what is left in its log."""

import json
import random
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

from drivers.errors import InputError, RunError
from edge.alarms import Request
from edge.store import control
from edge.store.reader import read_log
from tests.support.relay_boards import Lcus
from tests.support.service import WINDING_FAULT, site
from tests.support.waiting import until

MOMENTS = ("starting", "relay", "busy", "busy")


def kill_repeatedly(command, folder, kills, seed):
    """Returns how many alarms the relay announced, and how many are in the log.

    The fault never goes, and each alarm is closed as soon as it is raised. So the service raises
    one after another, and most kills fall among its writes.
    """
    draw, state = random.Random(seed), folder / "state"
    victim, closings = [], []

    def on_command(channel, energised):
        if energised and not board.is_on(channel):
            closings.append(channel)
            if victim:
                victim.pop().kill()

    with Lcus(folder / "board", on_command) as board:
        lcus = f'[[relay]]\nname = "lcus"\ntype = "lcus"\nport = "{board.port}"\nchannel = 1\n'
        config = site(folder, WINDING_FAULT + lcus)
        confirmed = set()
        for number in range(kills):
            moment = MOMENTS[number % len(MOMENTS)]
            with (folder / "run.log").open("w") as file:
                process = subprocess.Popen([command, "run", "-c", config, "--fast"], stderr=file)
            closer = threading.Thread(target=_keep_closing, args=(process, state, confirmed))
            closer.start()
            try:
                _wait_for_moment(moment, process, state, draw, victim, closings)
            finally:
                process.kill()
                process.wait()
                closer.join()
            messages = (folder / "run.log").read_text()
            assert process.returncode == -9, messages
            logged = _check(state, len(closings), confirmed, messages)
    listed = subprocess.check_output([command, "alarms", "-c", config, "--json"])
    assert len(json.loads(listed)) == logged
    return len(closings), logged


def _wait_for_moment(moment, process, state, draw, victim, closings):
    if moment == "starting":
        until(lambda: _has_open(process, state))
        time.sleep(draw.uniform(0, 0.02))
        return
    before = len(closings)
    until(lambda: len(closings) > before or process.poll() is not None)
    time.sleep(draw.uniform(0, 0.3))
    if moment == "relay":
        victim.append(process)
        process.wait(60)


def _has_open(process, path):
    with suppress(OSError):
        return any(link.readlink() == path for link in Path(f"/proc/{process.pid}/fd").iterdir())


def _keep_closing(process, state, confirmed):
    draw = random.Random(len(confirmed))
    while process.poll() is None:
        with suppress(OSError, InputError, RunError):
            reply = control.ask(state, Request("close", "study", "next one"), 30) or {}
            confirmed.update(int(line.split()[0][1:]) for line in reply.get("lines", ()))
        time.sleep(draw.uniform(0, 0.03))


def _check(state, closings, confirmed, messages):
    with read_log(state) as log:
        alarms, events = log.alarms(), log.events()
    announced = {int(line.split()[1][1:]) for line in messages.splitlines() if ": raised" in line}
    assert closings <= len(alarms), "the relay closed for an alarm that is not in the log"
    assert announced <= {alarm.id for alarm in alarms}
    assert confirmed <= {alarm.id for alarm in alarms if alarm.closed_at}
    assert [e.alarm.id for e in events if e.kind == "raised"] == list(range(1, len(alarms) + 1))
    assert not list(state.glob("damaged*"))
    if alarms:
        # Read-only, so that it is the service which must recover the WAL.
        with closing(sqlite3.connect(f"file:{state}/statorwatch.db?mode=ro", uri=True)) as log:
            assert log.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return len(alarms)

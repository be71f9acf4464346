"""The unit's own commands, started and ended as systemd would, with a real notify socket."""

import os
import re
import shlex
import signal
import socket
import subprocess
from pathlib import Path

from tests.support.output_sites import faulty_site, relay
from tests.support.relay_boards import Lcus
from tests.support.waiting import until

UNIT = (Path(__file__).resolve().parents[2] / "systemd/statorwatch.service").read_text()


def unit_command(key, command, site):
    words = shlex.split(re.search(rf"^{key}=(.*)$", UNIT, re.MULTILINE)[1])
    return [command, *(site if word.endswith("/site.toml") else word for word in words[1:])]


def test_running_drops_after_a_kill_or_a_stop_and_the_alarm_relay_never_does(command, tmp_path):
    site = faulty_site(
        tmp_path,
        relay(name="alarm", type="lcus", port="tty", channel=1),
        relay(name="running", type="lcus", port="tty", channel=2, when="running"),
        onset_s=3,
    )
    start, stop_post = (unit_command(key, command, site) for key in ("ExecStart", "ExecStopPost"))
    address = f"@statorwatch-lifecycle-{os.getpid()}"
    environment = os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "60000000"}
    with Lcus(tmp_path / "tty") as board:
        for ending in (signal.SIGKILL, signal.SIGTERM):
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
                systemd.bind(address.replace("@", "\0"))
                systemd.settimeout(60)
                with subprocess.Popen(start, env=environment) as service:
                    try:
                        for message in (b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"):
                            until(lambda message=message: systemd.recv(999) == message)
                        until(lambda: board.is_on(1) and board.is_on(2))
                    finally:
                        service.send_signal(ending)
            if ending == signal.SIGKILL:
                assert board.is_on(2)
            else:
                assert service.returncode == 0
                until(lambda: not board.is_on(2))
            subprocess.run(stop_post, check=True)
            until(lambda: not board.is_on(2))
    assert board.switches(1) == [True]


def test_a_bad_config_exits_with_the_status_that_is_not_restarted(command, tmp_path):
    site = faulty_site(tmp_path, relay(name="alarm", type="lcuss"))
    done = subprocess.run(unit_command("ExecStart", command, site), capture_output=True)
    assert f"RestartPreventExitStatus={done.returncode}\n" in UNIT

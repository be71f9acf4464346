import json
import os
import pty
import shutil
import signal
import socket
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import pytest

from edge.service.status import read_status
from tests.support.kills import kill_repeatedly
from tests.support.service import SITE, WINDING_FAULT, finding, relay, running, seed_alarms, site
from tests.support.waiting import until

DFIG = """
[turbine]
name = "rig"
generator = "doubly-fed"
pole_pairs = 2
speed_rpm = 1650
grid_hz = 50
grid_unbalance_percent = 0
[source]
type = "file"
path = "{path}"
[[bearing]]
name = "main"
orders = {{ outer = 3.59, inner = 5.41, ball_spin = 2.37 }}
"""


def test_a_measured_short_circuit_is_logged_and_switches_the_relay(statorwatch, shared, tmp_path):
    (recording,) = (shared / "recordings/dfig").glob("h_sf_15t_*")
    config = tmp_path / "site.toml"
    channels_and_relays = SITE[SITE.index("[[channel]]") : SITE.index("[source]")]
    config.write_text(DFIG.format(path=recording) + channels_and_relays)
    done = statorwatch("run", "-c", config, "--fast")
    assert not done.stdout and 'simulated relay "alarm" closed' in done.stderr
    (alarm,) = json.loads(statorwatch("alarms", "-c", config, "--json").stdout)
    assert (alarm["fault"], alarm["state"]) == ("stator_winding", "active")
    assert 4 <= alarm["time_s"] <= 6 and alarm["origin"] == "replayed"
    assert alarm["message"] in statorwatch("alarms", "-c", config).stdout


def test_it_tells_systemd_refuses_a_second_instance_and_ends_on_sigterm(
    statorwatch, command, tmp_path
):
    config, address = site(tmp_path), f"statorwatch-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(60)
        with running(command, config, env=os.environ | {"NOTIFY_SOCKET": f"@{address}"}) as service:
            heard = []
            while heard.count(b"WATCHDOG=1") < 3:
                heard.append(systemd.recv(1000))
            assert b"READY=1" in heard
            assert "already running" in statorwatch("run", "-c", config, status=1).stderr
            assert read_status(tmp_path / "state")["running"]

            service.send_signal(signal.SIGSTOP)
            frozen = read_status(tmp_path / "state")
            assert frozen["monitor"]["state"] == "not_responding"
            assert frozen["machine"]["state"] == "cannot_judge" and relay(frozen, "ok") is None
    assert service.returncode == 0
    assert read_status(tmp_path / "state")["monitor"]["reason"] == "it was told to stop"


def test_a_hang_up_is_an_orderly_stop_whatever_signals_follow(command, tmp_path):
    def as_from_a_terminal():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        os.close(2)  # the terminal may be gone

    with running(command, site(tmp_path), preexec_fn=as_from_a_terminal) as service:
        service.send_signal(signal.SIGHUP)
        until(lambda: not read_status(tmp_path / "state")["running"])
        until(lambda: service.terminate() or service.poll() is not None)
    assert service.returncode == 0
    assert read_status(tmp_path / "state")["monitor"]["reason"] == "it was told to stop"


def test_a_terminal_shows_progress(command, tmp_path):
    master, terminal = pty.openpty()
    process = subprocess.Popen(
        [command, "run", "-c", site(tmp_path), "--fast", "--duration", "20"],
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(master, "rb", buffering=0) as screen:
        while data := screen.read(4096):
            shown += data
    assert process.wait(60) == 0 and b"Watching WT07" in shown and b"100%" in shown


@pytest.mark.parametrize("duration", ["0", "nan"])
def test_a_wrong_duration_is_refused(statorwatch, tmp_path, duration):
    done = statorwatch("run", "-c", site(tmp_path), "--duration", duration, status=2)
    assert "above 0" in done.stderr


def test_a_config_with_no_source_is_not_run_on_the_simulator(statorwatch, tmp_path):
    (config := tmp_path / "site.toml").write_text(SITE[: SITE.index("[source]")])
    assert "[source]" in statorwatch("run", "-c", config, status=2).stderr
    assert not (tmp_path / "state").exists()


def test_a_newer_log_is_refused(statorwatch, tmp_path):
    seed_alarms(tmp_path / "state")
    with closing(sqlite3.connect(tmp_path / "state/statorwatch.db")) as log:
        log.execute("PRAGMA user_version = 99")
    assert "newer statorwatch" in statorwatch("run", "-c", site(tmp_path), status=2).stderr


def test_a_corrupt_log_is_kept_and_reported_while_monitoring_goes_on(statorwatch, tmp_path):
    (state := tmp_path / "state").mkdir()
    (state / "statorwatch.db").write_bytes(b"rubbish" * 999)
    config = site(tmp_path, WINDING_FAULT)
    assert "cannot read the log" in statorwatch("alarms", "-c", config, status=1).stderr
    done = statorwatch("run", "-c", config, "--fast", "--duration", "10")
    assert "damaged-1.db" in done.stderr and 'relay "alarm" energised' in done.stderr
    assert (state / "damaged-1.db").read_bytes() == b"rubbish" * 999
    status = read_status(state)
    assert "damaged-1.db" in status["monitor"]["problems"][0] and len(status["alarms"]) == 1


def test_kills_lose_no_alarm(command, tmp_path):
    assert len(kill_repeatedly(command, tmp_path, kills=4, seed=1)) >= 2


@pytest.fixture
def on_small_disk(tmp_path):
    """The start of a command line for which tmp_path/state is a real disk of 4 MB."""
    (tmp_path / "state").mkdir()
    if not shutil.which("unshare") or not shutil.which("nsenter"):
        pytest.skip("needs unshare and nsenter")
    mount = "mount -t tmpfs -o size=4m disk state && echo ready && read end"
    with subprocess.Popen(
        ["unshare", "-rm", "sh", "-c", mount],
        cwd=tmp_path,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as holder:
        if not holder.stdout.readline():
            pytest.skip("this kernel gives users no mounts of their own")
        yield ["nsenter", "-t", str(holder.pid), "-U", "-m", "--preserve-credentials"]


def test_on_a_full_disk_the_alarm_switches_waits_and_is_written_later(
    command, tmp_path, on_small_disk
):
    config, filler = site(tmp_path, WINDING_FAULT), tmp_path / "state/filler"

    def ask(*arguments):
        line = [*on_small_disk, command, *arguments, "-c", config, "--json"]
        return json.loads(subprocess.check_output(line))

    subprocess.run([*on_small_disk, "cp", "/dev/zero", filler], capture_output=True)
    service = subprocess.Popen([*on_small_disk, command, "run", "-c", config])
    try:
        until(lambda: relay(read_status(filler.parent), "alarm"))
        status = ask("status")
        assert status["storage"]["waiting"] and "cannot write" in status["monitor"]["problems"][0]
        assert [alarm["fault"] for alarm in ask("alarms")] == ["stator_winding"]
        subprocess.run([*on_small_disk, "rm", filler], check=True)
        until(lambda: time.sleep(0.2) or not read_status(filler.parent)["storage"]["problem"])
    finally:
        service.kill()
        service.wait()
    assert [alarm["fault"] for alarm in ask("alarms")] == ["stator_winding"]


def test_on_a_read_only_disk_old_and_new_alarms_hold_the_relay(command, tmp_path, on_small_disk):
    config, state = site(tmp_path, WINDING_FAULT), tmp_path / "state"
    seed_alarms(tmp_path / "earlier", finding())
    subprocess.run([*on_small_disk, "cp", "-rT", tmp_path / "earlier", state], check=True)
    subprocess.run([*on_small_disk, "mount", "-o", "remount,bind,ro", state], check=True)
    line = [*on_small_disk, command, "run", "-c", config, "--fast", "--duration", "10"]
    messages = subprocess.run(line, check=True, capture_output=True, text=True).stderr
    assert "read-only" in messages and "#2 ALARM stator_winding" in messages
    assert messages.index('relay "alarm" energised') < messages.index("#2")
    assert "#1" in subprocess.check_output(
        [*on_small_disk, command, "alarms", "-c", config], text=True
    )

import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from edge.alarms.records import Request
from edge.service.status import read_alarms, read_status, submit
from edge.store.control import Control, ask
from edge.store.reader import read_log
from tests.support.service import finding, relay, running, seed_alarms, site
from tests.support.waiting import until

SERVICE, TECHNICIAN, STRANGER, GROUP = 61001, 61002, 61003, 61000
# Python itself may lie where other users cannot read. They get no right to write from this.
MAY_READ_ALL = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]


@pytest.fixture
def config(tmp_path):
    seed_alarms(tmp_path / "state", finding(component="a"), finding(component="b"))
    return site(tmp_path)


def states(config):
    return [alarm.state for alarm in read_alarms(config.parent / "state")]


def test_ack_records_who_and_why(statorwatch, config):
    done = statorwatch("ack", "-c", config, 2, "--by", "day shift", "--note", "seen\x1b[2J\nit")
    assert "acknowledged by day shift: seen [2J it" in done.stdout and "not running" in done.stderr
    first, second = json.loads(statorwatch("alarms", "-c", config, "--json").stdout)
    assert first["state"] == "active" and second["acknowledged_by"] == "day shift"
    statorwatch("ack", "-c", config, 1, "--close", "--note", "replaced")
    assert states(config) == ["closed", "acknowledged"]
    assert "#1" not in statorwatch("alarms", "-c", config, "--open").stdout


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["ack"], "or --all"),
        (["ack", 9], "no open alarm 9; open are 1, 2"),
        (["ack", 1, "--close"], "say why"),
        (["shelve", 1], "--for 12h"),
        (["shelve", 1, "--for", "12"], "with its unit"),
        (["shelve", 1, "--for", "91d"], "up to 90d"),
    ],
)
def test_a_wrong_request_changes_nothing(statorwatch, config, arguments, advice):
    assert advice in statorwatch(*arguments, "-c", config, status=2).stderr
    assert states(config) == ["active", "active"]


def test_the_running_service_takes_requests_and_its_relay_follows(statorwatch, command, config):
    state = config.parent / "state"
    with running(command, config):
        assert "no open alarm 9" in statorwatch("ack", "-c", config, 9, status=2).stderr
        assert not statorwatch("ack", "-c", config, 1).stderr
        assert states(config) == ["acknowledged", "active"] and relay(read_status(state), "alarm")
        statorwatch("shelve", "-c", config, 2, "--for", "12h")
        until(lambda: not relay(read_status(state), "alarm"))
        statorwatch("shelve", "-c", config, 2, "--for", "1s")
        until(lambda: relay(read_status(state), "alarm"))
    with read_log(state) as log:
        assert [event.kind for event in log.events(2)][1:] == ["shelved", "shelved", "unshelved"]


def test_a_shelf_ends_while_the_service_is_stopped(statorwatch, config):
    submit(config.parent / "state", Request("shelve", "x", ids=[1], duration_s=1))
    submit(config.parent / "state", Request("shelve", "x", ids=[2], duration_s=3600))
    until(lambda: states(config) == ["active", "shelved"])
    statorwatch("shelve", "-c", config, "--all", "--end")
    assert states(config) == ["active", "active"]


def test_a_request_that_was_given_up_is_not_carried_out_later(tmp_path, monkeypatch):
    monkeypatch.setattr("edge.store.control.REQUEST_WAIT_S", 0.05)
    control = Control(tmp_path)
    control.listen()
    assert ask(tmp_path, Request("acknowledge", "x"), 60) == {"withdrawn": True}
    assert not control.requests.get().claim()
    control.close()


@pytest.fixture
def shared_config():
    """In a folder that other users can reach, with the state directory as installed."""
    if os.geteuid():
        pytest.skip("only root can act as other users")
    folder = Path(tempfile.mkdtemp())
    folder.chmod(0o755)
    site(folder).chmod(0o644)
    (folder / "state").mkdir()
    os.chown(folder / "state", SERVICE, GROUP)
    yield folder / "site.toml"
    shutil.rmtree(folder)


@pytest.mark.parametrize("mode", [0o2770, 0o755], ids=oct)
def test_a_second_user_in_the_group(shared_config, command, program, mode):
    config, state = shared_config, shared_config.parent / "state"
    state.chmod(mode)
    seed_alarms(state, *(finding(component=name) for name in "abcd"))

    def start(user, *arguments, group=GROUP):
        line = [program("setpriv"), f"--reuid={user}", f"--regid={user}", f"--groups={group}"]
        line += [*MAY_READ_ALL, command, *arguments, "-c", config]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(list(map(str, line)), umask=0o077, **pipes)

    def technician(*arguments):
        process = start(TECHNICIAN, *arguments)
        output, messages = process.communicate(timeout=120)
        assert process.returncode == 0, messages
        return output

    def refuses_a_stranger(*arguments):
        stranger = start(STRANGER, *arguments, group=STRANGER)
        assert "group" in stranger.communicate(timeout=120)[1] and stranger.returncode == 1

    def acknowledges(number, running):
        assert json.loads(technician("status", "--json"))["running"] == running
        technician("ack", number)
        assert json.loads(technician("alarms", "--json"))[number - 1]["state"] == "acknowledged"

    acknowledges(1, running=False)
    refuses_a_stranger("ack", 4)
    service = start(SERVICE, "run")
    try:
        until(lambda: time.sleep(0.2) or read_status(state)["time_s"] or service.poll())
        acknowledges(2, running=True)
        refuses_a_stranger("ack", 4)
        refuses_a_stranger("status")
        assert not read_status(state)["monitor"]["problems"]
        for path in filter(Path.is_file, state.iterdir()):
            assert path.stat().st_gid == GROUP and path.stat().st_mode & 0o060 == 0o060, path
    finally:
        service.kill()
        print(service.communicate()[1])
    acknowledges(3, running=False)

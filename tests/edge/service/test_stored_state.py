"""Accidents to the state directory and the config, through the installed command."""

import json
import os
import shutil
import signal
import subprocess

import pytest

from edge.alarms.book import AlarmBook
from edge.config.load import load_config
from edge.service import Service
from edge.service.status import read_status
from edge.store.log import Log
from edge.store.reader import read_log
from edge.store.trends import Period
from tests.support.disk import small_disk
from tests.support.service import (
    WINDING_FAULT,
    Hardware,
    finding,
    relay,
    running,
    seed_alarms,
    site,
)
from tests.support.waiting import until

STEADY = "hold_rpm = 600\n[learning]\nminutes_per_point = 0.5\nquarantine_minutes = 0.5\n"


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def test_an_alarm_outlasts_an_emptied_log(command, do, state, tmp_path):
    config = site(tmp_path)
    seed_alarms(state, finding())
    (state / "statorwatch.db").write_bytes(b"")
    said = do("status").stdout
    assert "bearing_outer on main" in said and "the log was emptied" in said
    with running(command, config):
        status = read_status(state)
    assert relay(status, "alarm") and "the log was emptied" in status["monitor"]["problems"][0]


def test_a_damaged_baseline_falls_back_on_its_copy_or_waits_for_a_person(do, state, tmp_path):
    site(tmp_path, STEADY)
    do("run", "--fast", "--duration", 130)
    (path,) = (state / "baselines").glob("eccentricity*")
    path.write_bytes(b"damaged")
    site(tmp_path, STEADY.replace("[l", '[[source.fault]]\nfault = "eccentricity"\n[l'))
    said = do("run", "--fast", "--duration", 30).stderr
    assert "its copy is used" in said and "misalignment is suspected" in said

    site(tmp_path, STEADY)
    for path in (state / "baselines").rglob("eccentricity*"):
        path.write_bytes(b"damaged")
    said = do("run", "--fast", "--duration", 200).stderr
    assert "monitor: degraded (the eccentricity baseline" in said and "learn --reset" in said


def test_an_alarm_outlasts_a_restart_on_a_full_disk(do, state, tmp_path):
    with small_disk(state) as disk:
        site(tmp_path)
        do("run", "--fast", "--duration", 2)
        disk.fill()
        site(tmp_path, WINDING_FAULT)
        do("run", "--fast", "--duration", 5)
        status = json.loads(do("status", "--json").stdout)
        assert status["machine"]["state"] == "alarm" and "--duration" in status["monitor"]["reason"]
        exported = do("export", "alarms", status=1)
        assert "stator_winding" in exported.stdout and "never reached the log" in exported.stderr
        site(tmp_path)
        assert 'relay "alarm" energised' in do("run", "--fast", "--duration", 2).stderr
        disk.free()
        do("run", "--fast", "--duration", 2)
        notes = do("export", "notes").stdout
        assert "never reached the log" in notes and "without warning" not in notes
        assert [a["id"] for a in json.loads(do("alarms", "--json").stdout)] == [1]


def test_an_alarm_can_be_acknowledged_on_a_disk_that_was_read_only_from_the_start(
    command, do, state, tmp_path
):
    with small_disk(state) as disk:
        seed_alarms(state, finding())
        disk.remount("ro")
        with running(command, site(tmp_path)):
            assert relay(read_status(state), "alarm")
            assert "not saved yet" in do("ack", 1).stderr
            until(lambda: not relay(read_status(state), "alarm"))


def test_a_replayed_clock_jump_ages_nothing_that_was_measured(do, state, tmp_path):
    path = site(tmp_path)
    Service(load_config(path), source=Hardware([1] * 70)).run()
    measured = do("export", "trends").stdout
    do("simulate", "-o", tmp_path / "a.csv", "--duration", 4)
    header, *rows = (tmp_path / "a.csv").read_text().splitlines()
    times_s = [n / 1000 + 25 * 3.156e7 * (n >= 2000) for n in range(len(rows))]
    rows = [f"{s:.3f},{row.partition(',')[2]}" for s, row in zip(times_s, rows, strict=True)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    path.write_text(path.read_text().replace('"simulator"', '"file"\npath = "a.csv"'))
    do("run", "--fast")
    Service(load_config(path), source=Hardware([1] * 3)).run()
    with read_log(state) as log:
        assert log.clock_s > 7e8
    assert ",measured," in measured and do("export", "trends").stdout.startswith(measured)


def test_a_state_folder_that_is_removed_is_made_again_for_its_one_writer(
    command, do, state, tmp_path
):
    with running(command, site(tmp_path, WINDING_FAULT)) as service:
        until(lambda: read_status(state)["alarms"])
        service.send_signal(signal.SIGSTOP)  # or it may write a file while the folder is emptied
        os.waitpid(service.pid, os.WUNTRACED)
        shutil.rmtree(state)
        service.send_signal(signal.SIGCONT)
        assert "stator_winding" in do("status").stdout
        assert "already running" in do("run", status=1).stderr
        until(lambda: "was removed" in str(read_status(state)["monitor"]["problems"]))
    assert "stator_winding" in do("alarms").stdout


def test_commands_work_on_a_config_that_was_broken_under_the_service(command, do, state, tmp_path):
    config = site(tmp_path)
    seed_alarms(state, finding(), finding(component="rear"))
    with running(command, config):
        assert not json.loads(do("status", "--json").stdout)["restart_due"]
        config.write_text(config.read_text() + '[storage]\ndirectory = "elsewhere')
        assert "a restart is due" in do("status").stdout
        assert "a restart is due" in do("ack", 1).stderr
    site(tmp_path, "noise = 0,1\n")
    assert "acknowledged" in do("ack", 2).stdout


def test_a_kill_leaves_a_note_and_a_blind_spell(command, do, tmp_path):
    with running(command, site(tmp_path)) as service:
        until(lambda: read_status(tmp_path / "state")["time_s"])
        service.kill()
    for _ in range(2):
        do("run", "--fast", "--duration", 2)
    for table in ("notes", "blind"):
        assert do("export", table).stdout.count("ended without warning") == 1


def test_sudo_learn_leaves_the_baselines_to_the_folders_owner(do, state, tmp_path):
    if os.geteuid():
        pytest.skip("only root can act as other users")
    site(tmp_path, STEADY)
    state.mkdir(0o755)
    os.chown(state, 61001, 61000)
    do("simulate", "-o", tmp_path / "a.wav", "--duration", 20)
    do("learn", tmp_path / "a.wav")
    made = list(state.rglob("*"))
    assert len(made) > 4 and {path.stat().st_uid for path in made} == {61001}


def test_an_export_that_waits_for_its_reader_holds_no_transaction(command, state, tmp_path):
    log = Log(state, AlarmBook())
    values = {f"series{n}": (1.0, 2.0, 3.0, 60) for n in range(20)}
    for minute in range(1000):
        log.add_period(Period("", 60.0 * minute, 60.0, "measured", values))
    assert log.commit()
    line = [command, "export", "-c", site(tmp_path), "trends"]
    with subprocess.Popen(line, stdout=subprocess.PIPE) as pager:
        pager.stdout.read(10_000)
        log.add_note("start", "written while the pager waits")
        assert log.commit()
        busy, *_ = log._database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        assert not busy and pager.poll() is None
        assert pager.stdout.read().count(b"\n") > 19_000
    log.close()

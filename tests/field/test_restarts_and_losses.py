"""A monitor that is restarted again and again, or loses part of its state."""

import json
import os
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from edge.config.load import load_config
from edge.service import Service
from tests.support.disk import small_disk
from tests.support.service import WINDING_FAULT, site

SLOW = """
[turbine]
name = "WT01"
generator = "synchronous"
pole_pairs = 48
speed_rpm = [9, 16]
rated_current_a = 1500
[[channel]]
name = "ia"
kind = "current"
input = 1
[source]
type = "simulator"
sample_rate_hz = 100
hold_load = 0.7
"""
QUICK = "hold_rpm = 600\n[learning]\nminutes_per_point = 0.5\nquarantine_minutes = 0.5\n"


def status(do):
    return json.loads(do("status", "--json").stdout)


def problems(do):
    return " ".join(status(do)["monitor"]["problems"])


def restart(folder, times, rpm, killed):
    """Runs of just under ten minutes. They are forked, since a kill must come on time."""

    def watch(step):
        if killed and step.time_s >= 595:
            os.kill(os.getpid(), signal.SIGKILL)

    for seed in range(times):
        (folder / "site.toml").write_text(f"{SLOW}hold_rpm = {rpm}\nseed = {seed}\n")
        config = load_config(folder / "site.toml")
        if not (child := os.fork()):
            try:
                Service(config, fast=True, duration_s=598, watch=watch).run()
            finally:
                os._exit(0)
        assert os.WIFSIGNALED(os.waitpid(child, 0)[1]) == killed


def eccentricity(do):
    now = status(do)
    (subject,) = [row for row in now["subjects"] if row["fault"] == "eccentricity"]
    (baseline,) = [row for row in now["baselines"]["baselines"] if row["name"] == "eccentricity"]
    return baseline["points_ready"], subject["judged_share"]


# A frame takes 500 s at 12 rpm. At 9.5 it takes 632 s, so only a clean stop gives a short one.
@pytest.mark.parametrize(("rpm", "killed"), [(12, True), (9.5, False)])
def test_a_slow_drive_that_restarts_every_ten_minutes_learns(do, tmp_path, rpm, killed):
    restart(tmp_path, 10, rpm, killed)
    said = do("run", "--fast", "--duration", 20).stderr
    points, share = eccentricity(do)
    assert points == 1 and share > 0.1 and "degraded" not in said


def test_what_no_run_is_long_enough_to_judge_degrades_the_monitor(do, tmp_path):
    restart(tmp_path, 14, 9.5, killed=True)
    said = do("run", "--fast", "--duration", 20).stderr
    assert "monitor: degraded" in said and "alignment: not judged in" in said


def test_what_came_just_before_a_stop_is_dropped_by_a_finding_just_after_it(do, tmp_path):
    site(tmp_path, "hold_rpm = 600\n")
    do("run", "--fast", "--duration", 100)
    learning = {b["name"]: b["points_learning"] for b in status(do)["baselines"]["baselines"]}
    site(tmp_path, "hold_rpm = 600\n" + WINDING_FAULT)
    do("run", "--fast", "--duration", 200)
    (after,) = [b for b in status(do)["baselines"]["baselines"] if b["name"] == "winding"]
    assert learning["winding"] == 1 and after["points_learning"] == after["observations"] == 0


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        (["statorwatch.db*", "open-alarms.json"], "any alarm that was open"),
        (["statorwatch.db*"], "history is lost"),
        (["open-alarms.json"], "open-alarms.json was"),
    ],
)
def test_a_loss_while_stopped_is_reported_then_and_after_restarts(do, tmp_path, lost, words):
    site(tmp_path)
    assert "never run" in do("status").stdout
    assert "degraded" not in do("run", "--fast", "--duration", 3).stderr and not problems(do)
    for path in [path for pattern in lost for path in (tmp_path / "state").glob(pattern)]:
        path.unlink()
    assert words in problems(do) and "never run" not in do("status").stdout
    for _ in range(2):
        assert words in do("run", "--fast", "--duration", 3).stderr.partition("degraded")[2]
    assert words in problems(do)


def test_a_disk_that_is_full_from_the_first_start_is_reported(do, tmp_path):
    site(tmp_path, WINDING_FAULT)
    with small_disk(tmp_path / "state") as disk:
        disk.fill()
        assert "cannot write the log" in do("run", "--fast", "--duration", 5).stderr
        assert "never run" not in do("status").stdout and "full disk" in problems(do)
        disk.free()
        assert "full disk" in problems(do)
        assert "full disk" in do("run", "--fast", "--duration", 5).stderr
        assert "full disk" in problems(do)


def test_baselines_that_have_gone_are_missed_until_they_are_reset(do, tmp_path):
    site(tmp_path, QUICK)
    do("run", "--fast", "--duration", 130)
    shutil.rmtree(tmp_path / "state/baselines")
    assert "eccentricity" in problems(do)
    said = do("run", "--fast", "--duration", 10).stderr
    assert "degraded (the" in said and "is missing" in said and "eccentricity" in problems(do)
    do("learn", "--reset")
    assert not problems(do) and "degraded" not in do("run", "--fast", "--duration", 10).stderr


def test_damaged_evidence_is_reported(do, tmp_path):
    site(tmp_path)
    do("run", "--fast", "--duration", 3)
    with closing(sqlite3.connect(tmp_path / "state/statorwatch.db")) as log, log:
        log.execute("UPDATE saved SET value = x'00ff' WHERE name = 'evidence'")
    assert "degraded (the evidence" in do("run", "--fast", "--duration", 3).stderr
    assert "cannot be read" in problems(do)

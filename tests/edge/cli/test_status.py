import json
import math
import re
import signal
import subprocess
import sys
import time

from edge.alarms.book import AlarmBook
from edge.alarms.records import Alarm
from edge.config.presets import preset_text
from edge.service import status as status_module
from edge.service.status import read_status
from edge.store.control import Control
from edge.store.log import Log
from tests.releases.offer import command as cli
from tests.support.service import BEARING, finding, relay, running, seed_alarms, site
from tests.support.waiting import until


def test_before_the_first_run_nothing_is_called_healthy_or_created(statorwatch, tmp_path):
    config = site(tmp_path, "a_mistake_elsewhere = 1")
    status = json.loads(statorwatch("status", "-c", config, "--json").stdout)
    assert (status["monitor"]["state"], status["machine"]["state"]) == ("stopped", "cannot_judge")
    assert statorwatch("alarms", "-c", config, "--json").stdout == "[]\n"
    assert not (tmp_path / "state").exists()


def test_healthy_only_for_as_long_as_the_service_lives(statorwatch, command, tmp_path):
    dead_board = f'[[relay]]\nname = "horn"\ntype = "lcus"\nport = "{tmp_path}/none"\nchannel = 1\n'
    config, state = site(tmp_path, dead_board), tmp_path / "state"
    with running(command, config) as service:
        live = until(lambda: (s := read_status(state))["machine"]["state"] == "healthy" and s)
        assert live["monitor"]["state"] == "degraded" and relay(live, "ok")
        assert 'relay "horn"' in live["monitor"]["problems"][0]
        text = statorwatch("status", "-c", config, "--detail").stdout
        for words in (
            "NO FAULT IN WHAT WAS JUDGED",
            "simulated signal",
            "horn: NOT WORKING",
            "unavailable: needs",
        ):
            assert words in text

        with subprocess.Popen(
            [command, "status", "-c", config, "--watch", "--json"],
            stdout=subprocess.PIPE,
            # A shell's background jobs ignore Ctrl-C, and so would their children.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as watcher:
            try:
                assert json.loads(watcher.stdout.readline())["running"]
                service.kill()
                while (dead := json.loads(watcher.stdout.readline()))["running"]:
                    pass
            finally:
                watcher.send_signal(signal.SIGINT)
            assert watcher.wait(60) == 0
    assert dead.keys() == live.keys() and "without warning" in dead["monitor"]["reason"]
    assert "healthy" not in json.dumps([dead["machine"], dead["detectors"]])
    assert dead["machine"]["speed_rpm"] is None and relay(dead, "ok") is None


def test_a_stuck_loop_is_not_healthy_though_the_process_answers(tmp_path, monkeypatch):
    (state := tmp_path / ("a long path " * 15)).mkdir()
    healthy = read_status(state) | {"machine": {"state": "healthy"}}
    control = Control(state)
    control.show(healthy)
    control.listen()
    try:
        monkeypatch.setattr(status_module, "STALE_S", 1e9)
        assert read_status(state)["machine"]["state"] == "healthy"
        monkeypatch.setattr(status_module, "STALE_S", 0.01)
        time.sleep(0.01)
        stuck = read_status(state)
    finally:
        control.close()
    assert (stuck["monitor"]["state"], stuck["machine"]["state"]) == (
        "not_responding",
        "cannot_judge",
    )


def test_a_bad_sensor_is_the_monitors_trouble_and_not_the_machines(tmp_path):
    seed_alarms(tmp_path, finding(fault="sensor", component="ia", message="ia: check the clamp"))
    status = read_status(tmp_path)
    assert status["machine"]["state"] == "cannot_judge"
    assert status["monitor"]["problems"] == ["ia: check the clamp"]
    seed_alarms(tmp_path, finding("alarm"))
    assert read_status(tmp_path)["machine"]["state"] == "alarm"


def test_open_alarms_still_show_when_the_log_is_damaged(tmp_path):
    seed_alarms(tmp_path, finding())
    (tmp_path / "statorwatch.db").write_bytes(b"rubbish" * 999)
    status = read_status(tmp_path)
    assert "cannot read the log" in status["monitor"]["problems"][0]
    assert Alarm.from_json(status["alarms"][0]).fault == "bearing_outer"


def test_status_loads_nothing_heavy(command, tmp_path):
    seed_alarms(tmp_path / "state", finding())
    line = [sys.executable, "-X", "importtime", command, "status", "-c", site(tmp_path)]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    loaded = {row.split("|")[-1].strip().partition(".")[0] for row in done.stderr.splitlines()}
    assert "sqlite3" in loaded and not loaded & {"numpy", "scipy", "pydantic", "rich"}


def test_a_geared_turbine_in_trouble_fits_one_screen_worst_first(statorwatch, command, tmp_path):
    text = preset_text("doubly-fed").partition("[[relay]]")[0]
    text = re.sub(r"(?ms)^\[source\].*?(?=^\[\[)", '[source]\ntype = "simulator"\n', text)
    (config := tmp_path / "site.toml").write_text(re.sub(r"(?m)^directory.*", "", text))
    stages = [finding(fault="gear", component=name) for name in ("planetary", "high speed")]
    seed_alarms(tmp_path / "state", *stages, finding("alarm"))
    with running(command, config, "--fast"):
        until(lambda: read_status(tmp_path / "state")["time_s"] > 10)
        brief, detail = (statorwatch("status", "-c", config, *f).stdout for f in ([], ["--detail"]))
    assert sum(math.ceil(len(line) / 80) for line in brief.splitlines()) <= 24
    assert brief.index("#3 ALARM") < brief.index("#1 WARNING") < brief.index("Not judged")
    assert len(detail.splitlines()) > 40


def test_what_the_first_release_left_when_it_was_killed_can_be_shown(tmp_path):
    log = Log(tmp_path / "state", AlarmBook())
    subjects = [{"fault": "bearing_outer", "component": "main", "score": 0.2, "severity": None}]
    monitor = {"state": "watching", "reason": "", "problems": []}
    log.save("status", {"monitor": monitor, "machine": {"state": "healthy"}, "subjects": subjects})
    assert log.commit()
    log.close()
    config = site(tmp_path, BEARING)
    assert "bearing_outer on main: cannot judge" in cli("status", "-c", config, "--detail")
    cli("report", "-c", config, "-o", tmp_path / "report.html")

"""`replay`: an archive of short snapshots becomes alarms, trends and a forecast."""

import json
import subprocess
import urllib.request
from datetime import date, timedelta

import pytest
import soundfile

from edge.config.load import load_config, parse_config
from edge.config.sources import scenario_for
from edge.offline.archive import Index, files_in
from edge.offline.backlog import Tally, whats_new
from edge.service.replay import Replay
from sim import Fault, Simulation
from tests.releases.offer import command as cli
from tests.support import ims_run, real_turbine
from tests.support.service import finding, seed_alarms
from tests.support.waiting import free_port, until

RATE_HZ = 8000
SITE = """
[turbine]
name = "WT07"
speed_rpm = [1000, 1800]
[[channel]]
name = "de"
kind = "vibration"
input = 1
[[bearing]]
name = "main"
orders = { outer = 3.59, inner = 5.41, ball_spin = 2.37, cage = 0.399 }
[[relay]]
name = "alarm"
type = "lcus"
port = "absent"
"""
SPEEDS_RPM = (1620, 1640, 1610, 1630, 1615)


def day(number):
    return (date(2025, 3, 1) + timedelta(days=number)).isoformat()


@pytest.fixture
def archive(tmp_path):
    """Writes a snapshot of 2 s for each day: with impacts of the size given, in m/s2."""
    (tmp_path / "site.toml").write_text(SITE)
    (folder := tmp_path / "files").mkdir()
    machine = parse_config(SITE).machine

    def write(sizes, first=0, rpm_by=0):
        for number, size in enumerate(sizes, first):
            rpm = SPEEDS_RPM[number % len(SPEEDS_RPM)] + rpm_by
            faults = [Fault("bearing_inner", impact_m_s2=size)] * bool(size)
            scenario = scenario_for(machine, RATE_HZ, seed=number, hold_rpm=rpm, faults=faults)
            samples = Simulation(scenario).read(2 * RATE_HZ).samples.T
            soundfile.write(folder / f"{day(number)}T0200_{rpm}rpm.wav", samples, RATE_HZ, "FLOAT")
        return folder

    return write


@pytest.fixture
def ask(tmp_path):
    return lambda *line: json.loads(cli(*line, "-c", tmp_path / "site.toml", "--json"))


def raised(ask):
    return [(alarm["fault"], alarm["raised_at"][:10], alarm["state"]) for alarm in ask("alarms")]


def test_a_few_seconds_a_day_are_enough_to_learn_confirm_and_trend(archive, ask, do, tmp_path):
    blip, growing = [0] * 20 + [4] + [0] * 4, [4 * 1.08**n for n in range(14)]
    said = do("replay", archive(blip + growing)).stdout
    assert "39 new" in said and f"raised {day(27)}" in said
    assert raised(ask) == [("bearing_inner", day(27), "active")]
    status = ask("status")
    assert status["relays"] == [] and status["history"]["recordings"] == 39
    assert all(entry["points_ready"] for entry in status["baselines"]["baselines"][:2])
    notes = [note["at"][:10] for note in ask("export", "notes") if note["kind"] == "suspicion"]
    assert notes[:2] == [day(20), day(25)]
    speeds = ask("export", "--series", "speed_rpm")
    assert [(row["at"], round(row["mean"])) for row in speeds[:2]] == [
        (f"{day(number)}T02:00:00Z", SPEEDS_RPM[number]) for number in range(2)
    ]
    [row] = [row for row in ask("forecast") if row["fault"] == "bearing_inner"]
    assert row["trend"] == "growing" and row["since_hours"] > 5 * 24
    do("report", "-o", tmp_path / "report.html")
    assert "A history of 39 recordings" in (tmp_path / "report.html").read_text()


def test_it_follows_a_folder_that_grows_and_adds_nothing_twice(archive, ask, do, tmp_path):
    assert "No fault" in do("replay", folder := archive([0, 0])).stdout
    assert "suspected" in do("replay", archive([5, 5], first=2)).stdout
    assert "1 new, 4 already in" in do("replay", archive([5], first=4)).stdout
    assert "5 already in" in do("replay", folder.rename(tmp_path / "moved")).stdout
    assert raised(ask) == [("bearing_inner", day(4), "active")]
    assert len(ask("export", "--series", "speed_rpm")) == 5


def test_a_second_snapshot_at_another_speed_is_enough(archive, ask, do):
    archive([5])
    do("replay", archive([5], first=1, rpm_by=-300))
    assert raised(ask) == [("bearing_inner", day(1), "active")]


def test_an_interrupted_run_resumes(archive, ask, do, tmp_path):
    config, folder = load_config(tmp_path / "site.toml"), archive([0, 5, 5, 5])
    new = whats_new(config, files_in([folder], []), Index(), Tally(), print)
    replay = Replay(config, new, Tally(), print, lambda count: count == 2 and replay.stop())
    replay.run()
    assert "2 new, 2 already in" in do("replay", folder).stdout
    assert raised(ask) == [("bearing_inner", day(3), "active")]


def test_what_is_bad_undated_or_late_is_named_and_the_rest_goes_in(archive, ask, do):
    folder = archive([0, 0, 0], first=1)
    (folder / f"{day(2)}T0900.wav").write_bytes(b"RIFF")
    (folder / "notes.pdf").write_text("not a recording")
    (folder / "undated.wav").write_bytes((sound := next(folder.glob("*rpm.wav"))).read_bytes())
    (folder / f"{day(5)}_0rpm.wav").write_bytes(sound.read_bytes())
    done = do("replay", folder, status=2)
    assert "4 new, 1 of them at a standstill, 2 skipped" in done.stdout
    assert "T0900.wav: " in done.stderr and "undated.wav: neither" in done.stderr
    assert "made before the last" in do("replay", archive([0]), status=2).stderr
    assert ask("status")["history"]["recordings"] == 4


def test_an_index_gives_times_and_speeds_and_so_does_rpm(archive, ask, do, tmp_path):
    paths = sorted(archive([5, 5, 5]).iterdir())
    renamed = [path.rename(path.with_name(f"{9 - n}.wav")) for n, path in enumerate(paths)]
    rows = [f"{path.name},2020-01-0{n + 1},{SPEEDS_RPM[n]}" for n, path in enumerate(renamed)]
    (index := tmp_path / "files/index.csv").write_text("\n".join(["file,time,rpm", *rows]))
    do("replay", index.parent, "--index", index)
    assert raised(ask) == [("bearing_inner", "2020-01-03", "active")]
    [found] = ask("analyze", renamed[1], "--rpm", 1640)["findings"]
    assert found["fault"] == "bearing_inner"
    do("report", renamed[1], "--rpm", 1640, "-o", report := tmp_path / "visit.html")
    assert "Inner race damage" in report.read_text()
    assert "far above" in do("learn", renamed[0], "--rpm", 17100, status=2).stderr


def test_it_never_mixes_into_a_running_monitors_record(archive, do, tmp_path):
    seed_alarms(tmp_path / "state", finding(), origin="measured")
    assert "another [storage] directory" in do("replay", archive([0]), status=2).stderr


@pytest.mark.parametrize("beforehand", [True, False])
def test_a_repair_lies_on_its_own_date(archive, ask, do, beforehand):
    folder = archive([5] * 4 + [0] * 3)
    steps = [("replay", folder), ("repaired", "main", "de", "--at", day(4), "--note", "new")]
    for step in reversed(steps) if beforehand else steps:
        do(*step)
    assert raised(ask) == [("bearing_inner", day(2), "closed")]
    repairs = [(r["component"], r["at"][:10], r["clock_s"]) for r in ask("export", "repairs")]
    assert repairs == [("main", day(4), pytest.approx(8)), ("de", day(4), pytest.approx(8))]
    assert "future" in do("repaired", "main", "--at", "2200-01-01", "--note", "x", status=2).stderr


def test_an_alarm_that_came_after_the_repair_stands(archive, ask, do):
    do("replay", archive([0, 5, 5, 5]))
    assert "its later alarm stands" in do("repaired", "main", "--at", day(1), "--note", "x").stdout
    assert raised(ask) == [("bearing_inner", day(3), "active")]


def test_an_alarm_ends_once_enough_snapshots_are_sound(archive, ask, do):
    do("replay", archive([5] * 3 + [0] * 7))
    assert raised(ask) == [("bearing_inner", day(2), "active")]
    do("replay", archive([0] * 7, first=10))
    assert raised(ask) == [("bearing_inner", day(2), "recovered")]


def test_serve_shows_it(archive, command, do, tmp_path):
    assert "nothing to show" in do("serve", status=2).stderr
    do("replay", archive([5] * 3))
    port = free_port()

    def page(path):
        try:
            return urllib.request.urlopen(f"http://127.0.0.1:{port}{path}").read().decode()
        except OSError:
            return ""

    with subprocess.Popen(
        [command, "serve", "-c", tmp_path / "site.toml", f"--port={port}"]
    ) as run:
        try:
            until(lambda: "Inner race damage" in page("/"))
            assert "<b>As of</b>" in page("/") and "Date and time" in page("/trends/all")
        finally:
            run.terminate()
    assert run.returncode == 0


def test_the_measured_run_to_failure(shared, tmp_path, ask):
    ims_run.replayed(shared, tmp_path)
    events = {event["severity"]: event["clock_s"] for event in reversed(ask("export", "events"))}
    assert [fault for fault, *_ in raised(ask)] == ["bearing_outer"]
    assert 84 < events["warning"] <= 96 and events["alarm"] <= 164 - 24  # a second for each hour


def test_the_real_turbine(shared, tmp_path, ask, do):
    (tmp_path / "site.toml").write_text(real_turbine.described())
    do("replay", shared / "recordings/turbine")
    [(fault, at, _)] = raised(ask)
    assert fault == "bearing_inner" and at <= "2013-04-10"
    [trend] = [row["trend"] for row in ask("forecast") if row["fault"] == fault]
    assert trend != "steady"

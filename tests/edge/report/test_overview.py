"""What the top of the page and of the report tells, and in what words."""

import os
import re
import subprocess
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest

from edge.alarms.book import AlarmBook
from edge.alarms.records import Request
from edge.clock import set_by, utc_now
from edge.config.load import load_config
from edge.faults import FAULTS, message
from edge.findings import DetectorStatus, Subject
from edge.report import commands, limits, subjects, words
from edge.report.from_log import assess_log
from edge.service.status import read_alarms
from edge.store.log import Log
from tests.releases.offer import command as cli
from tests.support import real_turbine
from tests.support.report import Page
from tests.support.service import BEARING, SITE, finding, seed_alarms, site

MISALIGNED = {"fault": "eccentricity", "component": "generator"}


@pytest.fixture
def config(tmp_path):
    return load_config(site(tmp_path, BEARING))


def seed(config, *findings):
    seed_alarms(config.storage.directory, *findings, origin="measured")


def act(config, name, *more):
    return cli(name, "-c", config.path, *more)


def test_what_needs_a_person_leads(config):
    seed(config, finding("alarm"))
    act(config, "shelve", 1, "--for", "7d")
    seed(config, finding("warning", **MISALIGNED))
    page = assess_log(config)
    assert [(one.alarm_id, one.waiting) for one in page.findings] == [(2, True), (1, False)]
    assert page.machine.headline.startswith("Warning: Eccentricity")
    assert page.machine.tone == "alarm" and "alignment" in page.steps[0].text


def test_it_shows_who_did_what_and_when(config):
    seed(config, finding())
    then = utc_now() - timedelta(hours=2)
    with set_by(lambda: then):
        act(config, "ack", 1, "--by", "Ana", "--note", "boat booked")
        act(config, "shelve", 1, "--for", "1h", "--by", "Bo")
    (found,) = assess_log(config).findings
    assert found.remarks[0] == "Note: boat booked"
    assert "Its shelf has ended" in found.standing and "Nobody" not in found.standing

    act(config, "repaired", "main", "ia", "--by", "Cy", "--note", "replaced")
    done = assess_log(config).done
    assert [(one.who, one.note) for one in done] == [
        ("Cy", "replaced"),
        ("Bo", ""),
        ("Ana", "boat booked"),
    ]
    assert done[0].what == 'Bearing "main"; Sensor "ia" repaired'
    assert "shelved until" in done[1].what and done[2].what.endswith('"main" acknowledged')
    assert done[2].when == f"{then:%Y-%m-%d %H:%M} UTC"


def test_each_part_is_named_once():
    no_current = "needs a current channel"
    detectors = [
        DetectorStatus("winding", "unavailable", no_current),
        DetectorStatus("gear", "unavailable", no_current),
        DetectorStatus("gear_vibration", "fault"),
        DetectorStatus("bearing_current", "cannot_judge", "too slow"),
        DetectorStatus("bearing_vibration", "healthy", "no baseline yet"),
    ]
    assert limits.unwatched(detectors) == [("Stator winding", f"{no_current}.")]
    assert limits.of_detectors(detectors, [{"reason": "main: no baseline yet"}]) == []

    def row(fault, component, state="healthy", reason=""):
        own = {"state": state, "reason": reason, "judged_share": 1.0}
        return Subject(fault, component)._asdict() | own

    rows = [
        row("stator_winding", "stator", reason="only gross faults would show"),
        row("bearing_outer", "main"),
        row("bearing_cage", "main", "cannot_judge"),
        row("rotor_imbalance", "rotor", "cannot_judge"),
        row("converter", "converter"),
    ]
    assert subjects.sound_machine("partial", rows).lines == [
        "Judged: converter.",
        'Judged with limits: stator winding, bearing "main".',
        "Not judged: rotor balance.",
    ]


def test_the_commands_work_as_shown(command, tmp_path):
    (folder := tmp_path / "Bo's site").mkdir()
    text = SITE.replace('"ia"', '"generator"') + BEARING.replace('"main"', '"-x \'y"')
    (folder / "site.toml").write_text(text)
    config = load_config(Path(os.path.relpath(folder / "site.toml")))
    seed(config, finding(component="-x 'y"), finding(**MISALIGNED), finding(component="gone"))
    log = Log(config.storage.directory, book := AlarmBook())
    book.mark_unwatched([alarm.subject for alarm in book.alarms[:2]])
    log.add_events(book.handle(Request("acknowledge", "Ana", ids=[3])))
    assert log.commit()
    log.close()

    shell = os.environ | {"PATH": f"{Path(command).parent}:{os.environ['PATH']}"}
    typed = []
    while lines := [line for step in assess_log(config).steps for line in step.commands]:
        subprocess.run(lines[0], shell=True, check=True, cwd="/", env=shell, capture_output=True)
        assert lines[0] not in typed
        typed.append(lines[0])
    assert [line.split()[1] for line in typed] == ["ack", "ack", "repaired", "repaired"]
    assert {alarm.state for alarm in read_alarms(config.storage.directory)} == {"closed"}


def test_a_command_names_the_config_unless_it_is_the_usual_one(config):
    said = "give recordings to statorwatch learn"
    assert commands.completed(config, said) == f"{said} -c {config.path}"
    assert commands.completed(replace(config, path=commands.USUAL_CONFIG), said) == said


@pytest.mark.parametrize("name", [name for name in FAULTS if name.startswith("bearing")])
def test_a_bearings_advice_suits_oil_too(name):
    fault, subject = FAULTS[name], Subject(name, "planet")
    said = [message(subject, "alarm", cause, "seen.", {}) for cause in fault.advice]
    for text in (*said, fault.bring, *words.jobs([(subject, "alarm")])):
        assert "lubricant" in text and not re.search("grease|statorwatch", text)


def test_a_historys_report_dates_its_charts_and_blames_no_monitor(shared, tmp_path):
    (path := tmp_path / "site.toml").write_text(real_turbine.described())
    cli("replay", "-c", path, shared / "recordings/turbine")
    (found,) = assess_log(load_config(path)).findings
    raised = words.minute(read_alarms(tmp_path / "state")[0].raised_at)
    assert all(chart.caption.startswith(f"Of {raised}.") for chart in found.charts)
    ring = re.search(r"found, at ([\d.]+\d)", found.charts[0].caption)[1]
    assert f"charts are of {raised}" in found.remarks[0] and f"{ring} times" in found.remarks[0]

    cli("report", "-c", path, "-o", tmp_path / "out.html")
    text = Page(tmp_path / "out.html").text
    assert "The history has no data for a further 40.5 days" in text
    assert "the replay came as far as this, with 15 s of data" in text
    assert not re.search("monitor (was )?off|stopped after|Ma slice|grease|bearing_vibration", text)

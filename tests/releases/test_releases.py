"""The two promises, held against what each release wrote: see record.py."""

import json
from pathlib import Path

import pytest

from edge.config.sources import simulator_for
from edge.service import Service
from edge.service.judge import Judge
from edge.store.baseline_summary import read_summary
from edge.store.baselines import load_baselines
from edge.store.reader import read_log, spare_alarms
from sim import Fault
from tests.releases import offer, sites

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/python.json"))
assert RELEASES
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def listed(release, name):
    return json.loads((release / f"{name}.json").read_text())


def lost(old, new, path=""):
    """Where `new` no longer says what `old` did. It may say more."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            place
            for key in old
            for place in lost(old[key], new.get(key, "(gone)"), f"{path}.{key}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [
            p
            for n, pair in enumerate(zip(old, new, strict=True))
            for p in lost(*pair, f"{path}[{n}]")
        ]
    return [] if old == new else [f"{path}: {old!r} is now {new!r}"]


def accepts(new, old):
    """Whether every call that suits the old parameters suits the new."""
    if old is None or new is None:
        return old is None
    by_position = [[p.rstrip("=") for p in ps if p[0] != "*"] for ps in (old, new)]
    old, new = ({p.strip("*="): p.endswith("=") for p in ps} for ps in (old, new))
    return (
        by_position[1][: len(by_position[0])] == by_position[0]
        and old.keys() <= new.keys()
        and all(optional or old.get(name) is False for name, optional in new.items())
    )


def test_every_command_takes_the_flags_that_it_took(release):
    today = offer.commands()
    for name, flags in listed(release, "commands").items():
        for flag, old in flags.items():
            assert set(old["choices"]) <= set(today[name][flag]["choices"]), (name, flag)
        for flag, new in today[name].items():
            assert not new["needed"] or flags[flag]["needed"], (name, flag)


def test_every_field_column_topic_and_register_is_still_given(release, tmp_path):
    today = offer.outputs(tmp_path / "site")
    gone = {name: set(old) - set(today[name]) for name, old in listed(release, "outputs").items()}
    assert not {name: fields for name, fields in gone.items() if fields}


def test_its_presets_mean_what_they_meant(release):
    for name, old in listed(release, "presets").items():
        assert not lost(old, offer.meaning(release / "presets" / f"{name}.toml"), name)


def test_its_log_and_captures_open_whole(release, tmp_path):
    config = sites.copied(release / "logged", tmp_path)
    old = listed(release, "log")
    assert [a["state"] for a in old["alarms"]] == ["closed", "shelved", "acknowledged"]
    assert all(old.values())
    assert not lost(old, json.loads(json.dumps(sites.log_contents(config.path))))
    spare = [alarm.to_json() for alarm in spare_alarms(config.storage.directory)]
    assert not lost(old["alarms"][1:], spare)
    offer.command("report", "-c", config.path, "-o", tmp_path / "report.html")
    assert "boat on Friday" in (tmp_path / "report.html").read_text()


def test_the_service_carries_on_with_its_log(release, tmp_path):
    config = sites.copied(release / "logged", tmp_path)
    service = Service(config, fast=True, duration_s=3)
    service.run()
    assert [alarm.id for alarm in service.book.alarms] == [2, 3]
    assert not service.status()["monitor"]["problems"]
    old, new = listed(release, "log"), sites.log_contents(config.path)
    for table in ("events", "trends", "gaps", "blind", "notes", "configs"):
        assert not lost(old[table], new[table][: len(old[table])], table)


def test_its_saved_evidence_still_counts(release, tmp_path):
    config = sites.copied(release / "logged", tmp_path)
    with read_log(config.storage.directory) as log:
        saved = log.saved("evidence")
    fault = Fault("bearing_outer", size=0.01)

    def found(evidence):
        source = simulator_for(config, faults=[fault], stops=(), hold_rpm=700, duration_s=12)
        judge, rate_hz = Judge(config, "simulated", evidence), source.open()
        blocks = enumerate(iter(source.read, None), 1)
        return {j.fault for s, block in blocks for j in judge.feed(block, rate_hz, s) if j.severity}

    assert (found(saved), found(None)) == ({"bearing_outer"}, set())


@pytest.mark.parametrize("site", sites.LEARNED)
def test_its_baselines_stay_in_use_and_find_the_faults_that_need_them(release, site, tmp_path):
    config, old = sites.copied(release / site, tmp_path), listed(release, "baselines")[site]
    assert old["holds"] and not lost(old["holds"], sites.baseline_contents(config))
    names = {entry["name"] for entry in read_summary(config.storage.directory)["baselines"]}
    assert old["holds"].keys() <= names
    needing = [fault for fault in sites.LEARNED[site][2] if fault.fault in old["needed_for"]]
    assert [f.fault for f in needing if sites.finds(config, f, load_baselines(config))] == old[
        "needed_for"
    ]

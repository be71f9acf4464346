"""The two promises, held against what each release wrote: see record.py."""

import json
import shutil
from pathlib import Path

import pytest

from edge.config.load import load_config
from edge.config.sources import simulator_for
from edge.service import Service
from edge.store.baseline_summary import read_summary
from edge.store.baselines import load_baselines
from edge.store.reader import spare_alarms
from sim import Fault
from tests.releases import offer, open_alarms, sites

HERE = Path(__file__).parent
RECOVERY_S = 10.0  # in place of ten minutes
PATIENCE_S = 300.0  # for a detector to let go of a fault that has gone
# By Python name, the parameters that are gone on purpose. CHANGELOG.md gives the upgrade step.
WITHDRAWN = {
    "edge.config.load.load_config": ["strict"],
    "edge.config.load.parse_config": ["strict"],
    "edge.service.Service": ["page"],
    "edge.pipeline.Pipeline": ["sparing"],
}


def releases(listing):
    """Runs a test for each release that has this listing."""
    found = sorted(path.parent for path in HERE.glob(f"*/{listing}.json"))
    assert found
    return pytest.mark.parametrize("release", found, ids=lambda path: path.name)


def entries(listing):
    """Runs a test for each site in each release's listing."""
    found = [
        pytest.param(path.parent / site, old, id=f"{site}-{path.parent.name}")
        for path in sorted(HERE.glob(f"*/{listing}.json"))
        for site, old in listed(path.parent, listing).items()
    ]
    assert found
    return pytest.mark.parametrize(("site", "old"), found)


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


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    return offer.outputs(tmp_path_factory.mktemp("outputs") / "site")


@releases("python")
def test_every_python_name_of_its_manual_takes_the_calls_that_it_took(release):
    for name, old in listed(release, "python").items():
        kept = old and [p for p in old if p.strip("*=") not in WITHDRAWN.get(name, ())]
        assert accepts(offer.parameters(name), kept), name


@releases("commands")
def test_every_command_takes_the_flags_that_it_took(release):
    today = offer.commands()
    for name, flags in listed(release, "commands").items():
        for flag, old in flags.items():
            assert set(old["choices"]) <= set(today[name][flag]["choices"]), (name, flag)
        for flag, new in today[name].items():
            assert not new["needed"] or flags[flag]["needed"], (name, flag)


@releases("outputs")
def test_every_field_column_topic_and_register_is_still_given(release, outputs):
    gone = {name: set(old) - set(outputs[name]) for name, old in listed(release, "outputs").items()}
    assert not {name: fields for name, fields in gone.items() if fields}


@releases("presets")
def test_its_presets_mean_what_they_meant(release):
    for name, old in listed(release, "presets").items():
        assert not lost(old, offer.meaning(release / "presets" / f"{name}.toml"), name)


@releases("log")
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


@releases("log")
def test_the_service_carries_on_with_its_log(release, tmp_path):
    config = sites.copied(release / "logged", tmp_path)
    service = Service(config, fast=True, duration_s=3)
    service.run()
    assert [alarm.id for alarm in service.book.alarms] == [2, 3]
    assert not service.status()["monitor"]["problems"]
    old, new = listed(release, "log"), sites.log_contents(config.path)
    for table in ("events", "trends", "gaps", "blind", "notes", "configs"):
        assert not lost(old[table], new[table][: len(old[table])], table)


@releases("log")
def test_its_saved_evidence_still_counts(release, tmp_path):
    def sees_the_bearing(config):
        fault, states = Fault("bearing_outer", size=0.01), set()
        source = simulator_for(config, faults=[fault], stops=(), hold_rpm=700, duration_s=12)

        def watch(_):
            states.update((d["name"], d["state"]) for d in service.status()["detectors"])

        service = Service(config, fast=True, source=source, watch=watch)
        service.run()
        return ("bearing_current", "fault") in states

    kept, fresh = (sites.copied(release / "logged", tmp_path / name) for name in "ab")
    shutil.rmtree(fresh.storage.directory)
    assert sees_the_bearing(kept) and not sees_the_bearing(fresh)


@entries("baselines")
def test_its_baselines_stay_in_use_and_find_the_faults_that_need_them(site, old, tmp_path):
    config = sites.copied(site, tmp_path)
    assert old["holds"] and not lost(old["holds"], sites.baseline_contents(config))
    names = {entry["name"] for entry in read_summary(config.storage.directory)["baselines"]}
    assert old["holds"].keys() <= names
    # The changelog's step for a site that wants small shorts named without voltages.
    text = config.path.read_text().replace("grid_hz =", "grid_unbalance_percent = 0\ngrid_hz =")
    config.path.write_text(text)
    config = load_config(config.path)
    for name in old["needed_for"]:
        [fault] = [fault for fault in sites.LEARNED[site.name][2] if fault.fault == name]
        assert sites.finds(config, fault, load_baselines(config)), name


@releases("alarms")
def test_the_copies_of_its_baselines_stand_in_for_them(release, tmp_path):
    for site, old in listed(release, "baselines").items():
        config = sites.copied(release / site, tmp_path / site)
        for path in (config.storage.directory / "baselines").glob("*.npz"):
            path.unlink()
        assert not lost(old["holds"], sites.baseline_contents(config), site)


@entries("alarms")
def test_its_open_alarms_recover_if_the_faults_have_gone_and_only_then(
    site, old, tmp_path, monkeypatch
):
    monkeypatch.setattr("edge.alarms.book.RECOVERY_S", RECOVERY_S)
    mended = open_alarms.next_start(site, tmp_path / "mended", faulty=False)

    def watch(step):
        if step.events and not any(alarm["seen_by"] for alarm in service.status()["alarms"]):
            service.stop()

    service = Service(mended, fast=True, duration_s=PATIENCE_S, watch=watch)
    service.run()
    recovered = [alarm | {"state": "recovered", "seen_by": []} for alarm in old]
    assert open_alarms.alarms(mended) == recovered

    faulty = open_alarms.next_start(site, tmp_path / "faulty", faulty=True)
    Service(faulty, fast=True, duration_s=service.status()["time_s"] + 2 * RECOVERY_S).run()
    still = open_alarms.alarms(faulty)
    assert [a | {"seen_by": None} for a in still] == [a | {"seen_by": None} for a in old]
    assert all(set(a["seen_by"]) >= set(b["seen_by"]) for a, b in zip(still, old, strict=True))

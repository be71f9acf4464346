"""The commands on the recordings of several sources."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from drivers.errors import InputError
from edge.cli import analyze, bench, check, learn, report, simulate
from edge.config.load import load_config, parse_config
from edge.config.sources import simulators_for
from edge.offline.analysis import analyze as analysis_of
from edge.offline.takes import takes_of
from edge.offline.together import Together
from edge.store.captures import Capture
from edge.store.routine import write_single
from sim import Fault
from tests.support.two_hats import SIMULATED


def run(module, *arguments):
    result = CliRunner().invoke(module.command, list(map(str, arguments)))
    assert result.exit_code == 0, (result.output, result.exception)
    return result


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("several")
    (folder / "site.toml").write_text(SIMULATED)
    fault = "--fault", "bearing_outer", "--size", 0.02, "--duration", 45, "--flow-speed", 9
    run(simulate, "-c", folder / "site.toml", "-o", folder / "t.wav", *fault)
    for name, source in (("slow", "currents"), ("fast", "vibration")):
        shutil.copy(folder / f"t-{source}.wav", folder / f"{name}.wav")
    return folder


@pytest.fixture
def here(made, monkeypatch):
    monkeypatch.chdir(made)
    return made / "site.toml"


def test_simulated_recordings_give_one_finding_that_both_sources_see(here):
    told = json.loads(
        run(analyze, "-c", here, "t-vibration.wav", "t-currents.wav", "--json").stdout
    )
    assert [(f["fault"], f["component"]) for f in told["findings"]] == [("bearing_outer", "front")]
    faulty = {detector["name"] for detector in told["detectors"] if detector["state"] == "fault"}
    assert (
        faulty == set(told["findings"][0]["detectors"]) == {"bearing_current", "bearing_vibration"}
    )
    assert [source["sample_rate_hz"] for source in told["sources"]] == [2000, 12_800]
    assert told["duration_s"] == 45


def test_the_report_draws_what_each_source_recorded(here):
    run(report, "-c", here, "-o", "out.html", "slow.wav", "fast.wav")
    page = (here.parent / "out.html").read_text()
    assert "at 2000 and 12800 Hz" in page
    assert "Waveform of " in page
    assert "nvelope" in page


def test_one_source_s_recording_alone_says_what_it_leaves_unjudged(here):
    told = json.loads(run(analyze, "-c", here, "currents=slow.wav", "--json").stdout)
    [level] = [
        s for s in told["subjects"] if (s["fault"], s["component"]) == ("vibration_level", "rear")
    ]
    assert level["state"] == "cannot_judge"
    assert level["reason"] == 'no recording of source "vibration" was given'
    assert (told["verdict"], told["coverage"]) == ("fault", "partial")


def test_learn_check_and_bench_take_in_every_source(here):
    learned = run(learn, "-c", here, "--force", "slow.wav", "fast.wav").stdout
    assert "Learned from 1 of 1" in learned
    assert "vibration_level" in learned
    checked = run(check, "-c", here, "--live").stdout
    assert checked.count("Nothing to fix") == 2
    assert "Shaft speed: unknown" not in checked
    measured = json.loads(run(bench, "-c", here, "--duration", 10, "--json").stdout)
    assert measured["rates_hz"] == {"currents": 2000, "vibration": 12_800}


@pytest.mark.parametrize(
    ("given", "rates", "outcome"),
    [
        ("fast.wav slow.wav", True, ["slow.wav + fast.wav"]),
        (
            "fast.wav slow.wav slow.wav fast.wav",
            False,
            ["fast.wav + slow.wav", "slow.wav + fast.wav"],
        ),
        ("vibration=fast.wav currents=slow.wav", False, ["slow.wav + fast.wav"]),
        ("slow.wav t-vibration.wav", False, ["slow.wav + t-vibration.wav"]),
        ("t-vibration.wav slow.wav", False, 'seems to be of source "vibration", but stands'),
        ("slow.wav slow.wav", True, 'has the sample rate of source "currents", but stands'),
        ("slow.wav", True, "has 2 sources, and 1 recording"),
        ("t-currents.wav t-currents.wav t-vibration.wav", True, "and 3 recordings"),
        ("amps=slow.wav fast.wav", True, "no such file.*the sources are currents, vibration"),
    ],
)
def test_recordings_are_matched_to_sources_or_refused(here, given, rates, outcome):
    config = parse_config(SIMULATED if rates else SIMULATED.replace("sample_rate_hz", "#"))
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            takes_of(config, given.split())
    else:
        assert [take.name for take in takes_of(config, given.split())] == outcome


def test_captures_know_their_source_and_their_moment(here, tmp_path):
    amps = Capture("requested", 100.0, 50.0, 0, ["ia", "ib", "ic"], [50] * 3, np.ones((3, 100)))
    shakes = Capture("requested", 200.0, 53.0, 0, ["front", "rear"], [1] * 2, np.ones((2, 200)))
    paths = [write_single(tmp_path, c) for c in (shakes, amps, replace(shakes, start_s=500.0))]
    [take] = takes_of(load_config(here), paths[:2])
    take.source.open()
    ends = [(block.source, block.end_s) for block in iter(take.source.read, None)]
    assert ends == [("currents", 1), ("vibration", 4)]
    with pytest.raises(InputError, match="not captured together"):
        takes_of(load_config(here), paths[1:])


def test_a_speed_channel_leads_from_any_source_and_a_deaf_sensor_does_not_overrule_another():
    third = '[[source]]\nname = "third"\nsample_rate_hz = 12800\n[[channel]]\nname = "tacho"\n'
    third += 'kind = "speed"\nsource = "third"\ninput = 1\npulses_per_rev = 8\n'
    text = SIMULATED.replace('"vibration"\ninput = 2', '"third"\ninput = 2') + third
    text = text.replace(
        '"synchronous"\npole_pairs = 3', '"induction"\ngrid_hz = 50\npole_pairs = 2'
    )
    text = text.replace("[900, 1800]", "[1500, 1530]").replace("# currents", "cross_talk = 0")
    fault = Fault("bearing_outer", "front", size=0.02)
    sources = simulators_for(parse_config(text), faults=[fault], duration_s=40)
    config, said = parse_config(text.replace('bearings = ["rear"]', "")), []
    analysis = analysis_of(
        Together(config, sources), config.machine, observe=lambda _, some, __: said.extend(some)
    )
    assert [finding.subject for finding in analysis.findings] == [("bearing_outer", "front")]
    assert {"tacho", "rear", "ia"} <= {
        a.subject.component for a in analysis.subjects if a.state == "healthy"
    }
    heard = [
        j
        for j in said
        if j.detector == "bearing_vibration" and j.subject == ("bearing_outer", "front")
    ]
    found = [bool(j.severity) for j in heard]
    assert found[-1]
    assert found == sorted(found)

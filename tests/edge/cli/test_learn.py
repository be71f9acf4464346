import json
import subprocess
import time

import pytest
import soundfile

from sim import Fault
from tests.releases.offer import command as cli
from tests.support.simulated import PAPER, THREE_CURRENTS, signal, with_channels

TOML = """
[turbine]
name = "WT07"
generator = "synchronous"
pole_pairs = 6
speed_rpm = [360, 780]
[storage]
directory = "state"
""" + "".join(f'[[channel]]\nname = "i{n}"\nkind = "current"\ninput = {n}\n' for n in (1, 2, 3))


@pytest.fixture(scope="module")
def wav(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    runs = {
        "healthy": {},
        "eccentric": {"faults": [Fault("eccentricity")]},
        "shorted": {"faults": [Fault("stator_winding", size=0.2)]},
        "stopped": {"stops": [(-500, 1000)]},
    }
    for seed, (name, run) in enumerate(runs.items()):
        machine = with_channels(PAPER, *THREE_CURRENTS)
        samples = signal(machine, 12, seed=seed, rate_hz=2000, hold_rpm=600, **run).samples
        soundfile.write(folder / f"{name}.wav", samples.T * (name != "stopped"), 2000, "FLOAT")
    return {name: folder / f"{name}.wav" for name in (*runs, "missing")}


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text(TOML)
    return tmp_path / "site.toml"


def state(site):
    return {p: p.read_bytes() for p in (site.parent / "state").rglob("*") if p.is_file()}


def faults(done):
    return [finding["fault"] for finding in json.loads(done.stdout)["findings"]]


def test_learn_analyze_change_and_reset(statorwatch, site, wav):
    def analyze():
        return statorwatch("analyze", "-c", site, "--json", wav["eccentric"])

    done = statorwatch("learn", "-c", site, wav["healthy"], wav["healthy"])
    assert "eccentricity: 1 new observation; 1 operating point learned (600 rpm" in done.stdout
    before = state(site)
    site.write_text(TOML.replace("WT07", "WT08").replace("[360, 780]", "600"))
    assert faults(analyze()) == ["eccentricity"]

    site.write_text(TOML.replace("input = 1", "input = 1\nscale = 1.01"))
    done = analyze()
    assert not faults(done) and "eccentricity baseline is set aside" in done.stderr
    assert state(site) == before

    site.write_text(TOML)
    done = statorwatch("learn", "-c", site, "--reset", "--fault", "eccentricity")
    assert "Reset: eccentricity." in done.stdout
    assert not faults(analyze())
    assert "winding" in statorwatch("learn", "-c", site, "--reset").stdout


def test_each_bad_recording_is_named_and_the_good_one_is_kept(statorwatch, site, wav):
    names = ("shorted", "missing", "stopped", "healthy")
    done = statorwatch("learn", "-c", site, *(wav[name] for name in names), status=2)
    assert "shorted.wav: not learned: it shows stator_winding" in done.stderr
    assert "stopped.wav: not learned" in done.stderr and "missing.wav" in done.stderr
    assert "Learned from 1 of 4" in done.stdout
    judged = statorwatch("analyze", "-c", site, "--json", wav["eccentric"])
    assert faults(judged) == ["eccentricity"]


def test_nothing_usable_is_an_error_unless_forced(statorwatch, site, wav):
    done = statorwatch("learn", "-c", site, wav["shorted"], status=2)
    assert "nothing was learned" in done.stderr and "--force" in done.stderr
    assert not state(site)
    assert "learned, though" in statorwatch("learn", "-c", site, "--force", wav["shorted"]).stderr


def test_wrong_arguments_say_what_is_wrong(statorwatch, site, wav):
    for arguments, words in [
        ((), "give one or more recordings"),
        (("--reset", wav["healthy"]), "takes no recordings"),
        (("--fault", "gear", wav["healthy"]), "learns from examples of gear"),
    ]:
        assert words in statorwatch("learn", "-c", site, *arguments, status=2).stderr


def test_a_running_service_takes_up_what_is_learned_and_reset(statorwatch, command, site, wav):
    site.write_text(TOML + '[source]\ntype = "simulator"\nsample_rate_hz = 2000\n')

    def wait_for(words, present=True):
        deadline = time.monotonic() + 120
        while True:
            text = cli("status", "-c", site, "--detail")
            if "eccentricity" in text and (words in text) == present:
                return
            assert service.poll() is None and time.monotonic() < deadline, text
            time.sleep(0.3)

    with subprocess.Popen([command, "run", "-c", site], stderr=subprocess.DEVNULL) as service:
        try:
            wait_for("eccentricity")
            statorwatch("learn", "-c", site, wav["healthy"])
            wait_for("learned (600 rpm")
            statorwatch("learn", "-c", site, "--reset")
            wait_for("learned (600 rpm", present=False)
        finally:
            service.terminate()
    assert not faults(statorwatch("analyze", "-c", site, "--json", wav["eccentric"]))

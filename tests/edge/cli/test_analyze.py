import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile

from tests.support.plain import phases

CHANNELS = "".join(
    f'[[channel]]\nname = "i{phase}"\nkind = "current"\ninput = {number}\n'
    for number, phase in enumerate("abc", 1)
)
BEARING = '[[bearing]]\nname = "de"\norders = { outer = 3.59, inner = 5.41, ball_spin = 2.37 }\n'
TACHOMETER = '[[channel]]\nname = "tacho"\nkind = "speed"\ninput = 4\npulses_per_rev = 2\n'


def site(folder, speed_rpm=1350, generator="doubly-fed", grid_hz=50, more=BEARING):
    path = folder / "site.toml"
    path.write_text(
        f'[turbine]\nname = "rig"\ngenerator = "{generator}"\npole_pairs = 2\n'
        f"grid_hz = {grid_hz}\nspeed_rpm = {speed_rpm}\ngrid_unbalance_percent = 0\n"
        f"{CHANNELS}{more}"
    )
    return path


@pytest.fixture
def analyze(statorwatch):
    def run(config, *files):
        lines = statorwatch("analyze", "-c", config, "--json", *files).stdout.splitlines()
        return [json.loads(line) for line in lines]

    return run


def faults(results):
    return [[finding["fault"] for finding in result["findings"]] for result in results]


def dfig(shared, *patterns):
    return [next((shared / "recordings/dfig").glob(pattern)) for pattern in patterns]


def test_measured_dfig_records_without_a_baseline(shared, tmp_path, analyze):
    files = dfig(shared, "h_1350*_1000w*", "h_1350*_2000w*", "h_1350*_0w*", "sf_15t*")
    results = analyze(site(tmp_path), *files)
    results += analyze(site(tmp_path, 1500), *dfig(shared, "h_1500*"))
    verdicts = [result["verdict"] for result in results]
    assert verdicts == ["healthy", "healthy", "cannot_judge", "fault", "healthy"]
    assert faults(results) == [[], [], [], ["stator_winding"], []]
    assert (results[0]["sample_rate_hz"], results[0]["duration_s"]) == pytest.approx(
        (18e3, 8), 1e-3
    )
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize("speed_rpm", [1350, [1200, 1800]], ids=["fixed", "range"])
def test_measured_shorts_against_a_baseline(shared, tmp_path, statorwatch, analyze, speed_rpm):
    config = site(tmp_path, speed_rpm)
    statorwatch("learn", "-c", config, *dfig(shared, "h_1350*_1000w*"))
    shorts = sorted((shared / "recordings/dfig").glob("sf_[471]*"))
    results = analyze(config, *dfig(shared, "h_1350*_2000w*"), *shorts)
    assert faults(results) == [[]] + [["stator_winding"]] * 5


def test_measured_cage_motor_shorts(shared, tmp_path, statorwatch, analyze):
    config = site(tmp_path, 1795, "induction", 60, "[source]\nsample_rate_hz = 1000\n")
    healthy = sorted((shared / "recordings/cage_motor").glob("SC_HLT*"))
    shorts = sorted((shared / "recordings/cage_motor").glob("SC_A*"))
    statorwatch("learn", "-c", config, *healthy[:2])
    results = analyze(config, *healthy[2:], *shorts)
    assert [result["verdict"] for result in results[:3]] == ["healthy"] * 3
    assert faults(results[3:]) == [["stator_winding"]] * 6


@pytest.mark.parametrize("pattern", ["h_1350*_1000w*", "h_1350*_2000w*", "h_1500*"])
def test_modulation_imposed_on_half_a_measured_record(
    shared, tmp_path, statorwatch, analyze, pattern
):
    (path,) = dfig(shared, pattern)
    rpm = int(re.search(r"(\d+)rpm", path.name)[1])
    record = next(v for k, v in scipy.io.loadmat(path, simplify_cells=True).items() if k[0] != "_")
    first, second = np.array([y["Data"][:144_000] for y in record["Y"]]).T.reshape(2, -1, 3)
    line = 0.03 * np.cos(2 * np.pi * 3.59 * rpm / 60 * np.arange(72_000) / 18_000)
    for name, samples in (("a", first), ("b", second), ("c", second * (1 + line[:, None]))):
        soundfile.write(tmp_path / f"{name}.wav", samples, 18_000, "FLOAT")
    config = site(tmp_path, rpm)
    statorwatch("learn", "-c", config, tmp_path / "a.wav")
    results = analyze(config, tmp_path / "b.wav", tmp_path / "c.wav")
    assert faults(results) == [[], ["bearing_outer"]]


def test_bad_files_get_messages_and_the_others_their_verdicts(tmp_path, statorwatch):
    good = phases(2 * np.pi * 50 * np.arange(6000) / 2000).T
    for name, samples in (("good", good), ("silent", 0 * good), ("two", good[:, :2])):
        soundfile.write(tmp_path / f"{name}.wav", samples, 2000, "FLOAT")
    (tmp_path / "cut.wav").write_bytes((tmp_path / "good.wav").read_bytes()[:40_000])
    (tmp_path / "empty.csv").touch()
    names = ["two.wav", "cut.wav", "empty.csv", "absent.wav", "silent.wav", "good.wav"]
    done = statorwatch("analyze", "-c", site(tmp_path), "--json", *names, cwd=tmp_path, status=2)
    verdicts = {r["file"]: r["verdict"] for r in map(json.loads, done.stdout.splitlines())}
    assert verdicts == {"silent.wav": "cannot_judge", "good.wav": "healthy"}
    assert all(name in done.stderr for name in names[:4])


@pytest.mark.parametrize(
    ("generator", "more", "used"),
    [
        ("induction", TACHOMETER, 'the tachometer "tacho"'),
        ("synchronous", "", "the frequency of the generator's current"),
        ("induction", "", ""),
    ],
)
def test_an_rpm_that_gives_way_to_a_measured_speed_is_said_to(
    tmp_path, statorwatch, generator, more, used
):
    config, wav = site(tmp_path, [1400, 1600], generator, more=more), tmp_path / "a.wav"
    statorwatch("simulate", "-c", config, "-o", wav, "--duration", 10, "--rpm", 1520)
    done = statorwatch("analyze", "-c", config, wav, "--rpm", 1560, "--json")
    assert json.loads(done.stdout)["speed_rpm"]["mean"] == pytest.approx(
        1520 if used else 1560, abs=5
    )
    learned = statorwatch("learn", "-c", config, wav, "--rpm", 1560)
    reported = statorwatch("report", "-c", config, wav, "--rpm", 1560, "-o", tmp_path / "a.html")
    for said in (done.stderr, learned.stderr, reported.stderr):
        assert said.count(f"--rpm 1560 is not used: the speed is taken from {used}") == bool(used)


def test_check_lists_frequencies_and_what_is_not_watched(tmp_path, statorwatch):
    printed = statorwatch("check", "-c", site(tmp_path, [1200, 1800], "induction")).stdout
    assert re.search(r"de: bearing_outer +3\.590 +generator +71\.8 to 107\.7", printed)
    assert re.search(r'(?s)Not watched:.*bearing "de"[^\n]*\n +needs a speed channel', printed)
    refused = statorwatch("check", "-c", site(tmp_path, 15), status=2)
    assert "site.toml:6:" in refused.stderr and not refused.stdout


def test_many_files_give_in_order_what_each_gives_alone(shared, tmp_path, analyze):
    config, files = site(tmp_path), dfig(shared, "sf_15t*", "h_1350*_0w*", "h_1350*_1000w*")
    assert analyze(config, *files) == [analyze(config, file)[0] for file in files]


def test_the_files_are_shared_among_the_cores_and_no_worker_outlasts_a_kill(
    shared, tmp_path, command
):
    arguments = [command, "analyze", "-c", site(tmp_path), *dfig(shared, "sf_15t*") * 500]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as parent:
        assert b"fault" in parent.stdout.readline()
        workers = Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text().split()
        assert len(workers) >= len(os.sched_getaffinity(0))
        parent.kill()
        parent.communicate(timeout=60)  # which lasts as long as any of them holds the pipe

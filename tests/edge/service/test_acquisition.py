import time

import pytest

from drivers.errors import RunError
from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from edge.dsp.chain import HOP_S
from edge.service.acquisition import Acquisition
from tests.support.service import RATE_HZ, Hardware


def sizes(acquisition):
    return [block.samples.shape[1] for block in iter(acquisition.read, None)]


def test_a_replay_takes_at_least_its_own_length():
    start = time.monotonic()
    assert sizes(Acquisition(Hardware([0.6], origin="replayed"), False, None)) == [250, 250, 100]
    assert time.monotonic() - start >= 0.6


@pytest.mark.parametrize(("origin", "fast"), [("replayed", True), ("measured", False)])
def test_hardware_and_fast_runs_are_not_paced(monkeypatch, origin, fast):
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it slept"))
    assert sum(sizes(Acquisition(Hardware([5], origin=origin), fast, None))) == 5 * RATE_HZ


@pytest.mark.parametrize("block_s", [0.001, 0.07, 1, 10])
def test_the_duration_is_exact(block_s):
    source = Hardware([block_s] * 3000, origin="simulated")
    assert sum(sizes(Acquisition(source, True, 2.345))) == 2345


def test_a_file_that_fails_is_not_replayed_from_its_start():
    with pytest.raises(RunError):
        sizes(Acquisition(Hardware([1, RunError("read error")], origin="replayed"), True, None))


def test_what_a_reader_assumed_is_told(tmp_path, caplog):
    (path := tmp_path / "a.csv").write_text("time,ia\n0.0,1\n0.5,3\n1.0,2\n")
    source = RecordingSource(path, [Input(kind="current", name="ia", input=1)])
    assert sum(sizes(Acquisition(source, True, None))) == 3
    assert "taken as seconds" in caplog.text


def test_an_outage_lasts_until_the_new_signal_has_been_judged():
    acquisition = Acquisition(Hardware([1, RunError("unplugged"), *[0.1] * 40]), False, None)
    blocks = iter(acquisition.read, None)
    assert sum(block.samples.shape[1] for block in blocks if acquisition.trouble) > HOP_S * RATE_HZ
    assert not acquisition.trouble

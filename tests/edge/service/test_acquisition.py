import time

import pytest

from drivers.errors import RunError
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

"""A live source's pace, on a DAQ HAT whose clock the test sets."""

import time

import numpy as np
import pytest

from edge.config.load import parse_config
from edge.config.sources import build_source
from edge.service.acquisition import Acquisition
from tests.support.acquisition import TURBINE, config_text
from tests.support.daqhat import HatStandIn

ON_GRID = """
[turbine]
name = "WT07"
generator = "induction"
pole_pairs = 2
speed_rpm = [1505, 1530]
grid_hz = 50
"""


@pytest.fixture
def hats(tmp_path, monkeypatch, program):
    program("gcc")
    return HatStandIn(tmp_path).load(monkeypatch).hurry(monkeypatch)


def acquire(turbine=TURBINE, believed=False, seconds=60, between=lambda time_s: None):
    """(the rate in use at the end, the problems at the end, all that were ever told)."""
    config = parse_config(config_text((1,), turbine=turbine, type="daqhat", sample_rate_hz=1000))
    source = build_source(config)
    source.rate_is_believed = believed
    acquisition = Acquisition(source, False, seconds, machine=config.machine)
    told = set()
    while acquisition.read() is not None:
        told.update(acquisition.problems)
        between(acquisition.time_s)
    acquisition.close()
    return acquisition.rate_hz, acquisition.problems, told


def sine(hz):
    return lambda _, times_s: np.sin(2 * np.pi * hz * times_s)


@pytest.mark.parametrize(("ppm", "words"), [(40_000, "about 1040"), (-10_000, "about 990")])
def test_a_device_that_keeps_another_rate_than_it_was_told_is_reported(hats, ppm, words):
    hats.boards[0].ppm = ppm
    rate_hz, (problem,), told = acquire(seconds=35)
    assert rate_hz == 1000 and words in problem and len(told) == 1


@pytest.mark.parametrize("turbine", [TURBINE, ON_GRID])
@pytest.mark.parametrize("ppm", [40_000, -8_000])
def test_a_rate_that_was_only_stated_is_corrected(hats, turbine, ppm, caplog):
    hats.boards[0].ppm = ppm
    rate_hz, problems, _ = acquire(turbine, believed=True)
    assert rate_hz == pytest.approx(1000 + ppm / 1000, abs=0.2) and not problems
    assert caplog.text.count("set sample_rate_hz to it") == 1


def test_a_rate_far_from_the_stated_one_is_not_guessed_at(hats):
    hats.boards[0].ppm = -500_000
    rate_hz, (problem,), _ = acquire(believed=True, seconds=20)
    assert rate_hz == 1000 and "raise baud" in problem


def test_no_correction_is_made_that_the_grid_contradicts(hats):
    hats.boards[0].ppm = -40_000
    hats.generate(0, sine(48))  # so a cycle still takes 20 samples
    rate_hz, problems, _ = acquire(ON_GRID, believed=True)
    assert rate_hz == 1000 and problems


@pytest.mark.parametrize("hz", [60, 150, 48])
def test_a_grid_that_reads_wrong_is_reported_until_it_is_right(hats, hz):
    hats.generate(0, lambda _, t: np.sin(2 * np.pi * np.where(t < 25, hz, 50) * t))
    _, problems, (told,) = acquire(ON_GRID, seconds=45)
    assert f"the grid reads {hz}.0 Hz, not 50" in told and not problems


@pytest.mark.parametrize(
    "signal",
    [
        sine(49.3),
        lambda _, t: np.random.default_rng(int(t[0] * 100)).normal(0, 0.01, len(t)),  # stopped
        lambda _, t: np.sin(2 * np.pi * (50 - t / 8) * t),  # running down, off the grid
        lambda _, t: 0 * t,
    ],
)
def test_stalls_overruns_and_a_busy_computer_are_no_fault_of_the_clock(hats, signal):
    rng = np.random.default_rng(3)
    hats.boards[0].ppm, hats.boards[0].overrun_after = 100, 33_000
    hats.generate(0, signal)

    def busy(_):
        time.sleep(rng.choice([0.0, 0.2, 0.9, 12.0], p=[0.5, 0.3, 0.19, 0.01]))

    assert acquire(ON_GRID, believed=True, seconds=120, between=busy) == (1000, [], set())

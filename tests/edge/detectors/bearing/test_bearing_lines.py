from types import SimpleNamespace

import numpy as np
import pytest

from edge.detectors.bearing._lines import AMPLITUDE, History, Inspection
from edge.detectors.bearing._windows import SURROUND, electrical_orders
from edge.machine import GENERATOR
from tests.support.simulated import DOUBLY_FED

LOG_A = 26.0


def inspection(speeds_hz, over_floor, electrical_order=6.0):
    """A look at one bin, given each frame's steady speed and the bin's power in it."""
    history = History(2 * SURROUND + 1)
    for speed_hz, level in zip(speeds_hz, over_floor, strict=True):
        power = np.ones((4, 2 * SURROUND + 1))
        power[[0, 2, 3], SURROUND] = level
        history.add(power, np.ones_like(power), np.full(24, speed_hz), np.array([electrical_order]))
    return Inspection(history, SURROUND, 507, AMPLITUDE, True)


def proof(speeds_hz, over_floor):
    return inspection(speeds_hz, over_floor).proof(LOG_A, has_slip=False)


def test_a_line_at_rated_speed_is_not_joined_to_a_faint_trace_at_other_speeds():
    speeds_hz = np.r_[np.linspace(8, 12, 120), [13.0] * 20]
    assert proof(speeds_hz, [3.0] * 140) == "keeps its order"
    assert proof(speeds_hz, [3.0] * 120 + [14.0] * 20) == ""


def test_a_few_lucky_frames_are_no_arrival():
    assert proof([13.0] * 70, [1.0] * 60 + [8.0] * 10) == "arrived"
    assert proof([13.0] * 63, [1.0] * 60 + [8.0] * 3) == ""
    assert proof([13.0] * 62, [1.0] * 60 + [45.0] * 2) == ""  # nor is a strong line that passes by


@pytest.mark.parametrize("apart", [1, 2])
@pytest.mark.parametrize(("earlier", "expected"), [(1.0, "arrived"), (2.6, "")])
def test_a_faint_line_that_drifts_into_a_bin_has_not_arrived(apart, earlier, expected):
    history = History(2 * SURROUND + 1)
    before, after = ([SURROUND - apart], earlier), ([SURROUND - 1, SURROUND], 4.0)
    for columns, level in [before] * 100 + [after] * 60:
        power = np.ones((4, 2 * SURROUND + 1))
        power[np.ix_([0, 2, 3], columns)] = level
        history.add(power, np.ones_like(power), np.full(24, 13.0), np.array([6.0]))
    look = Inspection(history, SURROUND, 507, AMPLITUDE, False)
    assert look.proof(LOG_A, has_slip=True) == expected


def test_growth_is_measured_only_in_frames_at_the_speed_learned():
    passing = inspection([12.0] * 8 + [13.0] * 2, [200.0] * 8 + [30.0, 1.0])
    assert passing.depth_at(13.0, 0.0) == 0
    assert passing.depth_at(12.0, 0.0) == passing.line.depth
    weaker_there = inspection([12.0] * 8 + [13.0] * 6, [201.0] * 8 + [101.0] * 6)
    assert weaker_there.depth_at(13.0, 0.0) == pytest.approx(weaker_there.line.depth / 2**0.5)
    assert inspection([12.0] * 8, [200.0] * 8, electrical_order=5.07).depth_at(12.0, 0.0) == 0


def test_a_slip_line_is_expected_at_each_speed_of_a_frame_not_only_at_the_mean():
    speeds_hz = np.repeat([22.7, 22.9], 12)
    frame = SimpleNamespace(fundamental_hz=50, speed_hz=22.8, speeds_hz=speeds_hz, shaft=GENERATOR)
    orders = electrical_orders(DOUBLY_FED, frame)
    for speed_hz in (22.7, 22.9):
        assert np.isclose(orders, 2 * (50 - 2 * speed_hz) / speed_hz).any()

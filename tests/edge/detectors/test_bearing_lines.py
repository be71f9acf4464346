import numpy as np

from edge.detectors.bearing_lines import AMPLITUDE, History, Inspection
from edge.detectors.bearing_windows import SURROUND

LOG_A = 26.0


def proof(speeds_hz, over_floor):
    """The verdict on one bin, given each frame's steady speed and the bin's power in it."""
    history = History(2 * SURROUND + 1)
    for speed_hz, level in zip(speeds_hz, over_floor, strict=True):
        power = np.ones((4, 2 * SURROUND + 1))
        power[[0, 2, 3], SURROUND] = level
        history.add(power, np.ones_like(power), np.full(24, speed_hz), np.array([6.0]))
    return Inspection(history, SURROUND, 507, AMPLITUDE, True).proof(LOG_A, has_slip=False)


def test_a_line_at_rated_speed_is_not_joined_to_a_faint_trace_at_other_speeds():
    speeds_hz = np.r_[np.linspace(8, 12, 120), [13.0] * 20]
    assert proof(speeds_hz, [3.0] * 140) == "keeps its order"
    assert proof(speeds_hz, [3.0] * 120 + [14.0] * 20) == ""


def test_a_few_lucky_frames_are_no_arrival():
    assert proof([13.0] * 70, [1.0] * 60 + [8.0] * 10) == "arrived"
    assert proof([13.0] * 63, [1.0] * 60 + [8.0] * 3) == ""

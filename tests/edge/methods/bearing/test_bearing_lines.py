import numpy as np
import pytest

from edge.dsp.signals import Frame
from edge.machine import GENERATOR
from edge.methods.bearing_current.peaks import FrameHistory, Peak
from edge.methods.bearing_current.proof import Proof
from edge.methods.bearing_current.windows import AMPLITUDE, SURROUND, KnownLines
from tests.support.simulated import DOUBLY_FED

LOG_A = 26.0
BINS = 2 * SURROUND + 1


def proof_of(speeds_hz, over_floor, columns=None, hidden=False, bin_=507):
    """For one bin, given each frame's steady speed, and the power of a line and its place."""
    history = FrameHistory(bin_ - SURROUND + np.arange(BINS), 100)
    columns = columns or [[SURROUND]] * len(speeds_hz)
    for speed_hz, level, place in zip(speeds_hz, over_floor, columns, strict=True):
        power = np.ones((6, BINS))
        power[np.ix_([0, 2, 3, 4], place)] = level
        history.add(power, np.ones((4, BINS)), np.full(24, speed_hz), np.full(BINS, not hidden))
    return Proof(Peak(history, SURROUND, AMPLITUDE, True), LOG_A)


def proof(*frames, **options):
    made = proof_of(*frames, **options)
    return "keeps its order" * made.keeps_its_order() + "arrived" * made.arrived(has_slip=False)


def test_a_line_at_rated_speed_is_not_joined_to_a_faint_trace_at_other_speeds():
    speeds_hz = np.r_[np.linspace(8, 12, 120), [13.0] * 20]
    assert proof(speeds_hz, [3.0] * 140) == "keeps its order"
    assert proof(speeds_hz, [3.0] * 120 + [14.0] * 20) == ""


def test_two_steady_speeds_may_be_two_teeth_of_a_comb_but_three_are_proof():
    assert proof([9.0] * 20 + [12.0] * 20, [30.0] * 40) == ""
    assert proof([9.0] * 20 + [12.0] * 20 + [10.0] * 4, [30.0] * 44) == "keeps its order"


def test_a_few_lucky_frames_are_no_arrival():
    assert proof([13.0] * 70, [1.0] * 60 + [8.0] * 10) == "arrived"
    assert proof([13.0] * 63, [1.0] * 60 + [8.0] * 3) == ""
    assert proof([13.0] * 62, [1.0] * 60 + [45.0] * 2) == ""  # nor is a strong line that passes by


@pytest.mark.parametrize("apart", [1, 2])
@pytest.mark.parametrize(("earlier", "expected"), [(1.0, "arrived"), (2.6, "")])
def test_a_faint_line_that_drifts_into_a_bin_has_not_arrived(apart, earlier, expected):
    columns = [[SURROUND - apart]] * 100 + [[SURROUND - 1, SURROUND]] * 60
    assert proof([13.0] * 160, [earlier] * 100 + [4.0] * 60, columns) == expected


@pytest.mark.parametrize(("bin_", "expected"), [(507, "arrived"), (497, "")])
def test_a_line_that_may_have_lain_under_a_shaft_harmonic_has_not_arrived(bin_, expected):
    speeds_hz = [13.0 * bin_ / (bin_ + 3)] * 30 + [13.0] * 6
    assert proof(speeds_hz, [1.0] * 30 + [60.0] * 6, bin_=bin_) == expected


def test_growth_is_measured_only_in_frames_at_the_speed_learned():
    passing = proof_of([12.0] * 8 + [13.0] * 2, [200.0] * 8 + [30.0, 1.0])
    assert passing.grew(1.0, 12.0, 0.0) and not passing.grew(1.0, 13.0, 0.0)
    weaker_there = proof_of([12.0] * 8 + [13.0] * 6, [201.0] * 8 + [101.0] * 6)
    assert weaker_there.grew(4.0, 12.0, 0.0) and not weaker_there.grew(4.0, 13.0, 0.0)
    assert not proof_of([12.0] * 8, [200.0] * 8, hidden=True).grew(1.0, 12.0, 0.0)


def test_a_dead_time_line_hides_more_bins_as_the_tachometer_jitters():
    def hidden(jitter):
        speeds_hz = 24.6 * (1 + jitter * (-1) ** np.arange(24))
        frame = Frame(GENERATOR, 100, 100, 0, 4, 24.6, speeds_hz, 50, 1, 3, *np.zeros((2, 600)))
        bins = np.arange(35, 44)
        return bins[KnownLines(DOUBLY_FED, GENERATOR).hidden(frame, bins)].tolist()

    assert hidden(0) == [38, 39, 40]  # twelve times slip is order 0.390
    assert set(hidden(0.001)) >= set(range(36, 43))

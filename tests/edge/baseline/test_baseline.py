import json

import numpy as np
import pytest

from edge.baseline.baseline import MOST_CELLS, Policy
from edge.baseline.book import Baselines
from edge.baseline.spec import Point, Spec
from edge.baseline.summary import summarise
from edge.store.baseline_file import decode, encode

HERE = Point(1000.0, 50.0)
ELSEWHERE = Point(1400.0, 50.0)


def spec(**changes):
    return Spec(**{"name": "x", "size": 1, "faults": ("gear",), "depends_on": ()} | changes)


def vouched(recordings, **changes):
    """Each recording is a list of (point, values)."""
    baselines = Baselines(Policy("vouched"))
    baseline = baselines.get(spec(**changes))
    for recording in recordings:
        for point, values in recording:
            baseline.offer(point, values)
        baselines.end_recording()
    baselines.policy.mode = "fixed"
    return baseline


class Run:
    """Unattended learning, with an observation every `step_s`."""

    def __init__(self, memory=None, **changes):
        self.baselines = Baselines(Policy("unattended", commissioning_s=1000), lambda _: memory)
        self.baseline = self.baselines.get(spec(**changes))
        self.time_s = 0

    def go(self, seconds, value, point=HERE, finding=False, doubtful=False, step_s=1):
        for _ in range(seconds):
            self.time_s += 1
            if self.time_s % step_s == 0:
                self.baseline.offer(point, [value], doubtful=doubtful)
            self.baselines.observe(self.time_s, finding)


def test_an_empty_book_learns_nothing():
    baselines = Baselines()
    baseline = baselines.get(spec())
    baseline.offer(HERE, [1])
    baselines.observe(1e6, False)
    baselines.end_recording()
    assert baseline.at(HERE) is None
    assert "statorwatch learn" in baseline.why_not(HERE)


def test_moments_over_recordings_match_those_of_all_the_data():
    data = np.random.default_rng(1).normal(1e6, 2, (2, 50, 3))
    normal = vouched([[(HERE, row) for row in part] for part in data], size=3).at(HERE)
    whole = data.reshape(-1, 3)
    assert (normal.count, normal.batches, normal.held_out) == (100, 2, 0)
    assert normal.mean == pytest.approx(whole.mean(axis=0), abs=1e-6)
    assert normal.spread == pytest.approx(whole.std(axis=0, ddof=1))
    assert (normal.high == whole.max(axis=0)).all()


def test_a_held_out_recording_that_differs_sets_the_spread():
    normal = vouched([[(HERE, [value])] * 10 for value in (1, 1, 4)]).at(HERE)
    assert normal.held_out == 10
    assert normal.spread == pytest.approx([3])


def test_one_observation_is_usable_with_a_wider_margin():
    normal = vouched([[(HERE, [5])]]).at(HERE)
    assert normal.mean == [5]
    assert normal.margin(3, floor=0.1) == pytest.approx([0.3 * 2**0.5])


def test_values_that_are_not_finite_are_not_learned():
    normal = vouched([[(HERE, [value]) for value in (1, np.nan, np.inf, 3)]]).at(HERE)
    assert (normal.count, normal.mean) == (2, [2])


@pytest.mark.parametrize("speed_rpm", np.geomspace(100, 130, 9))
def test_a_cell_has_no_edge_near_its_data(speed_rpm):
    baseline = vouched([[(Point(speed_rpm, 10), [1])]])
    for share in (0.93, 1.0, 1.07):
        assert baseline.at(Point(share * speed_rpm, 10 / share)).own


@pytest.mark.parametrize("across_speed", [False, True])
@pytest.mark.parametrize("across_load", [False, True])
def test_borrowing_goes_only_where_it_is_allowed(across_speed, across_load):
    baseline = vouched([[(HERE, [1])]], across_speed=across_speed, across_load=across_load)
    for point, allowed in [
        (ELSEWHERE, across_speed),
        (Point(None, 50), across_speed),
        (Point(1000, 20), across_load),
        (Point(1400, 20), across_speed and across_load),
    ]:
        normal = baseline.at(point)
        assert bool(normal) == allowed
        assert not normal or (not normal.own and normal.point == HERE)


def test_the_nearest_cell_speaks():
    baseline = vouched([[(HERE, [1]), (ELSEWHERE, [2])]], across_speed=True)
    assert [baseline.at(Point(rpm, 50)).mean[0] for rpm in (500, 1100, 1300, 2000)] == [1, 1, 2, 2]


def test_cells_and_examples_are_bounded():
    points = [Point(1.2**i, 1.5**j) for i in range(30) for j in range(30)]
    baseline = vouched([[(point, [i])] for i, point in enumerate(points[:250] * 2)], keep=30)
    assert len(baseline.memory.cells) == MOST_CELLS
    examples = baseline.examples()
    assert len(examples.fit) + len(examples.held_out) == 30
    assert 4 <= len(examples.held_out) <= 16
    assert examples.values.min() < 100 and examples.values.max() > 300


def test_fault_examples_stay_out_of_the_healthy_data():
    baselines = Baselines(Policy("vouched", "gear"))
    taught = baselines.get(spec(keep=5))
    other = baselines.get(spec(name="y", faults=("eccentricity",), keep=5))
    for baseline in (taught, other):
        baseline.offer(HERE, [7])
    baselines.observe(1, finding=True)
    baselines.end_recording()
    baselines.policy.mode = "fixed"
    assert taught.examples("gear").values.tolist() == [[7]]
    assert taught.at(HERE) is None and not len(taught.examples().values)
    assert not other.memory.reservoirs and not other.memory.cells


def test_unattended_learning_shows_progress_and_then_freezes():
    run = Run()
    run.go(100, 1)
    assert run.baseline.at(HERE) is None
    assert run.baseline.why_not(HERE) == "still learning at 1000 rpm and 35.36 A (50%)"
    run.go(150, 1)
    assert run.baseline.at(HERE)
    run.go(150, 1.5)
    revision = run.baseline.revision
    run.go(2000, 1.5)
    assert run.baseline.at(HERE).mean == [1]
    assert run.baseline.revision == revision


def test_what_comes_just_before_during_and_just_after_a_finding_is_not_learned():
    run = Run()
    run.go(110, 9)
    run.go(500, 9, finding=True)
    assert "paused" in run.baseline.why_not(HERE) and run.baselines.paused
    run.go(110, 9)
    run.go(400, 1)
    assert run.baseline.at(HERE).high == [1]
    assert not run.baselines.paused


def test_a_slow_detector_has_its_say_before_its_last_observation_is_learned():
    run = Run(enough=1)
    run.go(1199, 9, step_s=600)
    run.go(1, 9, step_s=600, finding=True)
    assert not run.baseline.memory.cells


def test_doubtful_observations_are_not_learned_unattended():
    run = Run()
    run.go(600, 9, doubtful=True)
    assert not run.baseline.memory.cells


@pytest.mark.parametrize("finding", [False, True])
def test_what_is_in_quarantine_serves_the_rest_of_its_time_in_the_next_run(finding):
    run = Run(keep=5)
    run.go(130, 9)
    run.baselines.end_recording()
    assert not run.baseline.at(HERE)
    stored = encode(run.baseline.spec, run.baseline.memory)
    run = Run(decode(stored)[1], keep=5)
    run.go(10, 9, finding=finding)
    run.go(110, 9)
    assert bool(run.baseline.at(HERE)) == bool(len(run.baseline.examples().values)) != finding
    vouching = Baselines(Policy("vouched"), lambda _: decode(stored)[1])
    assert not vouching.get(spec(keep=5)).memory.cells


def test_a_point_that_reads_higher_is_unproved_until_an_earlier_one_is_found_unchanged():
    run = Run(tolerance=0.1, across_load=True)
    heavier = Point(1000.0, 100.0)
    run.go(260, 1)
    run.go(300, 2, heavier)
    run.go(300, 2, ELSEWHERE)
    assert run.baseline.at(ELSEWHERE).mean == [2] and "cannot be ruled out" in run.baseline.caveat
    assert run.baseline.at(heavier).mean == [1] and not run.baseline.caveat
    run.go(60, 2, doubtful=True)
    run.go(60, 2, heavier)
    assert run.baseline.at(heavier).mean == [1]
    run.go(60, 1)
    assert run.baseline.at(heavier).mean == run.baseline.at(ELSEWHERE).mean == [2]
    assert not run.baseline.caveat


def test_a_standing_alarm_stops_learning_except_of_an_empty_baseline():
    run = Run()
    run.baselines.alarm_stands = True
    run.go(400, 1)
    run.go(400, 1, ELSEWHERE)
    assert run.baseline.at(HERE) and not run.baseline.at(ELSEWHERE)
    assert run.baselines.paused == "an alarm stands"


def test_a_late_cell_does_not_swallow_a_fault():
    run = Run(tolerance=0.1, across_speed=True, across_load=True)
    run.go(1500, 1)
    run.go(600, 2, ELSEWHERE)
    assert run.baseline.at(ELSEWHERE).mean == pytest.approx([1])
    assert summarise(run.baseline)["points_refused"] == 1
    run.go(600, 1.05, ELSEWHERE)
    assert run.baseline.at(ELSEWHERE).mean == pytest.approx([1.05])


def test_a_late_cell_that_nothing_else_can_judge_is_learned_but_not_yet_proved():
    run = Run(tolerance=0.1)
    run.go(1500, 1)
    run.go(600, 2, ELSEWHERE)
    assert run.baseline.at(ELSEWHERE).mean == pytest.approx([2])
    assert "cannot be ruled out" in run.baseline.caveat
    run.go(100, 1)
    assert run.baseline.at(ELSEWHERE) and not run.baseline.caveat


def test_a_fault_cannot_climb_from_cell_to_cell():
    run = Run(tolerance=0.1, across_speed=True)
    run.go(1500, 1)
    for step in range(1, 8):
        point = Point(1000 * 1.1**step, 50)
        run.go(400, 1 + 0.08 * step, point)
    assert run.baseline.at(point).mean == pytest.approx([1.08])


def test_the_summary_gives_coverage_as_strict_json():
    run = Run()
    run.go(400, 1)
    run.go(100, 1, ELSEWHERE)
    summary = json.loads(json.dumps(summarise(run.baseline), allow_nan=False))
    assert (summary["points_ready"], summary["points_learning"]) == (1, 1)
    assert summary["speed_rpm"] == [1000, 1000]
    assert summary["coverage"] == pytest.approx((400 - 240) / 500, abs=0.01)

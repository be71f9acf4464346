import numpy as np
import pytest

from edge.store.calendar import Calendar

DAY_S, NOW_S = 86400.0, 1.8e9
CLOCKS_S = np.arange(6) * 60.0


def days(walls_s):
    return (Calendar(CLOCKS_S, walls_s).elapsed_s(CLOCKS_S + 60) // DAY_S).tolist()


def test_snapshots_lie_at_their_dates_and_a_date_finds_its_place():
    walls_s = NOW_S + DAY_S * np.array([0, 1, 2, 10, 11, 400])
    assert days(walls_s) == [0, 1, 2, 10, 11, 400]
    calendar = Calendar(CLOCKS_S, walls_s)
    places = [calendar.clock_on(NOW_S + day * DAY_S + 30) for day in (-5, 2, 5, 10)]
    assert places == pytest.approx([0, 150, 180, 210])


@pytest.mark.parametrize(
    "wrong_s",
    [
        [0, 0, 40 * DAY_S, 0, 0, 0],
        [0, 0, -40 * DAY_S, 0, 0, 0],
        [-NOW_S, -NOW_S, 0, 0, 0, 0],
        -CLOCKS_S,
    ],
    ids=["strays ahead", "strays behind", "unset at first", "stands, as under --fast"],
)
def test_a_wrong_wall_clock_invents_no_pause(wrong_s):
    calendar = Calendar(CLOCKS_S, NOW_S + CLOCKS_S + wrong_s)
    assert calendar.elapsed_s(CLOCKS_S) == pytest.approx(CLOCKS_S)


def test_an_empty_log_has_a_calendar_too():
    assert Calendar([], []).clock_on(NOW_S) == Calendar([], []).elapsed_s(0.0) == 0

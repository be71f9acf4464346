import time

import pytest

from edge.alarms.book import AlarmBook
from edge.store import retention
from edge.store.log import Log
from edge.store.reader import Spell, read_log
from edge.store.series import Series
from edge.store.trends import Aggregator, Period
from tests.support.service import finding

DAY_S = 86400


@pytest.fixture
def log(tmp_path):
    book = AlarmBook()
    log = Log(tmp_path, book)
    log.add_events(book.judge([finding()], "measured"))
    yield log
    log.close()


def fill(log, days, span_s=60, series=1, cap_bytes=1e9):
    """Each period's mean is its own start."""
    for _ in range(days):
        for start_s in range(int(log.time_s), int(log.time_s) + DAY_S, span_s):
            values = {f"s{n}": (start_s - 1, start_s, start_s + 1, 60) for n in range(series)}
            log.add_period(Period("", start_s, span_s, "measured", values))
        log.time_s += DAY_S
        assert log.commit() and log.tidy(cap_bytes)


def points(log):
    with read_log(log.directory) as reader:
        return list(reader.trends("s0"))


def test_a_minute_is_summed_up():
    aggregator = Aggregator("measured")
    for value in (1.0, float("nan"), 2.0, 6.0):
        aggregator.add(Series("level", "kurtosis", "de"), value)
    assert aggregator.take(59) is None
    assert aggregator.take(60).values == {"kurtosis/de": (1, 3, 6, 3)}
    assert aggregator.take(120) is None


def test_minutes_become_hours_after_a_week(log):
    fill(log, 9)
    found = points(log)
    assert [p.span_s for p in found] == [3600] * 48 + [60] * 7 * 1440
    assert (found[1].low, found[1].mean, found[1].high) == (3599, 3600 + 59 * 30, 7141)


def test_trends_are_kept_for_life_and_so_are_alarms(log):
    log.add_spell(Spell("gap", "", 0.0, 1.0, 1, "lost"))
    fill(log, 4, span_s=3600)
    fill(log, 366, span_s=DAY_S)
    assert [p.clock_s / DAY_S for p in points(log)] == list(range(370))
    with read_log(log.directory) as reader:
        assert len(reader.alarms()) == len(reader.events()) == len(reader.spells()) == 1


@pytest.mark.parametrize("step_s", [-1e9, 1e9])
def test_a_clock_step_prunes_nothing(log, monkeypatch, step_s):
    fill(log, 2)
    log.close()
    stepped = time.time() + step_s
    monkeypatch.setattr(time, "time", lambda: stepped)
    restarted = Log(log.directory, AlarmBook())
    fill(restarted, 1)
    restarted.close()
    assert [p.clock_s for p in points(log)] == list(range(0, 3 * DAY_S, 60))


def captures(log, count, size):
    (folder := log.directory / "captures").mkdir()
    for number in range(count):
        (folder / f"{number:08d}-alarm.npz").write_bytes(bytes(size))
    return folder


def test_the_cap_takes_old_waveforms_and_thins_old_trends(log):
    folder = captures(log, 10, 1_000_000)
    fill(log, 30, span_s=3600, series=60, cap_bytes=5e6)
    assert retention.size_bytes(log.directory) <= 5e6
    assert sorted(path.name[:8] for path in folder.iterdir()) == ["00000008", "00000009"]
    found = points(log)
    assert (found[0].clock_s, found[0].span_s) == (0, DAY_S)
    assert (found[-1].clock_s, found[-1].span_s) == (30 * DAY_S - 3600, 3600)


def test_a_cap_that_cannot_be_met_still_spares_the_alarms(log):
    fill(log, 2)
    assert not log.tidy(cap_bytes=1000)
    with read_log(log.directory) as reader:
        assert len(reader.alarms()) == len(reader.events()) == 1
    assert [point.span_s for point in points(log)] == [DAY_S] + [60] * 1440


def test_neither_a_slow_reader_nor_a_stray_file_costs_trends(log):
    fill(log, 10, span_s=3600, series=100)
    (log.directory / "someone's recording.wav").write_bytes(bytes(5_000_000))
    with read_log(log.directory) as reader:
        reader.alarms()
        assert log.tidy(cap_bytes=retention.HEADROOM_BYTES + 500_000)
    assert sum(point.span_s for point in points(log)) == 10 * DAY_S


def test_the_captures_of_suspicions_go_before_older_ones_of_alarms(log):
    folder = captures(log, 3, 1_000_000)
    kept = set(folder.iterdir())
    for number in range(10, 20):
        (folder / f"{number:08d}-suspicion-20270101T000000Z.npz").write_bytes(bytes(1_000_000))
    assert log.tidy(10e6)
    assert kept < set(folder.iterdir()) and len(list(folder.iterdir())) < 13

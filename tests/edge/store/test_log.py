import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from drivers.errors import InputError, RunError
from edge.alarms.book import AlarmBook
from edge.alarms.records import Request
from edge.findings import Plot
from edge.store import database, schema
from edge.store.lock import LockedError, is_running
from edge.store.log import Log
from edge.store.reader import read_log
from edge.store.rows import MOST_EVENTS
from edge.store.trends import Period
from tests.support.service import finding, seed_alarms


class Writer:
    def __init__(self, directory):
        self.book = AlarmBook()
        self.log = Log(directory, self.book, wait_s=0)

    def raise_alarm(self, component, **fields):
        self.log.add_events(self.book.judge([finding(component=component, **fields)], "simulated"))
        return self.log.commit()

    def sql(self, text):
        return self.log._database.execute(text).fetchone()


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def writer(state):
    """Call it to start a writer."""
    writers = []
    yield lambda: writers.append(Writer(state)) or writers[-1]
    for made in writers:
        made.log.close()


def listed(state):
    with read_log(state) as log:
        return [(alarm.id, alarm.component, alarm.state) for alarm in log.alarms()]


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def damage_table(state, table):
    path = state / schema.LOG_NAME
    with closing(sqlite3.connect(path)) as log:
        (page,) = log.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (table,))
    overwrite(path, (page[0] - 1) * 4096, b"\xff" * 4096)


def test_alarms_outlast_the_writer(state, writer):
    seed_alarms(state, finding(component="a"), finding(component="b"))
    second = writer()
    assert second.book.alerting() == [("bearing_outer", "warning")] * 2
    assert second.raise_alarm("c")
    assert [number for number, *_ in listed(state)] == [1, 2, 3]


def test_every_commit_is_synced(writer):
    first = writer()
    assert first.sql("PRAGMA synchronous") == (2,) and first.sql("PRAGMA journal_mode") == ("wal",)


def test_a_second_writer_is_refused(state, writer):
    assert not is_running(state) and not state.exists()
    first = writer()
    assert is_running(state)
    with pytest.raises(LockedError, match="already running"):
        writer()
    first.log.close()
    assert not is_running(state)


def test_events_plots_and_cursors_come_back(state, writer):
    first = writer()
    plot = Plot("spectrum", "order", "dB", [1.0, 2.0], [3.0, 4.0], marks={"outer": 1.5})
    first.log.add_events([replace(first.book.judge([finding()], "measured")[0], plots=[plot])])
    first.log.add_events(first.book.handle(Request("acknowledge", "x'); DROP TABLE events", "é")))
    first.log.set_cursor("mqtt", 1)
    first.log.commit()
    with read_log(state) as log:
        assert log.plots(1) == {1: [plot]}
        assert log.events(limit=1)[0].finding["detector"] == "bearing_current"
        (event,) = log.events(after=log.cursor("mqtt"))
        assert (event.id, event.who, event.note) == (2, "x'); DROP TABLE events", "é")


def test_odd_evidence_does_not_lose_the_alarm(state, writer):
    assert writer().raise_alarm("a", evidence={"x": np.nan, "y": np.float32(2), "z": np.arange(2)})
    with read_log(state) as log:
        assert log.alarms()[0].evidence == {"x": None, "y": 2.0, "z": [0, 1]}


def test_a_closed_log_is_whole_in_its_main_file(state, tmp_path):
    seed_alarms(state, finding())
    (copy := tmp_path / "copy #1?").mkdir()
    shutil.copy(state / schema.LOG_NAME, copy)
    assert listed(copy) == [(1, "main", "active")]
    assert [path.name for path in copy.iterdir()] == [schema.LOG_NAME]


def test_an_older_log_is_migrated_and_can_be_read_before_that(state, writer, monkeypatch):
    seed_alarms(state, finding())
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "CREATE TABLE later (x)"])
    assert listed(state) == [(1, "main", "active")]
    upgraded = writer()
    assert upgraded.sql("SELECT count(*) FROM later") == (0,)
    assert upgraded.sql("PRAGMA user_version") == (len(schema.MIGRATIONS),)


def test_a_migration_that_fails_changes_nothing(state, monkeypatch):
    seed_alarms(state, finding())
    with monkeypatch.context() as patch, pytest.raises(sqlite3.Error):
        patch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "DROP TABLE alarms; nonsense"])
        database.open_for_writing(state / schema.LOG_NAME)
    assert listed(state) == [(1, "main", "active")]


def test_a_newer_log_is_not_touched(state, writer):
    seed_alarms(state, finding())
    with closing(sqlite3.connect(state / schema.LOG_NAME)) as log:
        log.execute("PRAGMA user_version = 99")
    before = {path: path.is_file() and path.read_bytes() for path in state.rglob("*")}
    for use in (writer, lambda: listed(state)):
        with pytest.raises(InputError, match="a newer statorwatch wrote this log"):
            use()
    assert {path: path.is_file() and path.read_bytes() for path in state.rglob("*")} == before
    assert not is_running(state)


def test_alarms_wait_for_room_on_a_full_disk(state, writer):
    full = writer()
    full.sql("PRAGMA max_page_count = 1")
    assert not full.raise_alarm("a", message="x" * 20_000)
    assert not full.raise_alarm("b")
    assert "full" in full.log.problem and full.log.waiting == 2 and listed(state) == []
    full.sql("PRAGMA max_page_count = 100000")
    assert full.log.commit() and not full.log.problem
    assert listed(state) == [(1, "a", "active"), (2, "b", "active")]


def test_the_queue_is_bounded_and_no_open_alarm_falls_out_of_it(state, writer):
    full = writer()
    full.sql("PRAGMA max_page_count = 1")
    assert not full.raise_alarm("a", message="x" * 20_000)
    full.raise_alarm("b")
    for _ in range(MOST_EVENTS + 10):
        full.log.add_events(full.book.handle(Request("shelve", "x", ids=[2], duration_s=60)))
    assert (full.log.waiting, full.log.dropped) == (MOST_EVENTS, 12)
    full.sql("PRAGMA max_page_count = 100000")
    assert full.log.commit()
    assert listed(state) == [(1, "a", "active"), (2, "b", "shelved")]


def test_another_program_that_holds_the_log_only_delays_it(state, writer):
    first = writer()
    with closing(sqlite3.connect(state / schema.LOG_NAME)) as other:
        other.execute("BEGIN IMMEDIATE")
        assert not first.raise_alarm("a")
    assert first.log.commit() and listed(state) == [(1, "a", "active")]


@pytest.mark.parametrize("harm", ["header", "truncated", "alarms"])
def test_a_damaged_log_is_kept_and_its_open_alarms_carry_on(state, writer, harm):
    seed_alarms(state, finding(component="a"), finding(component="b"))
    path = state / schema.LOG_NAME
    if harm == "header":
        overwrite(path, 0, b"not a database at all")
    elif harm == "truncated":
        path.write_bytes(path.read_bytes()[:5000])
    else:
        damage_table(state, "alarms")
    damaged = path.read_bytes()
    with pytest.raises(RunError, match="sets a damaged log aside"):
        listed(state)
    fresh = writer()
    assert len(fresh.book.alerting()) == 2
    assert fresh.raise_alarm("c")
    assert listed(state) == [(1, "a", "active"), (2, "b", "active"), (3, "c", "active")]
    assert (state / "damaged-1.db").read_bytes() == damaged


def test_damage_among_the_trends_costs_no_alarm_history(state, writer):
    first = writer()
    first.raise_alarm("a")
    first.log.add_events(first.book.handle(Request("close", "x", "repaired")))
    first.log.commit()
    first.log.close()
    damage_table(state, "trends")
    second = writer()
    assert second.raise_alarm("b") and second.log.log_id != first.log.log_id
    assert listed(state) == [(1, "a", "closed"), (2, "b", "active")]


def test_damage_while_running_starts_a_new_log(state, writer):
    seed_alarms(state, finding(component="a"))
    running = writer()
    running.sql("DROP TABLE periods")
    running.log.add_period(Period("", 0, 60, "simulated", {"speed_rpm": (1, 1, 1, 1)}))
    assert not running.raise_alarm("b")
    assert running.log.commit()
    assert listed(state) == [(1, "a", "active"), (2, "b", "active")]
    assert (state / "damaged-1.db").exists()


@pytest.mark.parametrize(
    "delete", [shutil.rmtree, lambda state: (state / schema.LOG_NAME).unlink()]
)
def test_a_log_that_is_deleted_under_the_writer_is_made_again(state, writer, delete):
    first = writer()
    first.raise_alarm("a")
    delete(state)
    assert first.raise_alarm("b") and is_running(state)
    assert listed(state) == [(1, "a", "active"), (2, "b", "active")]


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b"")])
def test_the_alarms_of_a_lost_log_are_taken_up_and_the_loss_is_told_once(state, writer, harm):
    seed_alarms(state, finding(component="a"), finding(component="b"))
    harm(state / schema.LOG_NAME)
    second = writer()
    assert "emptied, removed" in second.log.loss and second.raise_alarm("c")
    assert listed(state) == [(1, "a", "active"), (2, "b", "active"), (3, "c", "active")]
    second.log.close()
    assert not writer().log.loss


def test_what_a_full_disk_kept_from_the_log_outlasts_the_writer(state, writer):
    seed_alarms(state, finding(component="a"))
    full = writer()
    full.sql("PRAGMA max_page_count = 1")
    full.log.add_events(full.book.handle(Request("close", "x", "false", [1])))
    assert not full.raise_alarm("b", message="x" * 20_000)
    full.log.close()
    second = writer()
    assert "never reached the log" in second.log.loss and second.log.commit()
    assert listed(state) == [(1, "a", "closed"), (2, "b", "active")]


def test_a_disk_that_turns_up_late_keeps_both_sets_of_alarms(state, writer, tmp_path):
    seed_alarms(tmp_path / "disk", finding(component="old"), finding(component="both"))
    state.write_text("a file in the folder's place")
    late = writer()
    assert not late.raise_alarm("new") and not late.raise_alarm("both")
    state.unlink()
    (tmp_path / "disk").rename(state)
    assert late.log.commit()
    assert listed(state) == [
        (1, "old", "active"),
        (2, "both", "closed"),
        (3, "new", "active"),
        (4, "both", "active"),
    ]
    assert sorted(alarm.id for alarm in late.book.alarms) == [1, 3, 4]

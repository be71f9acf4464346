"""The log's one writing connection: opening it, closing it, and replacing a damaged file."""

import itertools
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from edge.store import schema
from edge.store.files import share
from edge.store.reader import READ_ERRORS, connect_read_only

_SUFFIXES = ("", "-wal", "-shm")
_WORTH_SAVING = ("alarms", "events", "plots", "configs", "repairs", "recordings")


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Creates or migrates the log. Only for the holder of the lock."""
    if not path.exists():
        for suffix in _SUFFIXES[1:]:  # left behind by a log that was deleted
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        path.touch()
        share(path)
    # SQLite would open it read-only in silence, and stay so when the disk recovers.
    if not os.access(path, os.W_OK):
        raise PermissionError("the file or its disk is read-only")
    with closing(connect_read_only(path)) as look:
        schema.version(look, path)
    # A short timeout: no other program should be writing, and the loop must not wait for one.
    database = sqlite3.connect(path, timeout=0.25, check_same_thread=False)
    try:
        database.execute("PRAGMA cache_size = -256")
        if not schema.version(database, path):
            database.execute("PRAGMA auto_vacuum = INCREMENTAL")
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA wal_autocheckpoint = 256")
        database.execute("PRAGMA journal_size_limit = 2000000")
        schema.migrate(database, path)
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(" ".join(verdict.split()))
    except BaseException:
        database.close()
        raise
    finally:
        for suffix in _SUFFIXES[1:]:
            share(Path(f"{path}{suffix}"))
    return database


def close(database: sqlite3.Connection, path: Path) -> None:
    """Leaves everything in the main file, and an empty WAL file for read-only users."""
    with suppress(sqlite3.Error):
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    # The last connection to close deletes the WAL file, unless it is a read-only one.
    with suppress(*READ_ERRORS), closing(connect_read_only(path)) as last:
        last.execute("PRAGMA user_version")
        database.close()
    database.close()


def set_aside(path: Path) -> Path:
    """Rename a damaged log, with its WAL, to a name that is free."""
    # A dying card can damage one log after another: the last name is used again and again.
    names = [path.with_name(schema.DAMAGED_NAME.format(number)) for number in range(1, 10)]
    kept = next((name for name in names if not name.exists()), names[-1])
    for suffix in _SUFFIXES:
        Path(f"{kept}{suffix}").unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    return kept


def salvage(damaged: Path, database: sqlite3.Connection) -> None:
    """Copy as much of the alarm history as can still be read into a new log."""
    with suppress(*READ_ERRORS), closing(connect_read_only(damaged)) as old, database:
        for table, order in itertools.product(_WORTH_SAVING, ("ASC", "DESC")):
            with suppress(*READ_ERRORS):  # from both ends, up to the damage
                for row in old.execute(f"SELECT * FROM {table} ORDER BY rowid {order}"):
                    marks = ",".join("?" * len(row))
                    database.execute(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", row)
        database.execute("DELETE FROM alarms WHERE NOT json_valid(alarm)")
        database.execute(
            "DELETE FROM events WHERE NOT json_valid(alarm) OR NOT json_valid(ifnull(finding, 0))"
        )
        database.execute(
            "UPDATE meta SET value = (SELECT ifnull(max(clock_s), 0.0) FROM events) "
            "WHERE key = 'clock_s'"
        )

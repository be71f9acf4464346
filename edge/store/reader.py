"""Reads the log. Needs no lock and no right to write, whether or not the service runs."""

import json
import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from drivers.errors import RunError
from edge.alarms.records import Alarm
from edge.clock import seconds_of
from edge.findings import Plot, Subject
from edge.store import schema, trials
from edge.store.lock import is_running
from edge.store.spare import LogState, Mended, expected, missing, read_spare
from edge.store.trends import Period

LOSS_SHOWN_S = 86400.0  # what is lost cannot be mended, so it is a problem for a day only
OUTAGE = "the monitor ended without warning: a crash, a kill or a power cut"  # a spell's reason


@dataclass(frozen=True)
class LoggedEvent:
    """An `edge.alarms.Event` as it was logged. Ids rise by one, and are never used again."""

    id: int
    kind: str
    at: str
    clock_s: float
    who: str
    note: str
    alarm: Alarm
    finding: dict[str, Any] | None  # the fields of a Judgement


class Spell(NamedTuple):
    """Lost samples ("gap") or a time of being unable to judge ("blind").

    Those that begin within a minute of each other share a row: `duration_s` is their sum.
    """

    kind: str
    at: str
    clock_s: float
    duration_s: float
    times: int
    reason: str


class Note(NamedTuple):
    at: str
    clock_s: float
    kind: str  # start, stop, relay, source, storage, loss, outage or repair
    text: str


class Repair(NamedTuple):
    at: str
    clock_s: float
    kind: str  # of the part: one of `edge.verdict.KINDS`
    component: str
    who: str
    note: str


class Replayed(NamedTuple):
    """A recording that `replay` has taken in."""

    at: str
    duration_s: float
    file: str  # as a URI
    size: int

    @property
    def end_s(self) -> float:
        """In seconds since 1970."""
        return seconds_of(self.at) + self.duration_s


class TrendPoint(NamedTuple):
    at: str  # the start of its period
    clock_s: float
    span_s: float
    origin: str
    series: str
    low: float
    mean: float
    high: float


class LogReader:
    """Every list is oldest first, in the order of writing, whatever the wall clock did."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database  # for the store's other readers

    @property
    def log_id(self) -> str:
        """Tells this log from every other, and so makes its event ids unique."""
        return str(self._meta("log_id"))

    @property
    def clock_s(self) -> float:
        """Time monitored in all runs together."""
        return float(self._meta("clock_s"))

    def memory(self) -> LogState:
        (last_id,) = self.database.execute("SELECT max(id) FROM alarms").fetchone()
        alarms = self.alarms(only_open=True)
        (noted,) = self.database.execute(
            "SELECT EXISTS (SELECT 1 FROM notes) OR EXISTS (SELECT 1 FROM saved)"
        ).fetchone()
        blank = not (noted or last_id or self.clock_s)
        return LogState(self.log_id, self.clock_s, last_id or 0, alarms, self.last_event, blank)

    @property
    def last_event(self) -> int:
        return int(self.database.execute("SELECT ifnull(max(id), 0) FROM events").fetchone()[0])

    def before(self, age_s: float) -> float:
        """`clock_s` as it stood that long ago. Trials do not count once any signal is measured."""
        return trials.before(self.database, self.clock_s, age_s)

    def repairs(self) -> list[Repair]:
        query = "SELECT at, clock_s, kind, component, who, note FROM repairs ORDER BY id"
        return list(map(Repair._make, self.database.execute(query)))

    def replayed(self) -> list[Replayed]:
        query = "SELECT at, duration_s, file, size FROM recordings ORDER BY id"
        return list(map(Replayed._make, self.database.execute(query)))

    def origins(self) -> set[str]:
        """The kinds of signal that it holds trends or alarms of."""
        query = (
            "SELECT origin FROM periods UNION SELECT json_extract(alarm, '$.origin') FROM alarms"
        )
        return {origin for (origin,) in self.database.execute(query)}

    def dates(self) -> list[tuple[float, float]]:
        """When each period began, on the log's clock and in seconds since 1970."""
        return self.database.execute(
            "SELECT clock_s, 0.0 + strftime('%s', at) AS wall_s FROM periods "
            "WHERE wall_s NOT NULL ORDER BY id"
        ).fetchall()

    def stretches(self, origin: str) -> list[tuple[float, float, float]]:
        """Each period of one origin: its start as in `dates`, and its length."""
        return self.database.execute(
            "SELECT clock_s, 0.0 + strftime('%s', at) AS wall_s, span_s FROM periods "
            "WHERE wall_s NOT NULL AND origin = ? ORDER BY id",
            (origin,),
        ).fetchall()

    def scored_days(self, origin: str, since: str, before: str) -> list[tuple[str, str, float]]:
        """For each score and size, on each day between two stamps: the last period and its mean.

        A look that could not have seen a fault scores nought, and is left out.
        """
        return self.database.execute(
            "SELECT name, max(at), mean FROM periods CROSS JOIN series CROSS JOIN trends "
            "ON period_id = periods.id AND series_id = series.id "
            "WHERE origin = ? AND at >= ? AND at < ? AND high != 0 "
            "AND (name LIKE 'score/%' OR name LIKE 'size/%') GROUP BY name, substr(at, 1, 10)",
            (origin, since, before),
        ).fetchall()

    def trials(self) -> list[tuple[float, float]]:
        """When files and the simulator had the log's clock."""
        return self.database.execute("SELECT start_s, end_s FROM trials").fetchall()

    def alarms(self, only_open: bool = False) -> list[Alarm]:
        rows = self.database.execute(
            "SELECT alarm FROM alarms WHERE state != 'closed' OR NOT ? ORDER BY id", (only_open,)
        )
        return [Alarm.from_json(json.loads(alarm)) for (alarm,) in rows]

    def closed_alarms(self, most: int) -> list[Alarm]:
        """The latest."""
        query = "SELECT alarm FROM alarms WHERE state = 'closed' ORDER BY id DESC LIMIT ?"
        rows = self.database.execute(query, (most,)).fetchall()
        return [Alarm.from_json(json.loads(alarm)) for (alarm,) in reversed(rows)]

    def alarm_counts(self) -> Counter[Subject]:
        query = "SELECT fault, component, count(*) FROM alarms GROUP BY 1, 2"
        return Counter({Subject(*row[:2]): row[2] for row in self.database.execute(query)})

    def events(
        self, alarm_id: int | None = None, after: int = 0, limit: int = -1
    ) -> list[LoggedEvent]:
        chosen = "id > ? AND alarm_id = coalesce(?, alarm_id) ORDER BY id LIMIT ?"
        return self._events(chosen, after, alarm_id, limit)

    def answers(self, most: int = -1) -> list[LoggedEvent]:
        """The latest events that people caused, but for those that a repair brought with it."""
        chosen = (
            "(who != '' OR kind IN ('acknowledged', 'shelved')) AND NOT EXISTS (SELECT 1 FROM "
            "events AS e WHERE e.id IN (events.id, events.id - (events.kind = 'closed')) "
            "AND e.kind = 'repaired') ORDER BY id DESC LIMIT ?"
        )
        return self._events(chosen, most)[::-1]

    def plots(self, alarm_id: int) -> dict[int, list[Plot]]:
        """The pictures of an alarm's evidence, by the id of the event that brought them."""
        rows = self.database.execute(
            "SELECT event_id, plots FROM plots WHERE alarm_id = ? ORDER BY event_id", (alarm_id,)
        )
        return {event: [Plot(**plot) for plot in unpack(plots)] for event, plots in rows}

    def cursor(self, consumer: str) -> int:
        """The id of the last event that a consumer has passed on."""
        row = self.database.execute(
            "SELECT event_id FROM cursors WHERE consumer = ?", (consumer,)
        ).fetchone()
        return int(row[0]) if row else 0

    def series(self) -> list[str]:
        return [name for (name,) in self.database.execute("SELECT name FROM series ORDER BY name")]

    def trends(self, series: str | None = None, since_clock_s: float = 0.0) -> Iterator[TrendPoint]:
        # CROSS JOIN fixes the order of the loops, so that a year of rows streams unsorted.
        rows = self.database.execute(
            "SELECT at, clock_s, span_s, origin, name, low, mean, high FROM periods "
            "CROSS JOIN series CROSS JOIN trends "
            "ON period_id = periods.id AND series_id = series.id "
            "WHERE name = coalesce(?, name) AND clock_s + span_s > ? ORDER BY periods.id",
            (series, since_clock_s),
        )
        return map(TrendPoint._make, rows)

    def periods(
        self, after: int = 0, limit: int = -1, since: str | None = None, before: str | None = None
    ) -> list[tuple[int, Period]]:
        """The trends period by period, each with its rising id. `time_s` is its `clock_s`.

        `since` and `before` are stamps of the wall clock.
        """
        periods = self.database.execute(
            "SELECT id, at, clock_s, span_s, origin FROM periods WHERE id > ? "
            "AND ifnull(at >= ?, 1) AND ifnull(at < ?, 1) ORDER BY id LIMIT ?",
            (after, since, before, limit),
        ).fetchall()
        query = (
            "SELECT name, low, mean, high, count FROM trends JOIN series ON series_id = id "
            "WHERE period_id = ?"
        )
        found = []
        for number, at, clock_s, span_s, origin in periods:
            values = {row[0]: row[1:] for row in self.database.execute(query, (number,))}
            found.append((number, Period(at, clock_s, span_s, origin, values)))
        return found

    def spells(self, kind: str | None = None) -> list[Spell]:
        rows = self.database.execute(
            "SELECT kind, at, clock_s, duration_s, count, reason FROM spells "
            "WHERE kind = coalesce(?, kind) ORDER BY clock_s",
            (kind,),
        )
        return list(map(Spell._make, rows))

    def notes(self) -> list[Note]:
        rows = self.database.execute("SELECT at, clock_s, kind, text FROM notes ORDER BY id")
        return list(map(Note._make, rows))

    def configs(self) -> list[dict[str, Any]]:
        """Each config that the service has run with: `at`, `clock_s`, and its tables."""
        rows = self.database.execute("SELECT at, clock_s, config FROM configs ORDER BY id")
        return [{"at": at, "clock_s": s, "config": json.loads(config)} for at, s, config in rows]

    def saved(self, name: str) -> Any:
        """The last "status" or "evidence" that the service saved, or None."""
        row = self.database.execute("SELECT value FROM saved WHERE name = ?", (name,)).fetchone()
        return unpack(row[0]) if row else None

    def recent_loss(self) -> tuple[str, float]:
        """The latest loss of state, and for how much more monitoring it is to be shown."""
        row = self.database.execute(
            "SELECT text, clock_s FROM notes WHERE kind = 'loss' ORDER BY id DESC LIMIT 1"
        ).fetchone()
        left_s = row[1] + LOSS_SHOWN_S - self.clock_s if row else 0.0
        return (row[0], left_s) if left_s > 0 else ("", 0.0)

    def _events(self, chosen: str, *values: int | None) -> list[LoggedEvent]:
        query = (
            f"SELECT id, kind, at, clock_s, who, note, alarm, finding FROM events WHERE {chosen}"
        )
        return [
            LoggedEvent(
                **dict(zip(("id", "kind", "at", "clock_s", "who", "note"), row, strict=False)),
                alarm=Alarm.from_json(json.loads(row[6])),
                finding=json.loads(row[7] or "null"),
            )
            for row in self.database.execute(query, values)
        ]

    def _meta(self, key: str) -> Any:
        (value,) = self.database.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        return value


# What reading a damaged or unreachable log can raise.
READ_ERRORS = (sqlite3.Error, OSError, ValueError, TypeError, zlib.error)


def pack(value: Any) -> bytes:
    return zlib.compress(schema.encode(value).encode())


def unpack(data: bytes) -> Any:
    return json.loads(zlib.decompress(data))


def connect_read_only(path: Path) -> sqlite3.Connection:
    # Opening a WAL log that has no WAL file would create one: that fails for a user who may not
    # write here, and can lock the service out if it works. With no WAL file, nobody is writing.
    at_rest = not path.with_name(path.name + "-wal").exists()
    options = "immutable=1" if at_rest else "mode=ro"
    return sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True, timeout=10)


@contextmanager
def read_log(directory: Path) -> Iterator[LogReader]:
    """One consistent view of the log; an empty one if there is none yet.

    Raises RunError if it cannot be read, and InputError if a newer release wrote it.
    """
    path = directory / schema.LOG_NAME
    database = None
    try:
        if _exists(path):
            database = connect_read_only(path)
            database.execute("BEGIN")
        if not database or schema.version(database, path) < len(schema.MIGRATIONS):
            database = _up_to_date_copy(database, path)
        yield LogReader(database)
    except (sqlite3.Error, PermissionError, json.JSONDecodeError, zlib.error) as error:
        remedy = (
            "the service sets a damaged log aside and starts a new one when it is restarted"
            if schema.is_damage(error)
            else "check the disk, and that you are in the group that owns this folder"
        )
        raise RunError(f"{path}: cannot read the log ({error}); {remedy}") from error
    finally:
        if database:
            database.close()


def recall(directory: Path, log: LogReader) -> Mended:
    """The open alarms as the service would take them up, and what the log lacks."""
    memory, spare = log.memory(), read_spare(directory)
    lost = missing(expected(directory), memory.blank, spare)
    # A writer renews the copy just after each commit, so it may be newer than this view.
    if not spare or (
        spare.log_id == memory.log_id and not spare.unwritten and is_running(directory)
    ):
        return Mended(memory, [], [], lost * (not is_running(directory)))
    mended = spare.mend(memory)
    return mended._replace(loss=mended.loss or lost, ended=spare.ended)


def spare_alarms(directory: Path) -> list[Alarm]:
    """The open alarms from their second copy, for when the log cannot be read."""
    spare = read_spare(directory)
    return spare.alarms if spare else []


def _exists(path: Path) -> bool:
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _up_to_date_copy(old: sqlite3.Connection | None, path: Path) -> sqlite3.Connection:
    copy = sqlite3.connect(":memory:")
    if old:
        old.backup(copy)
        old.close()
    schema.migrate(copy, path)
    return copy

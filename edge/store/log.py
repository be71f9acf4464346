"""The log's writer. A bad disk makes it queue and retry, and never stops its caller."""

import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar

from drivers.errors import InputError, RunError
from edge.alarms import Alarm, AlarmBook, Event, one_line
from edge.clock import stamp
from edge.store import database, retention, schema, trends
from edge.store.files import write_whole
from edge.store.lock import Lock, LockedError
from edge.store.reader import (
    READ_ERRORS,
    LogReader,
    Memory,
    Note,
    Spell,
    pack,
    read_log,
    spare_alarms,
)

logger = logging.getLogger(__name__)
logger.addHandler(logging.NullHandler())  # commands report `problem` themselves
T = TypeVar("T")

RETRY_S = 10.0
MOST_EVENTS = 1000
MOST_EVENTS_WITH_PLOTS = 20
MOST_ROWS = 1440  # of each other kind: a day of trends


class Log:
    """Holds the lock, fills `book` with the stored alarms, and keeps the two in step.

    Times given to it count from the start of this run. Raises LockedError if there is another
    writer, and InputError for a newer release's log; after that, nothing.
    """

    def __init__(self, directory: Path, book: AlarmBook, wait_s: float = 2.0) -> None:
        self.directory = directory
        self.problem = ""  # why nothing can be written at present
        self.log_id: str | None = None  # None until a log has been read
        self.time_s = 0.0
        self.dropped = 0  # events that the queue had no room for
        self._path = directory / schema.LOG_NAME
        self._book = book
        self._lock: Lock | None = None
        self._database: sqlite3.Connection | None = None
        self._file_id = 0
        self._damaged = self._spare_is_stale = False
        self._retry_at = 0.0
        self._base_s = 0.0
        self._events: deque[Event] = deque(maxlen=MOST_EVENTS)
        self._periods: deque[trends.Period] = deque(maxlen=MOST_ROWS)
        self._notes: deque[Note] = deque(maxlen=MOST_ROWS)
        self._spells: dict[tuple[float, str], Spell] = {}
        self._saved: dict[str, bytes] = {}
        self._cursors: dict[str, int] = {}
        self._config: str | None = None
        try:
            self._open(wait_s)
        except READ_ERRORS as error:
            self._fail(error)
            self._recall()
        except BaseException:
            self._disconnect(release=True)
            raise

    @property
    def locked(self) -> bool:
        return self._lock is not None and self._lock.held

    @property
    def waiting(self) -> int:
        """How many alarm events are not yet on disk."""
        return len(self._events)

    @property
    def retry_due(self) -> bool:
        return bool(self.problem) and time.monotonic() >= self._retry_at

    def add_events(self, events: list[Event]) -> None:
        for event in events:
            self._spare_is_stale = True
            self.dropped += len(self._events) == MOST_EVENTS
            roomy = len(self._events) < MOST_EVENTS_WITH_PLOTS
            self._events.append(event if roomy else replace(event, plots=[]))

    def add_period(self, period: trends.Period) -> None:
        self._periods.append(period)

    def add_spell(self, spell: Spell) -> None:
        """Replaces an earlier state of the same spell."""
        self._spells[spell.clock_s, spell.kind] = spell._replace(reason=one_line(spell.reason))
        if len(self._spells) > MOST_ROWS:
            del self._spells[next(iter(self._spells))]

    def add_note(self, kind: str, text: str) -> None:
        self._notes.append(Note(stamp(), self.time_s, kind, one_line(text)))

    def set_config(self, tables: dict[str, Any]) -> None:
        """Recorded if it differs from the last."""
        self._config = schema.encode(tables)

    def set_cursor(self, consumer: str, event_id: int) -> None:
        self._cursors[consumer] = event_id

    def cursor(self, consumer: str) -> int:
        return self._cursors.get(consumer) or self.read(lambda log: log.cursor(consumer), 0)

    def save(self, name: str, value: Any) -> int:
        """Returns the size in bytes."""
        self._saved[name] = pack(value)
        return len(self._saved[name])

    def read(self, query: Callable[[LogReader], T], otherwise: T) -> T:
        try:
            if self._database:
                return query(LogReader(self._database))
        except READ_ERRORS as error:
            self._fail(error)
        return otherwise

    def commit(self) -> bool:
        """Write all that waits, in one durable transaction. Returns whether it is on disk."""
        try:
            with self._open(wait_s=0) as connection:
                self._write(connection)
        except (*READ_ERRORS, LockedError, InputError) as error:
            self._fail(error)
        else:
            for queue in (self._events, self._periods, self._notes, self._spells, self._saved):
                queue.clear()
            self._cursors, self._config = {}, None
            if self.problem:
                logger.info("the log can be written again")
                self.add_note("storage", f"until now: {self.problem}")
                self.problem = ""
        if self._spare_is_stale and self.locked:
            self._write_spare()
        return not self.problem

    def tidy(self, cap_bytes: float) -> bool:
        """Thin and prune. Returns False if alarm history and the like alone exceed the cap."""
        try:
            if self._database:
                clock_s = self._base_s + self.time_s
                return retention.tidy(self._database, self.directory, clock_s, cap_bytes)
        except READ_ERRORS as error:
            self._fail(error)
        return True

    def close(self) -> None:
        self._disconnect(release=True)

    def _open(self, wait_s: float) -> sqlite3.Connection:
        if not self.locked:
            self._disconnect(release=True)
            self._lock = Lock(self.directory, wait_s)
        if self._database and self._path.exists() and self._path.stat().st_ino == self._file_id:
            return self._database
        self._disconnect()
        try:
            if not self._damaged:
                return self._connect()
        except READ_ERRORS as error:
            if not schema.is_damage(error):
                raise
        self._damaged = False
        spare = spare_alarms(self.directory) if self.log_id is None else []
        kept = database.set_aside(self._path)
        logger.error("the log was damaged; it is kept as %s, and a new one is begun", kept)
        self.add_note("storage", f"the log was damaged and is kept as {kept.name}")
        if spare and not self._book.alarms:
            self._book.adopt(spare, max(alarm.id for alarm in spare))
            self.log_id = ""
        return self._connect(salvage_from=kept)

    def _connect(self, salvage_from: Path | None = None) -> sqlite3.Connection:
        connection = database.open_for_writing(self._path)
        try:
            self._file_id = self._path.stat().st_ino
            if salvage_from:
                database.salvage(salvage_from, connection)
            self._remember(LogReader(connection).memory(), same_ids=salvage_from is not None)
        except BaseException:
            connection.close()
            raise
        self._database = connection
        return connection

    def _recall(self) -> None:
        """Latched alarms must hold their relays even if the log cannot be written."""
        try:
            with read_log(self.directory) as log:
                if (memory := log.memory()).last_id:
                    self._remember(memory, same_ids=False)
        except (RunError, *READ_ERRORS):
            if spare := spare_alarms(self.directory):
                self._book.adopt(spare, max(alarm.id for alarm in spare))

    def _remember(self, memory: Memory, same_ids: bool) -> None:
        if memory.log_id == self.log_id:
            return
        ours = self._book.alarms
        # Alarms raised before this log could be read have taken ids that it may have used.
        shift = 0 if same_ids and self.log_id is not None else memory.last_id
        self._events = deque(
            (replace(e, alarm=replace(e.alarm, id=e.alarm.id + shift)) for e in self._events),
            maxlen=MOST_EVENTS,
        )
        queued = {event.alarm.id for event in self._events}
        stored = [alarm for alarm in memory.alarms if alarm.id not in queued]
        self.add_events(self._book.adopt(stored, memory.last_id, shift))
        self.log_id, self._cursors, self._spare_is_stale = memory.log_id, {}, True
        self._base_s = max(self._base_s, memory.clock_s)
        for alarm in ours:
            if alarm.id + shift not in queued:
                carried = replace(alarm, id=alarm.id + shift)
                self.add_events([Event("carried_over", stamp(), self.time_s, carried)])

    def _write(self, connection: sqlite3.Connection) -> None:
        base_s, execute = self._base_s, connection.execute
        execute("UPDATE meta SET value = ? WHERE key = 'clock_s'", (base_s + self.time_s,))
        for event in self._events:
            _write_event(connection, event, base_s)
        for alarm in self._book.alarms:
            # A shelf's time runs down, and an alarm's events may have fallen out of the queue.
            if alarm.shelved_until or self.dropped:
                _write_alarm(connection, alarm)
        trends.write(connection, list(self._periods), base_s)
        for spell in self._spells.values():
            execute(
                "REPLACE INTO spells (kind, at, clock_s, duration_s, count, reason) "
                "VALUES (?, ?, ?, ?, ?, ?)",
                spell._replace(clock_s=base_s + spell.clock_s),
            )
        for note in self._notes:
            execute(
                "INSERT INTO notes (at, clock_s, kind, text) VALUES (?, ?, ?, ?)",
                note._replace(clock_s=base_s + note.clock_s),
            )
        connection.executemany(
            "INSERT INTO saved VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2",
            self._saved.items(),
        )
        connection.executemany("REPLACE INTO cursors VALUES (?, ?)", self._cursors.items())
        if self._config:
            execute(
                "INSERT INTO configs (at, clock_s, config) SELECT ?, ?, ?3 WHERE ?3 IS NOT "
                "(SELECT config FROM configs ORDER BY id DESC LIMIT 1)",
                (stamp(), base_s, self._config),
            )

    def _write_spare(self) -> None:
        spare = {"version": 1, "alarms": [alarm.to_json() for alarm in self._book.alarms]}
        with suppress(OSError):  # whatever stops this stops the log too, which reports it
            write_whole(self.directory / schema.OPEN_ALARMS_NAME, schema.encode(spare).encode())
            self._spare_is_stale = False

    def _fail(self, error: Exception) -> None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        self._damaged |= bool(code) and schema.is_damage(error)
        if code not in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_BUSY):  # these leave it readable
            self._disconnect()
        self._retry_at = time.monotonic() + RETRY_S
        problem = (
            f"cannot write the log in {self.directory} ({error}); check that the disk has room "
            "and may be written"
        )
        if problem != self.problem:
            logger.error("%s", problem)
        self.problem = problem

    def _disconnect(self, release: bool = False) -> None:
        if self._database:
            database.close(self._database, self._path)
            self._database = None
        if release and self._lock:
            self._lock.release()
            self._lock = None


def _write_alarm(connection: sqlite3.Connection, alarm: Alarm) -> str:
    text = schema.encode(alarm.to_json())
    connection.execute(
        "REPLACE INTO alarms VALUES (?, ?, ?, ?, ?, ?, ?)",
        (alarm.id, *alarm.subject, alarm.severity, alarm.state, alarm.raised_at, text),
    )
    return text


def _write_event(connection: sqlite3.Connection, event: Event, base_s: float) -> None:
    alarm = _write_alarm(connection, event.alarm)
    finding = schema.encode(asdict(event.finding)) if event.finding else None
    clock_s = base_s + event.time_s
    event_id = connection.execute(
        "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
        (event.alarm.id, event.kind, event.at, clock_s, event.who, event.note, alarm, finding),
    ).lastrowid
    if event.plots:
        plots = pack([vars(plot) for plot in event.plots])
        connection.execute("INSERT INTO plots VALUES (?, ?, ?)", (event_id, event.alarm.id, plots))

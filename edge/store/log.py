"""The log's writer. A bad disk makes it queue and retry, and never stops its caller."""

import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from drivers.errors import InputError, RunError
from edge.alarms.book import AlarmBook
from edge.alarms.records import Alarm, Event, as_recorded, one_line
from edge.clock import stamp
from edge.store import database, inventory, retention, schema, trends
from edge.store.lock import Lock, LockedError
from edge.store.reader import (
    LOSS_SHOWN_S,
    READ_ERRORS,
    LogReader,
    Note,
    Repair,
    Replayed,
    Spell,
    pack,
    read_log,
)
from edge.store.rows import MOST_EVENTS, Rows, write_alarm
from edge.store.spare import ROOM_BYTES, LogState, Spare, expected, missing, read_spare, write_spare

logger = logging.getLogger(__name__)
logger.addHandler(logging.NullHandler())  # commands report `problem` themselves
T = TypeVar("T")

RETRY_S = 10.0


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
        self.loss = ""  # what this writer has found the state to lack
        self._recent_loss = "", 0.0  # that or an earlier writer's, and until when it is shown
        self.trial = False  # this run's signal is not measured
        self.ended: dict[str, str] | None = None  # `at` and `reason` of a stop that it never took
        self._path = directory / schema.LOG_NAME
        self._book = book
        self._lock: Lock | None = None
        self._database: sqlite3.Connection | None = None
        self._file_id = 0
        self._damaged = self._spare_is_stale = False
        self._retry_at = 0.0
        self._base_s = 0.0
        self._rows = Rows()
        self._spare = Spare(log_id="")  # as last read or written
        self._spare_is_read = False
        self._expected = expected(directory)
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
    def recent_loss(self) -> str:
        """What has lately been lost of the state, in this run or an earlier one."""
        text, until_s = self._recent_loss
        return text * (self.time_s < until_s)

    @property
    def waiting(self) -> int:
        """How many alarm events are not yet on disk."""
        return len(self._rows.events)

    @property
    def spared(self) -> bool:
        """Whether the open alarms are safe in their second copy, whatever became of the log."""
        return not self._spare_is_stale

    @property
    def retry_due(self) -> bool:
        """After a failure, or once someone has removed or emptied a file under the writer."""
        if self.problem:
            return time.monotonic() >= self._retry_at
        try:
            log, spare = self._path.stat(), (self.directory / schema.OPEN_ALARMS_NAME).stat()
        except OSError:
            self._spare_is_stale = True
            return True
        self._damaged |= log.st_ino == self._file_id and not log.st_size
        self._spare_is_stale |= spare.st_size < ROOM_BYTES
        return self._damaged or self._spare_is_stale or log.st_ino != self._file_id

    def add_events(self, events: list[Event]) -> None:
        for event in events:
            self._spare_is_stale = True
            self.dropped += self.waiting == MOST_EVENTS
            self._rows.add_event(event)

    def add_period(self, period: trends.Period) -> None:
        self._rows.periods.append(period)

    def add_spell(self, spell: Spell) -> None:
        """Replaces an earlier state of the same spell."""
        self._rows.add_spell(spell._replace(reason=one_line(spell.reason)))

    def add_outage(self, spell: Spell) -> None:
        """A blind spell before this run. It takes one second of the log's clock, however long."""
        self._base_s += 1
        self.add_spell(spell._replace(clock_s=-1.0))

    def add_repair(
        self, kind: str, component: str, who: str, note: str, past: tuple[str, float] | None = None
    ) -> None:
        """One in the `past` has its date, and its place on the log's own clock."""
        at, time_s = (
            (past[0], min(past[1] - self._base_s, self.time_s)) if past else (stamp(), self.time_s)
        )
        self._rows.repairs.append(Repair(at, time_s, kind, component, *as_recorded(who, note)))

    def reach_repair(self, repair: Repair) -> None:
        """A history has come to the date of a repair that was logged earlier."""
        self._rows.reached.append(repair._replace(clock_s=self.time_s))

    def add_replayed(self, recording: Replayed) -> None:
        self._rows.replayed.append(recording)

    def add_note(self, kind: str, text: str) -> None:
        self._rows.notes.append(Note(stamp(), self.time_s, kind, one_line(text)))

    def report_loss(self, loss: str) -> None:
        if loss:
            if loss != self.loss:
                self.add_note("loss", loss)
            self.loss, self._recent_loss = loss, (loss, self.time_s + LOSS_SHOWN_S)
            logger.error("%s", loss)

    def set_config(self, tables: dict[str, Any]) -> None:
        """Recorded if it differs from the last."""
        self._rows.config = schema.encode(tables)

    def set_cursor(self, consumer: str, event_id: int) -> None:
        self._rows.cursors[consumer] = event_id

    def cursor(self, consumer: str) -> int:
        return self._rows.cursors.get(consumer) or self.read(lambda log: log.cursor(consumer), 0)

    def save(self, name: str, value: Any) -> int:
        """Returns the size in bytes."""
        self._rows.saved[name] = pack(value)
        return len(self._rows.saved[name])

    def saved(self, name: str) -> Any:
        """What was last saved under this name, or None. SQLite does not check a value's bytes."""
        try:
            return LogReader(self._database).saved(name) if self._database else None
        except READ_ERRORS as error:
            self.report_loss(f"the {name} in the log cannot be read ({error}); check the disk")
        return None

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
                last_event = self._write(connection)
        except (*READ_ERRORS, LockedError, InputError) as error:
            self._fail(error)
        else:
            self._rows, self.ended = Rows(), None
            self._spare = replace(self._spare, log_id=self.log_id, last_event=last_event)
            if self.problem:
                logger.info("the log can be written again")
                self.add_note("storage", f"until now: {self.problem}")
                self.problem = ""
        outdated = (self._spare.unwritten, self._spare.ended) != (self.waiting, self.ended)
        if (self._spare_is_stale or outdated) and self.locked:
            self._write_spare()
        if self.locked:
            inventory.add(self.directory, schema.LOG_NAME)
        return not self.problem

    def tidy(self, cap_bytes: float) -> bool:
        """Thin and prune. Returns False if alarm history and the like alone exceed the cap."""
        try:
            if self._database:
                clock_s = self._base_s + self.time_s
                self._write_trial(self._database)  # its clock may have leapt since the last commit
                return retention.tidy(
                    self._database, self.directory, clock_s, cap_bytes, self.trial
                )
        except READ_ERRORS as error:
            self._fail(error)
        return True

    def close(self) -> None:
        self._disconnect(release=True)

    def _open(self, wait_s: float) -> sqlite3.Connection:
        if not self.locked:
            self._disconnect(release=True)
            self._lock = Lock(self.directory, wait_s)
        same_file = self._path.exists() and self._path.stat().st_ino == self._file_id
        if self._database and same_file and not self._damaged:
            return self._database
        self._disconnect()
        try:
            if not self._damaged:
                return self._connect()
        except READ_ERRORS as error:
            if not schema.is_damage(error):
                raise
        self._damaged = False
        kept = database.set_aside(self._path)
        logger.error("the log was damaged; it is kept as %s, and a new one is begun", kept)
        self.add_note("storage", f"the log was damaged and is kept as {kept.name}")
        return self._connect(salvage_from=kept)

    def _connect(self, salvage_from: Path | None = None) -> sqlite3.Connection:
        connection = database.open_for_writing(self._path)
        try:
            self._file_id = self._path.stat().st_ino
            if salvage_from:
                database.salvage(salvage_from, connection)
            if not self.recent_loss:
                loss, left_s = LogReader(connection).recent_loss()
                self._recent_loss = loss, self.time_s + left_s
            self._remember(LogReader(connection).memory(), same_ids=salvage_from is not None)
        except BaseException:
            connection.close()
            raise
        self._database = connection
        return connection

    def _recall(self) -> None:
        """Latched alarms must hold their relays even if the log cannot be written."""
        with suppress(RunError, *READ_ERRORS), read_log(self.directory) as log:
            if (memory := log.memory()).last_id or memory.clock_s:
                self._remember(memory, same_ids=False)
                return
            self.report_loss(missing(self._expected, memory.blank, read_spare(self.directory)))
        if spare := read_spare(self.directory):  # it stands in for the log that it was made from
            self._spare, self._spare_is_read = spare, True
            self._book.adopt(spare.alarms, spare.last_id)
            self.log_id = spare.log_id
            for alarm in spare.alarms:
                self._add_event("carried_over", alarm)

    def _remember(self, memory: LogState, same_ids: bool) -> None:
        if memory.log_id == self.log_id:
            self._base_s = max(self._base_s, memory.clock_s - self.time_s)
            return
        ours, rows = self._book.alarms, self._rows
        # Alarms raised before this log could be read have taken ids that it may have used.
        shift = 0 if same_ids and self.log_id is not None else memory.last_id
        rows.events = deque(
            (replace(e, alarm=replace(e.alarm, id=e.alarm.id + shift)) for e in rows.events),
            maxlen=MOST_EVENTS,
        )
        queued = {event.alarm.id for event in rows.events}
        if self.log_id and not same_ids:
            self.report_loss("the log was removed while the monitor ran, so its history is lost")
        if not self._spare_is_read:
            memory = self._take_spare(memory, salvaged=same_ids)
        stored = [alarm for alarm in memory.alarms if alarm.id not in queued]
        self.add_events(self._book.adopt(stored, memory.last_id, shift))
        self.log_id, rows.cursors, self._spare_is_stale = memory.log_id, {}, True
        self._base_s = max(self._base_s, memory.clock_s)
        for alarm in ours:
            if alarm.id + shift not in queued:
                self._add_event("carried_over", replace(alarm, id=alarm.id + shift))

    def _take_spare(self, memory: LogState, salvaged: bool) -> LogState:
        self._spare_is_read = True
        spare = read_spare(self.directory)
        loss = missing(self._expected, memory.blank and not salvaged, spare)
        if spare:
            mended, self.ended = spare.mend(memory, salvaged), spare.ended
            for alarm in mended.closed:
                self._add_event("closed", replace(alarm, closed_at=stamp()))
            for alarm in mended.taken:
                self._add_event("carried_over", alarm)
            memory, loss = mended.memory, mended.loss or loss
        self.report_loss(loss)
        self._spare = Spare(log_id=memory.log_id, last_event=memory.last_event)
        return memory

    def _add_event(self, kind: str, alarm: Alarm) -> None:
        self.add_events([Event(kind, stamp(), self.time_s, alarm)])

    def _write(self, connection: sqlite3.Connection) -> int:
        """Returns the id of the log's last event."""
        clock_s = self._base_s + self.time_s
        connection.execute("UPDATE meta SET value = ? WHERE key = 'clock_s'", (clock_s,))
        self._write_trial(connection)
        self._rows.write(connection, self._base_s)
        for alarm in self._book.alarms:  # its evidence and its shelf move on between events
            write_alarm(connection, alarm)
        return LogReader(connection).last_event

    def _write_trial(self, connection: sqlite3.Connection) -> None:
        if self.trial:
            ends_s = self._base_s, self._base_s + self.time_s
            connection.execute("REPLACE INTO trials VALUES (?, ?)", ends_s)

    def _write_spare(self) -> None:
        self._spare_is_stale = True
        spare = replace(
            self._spare,
            alarms=self._book.alarms,
            last_id=self._book.last_id,
            unwritten=self.waiting,
            ended=self.ended,
        )
        with suppress(OSError):  # whatever stops this stops the log too, which reports it
            write_spare(self.directory, spare)
            self._spare, self._spare_is_stale = spare, False
            inventory.add(self.directory, schema.OPEN_ALARMS_NAME)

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

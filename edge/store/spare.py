"""`open-alarms.json`: a second copy of the open alarms, for when the log is lost or the disk full.

The file is padded with spaces. That is the room held in reserve: on a full disk it can still be
overwritten where it lies.
"""

import json
import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from edge.alarms.records import Alarm
from edge.store import inventory, schema
from edge.store.files import write_whole

VERSION = 1
ROOM_BYTES = 65_536  # some 40 alarms


class LogState(NamedTuple):
    """What a run takes over from the one before."""

    log_id: str
    clock_s: float
    last_id: int
    alarms: list[Alarm]  # the open ones
    last_event: int = 0
    blank: bool = False  # nothing has ever been recorded in it


@dataclass(frozen=True)
class Spare:
    alarms: list[Alarm] = field(default_factory=list)
    # The log as it stood when this was written. The first release did not note it.
    log_id: str | None = None
    last_id: int = 0
    last_event: int = 0
    unwritten: int = 0  # alarm events that the log had not taken
    ended: dict[str, str] | None = None  # `at` and `reason` of a stop that the log had not taken

    def mend(self, log: LogState, salvaged: bool = False) -> "Mended":
        """The log's memory, with what only this copy knows. A `salvaged` log has kept its ids."""
        same_log = self.log_id == log.log_id
        if self.log_id is None and not salvaged:
            taken, loss = [alarm for alarm in self.alarms if alarm.id > log.last_id], _LOG_LOST
        elif (self.log_id or salvaged) and not same_log:
            taken, loss = self.alarms, _LOG_LOST
        elif self.last_event + self.unwritten > log.last_event * same_log:
            taken, loss = self.alarms, _EVENTS_LOST
        else:
            return Mended(log, [], [], "")
        if not (same_log or salvaged or self.log_id is None):
            known = {(alarm.subject, alarm.raised_at): alarm.id for alarm in log.alarms}
            taken = [
                replace(a, id=known.get((a.subject, a.raised_at), a.id + log.last_id))
                for a in taken
            ]
        subjects, ids = {alarm.subject for alarm in taken}, {alarm.id for alarm in taken}
        others = [alarm for alarm in log.alarms if alarm.id not in ids]
        closed = [alarm for alarm in others if same_log or alarm.subject in subjects]
        memory = log._replace(
            last_id=max([log.last_id, self.last_id, *ids]),
            alarms=[alarm for alarm in others if alarm not in closed] + taken,
        )
        told = bool(taken or closed or (self.log_id and self.last_id)) and not salvaged
        return Mended(memory, taken, closed, loss * told)


class Mended(NamedTuple):
    memory: LogState
    taken: list[Alarm]  # open, and newer than the log's
    closed: list[Alarm]  # open only in the log
    loss: str
    ended: dict[str, str] | None = None


_KEPT = f"the open alarms were kept in {schema.OPEN_ALARMS_NAME}; check the disk"
_LOG_LOST = f"the log was emptied, removed or replaced, so its history is lost; {_KEPT}"
_EVENTS_LOST = f"the latest alarm events never reached the log, as on a full disk; {_KEPT}"
_ALL_LOST = (
    "the monitor has run here, but its log was removed, emptied or never written, as on a full "
    "disk; its history is lost, and so is any alarm that was open; check the disk and the machine"
)
_HISTORY_LOST = (
    "the log was emptied, removed or never written, so its history is lost; check the disk"
)
_SPARE_LOST = (
    f"{schema.OPEN_ALARMS_NAME} was damaged, removed or never written, so any alarm that had not "
    "reached the log is lost; check the disk"
)


def expected(directory: Path) -> set[str]:
    """Which of the log and its spare should be there. Ask before opening the log for writing."""
    names = set(inventory.listed(directory))
    # Earlier releases kept no inventory, and a disk may be too full even for that.
    with suppress(OSError):
        if (directory / schema.CAPTURES_NAME).exists() or not (
            (directory / schema.LOG_NAME).stat().st_size
        ):
            names.add(schema.LOG_NAME)
    return names


def missing(names: set[str], blank: bool, spare: Spare | None) -> str:
    """What has been lost of those `expected`, given whether the log is blank."""
    if blank and schema.LOG_NAME in names:
        return _HISTORY_LOST if spare else _ALL_LOST
    return _SPARE_LOST * (not spare and schema.OPEN_ALARMS_NAME in names)


def read_spare(directory: Path) -> Spare | None:
    """None if it is missing or damaged."""
    try:
        spare = json.loads((directory / schema.OPEN_ALARMS_NAME).read_bytes())
        if spare["version"] != VERSION:
            return None
        alarms = [Alarm.from_json(alarm) for alarm in spare["alarms"]]
        counts = (int(spare.get(key, 0)) for key in ("last_id", "last_event", "unwritten"))
        last_id, last_event, unwritten = counts
        last_id = max([last_id, *(alarm.id for alarm in alarms)])
        return Spare(
            alarms, spare.get("log_id"), last_id, last_event, unwritten, spare.get("ended")
        )
    except (OSError, ValueError, TypeError, KeyError):
        return None


def write_spare(directory: Path, spare: Spare) -> None:
    """Raises OSError if not even the room in reserve can be written."""
    path = directory / schema.OPEN_ALARMS_NAME
    alarms = [alarm.to_json() for alarm in spare.alarms]
    data = schema.encode({"version": VERSION, **vars(spare), "alarms": alarms}).encode()
    try:
        write_whole(path, data.ljust(max(ROOM_BYTES, 2 * len(data))))
    except OSError:
        with path.open("r+b") as file:
            used = len(file.read().rstrip())
            file.seek(0)
            file.write(data.ljust(used))
            file.flush()
            os.fsync(file.fileno())

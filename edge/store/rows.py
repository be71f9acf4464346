"""What waits to be written to the log, in bounded memory, and the statements that write it."""

import sqlite3
from collections import deque
from dataclasses import asdict, replace
from typing import Any

from edge.alarms.records import Alarm, Event
from edge.clock import stamp
from edge.findings import Judgement
from edge.store import schema, trends
from edge.store.reader import Note, Repair, Replayed, Spell, pack

MOST_EVENTS = 1000
MOST_EVENTS_WITH_PLOTS = 20
MOST_ROWS = 1440  # of each other kind: a day of trends


class Rows:
    """Times count from the start of this run."""

    def __init__(self) -> None:
        self.events: deque[Event] = deque(maxlen=MOST_EVENTS)
        self.periods: deque[trends.Period] = deque(maxlen=MOST_ROWS)
        self.notes: deque[Note] = deque(maxlen=MOST_ROWS)
        self.repairs: deque[Repair] = deque(maxlen=MOST_ROWS)
        self.reached: list[Repair] = []  # logged earlier; a history has now come to their dates
        self.replayed: list[Replayed] = []
        self.spells: dict[tuple[float, str], Spell] = {}
        self.saved: dict[str, bytes] = {}
        self.cursors: dict[str, int] = {}
        self.config: str | None = None

    def add_event(self, event: Event) -> None:
        roomy = len(self.events) < MOST_EVENTS_WITH_PLOTS
        self.events.append(event if roomy else replace(event, plots=[]))

    def add_spell(self, spell: Spell) -> None:
        self.spells[spell.clock_s, spell.kind] = spell
        if len(self.spells) > MOST_ROWS:
            del self.spells[next(iter(self.spells))]

    def write(self, connection: sqlite3.Connection, base_s: float) -> None:
        execute = connection.execute
        for event in self.events:
            _write_event(connection, event, base_s)
        trends.write(connection, list(self.periods), base_s)
        for spell in self.spells.values():
            execute(
                "REPLACE INTO spells (kind, at, clock_s, duration_s, count, reason) "
                "VALUES (?, ?, ?, ?, ?, ?)",
                spell._replace(clock_s=base_s + spell.clock_s),
            )
        for note in self.notes:
            row = note._replace(clock_s=base_s + note.clock_s)
            execute("INSERT INTO notes VALUES (NULL, ?, ?, ?, ?)", row)
        for repair in self.repairs:
            values = repair._replace(clock_s=base_s + repair.clock_s)
            execute("INSERT INTO repairs VALUES (NULL, ?, ?, ?, ?, ?, ?)", values)
        connection.executemany(
            "UPDATE repairs SET clock_s = ? WHERE (at, kind, component) = (?, ?, ?)",
            [(base_s + r.clock_s, r.at, r.kind, r.component) for r in self.reached],
        )
        connection.executemany("INSERT INTO recordings VALUES (NULL, ?, ?, ?, ?)", self.replayed)
        connection.executemany(
            "INSERT INTO saved VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2",
            self.saved.items(),
        )
        connection.executemany("REPLACE INTO cursors VALUES (?, ?)", self.cursors.items())
        if self.config:
            execute(
                "INSERT INTO configs (at, clock_s, config) SELECT ?, ?, ?3 WHERE ?3 IS NOT "
                "(SELECT config FROM configs ORDER BY id DESC LIMIT 1)",
                (stamp(), base_s, self.config),
            )


def write_alarm(connection: sqlite3.Connection, alarm: Alarm) -> str:
    text = schema.encode(alarm.to_json())
    connection.execute(
        "REPLACE INTO alarms SELECT ?1, ?, ?, ?, ?, ?, ?7 "
        "WHERE ?7 IS NOT (SELECT alarm FROM alarms WHERE id = ?1)",
        (alarm.id, *alarm.subject, alarm.severity, alarm.state, alarm.raised_at, text),
    )
    return text


def _write_event(connection: sqlite3.Connection, event: Event, base_s: float) -> None:
    alarm = write_alarm(connection, event.alarm)
    finding = schema.encode(_stored(event.finding)) if event.finding else None
    clock_s = base_s + event.time_s
    event_id = connection.execute(
        "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)",
        (event.alarm.id, event.kind, event.at, clock_s, event.who, event.note, alarm, finding),
    ).lastrowid
    if event.plots:
        plots = pack([vars(plot) for plot in event.plots])
        connection.execute("INSERT INTO plots VALUES (?, ?, ?)", (event_id, event.alarm.id, plots))


def _stored(finding: Judgement) -> dict[str, Any]:
    """Without what only served to confirm it. Its signature is kept with its alarm."""
    return {k: v for k, v in asdict(finding).items() if k not in ("sighting", "signature", "held")}

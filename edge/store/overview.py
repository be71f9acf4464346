"""The trends in a few hundred steps, however long the log. SQLite does the summing.

A year holds a million rows or more. Read one by one they would take seconds of the interpreter's
time, which the service's loop shares with the live page. Times are on the log's clock.
"""

import sqlite3
from collections.abc import Iterator
from datetime import datetime
from itertools import chain, pairwise
from typing import NamedTuple

from edge.store.reader import LogReader
from edge.store.trends import Period

PAUSE_S = 120.0  # a step ends where the wall clock ran on for this long without the monitor
_SINCE = "FROM periods WHERE clock_s + span_s > ?"


class _Row(NamedTuple):
    id: int
    at: str
    clock_s: float
    span_s: float
    origin: str


def merged_periods(log: LogReader, since_s: float, steps: int) -> Iterator[Period]:
    """Neighbours are merged, but for the last, and never across a pause."""
    names, total_s = _names(log.database), _totals_s(log.database, since_s)
    rows = _rows(log.database, since_s)
    if not (first := next(rows, None)):
        return
    last = first
    for row, after in pairwise(chain(rows, [None])):
        assert row
        if not after or _apart(first, row, total_s[first.origin] / steps):
            yield _merged(log.database, names, first, last)
            first = row
        last = row
    yield _merged(log.database, names, first, last)


def sampled_periods(log: LogReader, since_s: float, most: int) -> Iterator[Period]:
    """Single periods, evenly spread in time: merging would blur one series against another."""
    names, total_s, due_s = _names(log.database), _totals_s(log.database, since_s), 0.0
    for row in _rows(log.database, since_s):
        if (due_s := due_s - row.span_s) <= 0:
            due_s = max(due_s, -row.span_s) + total_s[row.origin] / most
            yield _merged(log.database, names, row, row)


def _rows(database: sqlite3.Connection, since_s: float) -> Iterator[_Row]:
    query = f"SELECT id, at, clock_s, span_s, origin {_SINCE} ORDER BY id"
    return map(_Row._make, database.execute(query, (since_s,)))


def _totals_s(database: sqlite3.Connection, since_s: float) -> dict[str, float]:
    """By origin, so that a short run beside a year of trials keeps its detail."""
    return dict(database.execute(f"SELECT origin, sum(span_s) {_SINCE} GROUP BY 1", (since_s,)))


def _names(database: sqlite3.Connection) -> dict[int, str]:
    return dict(database.execute("SELECT id, name FROM series"))


def _apart(first: _Row, row: _Row, longest_s: float) -> bool:
    signal_s = row.clock_s - first.clock_s
    if row.origin != first.origin or signal_s + row.span_s > longest_s:
        return True
    wall = datetime.fromisoformat(row.at) - datetime.fromisoformat(first.at)
    return wall.total_seconds() - signal_s >= PAUSE_S


def _merged(database: sqlite3.Connection, names: dict[int, str], first: _Row, last: _Row) -> Period:
    rows = database.execute(
        "SELECT series_id, min(low), sum(mean * count) / sum(count), max(high), sum(count) "
        "FROM trends WHERE period_id BETWEEN ? AND ? GROUP BY series_id",
        (first.id, last.id),
    ).fetchall()
    span_s = last.clock_s + last.span_s - first.clock_s
    return Period(first.at, first.clock_s, span_s, first.origin, {names[r[0]]: r[1:] for r in rows})

"""Keeps the state directory within its age and size limits. Never touches alarm history."""

import sqlite3
from contextlib import suppress
from pathlib import Path

from edge.store import schema, trends

MOST_NOTES = 10_000
MOST_SPELLS = 100_000
# Under the size cap, the oldest this share of the time that is kept goes at each step.
_STEP = 0.1


def size_bytes(directory: Path) -> int:
    total = 0
    for path in directory.rglob("*"):
        with suppress(OSError):
            total += path.stat().st_size if path.is_file() else 0
    return total


def tidy(database: sqlite3.Connection, directory: Path, clock_s: float, cap_bytes: float) -> bool:
    """Age is time monitored, so no clock step can prune. Returns whether the cap is met."""
    with database:
        trends.thin(database, clock_s - trends.MINUTES_KEPT_S)
        _forget(database, clock_s - trends.KEPT_S)
        database.execute(
            "DELETE FROM notes WHERE id <= (SELECT max(id) FROM notes) - ?", (MOST_NOTES,)
        )
        database.execute(
            "DELETE FROM spells WHERE clock_s <= "
            "(SELECT clock_s FROM spells ORDER BY clock_s DESC LIMIT 1 OFFSET ?)",
            (MOST_SPELLS,),
        )
    for part in directory.rglob(".*.part"):  # from a write that was cut short
        part.unlink(missing_ok=True)

    def fits() -> bool:
        if size_bytes(directory) > cap_bytes:
            database.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")
        return size_bytes(directory) <= cap_bytes

    # What is least missed goes first.
    captures = sorted((directory / schema.CAPTURES_NAME).glob("*.npz"))
    while not fits():
        if sum(path.stat().st_size for path in captures) > cap_bytes / 2:
            captures.pop(0).unlink()
            continue
        with database:
            freed = trends.thin(database, clock_s - 86400) or _forget_oldest(database, clock_s)
        if not freed and not captures:
            return False
        if not freed:
            captures.pop(0).unlink()
    return True


def _forget(database: sqlite3.Connection, before_s: float) -> None:
    trends.forget(database, before_s)
    database.execute("DELETE FROM spells WHERE clock_s + duration_s <= ?", (before_s,))


def _forget_oldest(database: sqlite3.Connection, clock_s: float) -> bool:
    """Spares the last day, which is worth more than the little room that it takes."""
    (oldest_s,) = database.execute(
        "SELECT min(end_s) FROM (SELECT clock_s + span_s AS end_s FROM periods "
        "UNION ALL SELECT clock_s + duration_s FROM spells)"
    ).fetchone()
    if oldest_s is None or oldest_s >= clock_s - 86400:
        return False
    _forget(database, min(oldest_s + _STEP * (clock_s - oldest_s), clock_s - 86400))
    return True

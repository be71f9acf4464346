"""Keeps the state directory within its age and size limits. Never touches alarm history."""

import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from edge.store import baseline_summary, schema, trends, trials

HEADROOM_BYTES = 2_000_000  # for the WAL, and for growth until the next tidying
MOST_NOTES = 10_000
MOST_SPELLS = 100_000
# To meet the size cap, this share of the time that is kept goes at each step.
_STEP = 0.1


def size_bytes(directory: Path) -> int:
    """Of the monitor's own files: nothing is pruned to make room for what others leave here."""
    return _bytes(directory.glob(f"{schema.LOG_NAME}*")) + _bytes_beside_log(directory)


def tidy(
    database: sqlite3.Connection,
    directory: Path,
    clock_s: float,
    cap_bytes: float,
    trial: bool = False,
) -> bool:
    """Age is time monitored, so no clock step can prune. Returns whether the cap is met.

    A `trial`, a run on a file or the simulator, takes nothing that was measured.
    """
    spare_measured = trial and trials.has_measured(database)
    only = f"AND {trials.IN_A_TRIAL}" * spare_measured
    with database:
        trends.thin(database, clock_s - trends.MINUTES_KEPT_S, trials_only=True)
        trends.thin(database, trials.before(database, clock_s, trends.MINUTES_KEPT_S))
        trends.thin(database, trials.before(database, clock_s, trends.HOURS_KEPT_S), trends.DAY_S)
        if trials.has_measured(database):
            _forget(database, clock_s - trends.HOURS_KEPT_S, trials_only=True)
        database.execute(
            f"DELETE FROM notes WHERE id <= (SELECT max(id) FROM notes) - ? {only}", (MOST_NOTES,)
        )
        database.execute(
            "DELETE FROM spells WHERE clock_s <= "
            f"(SELECT clock_s FROM spells ORDER BY clock_s DESC LIMIT 1 OFFSET ?) {only}",
            (MOST_SPELLS,),
        )
    folder = directory / schema.CAPTURES_NAME
    # Left by writes that were cut short.
    for part in (*folder.glob(".*.part"), *directory.glob(f".{schema.OPEN_ALARMS_NAME}.*.part")):
        part.unlink(missing_ok=True)
    if _bytes_in_use(database, directory) <= cap_bytes:
        return True
    # A suspicion that keeps coming back must not crowd out the waveforms of alarms.
    captures = sorted(folder.glob("*.npz"), key=lambda path: ("-suspicion" not in path.name, path))
    of_trials = _of_trials(database, captures)
    rounds = [(of_trials, True)]
    if not spare_measured:
        rounds.append(([path for path in captures if path not in of_trials], False))
    for paths, trials_only in rounds:
        while _bytes_in_use(database, directory) > cap_bytes and _free_some(
            database, paths, clock_s, cap_bytes, trials_only
        ):
            pass
    database.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE)")
    return _bytes_in_use(database, directory) <= cap_bytes


def _of_trials(database: sqlite3.Connection, captures: list[Path]) -> list[Path]:
    query = "SELECT id FROM alarms WHERE json_extract(alarm, '$.origin') != 'measured'"
    tags = {f"alarm{number}" for (number,) in database.execute(query)} | {"trial"}
    return [path for path in captures if tags & set(path.stem.split("-"))]


def _free_some(
    database: sqlite3.Connection,
    captures: list[Path],
    clock_s: float,
    cap_bytes: float,
    trials_only: bool,
) -> bool:
    """What is least missed goes first. False when nothing is left that may go.

    The last day is spared, since it is worth more than the little room that it takes.
    """
    day_ago_s = clock_s - 86400 if trials_only else trials.before(database, clock_s, 86400)
    if _bytes(captures) <= cap_bytes / 2:
        with database:
            for to_s in (trends.HOUR_S, trends.DAY_S):
                if trends.thin(database, day_ago_s, to_s, trials_only):
                    return True
            if _forget_oldest(database, day_ago_s, trials_only):
                return True
    if not captures:
        return False
    captures.pop(0).unlink(missing_ok=True)
    return True


def _bytes_in_use(database: sqlite3.Connection, directory: Path) -> int:
    """Counts pages, not the file, which cannot shrink while someone reads it."""
    pages, free, page_bytes = database.execute(
        "SELECT * FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
    ).fetchone()
    return int((pages - free) * page_bytes) + HEADROOM_BYTES + _bytes_beside_log(directory)


def _bytes_beside_log(directory: Path) -> int:
    folders = schema.CAPTURES_NAME, baseline_summary.FOLDER
    return sum(_bytes((directory / folder).rglob("*")) for folder in folders)


def _bytes(paths: Iterable[Path]) -> int:
    total = 0
    for path in paths:
        with suppress(OSError):
            total += path.stat().st_size
    return total


def _forget(database: sqlite3.Connection, before_s: float, trials_only: bool) -> None:
    trends.forget(database, before_s, trials_only)
    only = f"AND {trials.IN_A_TRIAL}" * trials_only
    database.execute(f"DELETE FROM spells WHERE clock_s + duration_s <= ? {only}", (before_s,))
    if not trials_only:
        database.execute("DELETE FROM trials WHERE end_s <= ?", (before_s,))


def _forget_oldest(database: sqlite3.Connection, before_s: float, trials_only: bool) -> bool:
    (oldest_s,) = database.execute(
        "SELECT min(end_s) FROM (SELECT clock_s + span_s AS end_s FROM periods "
        "WHERE NOT (:spare AND origin = 'measured') UNION ALL SELECT clock_s + duration_s "
        f"FROM spells WHERE NOT :spare OR {trials.IN_A_TRIAL})",
        {"spare": trials_only},
    ).fetchone()
    if oldest_s is None or oldest_s >= before_s:
        return False
    _forget(database, min(oldest_s + _STEP * (before_s + 86400 - oldest_s), before_s), trials_only)
    return True

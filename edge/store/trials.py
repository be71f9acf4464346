"""The stretches of the log's clock that files and the simulator took, which age nothing real."""

import sqlite3

IN_A_TRIAL = "EXISTS (SELECT 1 FROM trials WHERE clock_s >= start_s AND clock_s < end_s)"


def before(database: sqlite3.Connection, clock_s: float, age_s: float) -> float:
    """The clock as it stood `age_s` of measured signal ago; of any signal, if none is measured."""
    then_s = clock_s - age_s
    if has_measured(database):
        for start_s, end_s in database.execute("SELECT * FROM trials ORDER BY start_s DESC"):
            if end_s < then_s:
                break
            then_s -= end_s - start_s
    return then_s


def has_measured(database: sqlite3.Connection) -> bool:
    return bool(database.execute("SELECT 1 FROM periods WHERE origin = 'measured'").fetchone())

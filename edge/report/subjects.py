"""What was judged and what was not, from `subjects` as the JSON has them."""

from collections.abc import Iterator, Sequence
from typing import Any

from edge.findings import Subject
from edge.report import words
from edge.report.page import WORST_FIRST, State, Watched
from edge.verdict.account import FULL_SHARE
from edge.verdict.parts import KINDS
from edge.verdict.words import is_weak, listed, verdict_in_words

Row = dict[str, Any]
_BEARING = KINDS["bearing"]


def sound_machine(coverage: str, rows: Sequence[Row]) -> State:
    """For a machine with no fault found: green only if all of it was judged.

    Why a part was not is left to `watched`.
    """
    sound = [row for row in rows if row["state"] == "healthy"]
    judged = f"Judged: {listed([row for row in sound if row['fault'] != 'sensor'] or sound, 8)}."
    short = [r for r in rows if r not in sound or r["reason"] or r["judged_share"] < FULL_SHARE]
    limits = [f"Not judged, or judged with limits: {listed(short, 8)}."] * bool(short)
    if weak := list(filter(is_weak, rows)):
        limits.append(
            f"Only weakly watched, so that only severe damage would show: {listed(weak, 8)}."
        )
    if verdict_in_words("healthy", coverage, rows) == "healthy":
        return State("good", "No fault found", [judged, *limits])
    return State("partial", "No fault found in what could be judged", [judged, *limits])


def watched(rows: Sequence[Row]) -> list[Watched]:
    """Each row also has a `score` and a `severity`. Sound sensors are left out."""
    found = [_watched(row) for row in _merged(rows) if row["fault"] != "sensor" or row["severity"]]
    return sorted(found, key=lambda row: WORST_FIRST.index(row.tone))


def _merged(rows: Sequence[Row]) -> Iterator[Row]:
    """A bearing none of whose faults is judged, all for one reason, takes one row and not four."""
    for row in rows:
        own = [r for r in rows if r["component"] == row["component"] and r["fault"] in _BEARING]
        blank = [r for r in own if r["state"] == "cannot_judge" and r["score"] is None]
        alike = [r for r in blank if not r["severity"] and r["reason"] == row["reason"]]
        if row not in own or len(alike) < len(_BEARING):
            yield row
        elif row is own[0]:
            yield row | {"title": f'Any damage in bearing "{row["component"]}"'}


def _watched(row: Row) -> Watched:
    title = row.get("title") or words.title(Subject(row["fault"], row["component"]))
    score, share = row["score"], row["judged_share"]
    if severity := row["severity"]:
        return Watched(title, severity, severity, score, share, _size(row["measure"]))
    if row["state"] == "cannot_judge":
        verdict = "not confirmed" if (score or 0) >= 1 else "not judged"
        return Watched(title, "unknown", verdict, score, share, row["reason"])
    remark = row["reason"] or _size(row["measure"], "smallest", "from {} it would be seen")
    return Watched(title, "partial" if is_weak(row) else "good", "not found", score, share, remark)


def _size(measure: Row | None, limit: str = "alarm", meaning: str = "{} is an alarm") -> str:
    if not measure:
        return ""
    label, unit = words.label_and_unit(measure["name"])

    def amount(key: str) -> str:
        return f"{words.number(measure[key], 2)} {unit}".strip()

    against = f"; {meaning.format(amount(limit))}" if measure.get(limit) else ""
    return words.joined(f"{label.lower()} {amount('value')}{against}")

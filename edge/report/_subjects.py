"""What was judged and what was not, from `subjects` as the JSON has them."""

from collections.abc import Sequence
from typing import Any

from edge.findings import Subject
from edge.report import words
from edge.report.page import WORST_FIRST, State, Watched
from edge.verdict import listed, unjudged_lines, verdict_in_words

Row = dict[str, Any]


def sound_machine(coverage: str, rows: Sequence[Row]) -> State:
    """For a machine with no fault found: green only if all of it was judged."""
    judged = f"Judged: {listed(row for row in rows if row['state'] == 'healthy')}."
    limits = [words.sentence(f"Not judged in full: {line}") for line in unjudged_lines(rows)[:4]]
    if verdict_in_words("healthy", coverage, rows) == "healthy":
        return State("good", "No fault found", [judged, *limits])
    return State("partial", "No fault found in what could be judged", [judged, *limits])


def watched(rows: Sequence[Row]) -> list[Watched]:
    """Each row also has a `score` and a `severity`. Sound sensors are left out."""
    found = [_watched(row) for row in rows if row["fault"] != "sensor" or row["severity"]]
    return sorted(found, key=lambda row: WORST_FIRST.index(row.tone))


def _watched(row: Row) -> Watched:
    title = words.title(Subject(row["fault"], row["component"]))
    score, share = row["score"], row["judged_share"]
    if severity := row["severity"]:
        return Watched(title, severity, severity, score, share)
    if row["state"] == "cannot_judge":
        verdict = "not confirmed" if (score or 0) >= 1 else "not judged"
        return Watched(title, "unknown", verdict, score, share, words.sentence(row["reason"]))
    remark = words.sentence(row["reason"]) if row["reason"] else _smallest(row["measure"])
    return Watched(title, "good", "not found", score, share, remark)


def _smallest(measure: Row | None) -> str:
    if not measure:
        return ""
    label, unit = words.label_and_unit(measure["name"])
    value, smallest = (
        f"{words.number(measure[k], 2)} {unit}".strip() for k in ("value", "smallest")
    )
    return words.joined(f"{label} {value}; from {smallest} it would be seen.")

"""The status's forecast in a few rows: each indicator that grows, and the rest together."""

from collections.abc import Sequence

from edge.report import words
from edge.report.page import Outlook
from edge.report.subjects import Row
from edge.verdict.words import listed

MOST_LISTED = 6


def outlooks(rows: Sequence[Row]) -> list[Outlook]:
    """`rows` come worst first, and stay so."""
    growing = [row for row in rows if row["trend"] == "growing"]
    found = [Outlook(_title(r), "warning", "growing", words.sentence(r["words"])) for r in growing]
    named = {listed([row]) for row in growing}
    rest = [row for row in rows if listed([row]) not in named]
    if steady := [row for row in rest if row["trend"] == "steady"]:
        found.append(Outlook("", "good", "steady", f"No growth: {listed(steady, MOST_LISTED)}."))
    if unknown := [row for row in rest if row["trend"] == "unknown"]:
        text = f"The trends cannot tell yet: {listed(unknown, MOST_LISTED)}."
        found.append(Outlook("", "unknown", "unknown", text))
    return found


def _title(row: Row) -> str:
    name = listed([row]) + f", {words.part(row['fault'])}" * ("bearing" in row["fault"])
    label, unit = words.label_and_unit(row["indicator"])
    return f"{name[0].upper()}{name[1:]}: {label.lower()}" + f" in {unit}" * bool(unit)

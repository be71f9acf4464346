"""The sample rate and the time unit among the settings above or beside a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.text.cells import Notation, Row, is_value, may_be_thousands, number_and_unit

_MAX_CELLS = 100  # looked at in each row
TIME_UNIT_KEYS = r"(h|horizontal|x|time)[ _]?(axis ?)?(units?|dimension)|zeiteinheit"
# A number, the unit after it, and whatever else follows.
AMOUNT = re.compile(
    r"\(?(\+?[0-9.,][0-9.,' \u00a0]*(?:[eE][-+]?\d+)?)\s*[(\[]?([^\s\d()\[\],;]*)(.*)"
)


def stated_time_unit(rows: list[Row]) -> str:
    for _, key, value, _ in _settings(rows):
        if re.fullmatch(TIME_UNIT_KEYS, words.plain(key)):
            return value
    return ""


@dataclass(frozen=True)
class StatedRate:
    hz: float
    line: int
    text: str


def stated_rates(rows: list[Row], notation: Notation, unit_s: float | None) -> list[StatedRate]:
    """`unit_s` is the time axis's unit, which an interval with none of its own is given in."""
    found = []
    for row, key, value, after in _settings(rows):
        kind, match = words.rate_key(key), AMOUNT.match(value)
        if not kind or not match or not (parsed := number_and_unit(match[1].strip(" ,."))):
            continue
        number = ("0" if match[1][0] in ".," else "") + match[1].strip().rstrip(",.")
        number = number if number_and_unit(number) else parsed[0]
        if not match[2] and match[3]:
            continue  # a time of day, or a date
        unit = match[2].rstrip(".") or kind[1]
        if not unit and words.stated_rate_hz(kind[0], 1.0, after):
            unit = after
        try:
            amount = _amount(number, notation, whole=kind[0] == "rate" and unit[:1] not in "kKMG")
        except ValueError as error:
            raise InputError(f'line {row.line}: {key} "{number}" {error}') from error
        if kind[0] == "interval" and not unit:
            if number.isdigit() and not unit_s:
                continue  # "Interval,5" may be in any unit
            amount *= unit_s or 1.0
        if rate_hz := words.stated_rate_hz(kind[0], amount, unit):
            found.append(StatedRate(rate_hz, row.line, f"{key} {number} {unit}".strip()))
    return found


def _amount(number: str, notation: Notation, whole: bool) -> float:
    """Nobody samples at 12.8 Hz and writes that as 12,800 in a file of decimal points."""
    return Notation(notation.decimal, whole and may_be_thousands(number)).value(number)


def _settings(rows: list[Row]) -> Iterator[tuple[Row, str, str, str]]:
    """(row, name, value, the cell after it), the value being in, beside or under the name."""
    for row, below in zip(rows, [*rows[1:], Row(0, "", [])], strict=False):
        filled = [(column, cell) for column, cell in enumerate(row.cells) if cell][:_MAX_CELLS]
        texts = [cell for _, cell in filled] + ["", ""]
        for position, (column, cell) in enumerate(filled):
            if is_value(cell) or len(cell) > 100:
                continue
            beside, after = texts[position + 1 : position + 3]
            key = cell.strip("#%/* :=")
            if AMOUNT.match(beside) or not AMOUNT.match(below.cell(column)):
                yield row, key, beside, after
            else:
                yield row, key, below.cell(column), ""
        yield from ((row, key, value, "") for key, value in _in_sentence(row))


def _in_sentence(row: Row) -> Iterator[tuple[str, str]]:
    """From "# fs = 10 kHz, gain 2" or "Sample rate: 12,800 Hz", whatever the delimiter."""
    text = re.sub(r'[" ]+', " ", row.text[:400])
    for match in re.finditer(r"([^\d:=,;|\t]{1,60}?)(?: ?[:=] ?| )(?=(\+?[.\d][^;|\t]*))", text):
        value = re.split(r",(?!\d)", match[2])[0]
        if value.count(",") and "." in value.partition(",")[0]:
            value = value.partition(",")[0]
        parts = match[1].strip("#%/* ").split()
        tails = (" ".join(parts[start:]) for start in range(max(0, len(parts) - 5), len(parts)))
        # A lone "rate" or "interval" counts only as the whole name: "shaft rate" is something else.
        keys = [t for t in tails if words.rate_key(t)]
        if keys and (
            keys[0] == " ".join(parts) or not re.match(r"(?i)rate|interval|incr", keys[0])
        ):
            yield keys[0], value
    if word := re.fullmatch(r"[# ]*([\w ]{1,40})[:=] *(\w+)\W*", text):
        yield word[1], word[2]

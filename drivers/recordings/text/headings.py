"""What the text above and beside the table says: names, units and the sample rate."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.text.cells import (
    SPACES,
    Notation,
    is_missing,
    is_value,
    may_be_thousands,
    number_and_unit,
    split,
)
from drivers.recordings.text.grid import Grid, Row

_NAME_KEYS = r"(trace|channel|signal|ch)? ?(name|title|label)s?|source|channels?|x_value"
_UNIT_KEYS = r"(y_|v|vertical )?units?(_label)?|einheit"
_TIME_UNIT_KEYS = r"(h|horizontal|x|time)[ _]?(axis ?)?(units?|dimension)|zeiteinheit"
_VALUE = re.compile(r"(\+?[0-9.,][0-9.,' \u00a0]*(?:[eE][-+]?\d+)?)\s*[(\[]?([^\s\d()\[\],;]*)(.*)")


@dataclass(frozen=True)
class Headings:
    names: Row
    units: Row


def find_headings(grid: Grid) -> Headings:
    columns = grid.shape.columns
    rows = [_aligned(row, grid) for row in grid.above[-100:]]
    rows = [row for row in rows if not _is_setting(row, columns)]
    units = next((row for row in reversed(rows) if _holds_units(row, columns)), None)
    ranked = [(rank, row.line, row) for row in rows if (rank := _name_rank(row, columns))]
    nothing = Row(0, "", [])
    if not ranked:
        _check_width(grid)
        return Headings(nothing, units or nothing)
    names = max(ranked)[2]
    return Headings(names, units if units and units is not names else nothing)


def _aligned(row: Row, grid: Grid) -> Row:
    """The row cut so that each cell stands over its column."""
    text = re.sub(r"^\s*(#|%|//)+ *(?=[^\s,;])", "", row.text)
    delimiter, width = grid.shape.delimiter, len(grid.body[0].cells)
    cells = split(text, delimiter)
    if len(cells) != width and (delimiter == SPACES or len(cells) == 1):
        attempts = [re.split(r"\s{2,}|\t", text.strip()), split(text, ","), split(text, ";")]
        if delimiter == SPACES:
            attempts.append(re.split(r"\s+(?![\s(\[])", text.strip()))
        cells = next((attempt for attempt in attempts if len(attempt) == width), cells)
        if delimiter == SPACES and len(cells) != width:
            cells = []  # a sentence
    return Row(row.line, row.text, [" ".join(cell.split()) for cell in cells])


def _is_setting(row: Row, columns: tuple[int, ...]) -> bool:
    if words.rate_key(row.cell(0)) and _VALUE.match(row.cell(1)):
        return True
    return row.cell(0).endswith((":", "=")) and 0 in columns and not words.names_time(row.cell(0))


def _holds_units(row: Row, columns: tuple[int, ...]) -> bool:
    if re.fullmatch(_UNIT_KEYS, words.plain(row.cell(0))) and 0 not in columns:
        return True
    cells = [cell for column in columns if (cell := row.cell(column))]
    known = sum(map(words.is_unit, cells))
    timed = bool(words.seconds_in(row.cell(columns[0]))) and not any(map(is_value, cells))
    return known > len(cells) / 2 or timed


def _name_rank(row: Row, columns: tuple[int, ...]) -> tuple[bool, ...] | None:
    cells = [row.cell(column) for column in columns]
    filled = [cell for cell in cells if cell]
    named = [cell for cell in filled if not is_value(cell)]
    if not cells[-1] and len(filled) < 2:
        return None  # a title
    if len(row.cells) <= columns[-1] or all(map(is_missing, cells)):
        return None
    if not all(cell.isdigit() and len(cell) < 4 for cell in filled if is_value(cell)):
        return None
    if not named and row.cell(0) and 0 not in columns:
        return None
    keyed = bool(re.fullmatch(_NAME_KEYS, words.plain(row.cell(0))))
    timed = any(words.mentions_time(cell) or words.names_counter(cell) for cell in cells[:2])
    return (
        (
            not _holds_units(row, columns) or (timed and words.mentions_time(cells[0])),
            keyed or timed,
            len(set(cells)) == len(cells),
        )
        if len(named) == len(filled) or keyed or timed or not named
        else (False, False, False)
    )


def _check_width(grid: Grid) -> None:
    """Headings that do not reach over the numbers leave it open which column is which."""
    if not grid.above:
        return
    row, first = grid.above[-1], grid.body[0]
    if grid.shape.delimiter == SPACES or not 1 < len(row.cells) <= grid.shape.columns[-1]:
        return
    if all(cell and not is_value(cell) and not _VALUE.match(cell) for cell in row.cells):
        commas = grid.shape.delimiter == "," and "." not in first.text
        remedy = "export with decimal points, or with semicolons between the columns"
        raise InputError(
            f"line {row.line} names {len(row.cells)} columns, but line {first.line} "
            f'("{first.text[:60]}") has {len(first.cells)}; '
            + (remedy if commas else "give every column a heading")
        )


def stated_time_unit(rows: list[Row]) -> str:
    for _, key, value, _ in _settings(rows):
        if re.fullmatch(_TIME_UNIT_KEYS, words.plain(key)):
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
        kind, match = words.rate_key(key), _VALUE.match(value)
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
        for column, cell in enumerate(row.cells):
            if not cell or is_value(cell) or len(cell) > 100:
                continue
            later = [(n, c) for n, c in enumerate(row.cells) if n > column and c][:2]
            beside, after = ([c for _, c in later] + ["", ""])[:2]
            key = cell.strip("#%/* :=")
            if _VALUE.match(beside) or not _VALUE.match(below.cell(column)):
                yield row, key, beside, after
            else:
                yield row, key, below.cell(column), ""
        yield from ((row, key, value, "") for key, value in _in_sentence(row))


def _in_sentence(row: Row) -> Iterator[tuple[str, str]]:
    """From "# fs = 10 kHz, gain 2" or "Sample rate: 12,800 Hz", whatever the delimiter."""
    text = row.text[:1000].replace('"', " ")
    for match in re.finditer(r"([^\d:=,;|\t]+?)(?: *[:=] *| +)(?=(\+?[.\d][^;|\t]*))", text):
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

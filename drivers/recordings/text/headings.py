"""Which of the rows above a table hold its names and its units."""

import re
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.text.cells import (
    SPACES,
    is_missing,
    is_value,
    split,
)
from drivers.recordings.text.grid import Grid, Row
from drivers.recordings.text.settings import AMOUNT, TIME_UNIT_KEYS

_NAME_KEYS = r"(trace|channel|signal|ch)? ?(name|title|label)s?|source|channels?|x_value"
_UNIT_KEYS = r"(y_|v|vertical )?units?(_label)?|einheit"
_UNIT_LABEL = r"unit|einheit|unidad"


@dataclass(frozen=True)
class Headings:
    names: Row
    units: Row


def find_headings(grid: Grid) -> Headings:
    columns = grid.shape.columns
    rows = [_aligned(row, grid) for row in grid.above[-100:]]
    rows = [row for row in rows if not _is_setting(row, columns)]
    units = next((_unlabelled(row) for row in reversed(rows) if _holds_units(row, columns)), None)
    ranked = [(rank, row.line, row) for row in rows if (rank := _name_rank(row, columns))]
    nothing = Row(0, "", [])
    if not ranked:
        _check_width(grid)
        return Headings(nothing, units or nothing)
    names = max(ranked)[2]
    return Headings(names, units if units and units.line != names.line else nothing)


def _unlabelled(units: Row) -> Row:
    """A label such as "VUnit" names its row, and is not the unit of the column under it."""
    if re.search(_UNIT_LABEL, words.plain(units.cell(0))):
        return units._replace(cells=["", *units.cells[1:]])
    return units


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
    if words.rate_key(row.cell(0)) and AMOUNT.match(row.cell(1)):
        return True
    if re.fullmatch(TIME_UNIT_KEYS, words.plain(row.cell(0))):
        return True  # it may repeat "s" over every signal
    if columns == (0,) and row.cell(1) and words.plain(row.cell(0)) == "source":
        return True  # "Source,CH1" above a lone column
    return row.cell(0).endswith((":", "=")) and 0 in columns and not words.names_time(row.cell(0))


def _holds_units(row: Row, columns: tuple[int, ...]) -> bool:
    if re.fullmatch(_UNIT_KEYS, words.plain(row.cell(0))) and 0 not in columns:
        return True
    cells = [cell for column in columns if (cell := row.cell(column))]
    known = sum(map(words.is_unit, cells))
    timed = bool(words.seconds_in(row.cell(columns[0]))) and not any(map(is_value, cells))
    return known > len(cells) / 2 or timed


def _name_rank(row: Row, columns: tuple[int, ...]) -> tuple[bool, ...] | None:
    """None for a row that cannot be the names. The highest rank wins, then the lowest row."""
    cells = [row.cell(column) for column in columns]
    numbers = [cell for cell in cells if is_value(cell)]
    named = [cell for cell in cells if cell and not is_value(cell)]
    title = len(row.cells) <= columns[-1] or (not cells[-1] and len(named) < 2)
    if title or all(map(is_missing, cells)):
        return None
    if not all(re.fullmatch(r"\d{1,3}", number) for number in numbers):
        return None
    if not named and row.cell(0) and 0 not in columns:
        return None  # a setting for each channel
    marked = bool(re.fullmatch(_NAME_KEYS, words.plain(row.cell(0)))) or any(
        words.mentions_time(cell) or words.names_counter(cell) for cell in cells[:2]
    )
    if named and numbers and not marked:
        return (False, False, False)
    units = _holds_units(row, columns) and not words.mentions_time(cells[0])
    return (not units, marked, len(set(cells)) == len(cells))


def _check_width(grid: Grid) -> None:
    """Headings that do not reach over the numbers leave it open which column is which."""
    if not grid.above:
        return
    row, first = grid.above[-1], grid.body[0]
    if grid.shape.delimiter == SPACES or not 1 < len(row.cells) <= grid.shape.columns[-1]:
        return
    if all(cell and not is_value(cell) and not AMOUNT.match(cell) for cell in row.cells):
        commas = grid.shape.delimiter == "," and "." not in first.text
        if not commas and first.line > row.line + 1:
            return  # a title, set apart by a blank line
        remedy = "export with decimal points, or with semicolons between the columns"
        raise InputError(
            f"line {row.line} names {len(row.cells)} columns, but line {first.line} "
            f'("{first.text[:60]}") has {len(first.cells)}; '
            + (remedy if commas else "give every column a heading")
        )

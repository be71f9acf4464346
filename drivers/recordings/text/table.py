"""Finds the table in a text file from the shape of its rows, and its names and units."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.base import MAX_SIGNALS
from drivers.recordings.text.cells import SPACES, Row, is_missing, is_value, split
from drivers.recordings.text.lines import ONE_TO_A_LINE
from drivers.recordings.text.settings import AMOUNT, TIME_UNIT_KEYS

_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # in order of preference
_SAMPLE_LINES = 1500
_SAMPLE_CHARS = 150_000
_COMMENT_MARKS = ("#", "%", "//")
_SHEET_ERROR = r"\s*#([A-Z/0]+[!?]|N/A|NV\b)"
_NAME_KEYS = r"(trace|channel|signal|ch)? ?(name|title|label)s?|source|channels?|x_value"
_UNIT_KEYS = r"(y_|v|vertical )?units?(_label)?|einheit"
_UNIT_LABEL = r"unit|einheit|unidad"


@dataclass(frozen=True)
class RowShape:
    """What a row of samples looks like."""

    delimiter: str
    columns: tuple[int, ...]  # those that hold a value in the typical row
    blank_first: bool  # the first column is mostly empty, so text in it marks a setting

    def fits(self, row: Row) -> bool:
        first = row.cell(0)
        if is_comment(row.text) or (
            self.blank_first and not (is_missing(first) or is_value(first))
        ):
            return False
        cells = [row.cell(column) for column in self.columns]
        if not is_value(cells[0]) and not is_missing(cells[0]):
            # A spoilt number, which must be reported, and not the name of a setting.
            spoilt = re.search(r"\d[.,]\d", cells[0]) and len(cells) > 1
            return bool(spoilt) and all(map(is_value, cells[1:]))
        if any(map(is_value, cells)):
            return True
        # "NaN", but not a rule of dashes.
        return all(map(is_missing, cells)) and any(cell[-1:].isalnum() for cell in cells)


@dataclass(frozen=True)
class TextTable:
    shape: RowShape
    above: list[Row]  # titles, settings and headings
    body: list[Row]  # the first rows of samples


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS) and not re.match(_SHEET_ERROR, line)


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\f\u00a0')


def find_table(lines: list[str]) -> TextTable:
    sample = _sample(lines)
    if not sample:
        raise InputError("is empty; record or copy it again")
    delimiter = max(_DELIMITERS, key=lambda delimiter: _merit(sample, delimiter))
    table = _table(sample, delimiter)
    if delimiter == "," and _is_one_column(table):
        return _table(sample, ";")
    return table


def _sample(lines: list[str]) -> list[tuple[int, str]]:
    """The first lines that hold anything. A quoted heading may run over several."""
    sample: list[tuple[int, str]] = []
    index = chars = 0
    while index < len(lines) and len(sample) < _SAMPLE_LINES and chars < _SAMPLE_CHARS:
        count = 1
        if lines[index].count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', lines[index]):
            closed = (n for n in range(2, 40) if "".join(lines[index:][:n]).count('"') % 2 == 0)
            count = next(closed, 1)
        if not is_blank(text := " ".join(lines[index : index + count])):
            sample.append((index + 1, text))
            chars += min(len(text), _SAMPLE_CHARS // 30)
        index += count
    return sample


def _merit(sample: list[tuple[int, str]], delimiter: str) -> float:
    """The share of the cells with digits that come out as values, in the likeliest data lines."""
    lines = sorted((text for _, text in sample[-200:]), key=_letter_share)
    lines = lines[: max(1, min(30, len(lines) // 4))]
    if delimiter != SPACES and 2 * sum(delimiter in line for line in lines) <= len(lines):
        return -1.0
    cells = [cell for line in lines for cell in split(line, delimiter)[: MAX_SIGNALS + 1]]
    values = sum(map(is_value, cells))
    # What still holds numbers and another delimiter was not split; "OK" and "run 2" are just text.
    unsplit = sum(
        not is_value(c) and bool(re.search(r"\d[,;|\t]|[,;|\t]\d|\d +-?\d", c)) for c in cells
    )
    if delimiter == SPACES and len(cells) > len(lines):
        unsplit += sum(not is_value(cell) and not is_missing(cell) for cell in cells) // 2
    return values / (values + unsplit) if values else 0.0


def _letter_share(line: str) -> float:
    digits = len(re.findall(r"\d", line))
    letters = len(re.findall(r"[^\W\deE]", line))
    return letters / (letters + digits) - 1e-6 * min(digits, 50) if digits else 1.0


def _table(sample: list[tuple[int, str]], delimiter: str) -> TextTable:
    rows = [Row(number, text, split(text, delimiter)) for number, text in sample]
    if (count := max(sum(map(bool, row.cells)) for row in rows[-3:])) > MAX_SIGNALS + 1:
        raise InputError(
            f"has {count} cells in a row, and the limit is {MAX_SIGNALS} signals; if they are a "
            f"block of samples in each row, {ONE_TO_A_LINE}, and otherwise only the channels needed"
        )
    shape = _shape(rows, delimiter)
    fits = [shape.fits(row) for row in rows]
    start = _start(rows, fits, shape)
    body = [row for row, fit in zip(rows[start:], fits[start:], strict=True) if fit]
    return TextTable(shape, rows[:start], body)


def _shape(rows: list[Row], delimiter: str) -> RowShape:
    weights: Counter[RowShape] = Counter()
    labelled: set[str] = set()
    for row in rows:
        columns = tuple(column for column, cell in enumerate(row.cells) if _is_sample(cell))
        if not columns or is_comment(row.text):
            continue
        label = " ".join(cell for cell in row.cells[: columns[0]] if not is_missing(cell))
        shape = RowShape(delimiter, columns, columns[0] == 1 and not row.cells[0])
        # A name that comes once, followed by numbers, is a setting sooner than a sample.
        setting = label not in labelled and bool(re.search(r"[^\W\d]", label))
        weights[shape] += 1 if setting else 100 * min(len(columns), 3)
        labelled.add(label)
    if max(weights.values(), default=0) < 20:
        raise InputError(
            f'holds no rows of numbers (line {rows[-1].line} reads "{rows[-1].text[:60]}"); '
            "export the samples with one signal to a column"
        )
    return weights.most_common(1)[0][0]


def _is_sample(cell: str) -> bool:
    return is_value(cell) or cell.lower() == "nan"


def _start(rows: list[Row], fits: list[bool], shape: RowShape) -> int:
    """The first row of samples. Numbers may stand above the headings, or be the headings."""
    start = 0
    while True:
        start = fits.index(True, start)
        stop = start + len(list(takewhile(bool, fits[start:])))
        headed = any(_may_be_headings(row, shape) for row in rows[:start])
        if _headings_follow(rows, fits, start, stop, shape) and not (
            headed and all(is_value(row.cell(c)) for row in rows[start:stop] for c in shape.columns)
        ):
            start = stop
        elif not headed and _is_preamble(rows[start], rows[start + 1 : stop], shape):
            start += 1
        else:
            return start


def _headings_follow(
    rows: list[Row], fits: list[bool], start: int, stop: int, shape: RowShape
) -> bool:
    """Whether a few rows of numbers are followed by headings and then by many more."""
    if stop - start >= 8 or sum(fits[stop:]) <= stop - start:
        return False
    return any(_may_be_headings(row, shape) for row in rows[stop : fits.index(True, stop)])


def _may_be_headings(row: Row, shape: RowShape) -> bool:
    cells = [row.cell(column) for column in shape.columns]
    return all(cell and not is_value(cell) for cell in cells)


def _is_preamble(row: Row, below: list[Row], shape: RowShape) -> bool:
    """Whether a row that begins as samples do is a title, or numbers the columns."""
    cells = [row.cell(column) for column in shape.columns]
    if not below:
        return False
    if len(row.cells) <= shape.columns[-1] or (not cells[0] and words.is_unit(cells[-1])):
        return True
    labels = cells if cells[0] else cells[1:]
    counting = any(labels == [str(n + one) for n in range(len(labels))] for one in (0, 1))
    if not counting or not all(re.search(r"[.,]\d", r.cell(shape.columns[-1])) for r in below[:5]):
        return False
    return not cells[0] or len(cells) > 2


def _is_one_column(table: TextTable) -> bool:
    """Whether lines such as 1,5 hold one number with a decimal comma, and not two numbers."""
    texts = [row.text.strip() for row in table.body]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", text) for text in texts):
        return False
    headings = [cell for row in table.above[-1:] for cell in row.cells if not is_value(cell)]
    fraction_only = any(re.search(r",0\d|^-0,", text) for text in texts)
    if len(headings) == 2 and not fraction_only:
        return False
    if fraction_only or any("e" in text.lower() or "," not in text for text in texts):
        return True
    firsts = [int(row.cells[0]) for row in table.body]
    if firsts == sorted(set(firsts)) and len(firsts) > 2:
        return False  # a counter, then a value
    if table.above and words.split_unit(table.above[-1].text)[0].strip().count(" ") == 0:
        return len(table.above[-1].cells) == 1  # one name, and not a title
    row = table.body[0]
    raise InputError(
        f'line {row.line}: "{row.text}" may be one number with a decimal comma, or two numbers; '
        "add a first line that names each column"
    )


@dataclass(frozen=True)
class Headings:
    names: Row
    units: Row


def find_headings(table: TextTable) -> Headings:
    columns = table.shape.columns
    rows = [_aligned(row, table) for row in table.above[-100:]]
    rows = [row for row in rows if not _is_setting(row, columns)]
    units = next((_unlabelled(row) for row in reversed(rows) if _holds_units(row, columns)), None)
    ranked = [(rank, row.line, row) for row in rows if (rank := _name_rank(row, columns))]
    nothing = Row(0, "", [])
    if not ranked:
        _check_width(table)
        return Headings(nothing, units or nothing)
    names = max(ranked)[2]
    return Headings(names, units if units and units.line != names.line else nothing)


def _unlabelled(units: Row) -> Row:
    """A label such as "VUnit" names its row, and is not the unit of the column under it."""
    if re.search(_UNIT_LABEL, words.plain(units.cell(0))):
        return units._replace(cells=["", *units.cells[1:]])
    return units


def _aligned(row: Row, table: TextTable) -> Row:
    """The row cut so that each cell stands over its column."""
    text = re.sub(r"^\s*(#|%|//)+ *(?=[^\s,;])", "", row.text)
    delimiter, width = table.shape.delimiter, len(table.body[0].cells)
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


def _check_width(table: TextTable) -> None:
    """Headings that do not reach over the numbers leave it open which column is which."""
    if not table.above:
        return
    row, first = table.above[-1], table.body[0]
    if table.shape.delimiter == SPACES or not 1 < len(row.cells) <= table.shape.columns[-1]:
        return
    if all(cell and not is_value(cell) and not AMOUNT.match(cell) for cell in row.cells):
        commas = table.shape.delimiter == "," and "." not in first.text
        if not commas and first.line > row.line + 1:
            return  # a title, set apart by a blank line
        remedy = "export with decimal points, or with semicolons between the columns"
        raise InputError(
            f"line {row.line} names {len(row.cells)} columns, but line {first.line} "
            f'("{first.text[:60]}") has {len(first.cells)}; '
            + (remedy if commas else "give every column a heading")
        )

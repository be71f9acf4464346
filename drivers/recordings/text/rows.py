"""Streams the rows of a table: with numpy where they are clean, and cell by cell where not."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import takewhile

import numpy as np

from drivers.errors import InputError
from drivers.recordings.base import Chunk, Floats, truncated
from drivers.recordings.dates import Stamps
from drivers.recordings.text.cells import (
    OVERRANGE,
    SPACES,
    Row,
    is_missing,
    number_and_unit,
    split,
)
from drivers.recordings.text.columns import Column
from drivers.recordings.text.layout import TextLayout
from drivers.recordings.text.lines import Passage
from drivers.recordings.text.table import is_blank, is_comment
from drivers.recordings.text.timing import Segments

_SWAP_MARKS = str.maketrans(".,", ",.")
_SMALLEST_SPLIT = 64
_MAX_TEXT_LINES = 2000

# Passages that are parsed already, by first line: the values of each column.
Parsed = dict[int, dict[Column, Floats]]


class RowReader:
    """One pass over the file, giving `columns` in that order."""

    def __init__(self, layout: TextLayout, columns: Sequence[Column], parsed: Parsed) -> None:
        self._parsed = parsed
        self._layout = layout
        self._columns = columns
        self._unstamped = not any(column.stamped for column in columns)
        self._stamps = Stamps()
        self._segments = Segments(layout)
        self._text: list[Row] = []  # since the last row of samples
        full = [column for column in layout.signals if column not in layout.lists]
        self._last_column = max(column.index for column in (*full, *columns))
        self._last_column = max(self._last_column, layout.shape.columns[-1])
        # A last column of remarks may be left out of some rows, so it is not counted.
        self._ragged = bool(layout.heading.cell(self._last_column + 1))
        kinds = ["U1"] * max(self._last_column + 1, 0 if self._ragged else layout.width)
        for column in columns:
            kinds[column.index] = "U48" if column.stamped else "f8"
        self._dtype = np.dtype([(str(index), kind) for index, kind in enumerate(kinds)])

    def read(self, passages: Iterable[Passage]) -> Iterator[Chunk]:
        for passage in passages:
            if passage.cut:
                self._check_whole(passage.first_line, passage.lines)
            parsed = self._parsed.get(passage.first_line, {})
            if all(column in parsed for column in self._columns):
                yield self._chunk(np.stack([parsed[column] for column in self._columns]))
            else:
                yield from _joined(self._pieces(*self._body(passage)))
        if self._text and not self._segments.samples:
            raise _not_samples(self._text[0])

    def parse_ahead(self, passage: Passage) -> Passage:
        """Keeps a clean passage's values, so that the search for the rate does not cost a pass."""
        # Stamps count from the first that a reader sees, so they cannot be shared.
        if self._unstamped and (samples := self._clean(self._body(passage)[1])) is not None:
            self._parsed[passage.first_line] = dict(zip(self._columns, samples, strict=True))
        return passage

    def _body(self, passage: Passage) -> tuple[int, list[str]]:
        """Without what stands above the table: its first line's number, and its lines."""
        skip = max(0, self._layout.first_line - passage.first_line)
        return passage.first_line + skip, passage.lines[skip:] if skip else passage.lines

    def _pieces(self, first_line: int, lines: list[str]) -> Iterator[Chunk]:
        """Cuts a passage up, so that one odd line does not slow all the others."""
        samples = self._clean(lines)
        if samples is not None:
            yield self._chunk(samples)
        elif len(lines) > _SMALLEST_SPLIT:
            size = max(_SMALLEST_SPLIT, len(lines) // 16)
            for start in range(0, len(lines), size):
                yield from self._pieces(first_line + start, lines[start : start + size])
        else:
            yield from self._one_by_one(first_line, lines)

    def _clean(self, lines: list[str]) -> Floats | None:
        """None unless every line is a plain row of samples."""
        notation, delimiter = self._layout.notation, self._layout.shape.delimiter
        if notation.grouped or notation.decimal in ("", delimiter):
            return None
        text = "\n".join(lines)
        if not text or text.isspace() or ('"' in text and text.count('"') % 2):
            return None
        if notation.decimal == ",":
            # Swapping the marks stops a stray point from passing as a decimal one.
            text = text.translate(_SWAP_MARKS) if self._unstamped else text.replace(",", ".")
            lines = text.split("\n")
        with suppress(ValueError):
            return self._loadtxt(lines)
        if delimiter != SPACES and (filled := _empty_cells_as_nan(text, delimiter)):
            with suppress(ValueError):
                samples = self._loadtxt(filled.split("\n"))
                return None if np.isnan(samples).all(axis=0).any() else samples  # a blank row?
        return None

    def _loadtxt(self, lines: list[str]) -> Floats:
        layout, delimiter = self._layout, self._layout.shape.delimiter
        table = np.loadtxt(
            lines,
            dtype=self._dtype,
            delimiter=None if delimiter == SPACES else delimiter,
            comments=None,
            quotechar='"',
            usecols=range(self._last_column + 1) if self._ragged else None,
            ndmin=1,
        )
        first = table["0"]
        if first.dtype.kind == "U":
            if layout.shape.blank_first and not np.isin(first, ("", " ")).all():
                raise ValueError('a setting such as "Samples,10,10"')
            if np.isin(first, ("#", "%", "/")).any():
                raise ValueError("a row that is commented out")
        fields = [(column, table[str(column.index)]) for column in self._columns]
        samples = np.stack([self._stamps.column(x) if c.stamped else x for c, x in fields])
        if layout.time and not np.isfinite(samples[0]).all():
            raise ValueError("a row with no time")
        return samples

    def _one_by_one(self, first_line: int, lines: list[str]) -> Iterator[Chunk]:
        shape = self._layout.shape
        run: list[list[float]] = []
        for number, line in enumerate(lines, first_line):
            if is_blank(line):
                continue
            row = Row(number, line, split(line, shape.delimiter))
            if shape.fits(row):
                self._check_width(row)
                run.append([self._value(row, column) for column in self._columns])
                continue
            if run:
                yield self._chunk(np.array(run).T)
                run = []
            if "\0" in line:
                raise truncated(f"line {number} holds zero bytes, as after a power cut")
            self._text.append(row)
            if len(self._text) > _MAX_TEXT_LINES:
                raise _not_samples(self._text[0])
        if run:
            yield self._chunk(np.array(run).T)

    def _chunk(self, samples: Floats) -> Chunk:
        """Text between rows of samples must be remarks, or the headings of a new segment."""
        text, self._text = self._text, []
        lost = None
        if self._segments.begins(text):
            lost = self._segments.lost_before(text)
        elif stray := [row for row in text if not is_comment(row.text)]:
            raise _not_samples(stray[0])
        self._segments.samples += samples.shape[1]
        samples[np.abs(samples) >= OVERRANGE] = np.nan
        return Chunk(samples, lost)

    def _value(self, row: Row, column: Column) -> float:
        cell = row.cell(column.index)
        try:
            if column.stamped:
                return self._stamps.seconds(cell)
            if is_missing(cell) and column is not self._layout.time:
                return float("nan")
            if not (parsed := number_and_unit(cell)):
                raise ValueError("is not a number; correct it or delete its line")
            if parsed[1] != column.suffix:
                raise ValueError("has another unit than the rows above; export plain numbers")
            return self._layout.notation.value(parsed[0])
        except ValueError as error:
            raise InputError(f'line {row.line}: "{cell[:40]}" in {column.name} {error}') from error

    def _check_width(self, row: Row) -> None:
        """With a cell too many or too few, there is no telling which value is whose."""
        layout = self._layout
        extra = row.cells[max(layout.width, len(layout.heading.cells), self._last_column + 1) :]
        short = len(row.cells) <= layout.shape.columns[-1]
        if short or (extra and number_and_unit(extra[0]) and row.line != layout.long_first_line):
            raise InputError(
                f'line {row.line} ("{row.text[:60]}") has {len(row.cells)} cells where the other '
                f"rows have {layout.width}; the file is truncated or damaged there, so correct "
                "or delete that line"
            )

    def _check_whole(self, first_line: int, lines: list[str]) -> None:
        """A last line with no line ending is whole unless its last number is cut short."""
        if len(lines) < 21:
            return
        delimiter = self._layout.shape.delimiter
        *others, last = (split(line, delimiter) or [""] for line in lines[-21:])
        forms = {_form(cells[-1]) for cells in others}
        if len(forms) == 1 and len(last) == len(others[0]) and (form := forms.pop()):
            got = _form(last[-1])
            if re.fullmatch(r"[-+\d.,eE]*", last[-1]) and got != form and form.startswith(got):
                number = first_line + len(lines) - 1
                raise truncated(f'line {number} ends in the middle of a number ("{last[-1]}")')


def read_list(layout: TextLayout, column: Column, passages: Iterable[Passage]) -> Floats:
    """The values of a column that ends early, without a pass over the rows below it."""

    def goes_on(line: str) -> bool:
        row = Row(0, line, split(line, layout.shape.delimiter))
        return not is_missing(row.cell(column.index)) or not layout.shape.fits(row)

    def upper_part() -> Iterator[Passage]:
        for first_line, lines, _ in passages:
            above = max(0, layout.first_line - first_line)
            count = above + len(list(takewhile(goes_on, lines[above:])))
            yield Passage(first_line, lines[:count], False)
            if count < len(lines):
                return

    chunks = RowReader(layout, [column], {}).read(upper_part())
    return np.concatenate([chunk.samples[0] for chunk in chunks])


def _empty_cells_as_nan(text: str, delimiter: str) -> str | None:
    filled = f"{text}\n".replace(f"{delimiter}\n", f"{delimiter}nan\n")
    for _ in range(2):  # neighbouring empty cells share a delimiter
        filled = filled.replace(2 * delimiter, f"{delimiter}nan{delimiter}")
    return filled if len(filled) > len(text) + 1 else None


def _form(number: str) -> str:
    """ ".000e+00" for any number written as -1.234e-05 is."""
    return re.sub(r"\d", "0", number.lstrip("+-0123456789")).replace("-", "+")


def _not_samples(row: Row) -> InputError:
    return InputError(
        f'line {row.line} ("{row.text[:60]}") is not a row of numbers, yet it stands '
        "among them; correct or delete that line"
    )


def _joined(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """The fewest chunks that keep the gaps."""
    runs: list[list[Chunk]] = []
    for chunk in chunks:
        if chunk.lost is not None or not runs:
            runs.append([])
        runs[-1].append(chunk)
    for run in runs:
        parts = [chunk.samples for chunk in run]
        yield Chunk(np.concatenate(parts, axis=1) if run[1:] else parts[0], run[0].lost)

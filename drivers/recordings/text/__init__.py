"""Delimited text, LabVIEW .lvm included, read by its structure and not by its maker."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from drivers.encoding import LEGACY_ENCODINGS
from drivers.recordings import words
from drivers.recordings.base import Chunk, Recording, Signal
from drivers.recordings.clock import split_at_holes
from drivers.recordings.text.columns import Column
from drivers.recordings.text.instants import check_not_blocks
from drivers.recordings.text.layout import find_layout
from drivers.recordings.text.lines import Passage, encoding_of, last_lines, passages
from drivers.recordings.text.rows import Parsed, RowReader, read_list
from drivers.recordings.text.slow import SlowRows
from drivers.recordings.text.started import started_at
from drivers.recordings.text.timing import TextTiming, find_timing, starts_s, unwrapped

_FIT_PASSAGES = 12  # about 6 MB


def load(path: Path) -> Recording:
    encoding = encoding_of(path)
    head = list(islice(passages(path, encoding), 2))
    lines = head[0].lines if head else []
    layout = find_layout(lines, last_lines(path, encoding), encoding)
    lists = {column: read_list(layout, column, passages(path, encoding)) for column in layout.lists}

    axis = [column for column in (layout.time, layout.fraction) if column]
    parsed: Parsed = {}
    slow = SlowRows.find(layout, head)

    def rows(signals: Sequence[Column], source: Iterable[Passage]) -> Iterator[Chunk]:
        """With the time as the first row, where there is one."""
        columns = [*axis, *signals]
        chunks = (
            slow.read(columns, source) if slow else RowReader(layout, columns, parsed).read(source)
        )
        return unwrapped(chunks, layout) if layout.time else chunks

    times = None
    if layout.time:
        whole = RowReader(layout, [*axis, *(c for c in layout.signals if c not in lists)], parsed)
        start = islice(passages(path, encoding), _FIT_PASSAGES)
        first = start if slow else map(whole.parse_ahead, start)
        times = np.concatenate([chunk.samples[0] for chunk in rows([], first)])
    timing = find_timing(layout, times)
    check_not_blocks(layout.signals, timing.rate_hz if layout.time and not layout.counts else None)

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        chosen = [layout.signals[index] for index in indices]
        if len(chosen) == 1 and chosen[0] in lists:
            return iter([Chunk(lists[chosen[0]][None])])
        chunks = rows(chosen, passages(path, encoding))
        if timing.clock and not timing.flaw:
            return split_at_holes(chunks, timing.clock)
        return (Chunk(x[1:], lost) for x, lost in chunks) if layout.time else chunks

    samples = sum(map(bool, lines[layout.first_line - 1 :]))
    if len(head) > 1:  # only reading it all would tell; this is for showing progress
        size = len("\n".join(lines).encode(encoding, "replace"))
        samples = round(samples * path.stat().st_size / size)
    signals = [
        _signal(column, len(lists[column]), TextTiming(None), None)
        if column in lists
        else _signal(column, samples, timing, start_s)
        for column, start_s in zip(layout.signals, starts_s(layout), strict=True)
    ]
    when, notes = started_at(layout)
    notes += timing.notes
    if slow:
        notes.append(slow.note)
    if encoding in LEGACY_ENCODINGS and not all(signal.name.isascii() for signal in signals):
        notes.append("the file is not UTF-8, so its names are shown as Western European text")
    if layout.long_first_line:
        notes.append(
            f"line {layout.long_first_line} has more cells than the other rows; "
            f"only its first {layout.width} are read"
        )
    return Recording(
        "delimited text", signals, read, notes, timing.flaw, streamed=True, started_at=when
    )


def _signal(column: Column, samples: int, timing: TextTiming, start_s: float | None) -> Signal:
    aliases = [name for full in column.names for name in (full, words.split_unit(full)[0]) if name]
    first = float(column.values[0])
    return Signal(
        column.name,
        first,
        samples,
        timing.rate_hz,
        column.unit,
        tuple(aliases),
        start_s,
        first_time_s=timing.first_time_s,
    )

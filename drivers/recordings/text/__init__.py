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
from drivers.recordings.text.layout import find_layout
from drivers.recordings.text.lines import Passage, encoding_of, passages
from drivers.recordings.text.rows import Parsed, RowReader
from drivers.recordings.text.timing import find_timing, starts_s, unwrapped

_FIT_PASSAGES = 12  # about 6 MB


def load(path: Path) -> Recording:
    encoding = encoding_of(path)
    head = list(islice(passages(path, encoding), 2))
    lines = head[0].lines if head else []
    layout = find_layout(lines, encoding)

    axis = [column for column in (layout.time, layout.fraction) if column]
    parsed: Parsed = {}

    def rows(signals: Sequence[Column], source: Iterable[Passage]) -> Iterator[Chunk]:
        """With the time as the first row, where there is one."""
        chunks = RowReader(layout, [*axis, *signals], parsed).read(source)
        return unwrapped(chunks, layout) if layout.time else chunks

    times = None
    if layout.time:
        whole = RowReader(layout, [*axis, *layout.signals], parsed)
        start = islice(passages(path, encoding), _FIT_PASSAGES)
        first = map(whole.parse_ahead, start)
        times = np.concatenate([chunk.samples[0] for chunk in rows([], first)])
    timing = find_timing(layout, times)

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        chunks = rows([layout.signals[index] for index in indices], passages(path, encoding))
        if timing.clock and not timing.flaw:
            return split_at_holes(chunks, timing.clock)
        return (Chunk(x[1:], lost) for x, lost in chunks) if layout.time else chunks

    samples = sum(map(bool, lines[layout.first_line - 1 :]))
    if len(head) > 1:  # only reading it all would tell; this is for showing progress
        size = len("\n".join(lines).encode(encoding, "replace"))
        samples = round(samples * path.stat().st_size / size)
    signals = [
        _signal(column, samples, timing.rate_hz, start_s)
        for column, start_s in zip(layout.signals, starts_s(layout), strict=True)
    ]
    notes = timing.notes
    if encoding in LEGACY_ENCODINGS and not all(signal.name.isascii() for signal in signals):
        notes.append("the file is not UTF-8, so its names are shown as Western European text")
    if layout.long_first_line:
        notes.append(
            f"line {layout.long_first_line} has more cells than the other rows; "
            f"only its first {layout.width} are read"
        )
    return Recording("delimited text", signals, read, notes, timing.flaw, streamed=True)


def _signal(column: Column, samples: int, rate_hz: float | None, start_s: float) -> Signal:
    aliases = [name for full in column.names for name in (full, words.split_unit(full)[0]) if name]
    first = float(column.values[0])
    return Signal(column.name, first, samples, rate_hz, column.unit, tuple(aliases), start_s)

"""Slow readings, such as a speed, that a logger writes in rows of their own among the samples."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.errors import InputError
from drivers.recordings.base import Chunk
from drivers.recordings.text.columns import Column
from drivers.recordings.text.instants import SLOW_SHARE
from drivers.recordings.text.layout import TextLayout
from drivers.recordings.text.lines import Passage
from drivers.recordings.text.rows import RowReader

_OWN_SHARE = 0.25  # of a reading's rows; the others may fall on a sample's instant, and share its


@dataclass(frozen=True)
class SlowRows:
    layout: TextLayout
    fast: Column
    readings: list[Column]

    @classmethod
    def find(cls, layout: TextLayout, head: Iterable[Passage]) -> "SlowRows | None":
        signals = [column for column in layout.signals if column not in layout.lists]
        fast = max(signals, key=lambda column: column.filled.sum())
        sparse = [c for c in signals if c.filled.sum() < SLOW_SHARE * fast.filled.sum()]
        if not sparse or not layout.time:
            return None
        try:
            chunks = list(RowReader(layout, [layout.time, fast, *sparse], {}).read(head))
        except InputError:
            return None  # reported if that column is read
        _, sampled, *filled = np.isfinite(np.hstack([chunk.samples for chunk in chunks]))
        readings = [
            column
            for column, rows in zip(sparse, filled, strict=True)
            if np.count_nonzero(rows & ~sampled) > _OWN_SHARE * np.count_nonzero(rows)
        ]
        return cls(layout, fast, readings) if readings else None

    @property
    def note(self) -> str:
        names = ", ".join(f'"{column.name}"' for column in self.readings)
        return (
            f"rows that hold only {names} are not samples; each such value is held until the next"
        )

    def read(self, columns: Sequence[Column], passages: Iterable[Passage]) -> Iterator[Chunk]:
        """As `RowReader` does, without the readings' rows."""
        count = len(columns)
        latest = {row: np.nan for row, column in enumerate(columns) if column in self.readings}
        reader = RowReader(self.layout, [*columns, self.fast, *self.readings], {})
        for samples, lost in reader.read(passages):
            kept = np.isfinite(samples[count]) | np.isnan(samples[count + 1 :]).all(axis=0)
            for row, before in latest.items():
                filled = np.isfinite(samples[row])
                samples[row] = np.append(before, samples[row, filled])[np.cumsum(filled)]
                latest[row] = samples[row, -1]
            if kept.any():
                yield Chunk(samples[:count, kept], lost)

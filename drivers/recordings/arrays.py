"""Formats that hold each signal as an array of its own, perhaps beside an array of times."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.recordings.base import (
    CHUNK_SAMPLES,
    Chunk,
    Floats,
    Recording,
    Signal,
    damage_reported,
    floats,
)
from drivers.recordings.clock import ClockFit, fit_clock, split_at_holes
from drivers.recordings.dates import UNIX_EPOCH, moment

FIT_SAMPLES = 200_000


@dataclass(frozen=True)
class Array:
    """`part(start, stop)` fetches samples, from memory or from the file."""

    length: int
    part: Callable[[int, int], Floats]

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Array":
        return cls(len(values), lambda start, stop: floats(values[start:stop]))

    def head(self) -> Floats:
        return self.part(0, min(self.length, FIT_SAMPLES))


@dataclass(frozen=True)
class TimeVector:
    times: Array
    clock: ClockFit
    rate_hz: float | None
    start_s: float | None = None

    @classmethod
    def fit(cls, times: Array, unit_s: float | None) -> "TimeVector | None":
        """With no unit, fractions are taken as seconds; whole numbers may be any kind of tick."""
        head = times.head()
        if not (clock := fit_clock(head)):
            return None
        if not unit_s and not (head % 1).any():
            return cls(times, clock, None)
        return cls(times, clock, clock.rate_hz(unit_s or 1.0), float(head[0]) * (unit_s or 1.0))


@dataclass(frozen=True)
class Series:
    name: str
    values: Array
    rate_hz: float | None = None
    time_vector: TimeVector | None = None
    unit: str = ""
    aliases: tuple[str, ...] = ()
    start_s: float | None = None  # as in `Signal`; by default its time_vector's
    # The samples lost before each row that follows a pause; None if the file does not say.
    gaps: Mapping[int, float] | None = None
    flaw: str = ""  # why this one cannot be read
    started_at: datetime | None = None  # by default from `start_s`, if that is Unix time

    def signal(self) -> Signal:
        length = self.values.length
        first = float(self.values.part(0, 1)[0]) if length else float("nan")
        start_s = (
            self.time_vector.start_s if self.time_vector and self.start_s is None else self.start_s
        )
        started_at = self.started_at or moment(UNIX_EPOCH, start_s or 0.0)
        return Signal(
            self.name,
            first,
            length,
            self._rate_hz(),
            self.unit,
            self.aliases,
            start_s,
            first_time_s=0.0 if started_at else start_s or 0.0,
            started_at=started_at,
        )

    def _rate_hz(self) -> float | None:
        stated, fitted = self.rate_hz, self.time_vector.rate_hz if self.time_vector else None
        if not stated or not fitted:
            return stated or fitted
        if all(abs(stated / (fitted * per_s) - 1) > 0.02 for per_s in (1, 1e3, 1e6)):
            raise InputError(
                f'"{self.name}" has a stated rate of {stated:g} Hz, but its times give '
                f"{fitted:g} Hz; save it without the one that is wrong"
            )
        return stated


def recording_of(
    format: str,
    series: Sequence[Series],
    close: Callable[[], None] = lambda: None,
    notes: Sequence[str] = (),
) -> Recording:
    signals = [one.signal() for one in series]

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        chosen = [series[index] for index in indices]
        if flaw := next((one.flaw for one in chosen if one.flaw), ""):
            raise InputError(flaw)
        _check_lengths([signals[index] for index in indices])
        arrays = [one.values for one in chosen]
        time_vectors = list(
            {id(one.time_vector): one.time_vector for one in chosen if one.time_vector}.values()
        )
        if not time_vectors:
            return _chunks(format, arrays, _common_gaps(chosen))
        chunks = _chunks(format, [*(line.times for line in time_vectors), *arrays], {})
        return split_at_holes(_on_one_time_base(chunks, time_vectors), time_vectors[0].clock)

    started_at = min(filter(None, (signal.started_at for signal in signals)), default=None)
    return Recording(format, signals, read, list(notes), close=close, started_at=started_at)


def _check_lengths(chosen: Sequence[Signal]) -> None:
    """One that starts later may be shorter by as much."""
    lengths = [signal.samples for signal in chosen]
    starts_s = [signal.start_s for signal in chosen if signal.start_s is not None] or [0.0]
    stagger = (max(starts_s) - min(starts_s)) * (chosen[0].rate_hz or 0.0)
    if min(lengths) + stagger < 0.99 * max(lengths):
        listed = ", ".join(f'"{signal.name}" has {signal.samples}' for signal in chosen)
        raise InputError(
            f"the chosen signals differ in length ({listed} samples), so they were not "
            "recorded together; choose signals of one length"
        )


def _paused_apart() -> InputError:
    return InputError(
        "the chosen signals pause at different times, so they were not recorded together; "
        "choose signals of one time base"
    )


def _common_gaps(chosen: Sequence[Series]) -> Mapping[int, float]:
    first, *others = [one.gaps for one in chosen if one.gaps is not None] or [{}]
    for gaps in others:
        if gaps.keys() != first.keys() or any(abs(gaps[row] - first[row]) > 0.5 for row in gaps):
            raise _paused_apart()
    return first


def _on_one_time_base(
    chunks: Iterator[Chunk], time_vectors: Sequence[TimeVector]
) -> Iterator[Chunk]:
    """Drops the rows of times after the first, having checked that they keep step with it."""
    count, starts = len(time_vectors), None
    steps = np.array([[line.clock.step] for line in time_vectors])
    for samples, _ in chunks:
        if count > 1:
            starts = samples[:count, :1].copy() if starts is None else starts
            rows = (samples[:count] - starts) / steps
            if (np.abs(rows - rows[0]) > 2 + 1e-5 * np.abs(rows[0])).any():
                raise _paused_apart()
            samples = np.delete(samples, slice(1, count), axis=0)
        yield Chunk(samples)


def _chunks(format: str, arrays: Sequence[Array], gaps: Mapping[int, float]) -> Iterator[Chunk]:
    length = min(array.length for array in arrays)
    for first, end in pairwise([0, *sorted(row for row in gaps if row < length), length]):
        for start in range(first, end, CHUNK_SAMPLES):
            stop = min(start + CHUNK_SAMPLES, end)
            with damage_reported(format):
                samples = np.stack([array.part(start, stop) for array in arrays])
            yield Chunk(samples, gaps.get(start))

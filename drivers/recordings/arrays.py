"""Formats that hold each signal as an array of its own, perhaps beside an array of times."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.errors import InputError
from drivers.recordings.base import CHUNK_SAMPLES, Chunk, Floats, Recording, Signal, damage_reported
from drivers.recordings.clock import Clock, fit_clock, split_at_holes

FIT_SAMPLES = 200_000


@dataclass(frozen=True)
class Array:
    """`part(start, stop)` fetches samples, from memory or from the file."""

    length: int
    part: Callable[[int, int], Floats]

    def head(self) -> Floats:
        return self.part(0, min(self.length, FIT_SAMPLES))


@dataclass(frozen=True)
class Timeline:
    times: Array
    clock: Clock
    rate_hz: float | None

    @classmethod
    def fit(cls, times: Array, unit_s: float | None) -> "Timeline | None":
        """With no unit, fractions are taken as seconds; whole numbers may be any kind of tick."""
        head = times.head()
        if not (clock := fit_clock(head)):
            return None
        known = unit_s or (head % 1).any()
        return cls(times, clock, clock.rate_hz(unit_s or 1.0) if known else None)


@dataclass(frozen=True)
class Series:
    name: str
    values: Array
    rate_hz: float | None = None
    timeline: Timeline | None = None
    unit: str = ""
    aliases: tuple[str, ...] = ()

    def signal(self) -> Signal:
        length = self.values.length
        first = float(self.values.part(0, 1)[0]) if length else float("nan")
        return Signal(self.name, first, length, self._rate_hz(), self.unit, self.aliases)

    def _rate_hz(self) -> float | None:
        stated, fitted = self.rate_hz, self.timeline.rate_hz if self.timeline else None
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
) -> Recording:
    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        chosen = [series[index] for index in indices]
        arrays = [one.values for one in chosen]
        lengths = [array.length for array in arrays]
        if min(lengths) < 0.99 * max(lengths):
            listed = ", ".join(f'"{one.name}" has {one.values.length}' for one in chosen)
            raise InputError(
                f"the chosen signals differ in length ({listed} samples), so they were not "
                "recorded together; choose signals of one length"
            )
        if timeline := chosen[0].timeline:
            return split_at_holes(_chunks(format, [timeline.times, *arrays]), timeline.clock)
        return _chunks(format, arrays)

    return Recording(format, [one.signal() for one in series], read, close=close)


def _chunks(format: str, arrays: Sequence[Array]) -> Iterator[Chunk]:
    length = min(array.length for array in arrays)
    for start in range(0, length, CHUNK_SAMPLES):
        stop = min(start + CHUNK_SAMPLES, length)
        with damage_reported(format):
            samples = np.stack([array.part(start, stop) for array in arrays])
        yield Chunk(samples)

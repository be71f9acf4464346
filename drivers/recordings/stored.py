"""Arrays that stay in their file, and are fetched a part at a time."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.recordings.base import Floats, truncated

Fetch = Callable[[int, int], bytes]  # (position, size), giving exactly that many bytes

_MAX_FETCH_BYTES = 1 << 20


def fetcher(file: BinaryIO) -> Fetch:
    def fetch(position: int, size: int) -> bytes:
        file.seek(position)
        if len(data := file.read(size)) < size:
            raise truncated(f"it ends at byte {position + len(data)}, before its samples do")
        return data

    return fetch


def floats(values: NDArray[Any]) -> Floats:
    with np.errstate(invalid="ignore"):  # widening a signalling NaN would warn
        return np.asarray(values, dtype=np.float64)


class Run(NamedTuple):
    """`blocks` blocks, `pitch` bytes apart, each of `length` values `stride` bytes apart."""

    position: int
    dtype: np.dtype[Any]
    length: int
    stride: int
    blocks: int = 1
    pitch: int = 0

    def pieces(self, fetch: Fetch, start: int, stop: int) -> Iterator[NDArray[Any]]:
        while start < stop:
            block, within = divmod(start, self.length)
            count = min(self.length - within, stop - start, _MAX_FETCH_BYTES // self.stride + 1)
            blocks = 1
            if count == self.length and self.pitch:
                blocks = min((stop - start) // count, _MAX_FETCH_BYTES // self.pitch + 1)
            size = (blocks - 1) * self.pitch + (count - 1) * self.stride + self.dtype.itemsize
            data = fetch(self.position + block * self.pitch + within * self.stride, size)
            strides = (self.pitch, self.stride)
            yield np.ndarray((blocks, count), self.dtype, data, strides=strides).flatten()
            start += blocks * count


class Stored:
    """One array, as runs. A file that is written regularly takes one run, however long it is."""

    def __init__(self, fetch: Fetch, *runs: Run) -> None:
        self.length = 0
        self._fetch = fetch
        self._runs: list[Run] = []
        self._starts: list[int] = []
        for run in runs:
            self.add(run)

    def add(self, run: Run) -> None:
        if not run.length * run.blocks:
            return
        if self._runs and (joined := _joined(self._runs[-1], run)):
            self._runs[-1] = joined
        else:
            self._runs.append(run)
            self._starts.append(self.length)
        self.length += run.length * run.blocks

    def raw(self, start: int, stop: int) -> NDArray[Any]:
        pieces: list[NDArray[Any]] = []
        while start < stop:
            index = bisect_right(self._starts, start) - 1
            run, first = self._runs[index], self._starts[index]
            end = min(stop, first + run.length * run.blocks)
            pieces += run.pieces(self._fetch, start - first, end - first)
            start = end
        return np.concatenate(pieces) if pieces else np.empty(0)

    def part(self, start: int, stop: int) -> Floats:
        return floats(self.raw(start, stop))


def _joined(last: Run, run: Run) -> Run | None:
    if run.blocks > 1 or (run.dtype, run.length, run.stride) != last[1:4]:
        return None
    pitch = last.pitch if last.blocks > 1 else run.position - last.position
    if run.position != last.position + last.blocks * pitch:
        return None
    return last._replace(blocks=last.blocks + 1, pitch=pitch)

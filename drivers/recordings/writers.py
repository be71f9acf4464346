"""Writes recordings. The same samples always give the same bytes."""

import csv
import io
import os
import re
import shutil
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np

from drivers.errors import InputError, RunError
from drivers.recordings.base import MAX_SIGNALS, Floats

MARK = "simulated by statorwatch"
MAX_WAV_BYTES = 2**32 - 1024
MAX_MAT_BYTES = 500_000_000  # it is built in memory
_MATLAB_NAME = re.compile(r"[A-Za-z]\w{0,30}(\.[A-Za-z]\w{0,30})*", re.ASCII)


class NamedInput(Protocol):
    """What a writer needs to know of a [[channel]]."""

    @property
    def name(self) -> str: ...

    @property
    def input(self) -> int | str: ...


@dataclass(frozen=True)
class FileLayout:
    """Where each channel goes, so that the config which describes it can also read it back."""

    names: list[str]  # of the file's signals
    places: list[int]  # for each channel, its index among them
    rate_hz: float
    samples: int
    mark: str = MARK  # the comment in a format that has one

    @classmethod
    def of(cls, inputs: Sequence[NamedInput], rate_hz: float, samples: int) -> "FileLayout":
        numbered = {c.input - 1 for c in inputs if isinstance(c.input, int)}
        count = max(len(inputs), max(numbered, default=0) + 1)
        if count > MAX_SIGNALS:
            raise InputError(f"input = {count} is beyond a recording's {MAX_SIGNALS} signals")
        free = (place for place in range(count) if place not in numbered)
        places = [c.input - 1 if isinstance(c.input, int) else next(free) for c in inputs]
        names = [f"unused_{place + 1}" for place in range(count)]
        wanted = {c.input for c in inputs}
        for channel, place in zip(inputs, places, strict=True):
            own = channel.name if _is_plain(channel.name, wanted) else f"signal_{place + 1}"
            names[place] = channel.input if isinstance(channel.input, str) else own
        return cls(names, places, rate_hz, samples)

    @property
    def size_bytes(self) -> int:
        return 4 * self.samples * len(self.names)

    def rows(self, block: Floats) -> np.typing.NDArray[np.float32]:
        """One row a sample, one column a signal."""
        rows = np.zeros((block.shape[1], len(self.names)), "<f4")
        rows[:, self.places] = block.T
        return rows


def _is_plain(name: str, taken: set[int | str]) -> bool:
    """Whether a channel's own name is safe as a column heading and as a MATLAB variable."""
    reserved = name.lower() in ("t", "time", "time_s", "fs")
    return (
        bool(_MATLAB_NAME.fullmatch(name))
        and "." not in name
        and not reserved
        and name not in taken
    )


def for_source(path: Path, source: str) -> Path:
    """Where one of several sources goes: out.wav becomes out-hat.wav."""
    safe = re.sub(r"[^\w.-]+", "_", source)
    return path.with_stem(f"{path.stem}-{safe}") if source else path


def write_recording(
    path: Path, layout: FileLayout, blocks: Iterable[Floats], origin: str = "simulated"
) -> None:
    """The file appears whole or not at all. Its suffix chooses the format."""
    if origin != "simulated":
        layout = replace(layout, mark="captured by statorwatch")
    writer = _WRITERS.get(path.suffix.lower())
    if not writer:
        raise InputError(f"{path}: the name must end in {', '.join(_WRITERS)}, for the format")
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist; create it, or choose another")
    if layout.size_bytes > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path}: needs {layout.size_bytes / 1e6:,.0f} MB or more, and the disk has "
            f"{free / 1e6:,.0f} MB free; shorten the duration"
        )
    with whole_file(path) as file:
        writer(file, layout, blocks)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """To write a file that appears whole or not at all. Raises RunError."""
    partial = path.with_name(f".simulating-{os.getpid()}")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise RunError(
            f"{path}: cannot be written ({error.strerror or error}); "
            "check the folder's permissions and free space"
        ) from error
    finally:
        if partial.exists():
            partial.unlink()


def _wav(file: BinaryIO, layout: FileLayout, blocks: Iterable[Floats]) -> None:
    """32-bit floats. libsndfile would stamp such a file with the time of writing."""
    count, rate = len(layout.names), round(layout.rate_hz)
    if rate != layout.rate_hz:
        raise InputError(f"WAV cannot state {layout.rate_hz:g} Hz; use a whole rate, or write CSV")
    if layout.size_bytes > MAX_WAV_BYTES:
        raise InputError("a WAV file holds 4 GB at most; shorten the duration, or write CSV")
    comment = layout.mark.encode() + b"\0" * (2 + len(layout.mark) % 2)
    header = b"".join(
        [
            b"WAVE",
            struct.pack(
                "<4sIHHIIHHH", b"fmt ", 18, 3, count, rate, 4 * count * rate, 4 * count, 32, 0
            ),
            struct.pack("<4sII", b"fact", 4, layout.samples),
            struct.pack("<4sI4s4sI", b"LIST", 12 + len(comment), b"INFO", b"ICMT", len(comment)),
            comment,
            struct.pack("<4sI", b"data", layout.size_bytes),
        ]
    )
    file.write(struct.pack("<4sI", b"RIFF", len(header) + layout.size_bytes) + header)
    for block in blocks:
        file.write(layout.rows(block).tobytes())


def _csv(file: BinaryIO, layout: FileLayout, blocks: Iterable[Floats]) -> None:
    heading = io.StringIO()
    # A spreadsheet would run a heading that starts like a formula.
    names = [f"'{name}" if name.startswith(tuple("=+-@")) else name for name in layout.names]
    csv.writer(heading, lineterminator="\n").writerow(["time_s", *names])
    file.write(heading.getvalue().encode())
    line = "%.9f" + ",%.7g" * len(names) + "\n"
    done = 0
    for block in blocks:
        count = block.shape[1]
        table = np.column_stack([(done + np.arange(count)) / layout.rate_hz, layout.rows(block)])
        file.write(((line * count) % tuple(table.ravel().tolist())).encode())
        done += count


def _mat(file: BinaryIO, layout: FileLayout, blocks: Iterable[Floats]) -> None:
    from scipy.io import savemat

    if layout.size_bytes > MAX_MAT_BYTES:
        raise InputError(
            f"a MATLAB file is built in memory, up to {MAX_MAT_BYTES / 1e6:.0f} MB; "
            "shorten the duration, or write WAV"
        )
    for name in layout.names:
        nested = any(other.startswith(f"{name}.") for other in layout.names)
        if not _MATLAB_NAME.fullmatch(name) or nested or name.partition(".")[0] == "fs":
            raise InputError(f'input "{name}" cannot be a MATLAB variable here; write CSV')
    table = np.empty((len(layout.names), layout.samples), np.float32)
    done = 0
    for block in blocks:
        table[:, done : done + block.shape[1]] = layout.rows(block).T
        done += block.shape[1]
    variables: dict[str, Any] = {}
    for name, values in zip(layout.names, table, strict=True):
        *structs, leaf = name.split(".")
        within = variables
        for part in structs:
            within = within.setdefault(part, {})
        within[leaf] = values
    savemat(file, variables | {"fs": float(layout.rate_hz)}, oned_as="column")
    file.seek(0)
    file.write(f"MATLAB 5.0 MAT-file, {layout.mark}".encode().ljust(116))


_WRITERS: dict[str, Callable[[BinaryIO, FileLayout, Iterable[Floats]], None]] = {
    ".wav": _wav,
    ".csv": _csv,
    ".mat": _mat,
}

"""WAV, RF64 and Wave64, streamed. Integer samples are scaled so that full scale is 1."""

import io
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from drivers.errors import InputError
from drivers.recordings.base import CHUNK_SAMPLES, Chunk, Recording, Signal, damaged, truncated
from drivers.recordings.dates import stated_moment

# Recorders that write to a pipe cannot go back to fill in the length, and leave one of these.
_UNKNOWN_LENGTHS = {0xFFFFFFFF, 0x7FFFFFFF, 0x80000000, 0x7FFFF000}
_MAX_CHUNKS = 1000
_MAX_PADDING_BYTES = 65_536
_SECTOR_BYTES = 512  # a copy may be rounded up to this, with whatever was in memory
_BEXT_DATE_AT = 320  # in a Broadcast Wave chunk, after its description and originator
_OWN_TYPES = {"FLOAT": ("float32", 1.0), "PCM_16": ("int16", 2.0**-15)}


class _Mended(io.FileIO):
    """The file as it would be with the right bytes at some positions in its header."""

    def __init__(self, path: Path, patches: dict[int, bytes]) -> None:
        super().__init__(path)
        self._patches = patches

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        for position, patch in self._patches.items():
            low, high = max(start, position), min(start + count, position + len(patch))
            if low < high:
                buffer[low - start : high - start] = patch[low - position : high - position]
        return count


@contextmanager
def _opened(path: Path, patches: dict[int, bytes]) -> Iterator[Any]:
    with (
        _Mended(path, patches) as raw,
        soundfile.SoundFile(raw if patches else raw.fileno(), "r", closefd=False) as file,
    ):
        yield file


def load(path: Path) -> Recording:
    patches = _length_patches(path)
    try:
        with _opened(path, patches) as file:
            frames, rate_hz = file.frames, float(file.samplerate)
            first = file.read(1, always_2d=True, fill_value=0)[0]
    except soundfile.LibsndfileError as error:
        raise _unreadable(error.error_string) from error

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        rows = min(CHUNK_SAMPLES, 4 * CHUNK_SAMPLES // len(first))
        done = 0
        try:
            with _opened(path, patches) as file:
                # In its own type a file is read at one go, rather than converted 8 kB at a time.
                dtype, scale = _OWN_TYPES.get(file.subtype, ("float64", 1.0))
                while len(block := file.read(rows, dtype, always_2d=True)):
                    done += len(block)
                    samples = np.empty((len(indices), len(block)))
                    for row, index in enumerate(indices):
                        samples[row] = block[:, index]
                    if scale != 1:
                        samples *= scale
                    yield Chunk(samples)
        except soundfile.LibsndfileError as error:
            raise _unreadable(error.error_string) from error
        if done < frames:
            raise truncated(f"it ends after {done} of {frames} samples")

    signals = [Signal(f"channel {n}", float(x), frames, rate_hz) for n, x in enumerate(first, 1)]
    note = "its header's length was never brought up to date, so it is read to the end of the file"
    return Recording("WAV", signals, read, [note] if patches else [], started_at=_started_at(path))


def _started_at(path: Path) -> datetime | None:
    """Broadcast Wave's origination date and time, which may have any separators."""
    with path.open("rb") as file:
        bext = _chunk(file, ">" if file.read(4) == b"RIFX" else "<", b"bext")
        if not bext:
            return None
        file.seek(bext[0] + _BEXT_DATE_AT)
        text = file.read(18).decode("latin-1")
    fields = re.fullmatch(r"(\d{4}).(\d\d).(\d\d)(\d\d).(\d\d).(\d\d)", text)
    return stated_moment(fields.expand(r"\1-\2-\3 \4:\5:\6")) if fields else None


def _unreadable(cause: str) -> InputError:
    if re.search("(?i)unimplemented|unsupported", cause):
        return InputError("is a WAV file in an encoding that is not read; export it as PCM")
    return damaged("WAV", cause.rstrip("."))


def _length_patches(path: Path) -> dict[int, bytes]:
    """libsndfile trusts a length that is too short, and says nothing of one that is too long."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(36).ljust(36, b"\0")
        if start.startswith(b"riff") and struct.unpack_from("<Q", start, 16)[0] > size:
            raise truncated("its header promises more than is there")
        order = ">" if start.startswith(b"RIFX") else "<"
        if start[:4] not in (b"RIFF", b"RIFX", b"RF64") or not (
            data := _chunk(file, order, b"data")
        ):
            return {}
        position, length = data
        if wide := start[12:16] == b"ds64":
            length = struct.unpack_from("<Q", start, 28)[0]
        there = size - position
        if length > there and length not in _UNKNOWN_LENGTHS:
            raise truncated(f"its header promises {length} bytes of samples, and {there} are there")
        file.seek(position + min(length, there))
        if length >= there or _is_trailer(file, order, there - length, bool(length)):
            return {}
    if wide:
        return {20: struct.pack("<QQQ", size - 8, there, 0)}
    if size >= 2**32:
        raise InputError("holds more than the 4 GB that WAV can count; save it as RF64")
    return {4: struct.pack(order + "I", size - 8), position - 4: struct.pack(order + "I", there)}


def _chunk(file: BinaryIO, order: str, wanted: bytes) -> tuple[int, int] | None:
    """Where its content begins, and its stated length."""
    position = 12
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        if len(header := file.read(8)) < 8:
            break
        name, length = struct.unpack(order + "4sI", header)
        position += 8
        if name == wanted:
            return position, length
        file.seek(position + length)
        position += length + (length % 2 and not file.read(1).isalpha())  # some omit the pad
    return None


def _is_trailer(file: BinaryIO, order: str, size: int, after_samples: bool) -> bool:
    """Whether the `size` bytes that follow are a chunk, a tag or padding, and not more samples."""
    rest = file.read(_MAX_PADDING_BYTES)
    if re.match(rb"\0?(ID3|TAG|LIST|id3 )", rest):
        return True
    chunk = re.match(rb"(?s)\0?[ -~]{4}(.{4})", rest)
    if chunk and struct.unpack(order + "I", chunk[1])[0] <= size:
        return True
    filler = size <= _MAX_PADDING_BYTES and len(set(rest)) == 1
    return after_samples and (filler or size < _SECTOR_BYTES)

"""WAV, RF64 and Wave64, streamed. Integer samples are scaled so that full scale is 1."""

import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile

from drivers.errors import InputError
from drivers.recordings.base import CHUNK_SAMPLES, Chunk, Recording, Signal, truncated

# Recorders that write to a pipe cannot go back to fill in the length, and leave one of these.
_UNKNOWN_LENGTHS = {0xFFFFFFFF, 0x7FFFFFFF, 0x80000000, 0x7FFFF000}
_MAX_CHUNKS_BEFORE_DATA = 1000
_MAX_PADDING_BYTES = 65_536
_OWN_TYPES = {"FLOAT": ("float32", 1.0), "PCM_16": ("int16", 2.0**-15)}


def load(path: Path) -> Recording:
    _check_length(path)
    try:
        with path.open("rb") as raw, soundfile.SoundFile(raw.fileno(), closefd=False) as file:
            frames, rate_hz = file.frames, float(file.samplerate)
            first = file.read(1, always_2d=True, fill_value=0)[0]
    except soundfile.LibsndfileError as error:
        raise _unreadable(error.error_string) from error

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        rows = min(CHUNK_SAMPLES, 16 * CHUNK_SAMPLES // len(first))
        done = 0
        try:
            with path.open("rb") as raw, soundfile.SoundFile(raw.fileno(), closefd=False) as file:
                # In its own type a file is read at one go, rather than converted 8 kB at a time.
                dtype, scale = _OWN_TYPES.get(file.subtype, ("float64", 1.0))
                while len(block := file.read(rows, dtype, always_2d=True)):
                    done += len(block)
                    yield Chunk(np.multiply(block.T[list(indices)], scale, dtype=np.float64))
        except soundfile.LibsndfileError as error:
            raise _unreadable(error.error_string) from error
        if done < frames:
            raise truncated(f"it ends after {done} of {frames} samples")

    signals = [Signal(f"channel {n}", float(x), frames, rate_hz) for n, x in enumerate(first, 1)]
    return Recording("WAV", signals, read)


def _unreadable(cause: str) -> InputError:
    return InputError(f"is damaged or is not a WAV file ({cause.rstrip('.')}); export it again")


def _check_length(path: Path) -> None:
    """libsndfile quietly reads what there is of a file that was cut short."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(36).ljust(36, b"\0")
        if start.startswith(b"riff") and struct.unpack_from("<Q", start, 16)[0] > size:
            raise truncated("its header promises more than is there")
        if start[:4] not in (b"RIFF", b"RIFX", b"RF64"):
            return
        layout = ">4sI" if start.startswith(b"RIFX") else "<4sI"
        position = 12
        for _ in range(_MAX_CHUNKS_BEFORE_DATA):
            file.seek(position)
            if len(header := file.read(8)) < 8:
                raise truncated("it ends before its first sample")
            name, length = struct.unpack(layout, header)
            position += 8
            if name == b"data":
                break
            position += length + length % 2
        else:
            raise _unreadable("no samples found")
        if start[12:16] == b"ds64":
            length = struct.unpack_from("<Q", start, 28)[0]
        there = size - position
        if length > there and length not in _UNKNOWN_LENGTHS:
            raise truncated(f"its header promises {length} bytes of samples, and {there} are there")
        if length and there - length > _MAX_PADDING_BYTES:
            file.seek(position + length)
            if not re.match(rb"\0?([ -~]{4}|ID3|TAG)", file.read(5)):  # not a chunk or a tag
                raise InputError(
                    f"its header gives {length} bytes of samples, but more follows, as when a "
                    "recorder loses power; import it as raw audio and save it as WAV again"
                )

"""MATLAB files up to version 7. They cannot be streamed, so their size is checked first."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from drivers.errors import InputError
from drivers.recordings.arrays import recording_of
from drivers.recordings.base import Recording, check_loaded_size, damage_reported, truncated
from drivers.recordings.variables import MAX_DEPTH, check_variable_count, find_series

_HEADER_BYTES = 128
_COMPRESSED = 15


def load(path: Path) -> Recording:
    check_loaded_size(
        _unpacked_bytes(path), "this kind of MATLAB file", "save it with -v7.3, which is streamed"
    )
    with (
        damage_reported("MATLAB"),
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),
    ):
        contents = loadmat(file)
    tops = {name: value for name, value in contents.items() if not name.startswith("__")}
    variables: dict[str, Any] = {}
    for name, value in tops.items():
        for leaf, content in _leaves(name, value):
            variables[leaf] = content
            check_variable_count(len(variables))
    return recording_of("MATLAB v5", find_series(variables))


def _unpacked_bytes(path: Path) -> int:
    """Each variable begins with its unpacked size, so a few bytes of each tell the total."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order = {b"IM": "<II", b"MI": ">II"}.get(file.read(_HEADER_BYTES)[126:])
        if order is None:
            return size  # version 4 has no header and no compression
        total, position, count = 0, _HEADER_BYTES, 0
        while position + 8 <= size:
            file.seek(position)
            kind, length = struct.unpack(order, file.read(8))
            position += 8 + length
            if position > size:
                raise truncated(f"its last variable lacks {position - size} bytes")
            if kind == _COMPRESSED:
                try:
                    tag = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
                    length = struct.unpack(order, tag)[1]
                except (zlib.error, struct.error) as error:
                    raise InputError("is damaged: it does not unpack; save it again") from error
            total += length
            check_variable_count(count := count + 1)
    return total


def _leaves(path: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if type(value) is not np.ndarray or depth > MAX_DEPTH:
        return  # objects, function handles and sparse matrices
    if value.dtype.names:
        for number, item in enumerate(value.ravel(order="F"), 1):
            parent = path if value.size == 1 else f"{path}({number})"
            for field in value.dtype.names:
                yield from _leaves(f"{parent}.{field}", item[field], depth + 1)
    elif value.dtype.kind == "O":
        for number, item in enumerate(value.ravel(order="F"), 1):
            yield from _leaves(f"{path}{{{number}}}", item, depth + 1)
    elif value.dtype.kind == "U" and value.size == 1:
        yield path, str(value.item()).strip()
    elif value.dtype.kind in "fiu":
        yield path, value

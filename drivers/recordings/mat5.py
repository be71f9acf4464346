"""MATLAB files up to version 7. They cannot be streamed, so their size is checked first."""

import itertools
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from scipy.io import loadmat

from drivers.recordings.arrays import recording_of
from drivers.recordings.base import Recording, check_loaded_size, damage_reported, truncated
from drivers.recordings.variables import MAX_DEPTH, check_variable_count, find_series

_HEADER_BYTES = 128
_UINT32, _MATRIX, _COMPRESSED = 6, 14, 15
_PLAIN_KINDS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_ARRAY_CLASSES = range(4, 16)  # text, sparse and numbers, as against cells and structs
_CELL, _STRUCT, _SPARSE = 1, 2, 5
_COMPLEX = 1 << 11


class _Stored(NamedTuple):
    start: int
    length: int
    compressed: bool
    unpacked: int


def load(path: Path) -> Recording:
    with damage_reported("MATLAB"), path.open("rb") as file:
        _check(file, path.stat().st_size)
        file.seek(0)
        with warnings.catch_warnings(action="ignore"):
            contents = loadmat(file)
    tops = {name: value for name, value in contents.items() if not name.startswith("__")}
    variables: dict[str, Any] = {}
    for name, value in tops.items():
        for leaf, content in _leaves(name, value):
            variables[leaf] = content
            check_variable_count(len(variables))
    return recording_of("MATLAB v5", find_series(variables))


def _check(file: BinaryIO, size: int) -> None:
    order = {b"IM": "<II", b"MI": ">II"}.get(file.read(_HEADER_BYTES)[126:])
    stored = list(_stored(file, size, order)) if order else []  # version 4 has no header
    total = sum(variable.unpacked for variable in stored) if order else size
    check_loaded_size(total, "this kind of MATLAB file", "save it with -v7.3, which is streamed")
    for variable in stored:
        file.seek(variable.start)
        data = file.read(variable.length)
        if variable.compressed:
            inflater = zlib.decompressobj()
            data = inflater.decompress(data, variable.unpacked + 16)[8:]
            if inflater.unconsumed_tail:
                raise ValueError("a variable is longer than it says")
        _check_matrix(memoryview(data), order or "")


def _stored(file: BinaryIO, size: int, order: str) -> Iterator[_Stored]:
    """Each variable begins with its unpacked size, so a few bytes of each tell the total."""
    position = _HEADER_BYTES
    for count in itertools.count():
        if position >= size:
            return
        check_variable_count(count)
        file.seek(position)
        kind, length = struct.unpack(order, file.read(8))
        start, position, unpacked = position + 8, position + 8 + length, length
        if position > size:
            raise truncated(f"its last variable lacks {position - size} bytes")
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
            unpacked = struct.unpack(order, tag)[1]
        yield _Stored(start, length, kind == _COMPRESSED, unpacked)


def _check_matrix(data: memoryview, order: str) -> None:
    """scipy trusts the type of each part, and a damaged one crashes the whole process."""
    kinds: list[int] = []
    position = 0
    while position + 8 <= len(data):
        kind, length = struct.unpack_from(order, data, position)
        if kind >> 16:  # up to four bytes of data, packed into the tag
            kind, length = kind & 0xFFFF, 0
        position += 8
        if kind == _MATRIX:
            _check_matrix(data[position : position + length], order)
        elif kind not in _PLAIN_KINDS:
            raise ValueError(f"a part has the unknown type {kind}")
        kinds.append(kind)
        check_variable_count(len(kinds))
        position += length + -length % 8
    if not kinds:
        return
    flags_bytes, flags, _, shape_kind, shape_bytes = struct.unpack_from(order + "III", data, 4)
    if position > len(data) + 7 or flags_bytes != 8 or kinds[0] != _UINT32:
        raise ValueError("a variable's parts do not add up")
    if flags & 0xFF in (_CELL, _STRUCT):
        count = math.prod(struct.unpack_from(f"{order[0]}{shape_bytes // 4}i", data, 24))
        check_variable_count(count)
    elif flags & 0xFF in _ARRAY_CLASSES:
        parts = 4 + bool(flags & _COMPLEX) + 2 * (flags & 0xFF == _SPARSE)
        if len(kinds) != parts or _MATRIX in kinds or shape_kind >> 16 or shape_bytes < 4:
            raise ValueError("an array has the wrong parts")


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

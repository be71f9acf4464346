"""MATLAB files up to version 7, streamed.

scipy loads a variable whole, and a damaged type code makes it crash the process.
"""

import math
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.recordings.arrays import recording_of
from drivers.recordings.base import Floats, Recording, damage_reported, damaged, truncated
from drivers.recordings.inflate import Inflater
from drivers.recordings.stored import Fetch, Run, Stored, fetcher, floats
from drivers.recordings.variables import MAX_DEPTH, check_variable_count, find_series

_FORMAT = "MATLAB"
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
_TEXTS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _STRUCT, _OBJECT, _CHAR, _OPAQUE = 1, 2, 3, 4, 17
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX = 1 << 11
_MAX_SMALL_BYTES = 2_000_000  # of a shape, a name or a list of fields
_MAX_TEXT_BYTES = 4000
_MAX_PARTS = 200_000  # arrays of any kind, which bounds the time that a small file can take

_Leaves = Iterator[tuple[str, Any]]


class _Matrix:
    """As much of an array as `find_series` needs. MATLAB stores columns one after another."""

    def __init__(self, fetch: Fetch, start: int, dtype: np.dtype[Any], shape: tuple[int, ...]):
        self.shape, self.size = shape, math.prod(shape)
        self._fetch, self._start, self._dtype = fetch, start, dtype

    def __getitem__(self, index: tuple[int | slice, ...]) -> Floats:
        position, stride, along = self._start, self._dtype.itemsize, (0, 0, slice(0))
        for place, length in zip(index, self.shape, strict=True):
            if isinstance(place, slice):
                along = (length, stride, place)
            else:
                position += place * stride
            stride *= length
        length, stride, rows = along
        line = Stored(self._fetch, Run(position, self._dtype, length, stride))
        return line.part(rows.start, rows.stop)


def _matrix(fetch: Fetch, start: int, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Any:
    if math.prod(shape) == 1:
        return floats(np.frombuffer(fetch(start, dtype.itemsize), dtype)).reshape(1, 1)
    return _Matrix(fetch, start, dtype, shape if math.prod(shape) else (0, 0))


def load(path: Path) -> Recording:
    file = path.open("rb")
    try:
        with damage_reported(_FORMAT):
            size, start = path.stat().st_size, file.read(_HEADER_BYTES)
            order = {b"IM": "<", b"MI": ">"}.get(start[126:]) if 0 not in start[:4] else None
            reader = _Version5(fetcher(file), order or "<")
            leaves = reader.variables(size) if order else _version4(fetcher(file), size)
            variables: dict[str, Any] = {}
            for name, value in leaves:
                variables[name] = value
                check_variable_count(len(variables))
            note = "objects such as tables and time series are not read; save plain vectors"
            if reader.objects and not any(isinstance(v, _Matrix) for v in variables.values()):
                raise InputError(f"holds no array of real numbers, and {note}")
            notes = [note] if reader.objects else []
            return recording_of("MATLAB v5", find_series(variables), file.close, notes)
    except BaseException:
        file.close()
        raise


class _Element(NamedTuple):
    fetch: Fetch
    kind: int
    start: int
    size: int

    def bytes(self) -> bytes:
        if self.size > _MAX_SMALL_BYTES:
            raise damaged(_FORMAT, "a variable's description is too long")
        return self.fetch(self.start, self.size)


class _Version5:
    def __init__(self, fetch: Fetch, order: str) -> None:
        self.objects = False  # some were passed over
        self._fetch, self._order = fetch, order
        self._inflater = Inflater(fetch, _FORMAT)
        self._parts = 0

    def variables(self, size: int) -> _Leaves:
        position = _HEADER_BYTES
        while position < size:
            kind, length = struct.unpack(self._order + "II", self._fetch(position, 8))
            start, position = position + 8, position + 8 + length
            if position > size:
                raise truncated(f"its last variable lacks {position - size} bytes")
            element = _Element(self._fetch, kind, start, length)
            if kind == _COMPRESSED:
                fetch, unpacked = self._inflater.open(start, position)
                element = _next(self._elements(fetch, 0, unpacked))
                if unpacked - element.start - element.size >= 8:
                    raise damaged(_FORMAT, "a variable is longer than it says")
            yield from self._leaves(element, None, 0)

    def _elements(self, fetch: Fetch, position: int, end: int) -> Iterator[_Element]:
        while position + 8 <= end:
            kind, size = struct.unpack(self._order + "II", fetch(position, 8))
            if 0 < kind >> 16 <= 4:  # so few bytes are packed into the tag
                yield _Element(fetch, kind & 0xFFFF, position + 4, kind >> 16)
                size = 0
            elif position + 8 + size > end:
                raise damaged(_FORMAT, "a variable's parts do not add up")
            else:
                yield _Element(fetch, kind, position + 8, size)
            position += 8 + size + -size % 8

    def _integers(self, element: _Element) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{element.size // 4}i", element.bytes())

    def _leaves(self, element: _Element, path: str | None, depth: int) -> _Leaves:
        """Text and real arrays under their paths. With no `path`, the array gives its own name."""
        self._parts += 1
        if self._parts > _MAX_PARTS:
            check_variable_count(self._parts)
        if element.kind != _MATRIX:
            raise damaged(_FORMAT, f"a part has the unknown type {element.kind}")
        if not element.size or depth > MAX_DEPTH:
            return
        parts = self._elements(element.fetch, element.start, element.start + element.size)
        flags = self._integers(_next(parts))[0]
        if (kind := flags & 0xFF) in (_OBJECT, _OPAQUE):
            self.objects = True
            return
        shape, name = self._integers(_next(parts)), _next(parts).bytes().decode("latin-1")
        if not 0 < len(shape) <= MAX_DEPTH or min(shape) < 0 or not 0 < kind <= _OPAQUE + 1:
            raise damaged(_FORMAT, "an array has no valid shape or class")
        path, count = path or name, math.prod(shape)
        if not path or path.startswith("__"):
            return  # MATLAB's own workspace for objects
        if kind == _CELL:
            check_variable_count(count)
            for number in range(1, count + 1):
                yield from self._leaves(_next(parts), f"{path}{{{number}}}", depth + 1)
        elif kind == _STRUCT:
            fields = self._fields(parts)
            check_variable_count(count)
            for number in range(1, count + 1 if fields else 0):
                parent = path if count == 1 else f"{path}({number})"
                for field in fields:
                    yield from self._leaves(_next(parts), f"{parent}.{field}", depth + 1)
        elif kind == _CHAR and count == shape[-1] > 0:
            if (text := _next(parts)).size <= _MAX_TEXT_BYTES and text.kind in _TEXTS:
                yield path, self._text(text)
        elif kind in _NUMERIC_CLASSES and not flags & _COMPLEX:
            yield path, self._numbers(_next(parts), shape)

    def _fields(self, parts: Iterator[_Element]) -> list[str]:
        width, names = max(1, self._integers(_next(parts))[0]), _next(parts).bytes()
        starts = range(0, len(names) - width + 1, width)
        check_variable_count(len(starts))
        fields, seen = [], Counter[str]()
        for at in starts:  # names that were cut short may be alike; these are scipy's spellings
            name = names[at : at + width].partition(b"\0")[0].decode("latin-1")
            fields.append(f"_{seen[name]}_{name}" if seen[name] else name)
            seen[name] += 1
        return fields

    def _text(self, element: _Element) -> str:
        encoding = _TEXTS[element.kind]
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self._order == "<" else "-be"
        return element.bytes().decode(encoding, "replace").strip("\0").strip()

    def _numbers(self, element: _Element, shape: tuple[int, ...]) -> Any:
        if element.kind not in _NUMBERS:
            raise damaged(_FORMAT, f"a part has the unknown type {element.kind}")
        dtype = np.dtype(self._order + _NUMBERS[element.kind])
        if element.size != math.prod(shape) * dtype.itemsize:
            raise damaged(_FORMAT, "an array's values do not fill its shape")
        return _matrix(element.fetch, element.start, dtype, shape)


def _next(parts: Iterator[_Element]) -> _Element:
    if (element := next(parts, None)) is None:
        raise damaged(_FORMAT, "a variable lacks a part")
    return element


def _version4(fetch: Fetch, size: int) -> _Leaves:
    """Each variable has five integers, a name and its values; the file has no header."""
    position = 0
    while position < size:
        header = fetch(position, 20)
        order = "<" if struct.unpack_from("<I", header)[0] < 1000 else ">"
        code, rows, columns, imaginary, name_bytes = struct.unpack(order + "5I", header)
        precision, kind = divmod(code % 1000, 10)
        if code >= 2000 or precision > 5 or kind > 2 or imaginary > 1 or not 0 < name_bytes < 256:
            raise damaged(_FORMAT, f"no variable begins at byte {position}")
        dtype = np.dtype(order + "dfihHB"[precision])
        name = fetch(position + 20, name_bytes).partition(b"\0")[0].decode("latin-1")
        start, length = position + 20 + name_bytes, rows * columns * dtype.itemsize
        position = start + length * (1 + imaginary)
        if position > size:
            raise truncated(f"its last variable lacks {position - size} bytes")
        if kind == 0 and not imaginary:
            yield name, _matrix(fetch, start, dtype, (rows, columns))
        elif kind == 1 and rows == 1 and length <= _MAX_TEXT_BYTES:
            codes = np.frombuffer(fetch(start, length), dtype).tolist()
            yield name, "".join(chr(int(code)) for code in codes).strip()

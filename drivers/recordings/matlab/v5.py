"""MATLAB files up to version 7, loaded whole by scipy."""

import faulthandler
import os
import pickle
import resource
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabObject, MatlabOpaque

from drivers.errors import InputError
from drivers.recordings.arrays import recording_of
from drivers.recordings.base import (
    MAX_LOADED_BYTES,
    Recording,
    check_loaded_size,
    damage_reported,
    damaged,
    truncated,
)
from drivers.recordings.matlab.variables import MAX_DEPTH, check_variable_count, find_series

_FORMAT = "MATLAB"
_HEADER_BYTES = 128
_COMPRESSED = 15  # a variable's type code
_OBJECTS = "objects such as tables and time series are not read; save plain vectors"

_Contents = tuple[dict[str, Any], list[str]]  # text and real arrays by path, and notes


def load(path: Path) -> Recording:
    with damage_reported(_FORMAT):
        size = _unpacked_size(path)
        check_loaded_size(size, MAX_LOADED_BYTES, "a MATLAB file before v7.3", "save it with -v7.3")
        variables, notes = _contents_from_child(path)
        if notes and not any(np.size(value) > 1 for value in variables.values()):
            raise InputError(f"holds no array of real numbers, and {_OBJECTS}")
        return recording_of("MATLAB v5", find_series(variables), notes=notes)


def _unpacked_size(path: Path) -> int:
    """Each variable begins with its type and length, and so does a compressed one's content."""
    size, unpacked = path.stat().st_size, 0
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if 0 in header[:4]:
            return size  # version 4, which has no compression
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while (position := file.tell()) < size:
            kind, length = tag.unpack(file.read(tag.size))
            if (end := position + tag.size + length) > size:
                raise truncated(f"its last variable lacks {end - size} bytes")
            if not length:
                raise damaged(_FORMAT, f"no variable begins at byte {position}")
            if kind == _COMPRESSED:
                _, length = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))
            unpacked += length
            file.seek(end)
    return unpacked


def _contents_from_child(path: Path) -> _Contents:
    """A damaged type code crashes scipy, and a damaged shape makes it take all memory.

    The child is forked, since a fresh interpreter would import scipy again for every file.
    """
    reading, writing = os.pipe()
    with open(reading, "rb") as answer, open(writing, "wb") as pipe:
        if not (child := os.fork()):
            try:
                answer.close()
                _confine_child()
                try:
                    pickle.dump(_contents(path), pipe, protocol=5)
                except InputError as refusal:
                    pickle.dump(refusal, pipe)
                pipe.flush()
            finally:
                os._exit(0)
        pipe.close()
        try:
            result: _Contents | InputError = pickle.load(answer)  # EOFError if the child failed
        finally:
            answer.close()
            os.waitpid(child, 0)
    if isinstance(result, InputError):
        raise result
    return result


def _confine_child() -> None:
    """It may take three times the largest file in memory, and fails without a trace."""
    faulthandler.disable()
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    allowed, most = resource.getrlimit(resource.RLIMIT_AS)
    if allowed == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_AS, (used + 3 * MAX_LOADED_BYTES, most))


def _contents(path: Path) -> _Contents:
    variables: dict[str, Any] = {}
    notes = []
    with path.open("rb") as file:
        loaded = loadmat(file)
    named = ((name, value) for name, value in loaded.items() if not name.startswith("__"))
    for count, (name, value) in enumerate((x for top in named for x in _leaves(*top)), 1):
        check_variable_count(count)
        if isinstance(value, MatlabObject | MatlabOpaque):
            notes = [_OBJECTS]
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
            variables[name] = value
        elif isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1:
            variables[name] = value.item().strip()
    return variables, notes


def _leaves(path: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """What cells and structs hold, under the paths that MATLAB would use."""
    if type(value) is not np.ndarray or not value.dtype.hasobject or depth > MAX_DEPTH:
        yield path, value
        return
    for number, item in enumerate(value.ravel("F"), 1):
        if fields := value.dtype.names:
            parent = path if value.size == 1 else f"{path}({number})"
            for field in fields:
                yield from _leaves(f"{parent}.{field}", item[field], depth + 1)
        else:
            yield from _leaves(f"{path}{{{number}}}", item, depth + 1)

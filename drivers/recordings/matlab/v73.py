"""MATLAB v7.3 files, which are HDF5 and can be streamed."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import require
from drivers.recordings.arrays import recording_of
from drivers.recordings.base import MAX_LOADED_BYTES, Recording, check_loaded_size, damage_reported
from drivers.recordings.matlab.variables import MAX_DEPTH, check_variable_count, find_series

_FORMAT = "MATLAB v7.3"
_MAX_TEXT = 1000


def load(path: Path) -> Recording:
    h5py = require("h5py", "formats")
    with damage_reported(_FORMAT):
        file = h5py.File(path, "r", locking=False)
        try:
            variables: dict[str, Any] = {}
            for count, (name, value) in enumerate(_leaves("", file, h5py), 1):
                check_variable_count(count)
                if value is not None:
                    variables[name] = value
            return recording_of(_FORMAT, find_series(variables), close=file.close)
        except BaseException:
            file.close()
            raise


def _leaves(path: str, node: Any, h5py: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Every node is given, with None for those of no use, so that the caller can count them."""
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    yield path, None
    if depth > MAX_DEPTH or {"MATLAB_empty", "MATLAB_sparse", "MATLAB_object_decode"} & {
        *node.attrs
    }:
        return
    if isinstance(node, h5py.Group):
        for name in _fields(node):
            if isinstance(node.get(name, getlink=True), h5py.HardLink) and name[0] != "#":
                yield from _leaves(f"{path}.{name}".lstrip("."), node[name], h5py, depth + 1)
    elif node.external or node.is_virtual or not node.size:
        return  # the samples would come from some other file
    elif h5py.check_ref_dtype(node.dtype):
        check_variable_count(node.size)
        parent, _, field = path.rpartition(".")
        for number, reference in enumerate(node[()].ravel(), 1):
            name = f"{path}{{{number}}}" if kind == "cell" else f"{parent}({number}).{field}"
            yield from _leaves(name, node.file[reference], h5py, depth + 1)
    elif kind == "char":
        if node.size <= _MAX_TEXT:
            yield path, "".join(map(chr, node[()].ravel())).strip()
    elif node.dtype.kind in "fiu" and kind != "logical":
        chunk_bytes = math.prod(node.chunks or [1]) * node.dtype.itemsize
        check_loaded_size(
            chunk_bytes, MAX_LOADED_BYTES, f'each chunk of "{path}"', "save it with smaller chunks"
        )
        yield path, node


def _fields(group: Any) -> list[str]:
    """HDF5 sorts names, but a struct records the order of its fields."""
    stated = [np.asarray(name).tobytes().decode() for name in group.attrs.get("MATLAB_fields", [])]
    return list(dict.fromkeys([*(name for name in stated if name in group), *group]))

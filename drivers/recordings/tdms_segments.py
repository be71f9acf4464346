"""Walks a TDMS file's segments, noting where each channel's samples lie and when they began.

npTDMS keeps only the last start time of a channel, which hides pauses, and reads a whole stored
block for any part of one, which may be the whole file.
"""

import struct
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.recordings.base import MAX_SIGNALS, check_signal_count, damaged, truncated
from drivers.recordings.stored import Run, Stored, fetcher
from drivers.recordings.tdms_timing import Stamp, Waveform
from drivers.recordings.words import decoded

TIME_STAMP = 0x44
_STRING, _BOOLEAN = 0x20, 0x21
_NUMBERS = dict(enumerate("bhiqBHIQfd", 1)) | {0x19: "f", 0x1A: "d"}
_OTHER_SIZES = {0: 0, _BOOLEAN: 1, TIME_STAMP: 16, 0x08000C: 8, 0x10000D: 16}
_DAQMX_TYPES = dict(enumerate((5, 1, 6, 2, 7, 3, 8, 4, 9, 10))) | {0xFFFFFFFF: TIME_STAMP}
_DAQMX_RAW, _DAQMX_ANALOGUE, _DAQMX_DIGITAL = 0xFFFFFFFF, 0x1269, 0x126A
_NO_DATA, _AS_BEFORE = 0xFFFFFFFF, 0
_METADATA, _NEW_LIST, _INTERLEAVED, _BIG_ENDIAN = 1 << 1, 1 << 2, 1 << 5, 1 << 6
_LEAD_IN_BYTES = 28
_NEVER_CLOSED = 2**64 - 1
_MAX_METADATA_BYTES = 64_000_000


class _Scaler(NamedTuple):
    id: int | None
    kind: int
    buffer: int
    offset: int


class _Index(NamedTuple):
    """What one chunk of a segment holds of a channel."""

    length: int
    size: int
    scalers: tuple[_Scaler, ...] = ()  # these two for DAQmx only
    widths: tuple[int, ...] = ()


@dataclass(eq=False)
class Node:
    """The file, a group or a channel."""

    properties: dict[str, Any] = field(default_factory=dict)
    kind: int = 0
    index: _Index | None = None
    values: dict[int | None, Stored] = field(default_factory=dict)  # by DAQmx scaler, or None
    bit: int | None = None  # of a digital line
    waveform: Waveform = field(default_factory=Waveform)

    @property
    def length(self) -> int:
        return min((stored.length for stored in self.values.values()), default=0)


class _Metadata:
    def __init__(self, data: bytes, order: str) -> None:
        self._data, self._order, self._position = data, order, 0

    def take(self, codes: str) -> tuple[Any, ...]:
        values = struct.unpack_from(self._order + codes, self._data, self._position)
        self._position += struct.calcsize(self._order + codes)
        return values

    def number(self) -> int:
        return int(self.take("I")[0])

    def text(self) -> str:
        return decoded(self.take(f"{self.number()}s")[0])

    def value(self) -> Any:
        kind = self.number()
        if kind == _STRING:
            return self.text()
        if kind == TIME_STAMP:
            return Stamp(*(self.take("Qq")[::-1] if self._order == "<" else self.take("qQ")))
        return self.take(_NUMBERS.get(kind) or f"{_size(kind)}s")[0]


class Segments:
    def __init__(self, file: BinaryIO, size: int) -> None:
        self.nodes: dict[str, Node] = {}
        self.notes: list[str] = []
        self._fetch, self._size = fetcher(file), size
        self._listed: dict[Node, bool] = {}  # in stored order, and whether each has samples
        position = 0
        while position < size:
            position = self._segment(position)

    def _segment(self, position: int) -> int:
        """Takes one in, and returns where the next begins."""
        lead_in = self._fetch(position, min(_LEAD_IN_BYTES, self._size - position))
        if lead_in.startswith(b"TDSh"):
            raise InputError("is only an index; name the .tdms file beside it")
        if position and (len(lead_in) < _LEAD_IN_BYTES or self._only_zeros_from(position)):
            self.notes.append(f"its last {self._size - position} bytes hold no samples")
            return self._size
        if lead_in[:4] != b"TDSm"[: len(lead_in)]:
            raise damaged("TDMS", f"no segment begins at byte {position}")
        if len(lead_in) < _LEAD_IN_BYTES:
            raise truncated("it ends inside a segment's header")
        (flags,) = struct.unpack_from("<I", lead_in, 4)
        order = ">" if flags & _BIG_ENDIAN else "<"
        length, described = struct.unpack_from(order + "QQ", lead_in, 12)
        start = position + _LEAD_IN_BYTES
        end = self._size if length == _NEVER_CLOSED else start + length
        if length == _NEVER_CLOSED:
            self.notes.append("it was never closed, so it is read as far as it was written")
            if start + described > end:
                return end
        if end > self._size:
            raise truncated(f"its last segment lacks {end - self._size} bytes")
        if described > min(end - start, _MAX_METADATA_BYTES):
            raise damaged("TDMS", f"the segment at byte {position} does not add up")
        if flags & _METADATA:
            if flags & _NEW_LIST:
                self._listed = {}
            self._describe(_Metadata(self._fetch(start, described), order))
        if end > start + described:
            self._locate(start + described, end, order, flags, length == _NEVER_CLOSED)
        return end

    def _only_zeros_from(self, position: int) -> bool:
        """Room that was reserved and never written."""
        size = _LEAD_IN_BYTES
        while position < self._size:
            if self._fetch(position, min(size, self._size - position)).strip(b"\0"):
                return False
            position, size = position + size, 1 << 20
        return True

    def _describe(self, metadata: _Metadata) -> None:
        for _ in range(metadata.number()):
            path, form = metadata.text(), metadata.number()
            if path not in self.nodes:
                self.nodes[path] = Node()
                if len(self.nodes) > 2 * MAX_SIGNALS + 1:  # were each in a group of its own
                    check_signal_count(len(self.nodes))
            node = self.nodes[path]
            if form not in (_NO_DATA, _AS_BEFORE):
                node.index = _index(metadata, form, node)
            self._listed[node] = form != _NO_DATA
            for _ in range(metadata.number()):
                name = metadata.text()
                node.properties[name] = metadata.value()

    def _locate(self, start: int, end: int, order: str, flags: int, cut: bool) -> None:
        listed = [(n, n.index) for n, filled in self._listed.items() if filled and n.index]
        listed = [(node, index) for node, index in listed if index.length]
        if not listed:
            raise damaged("TDMS", f"the samples at byte {start} belong to no channel")
        if listed[0][1].widths:
            runs = _daqmx_runs(listed, start, end, order)
        elif flags & _INTERLEAVED and all(node.kind != _STRING for node, _ in listed):
            runs = _interleaved_runs(listed, start, end, order)
        else:
            runs = _contiguous_runs(listed, start, end, order, cut)
        for node, _ in listed:
            node.waveform.part_begins(node.length, node.properties)
        for node, scaler, run in runs:
            if run.dtype.kind != "S":
                node.values.setdefault(scaler, Stored(self._fetch)).add(run)


_Listed = list[tuple[Node, _Index]]
_Runs = list[tuple[Node, int | None, Run]]


def _index(metadata: _Metadata, form: int, node: Node) -> _Index:
    kind, dimensions, length = metadata.take("IIQ")
    if dimensions != 1 or (node.values and length and kind != node.kind):
        raise damaged("TDMS", "a channel changes its type of value")
    node.kind = kind if length else node.kind
    if form not in (_DAQMX_ANALOGUE, _DAQMX_DIGITAL):
        return _Index(length, metadata.take("Q")[0] if kind == _STRING else length * _size(kind))
    scalers = []
    for _ in range(metadata.number()):
        digital = form == _DAQMX_DIGITAL
        code, buffer, offset, _, number = metadata.take("IIIBI" if digital else "IIIII")
        if digital:
            offset, node.bit = divmod(offset, 8)
        scaler_id = number if kind == _DAQMX_RAW else None
        scalers.append(_Scaler(scaler_id, _DAQMX_TYPES[code], buffer, offset))
    return _Index(length, 0, tuple(scalers), metadata.take(f"{metadata.number()}I"))


def _size(kind: int) -> int:
    if kind not in _NUMBERS and kind not in _OTHER_SIZES:
        raise InputError(
            f"holds values of TDMS type {kind:#x}, which is not read; "
            "save the signals as integers, or in single or double precision"
        )
    return struct.calcsize(_NUMBERS[kind]) if kind in _NUMBERS else _OTHER_SIZES[kind]


def _dtype(kind: int, order: str) -> np.dtype[Any]:
    """Bytes, for what is neither a number nor a time."""
    if kind == TIME_STAMP:
        fields = [("fraction", order + "u8"), ("seconds", order + "i8")]
        return np.dtype(fields if order == "<" else fields[::-1])
    return np.dtype(order + _NUMBERS[kind] if kind in _NUMBERS else "S1")


def _interleaved_runs(listed: _Listed, start: int, end: int, order: str) -> _Runs:
    width = sum(_size(node.kind) for node, _ in listed)
    rows = (end - start) // width
    runs: _Runs = []
    for node, _ in listed:
        runs.append((node, None, Run(start, _dtype(node.kind, order), rows, width)))
        start += _size(node.kind)
    return runs


def _contiguous_runs(listed: _Listed, start: int, end: int, order: str, cut: bool) -> _Runs:
    pitch = sum(index.size for _, index in listed)
    chunks, rest = divmod(end - start, pitch)
    # A last chunk that is short holds the same share of each channel. One that was `cut` is
    # laid out in full, and is kept as far as its last channel got.
    last_size = listed[-1][1].size
    share, whole = (max(0, rest - pitch + last_size), last_size) if cut else (rest, pitch)
    if any(node.kind == _STRING for node, _ in listed):
        share = 0
    runs: _Runs = []
    tail = start + chunks * pitch
    for node, index in listed:
        dtype, size = _dtype(node.kind, order), index.size // index.length
        runs.append((node, None, Run(start, dtype, index.length, size, chunks, pitch)))
        if length := index.length * share // whole:
            runs.append((node, None, Run(tail, dtype, length, size)))
        start += index.size
        tail += index.size if cut else length * size
    return runs


def _daqmx_runs(listed: _Listed, start: int, end: int, order: str) -> _Runs:
    """A chunk holds one buffer of interleaved rows for each device."""
    widths = listed[0][1].widths
    rows = [0] * len(widths)
    for _, index in listed:
        if index.widths != widths:
            raise damaged("TDMS", f"the channels at byte {start} disagree on their layout")
        for scaler in index.scalers:
            rows[scaler.buffer] = max(rows[scaler.buffer], index.length)
    sizes = [count * width for count, width in zip(rows, widths, strict=True)]
    chunks, rest = divmod(end - start, pitch := sum(sizes))
    runs: _Runs = []
    for node, index in listed:
        for scaler_id, kind, buffer, offset in index.scalers:
            dtype, width, before = _dtype(kind, order), widths[buffer], sum(sizes[:buffer])
            if offset + dtype.itemsize > width:
                raise damaged("TDMS", f"a channel at byte {start} lies outside its row")
            first, last_rows = start + before + offset, max(0, rest - before) // width
            tail = Run(first + chunks * pitch, dtype, min(last_rows, index.length), width)
            runs.append((node, scaler_id, Run(first, dtype, index.length, width, chunks, pitch)))
            runs.append((node, scaler_id, tail))
    return runs

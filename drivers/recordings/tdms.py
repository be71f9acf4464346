"""National Instruments TDMS files, streamed, with their scaling applied."""

import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError, require
from drivers.recordings import words
from drivers.recordings.arrays import Array, Series, Timeline, recording_of
from drivers.recordings.base import (
    Floats,
    Recording,
    check_loaded_size,
    check_signal_count,
    damage_reported,
    truncated,
)
from drivers.recordings.clock import tidy

_LEAD_IN_BYTES = 28
_INTERLEAVED, _BIG_ENDIAN, _DAQMX = 1 << 5, 1 << 6, 1 << 7
_NEVER_CLOSED = 2**64 - 1


def load(path: Path) -> Recording:
    nptdms = require("nptdms", "formats")
    require("nptdms.log", "formats").log_manager.set_level(logging.ERROR)
    _check_segments(path)
    raw = path.open("rb")  # given a path, npTDMS would trust an index file that may be stale
    try:
        with damage_reported("TDMS"):
            file = nptdms.TdmsFile.open(raw)
            check_signal_count(sum(len(group.channels()) for group in file.groups()))
            names = [channel.name for group in file.groups() for channel in group.channels()]
            series = [one for group in file.groups() for one in _series(file, group, names)]
            return recording_of("TDMS", series, close=raw.close)
    except BaseException:
        raw.close()
        raise


def _check_segments(path: Path) -> None:
    """npTDMS reads what there is of a file that was cut short."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            lead_in = file.read(_LEAD_IN_BYTES)
            if lead_in.startswith(b"TDSh"):
                raise InputError("is only an index; name the .tdms file beside it")
            if lead_in[:4] != b"TDSm"[: len(lead_in)]:
                raise InputError(
                    f"is damaged or is not a TDMS file at byte {position}; copy it again"
                )
            if len(lead_in) < _LEAD_IN_BYTES:
                raise truncated("it ends inside a segment's header")
            (flags,) = struct.unpack_from("<I", lead_in, 4)
            (length,) = struct.unpack_from(">Q" if flags & _BIG_ENDIAN else "<Q", lead_in, 12)
            if length == _NEVER_CLOSED:
                raise truncated("the program that wrote it never closed it")
            position += _LEAD_IN_BYTES + length
            if position > size:
                raise truncated(f"its last segment lacks {position - size} bytes")
            if flags & _INTERLEAVED and not flags & _DAQMX:
                check_loaded_size(length, "an interleaved segment", "export a shorter part")


def _series(file: Any, group: Any, all_names: list[str]) -> Iterator[Series]:
    channels = [c for c in group.channels() if len(c) and c.dtype.kind in "fiuM"]
    times = [c for c in channels if c.dtype.kind == "M" or words.names_time(c.name)]
    timelines = {len(c): line for c in reversed(times) if (line := _timeline(c))}
    for channel in channels:
        if channel.dtype.kind == "M" or (channel in times and len(channel) in timelines):
            continue
        full = f"{group.name}/{channel.name}"
        yield Series(
            channel.name if all_names.count(channel.name) == 1 else full,
            Array(len(channel), _Cursor(channel).part),
            _rate_hz(channel.properties, group.properties, file.properties),
            timelines.get(len(channel)),
            str(channel.properties.get("unit_string", "")),
            (channel.name, full, f"{group.name}.{channel.name}", channel.path),
        )


def _timeline(channel: Any) -> Timeline | None:
    unit = str(channel.properties.get("unit_string", ""))
    unit_s = words.seconds_in(unit) or words.time_unit_s(channel.name)
    times = Array(len(channel), _Cursor(channel).part)
    return Timeline.fit(times, 1.0 if channel.dtype.kind == "M" else unit_s)


def _rate_hz(*levels: dict[str, Any]) -> float | None:
    """The channel's own properties come first, then its group's, then the file's."""
    for properties in levels:
        axis_unit = str(properties.get("wf_xunit_string", ""))
        for name in sorted(properties, key=lambda name: name != "wf_increment"):
            key, value = words.rate_key(name), properties[name]
            if key and isinstance(value, int | float):
                unit = axis_unit if name == "wf_increment" else key[1]
                if key[0] == "interval" and unit and not words.seconds_in(unit):
                    return None  # a spectrum, or samples taken by angle
                if rate_hz := words.stated_rate_hz(key[0], value, unit):
                    return tidy(rate_hz)
    return None


class _Cursor:
    """Keeps its place in a channel: npTDMS reads a whole stored block for any part of one."""

    def __init__(self, channel: Any) -> None:
        self._channel = channel
        self._blocks: Iterator[Any] = iter(())
        self._held = np.empty(0, channel.dtype)
        self._position = -1

    def part(self, start: int, stop: int) -> Floats:
        if start == 0 and stop == 1:
            return self._floats(self._channel.read_data(0, 1))  # holds nothing for a mere look
        if start != self._position:
            assert start == 0
            self._blocks, self._held = self._channel.data_chunks(), self._held[:0]
        pieces, count = [self._held], len(self._held)
        while count < stop - start:
            if (block := next(self._blocks, None)) is None:
                raise truncated(f'"{self._channel.name}" ends early')
            pieces.append(block[:])
            count += len(pieces[-1])
        joined = np.concatenate(pieces) if len(pieces) > 1 else self._held
        self._held, self._position = joined[stop - start :], stop
        return self._floats(joined[: stop - start])

    def _floats(self, values: Any) -> Floats:
        if values.dtype.kind == "M":
            values = (values - self._channel[0]) / np.timedelta64(1, "s")
        return np.asarray(values, dtype=np.float64)

"""Universal Files: the time records among their datasets 58 and 58b.

pyuff reads each header. The samples are streamed here, because it loads the whole file.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from drivers.errors import InputError, require
from drivers.recordings import words
from drivers.recordings.arrays import Array, Series, Timeline, recording_of
from drivers.recordings.base import (
    MAX_LINE_CHARS,
    Floats,
    Recording,
    check_signal_count,
    damage_reported,
    damaged,
    truncated,
)
from drivers.recordings.clock import Clock
from drivers.recordings.stored import Run, Stored, fetcher

_FORMAT = "UFF58"
_MARK = re.compile(rb"(?m)^ {4}-1 *\r?$")
_HEADER_LINES = 11
_PIECE_BYTES = 1 << 18
_PRECISION = 5e-6  # of the six digits in which times and intervals are written
_SINGLE, _DOUBLE = 2, 4  # the other types of value are complex
_GENERAL, _TIME_RESPONSE = 0, 1
_UNKNOWN_AXIS, _TIME_AXIS = 0, 17
_IEEE = 2
_DIRECTIONS = {1: "X", 2: "Y", 3: "Z", 4: "RX", 5: "RY", 6: "RZ"}


def load(path: Path) -> Recording:
    file = path.open("rb")
    try:
        with damage_reported(_FORMAT):
            parts: list[list[Series]] = []
            latest: dict[tuple[str, ...], list[Series]] = {}
            others = 0
            for header in _headers(file):
                if not _is_time_record(header):
                    others += 1
                    if header["binary"]:
                        file.seek(max(0, header["n_bytes"]), 1)
                    _skip_dataset(file)
                    continue
                one = _series(file, header)
                before = latest.get(key := (one.name, *one.aliases))
                if before and _pause(before[-1], one) is not None:
                    before.append(one)
                else:
                    parts.append(latest.setdefault(key, [one]) if not before else [one])
                    check_signal_count(len(parts))
            if not parts:
                raise InputError(
                    "is a Universal File with no time record (dataset 58); spectra and geometry "
                    "are not read, so export the signals against time"
                )
            notes = [f"{others} of its functions are not time records, and are left out"]
            series = _named_apart([_joined(some) for some in parts])
            return recording_of(_FORMAT, series, file.close, notes if others else [])
    except BaseException:
        file.close()
        raise


def _headers(file: BinaryIO) -> Iterator[dict[str, Any]]:
    """Of each dataset 58. The caller reads on to the end of the dataset."""
    extract = require("pyuff.datasets.dataset_58", "formats")._extract58
    line = partial(file.readline, MAX_LINE_CHARS)
    while first := line():
        if not _MARK.match(first.removeprefix(b"\xef\xbb\xbf")):
            continue
        if (kind := line())[:6].strip() != b"58":
            _skip_dataset(file)
            continue
        lines = [words.decoded(line()).encode() for _ in range(_HEADER_LINES)]
        if not lines[-1]:
            raise truncated("it ends inside a dataset's header")
        try:
            yield extract(b"".join([first, kind, *lines]), header_only=True)
        except Exception as error:  # all that pyuff raises
            raise damaged(_FORMAT, f"in the header before byte {file.tell()}") from error


def _skip_dataset(file: BinaryIO) -> None:
    while (line := file.readline(MAX_LINE_CHARS)) and not line.rstrip().endswith(b"    -1"):
        pass


def _is_time_record(header: dict[str, Any]) -> bool:
    timed = header["abscissa_spec_data_type"] in (_UNKNOWN_AXIS, _TIME_AXIS)
    timed = timed and "hz" not in header["abscissa_axis_units_lab"].lower()
    kind = header["func_type"] in (_GENERAL, _TIME_RESPONSE)
    return bool(timed and kind and header["ord_data_type"] in (_SINGLE, _DOUBLE))


def _series(file: BinaryIO, header: dict[str, Any]) -> Series:
    if header["num_pts"] < 0:
        raise damaged(_FORMAT, f"in the header before byte {file.tell()}")
    *times, values = (_binary if header["binary"] else _ascii)(file, header)
    unit_s = words.seconds_in(header["abscissa_axis_units_lab"]) or 1.0
    direction = _DIRECTIONS.get(abs(header["rsp_dir"]), "")
    sign = "-" if header["rsp_dir"] < 0 else "+"
    point = f"{header['rsp_node']}{sign + direction if direction else ''}"
    labels = [_label(header[key]) for key in ("id1", "rsp_ent_name")]
    name, *aliases = [*filter(None, labels), point]
    unit = _label(header["ordinate_axis_units_lab"])
    series = Series(name, values, unit=unit, aliases=tuple(aliases))
    if times:
        end = file.tell()
        timeline = Timeline.fit(times[0], unit_s)
        file.seek(end)
        flaw = f'the times of "{name}" do not rise; export it at one fixed sample rate'
        return replace(series, timeline=timeline, flaw="" if timeline else flaw)
    step = header["abscissa_inc"]
    rate_hz = Clock(step, 0.0, _PRECISION).rate_hz(unit_s) if 0 < step < np.inf else None
    return replace(series, rate_hz=rate_hz, start_s=header["abscissa_min"] * unit_s)


def _label(text: str) -> str:
    return "" if text.upper() == "NONE" else text


def _binary(file: BinaryIO, header: dict[str, Any]) -> list[Array]:
    """The values, after their times if those are stored."""
    if header["fp_format"] != _IEEE:
        raise InputError("holds DEC or IBM floating point, which is not read; export it as ASCII")
    count, position = header["num_pts"], file.tell()
    sizes = [4 if header["ord_data_type"] == _SINGLE else 8]
    if not header["abscissa_spacing"]:  # writers differ on the precision of times
        sizes.insert(0, 4 if header["n_bytes"] == 12 * count else sizes[0])
    end = position + count * sum(sizes)
    if end > file.seek(0, 2):
        raise truncated(f"its last dataset lacks {end - file.tell()} bytes")
    file.seek(end)
    if not (mark := re.match(rb"\s*(-1|\Z)", file.read(100))):
        raise damaged(_FORMAT, f"a dataset does not end after its {count} values")
    file.seek(end + mark.end())
    order, arrays = "<" if header["byte_ordering"] == 1 else ">", []
    for size in sizes:
        run = Run(position, np.dtype(f"{order}f{size}"), count, sum(sizes))
        arrays.append(Array(count, Stored(fetcher(file), run).part))
        position += size
    return arrays


def _ascii(file: BinaryIO, header: dict[str, Any]) -> list[Array]:
    """As `_binary`. One pass checks the numbers, and notes which piece holds which."""
    widths = [13] * (not header["abscissa_spacing"])
    widths.append(13 if header["ord_data_type"] == _SINGLE else 20)
    fetch, pieces = fetcher(file), []

    def numbers(position: int, size: int, start: int, stop: int) -> Floats:
        return _numbers(fetch(position, size), widths)[start:stop]

    while True:
        position = file.tell()
        text = file.read(_PIECE_BYTES) + file.readline(MAX_LINE_CHARS)
        if not text:
            raise truncated("its last dataset has no end")
        if mark := _MARK.search(text):
            text = text[: mark.start()]
        if mark or text.endswith(b"\n"):
            length = len(_numbers(text, widths))
            pieces.append(Array(length, partial(numbers, position, len(text))))
        elif file.read(1):
            raise damaged(_FORMAT, f"a line near byte {position} has no end")
        if mark:
            file.seek(position + mark.end())
            break
    whole, count, step = _chained(pieces), header["num_pts"], len(widths)
    # The last line may be filled up with zeros.
    if not 0 <= whole.length - count * step < 6:
        raise damaged(_FORMAT, f"a dataset promises {count} values and has {whole.length // step}")

    def column(number: int) -> Array:
        return Array(count, lambda start, stop: whole.part(start * step, stop * step)[number::step])

    return [column(number) for number in range(step)]


def _numbers(text: bytes, widths: Sequence[int]) -> Floats:
    text = text.replace(b"D", b"E").replace(b"d", b"e")
    try:
        return np.array(text.split(), dtype=np.float64)
    except ValueError:  # numbers that fill their fields touch each other
        values = []
    for line in text.splitlines():
        edges = list(accumulate([0, *list(widths) * (len(line) // sum(widths) + 1)]))
        cells = (line[start:stop] for start, stop in pairwise(edges))
        try:
            values += [float(cell) for cell in cells if cell.strip()]
        except ValueError as error:
            shown = line[:80].decode("ascii", "replace").strip()
            raise damaged(_FORMAT, f'"{shown}" is not a row of numbers') from error
    return np.array(values, dtype=np.float64)


def _chained(arrays: Sequence[Array]) -> Array:
    starts = list(accumulate((array.length for array in arrays), initial=0))

    def part(start: int, stop: int) -> Floats:
        found = [np.empty(0)]
        while start < stop:
            index = bisect_right(starts, start) - 1
            end = min(stop, starts[index + 1])
            found.append(arrays[index].part(start - starts[index], end - starts[index]))
            start = end
        return np.concatenate(found)

    return Array(starts[-1], part)


def _pause(before: Series, after: Series) -> float | None:
    """The samples lost between two records of one point; None unless one continues the other."""
    rate_hz = before.rate_hz
    if not rate_hz or after.rate_hz != rate_hz or before.start_s is None or after.start_s is None:
        return None
    lost = (after.start_s - before.start_s) * rate_hz - before.values.length
    slack = 0.5 + 2 * _PRECISION * abs(after.start_s) * rate_hz
    if not lost >= -slack or after.start_s <= before.start_s:
        return None
    return lost if lost > slack else 0.0


def _joined(parts: Sequence[Series]) -> Series:
    if len(parts) == 1:
        return parts[0]
    rows = accumulate(part.values.length for part in parts)
    pauses = zip(rows, map(_pause, parts, parts[1:]), strict=False)
    gaps = {row: lost for row, lost in pauses if lost}
    return replace(parts[0], values=_chained([part.values for part in parts]), gaps=gaps)


def _named_apart(series: Sequence[Series]) -> list[Series]:
    """Many programs give every record one title, and tell them apart by point and direction."""
    names = [one.name for one in series]
    return [
        replace(one, name=f"{one.name} {one.aliases[-1]}", aliases=(one.name, *one.aliases))
        if names.count(one.name) > 1 and one.aliases
        else one
        for one in series
    ]

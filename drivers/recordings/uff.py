"""Universal Files, loaded whole by pyuff: the time records among their datasets 58 and 58b."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np

from drivers.encoding import decode
from drivers.errors import InputError, require
from drivers.recordings import words
from drivers.recordings.arrays import Array, Series, TimeVector, recording_of
from drivers.recordings.base import (
    MAX_PARSED_BYTES,
    Recording,
    check_loaded_size,
    check_signal_count,
    damage_reported,
    damaged,
    truncated,
)
from drivers.recordings.clock import ClockFit
from drivers.recordings.dates import stated_moment

_FORMAT = "UFF58"
_HEADER = re.compile(rb"    -1 *(\r?\n    58.*\n(?:.*\n){11})")
_PRECISION = 5e-6  # of the six digits in which times and intervals are written
_SINGLE, _DOUBLE = 2, 4  # the other types of value are complex
_GENERAL, _TIME_RESPONSE = 0, 1
_UNKNOWN_AXIS, _TIME_AXIS = 0, 17
_IEEE = 2
_DIRECTIONS = {1: "X", 2: "Y", 3: "Z", 4: "RX", 5: "RY", 6: "RZ"}


def load(path: Path) -> Recording:
    remedy = "export a shorter part, or export it as WAV"
    check_loaded_size(path.stat().st_size, MAX_PARSED_BYTES, "a Universal File", remedy)
    with damage_reported(_FORMAT):
        records, others = _time_records(path)
        if not records:
            raise InputError(
                "is a Universal File with no time record (dataset 58); spectra and geometry "
                "are not read, so export the signals against time"
            )
        parts: list[list[Series]] = []  # of each signal
        by_point: dict[tuple[str, ...], list[Series]] = {}
        for one in map(_series, records):
            before = by_point.get(key := (one.name, *one.aliases))
            if before and _pause(before[-1], one) is not None:
                before.append(one)
            else:
                parts.append([one])
                by_point.setdefault(key, parts[-1])
                check_signal_count(len(parts))
        notes = [f"{others} of its functions are not time records, and are left out"]
        series = _named_apart([_joined(some) for some in parts])
        return recording_of(_FORMAT, series, notes=notes if others else [])


def _time_records(path: Path) -> tuple[list[dict[str, Any]], int]:
    """And the number of other functions."""
    with NamedTemporaryFile() as copy:  # pyuff reads only from a path
        copy.write(_tidied(path.read_bytes()))
        copy.flush()
        file = require("pyuff", "formats").UFF(copy.name)
        functions = [n for n, kind in enumerate(file.get_set_types()) if kind == 58]
        timed = [n for n in functions if _is_time_record(file.read_sets(n, header_only=True))]
        return [file.read_sets(n) for n in timed], len(functions) - len(timed)


def _tidied(data: bytes) -> bytes:
    """As pyuff needs it: headers in UTF-8, bare -1 marks, and E for Fortran's exponent D."""
    data = data.rstrip(b"\x1a\0 \r\n") + b"\n"
    if not data.endswith(b"    -1\n"):  # pyuff would pass over the dataset in silence
        raise truncated("its last dataset has no end")
    data = _HEADER.sub(lambda header: b"    -1" + decode(header[1]).text.encode(), data)
    data = re.sub(rb"    -1 +(?=\r?\n)", b"    -1", data)
    return data if b"    58b" in data else re.sub(rb"[Dd](?=[-+]\d\d)(?<=\d{5}.)", b"E", data)


def _is_time_record(header: dict[str, Any]) -> bool:
    timed = header["abscissa_spec_data_type"] in (_UNKNOWN_AXIS, _TIME_AXIS)
    timed = timed and "hz" not in header["abscissa_axis_units_lab"].lower()
    kind = header["func_type"] in (_GENERAL, _TIME_RESPONSE)
    return bool(timed and kind and header["ord_data_type"] in (_SINGLE, _DOUBLE))


def _series(record: dict[str, Any]) -> Series:
    if record["binary"] and record["fp_format"] != _IEEE:
        raise InputError("holds DEC or IBM floating point, which is not read; export it as ASCII")
    count, found = record["num_pts"], len(record["data"])
    if count < 0 or not 0 <= found - count < 6:  # the last line may be filled up with zeros
        raise damaged(_FORMAT, f"a dataset promises {count} values and has {found}")
    unit_s = words.seconds_in(record["abscissa_axis_units_lab"]) or 1.0
    direction = _DIRECTIONS.get(abs(record["rsp_dir"]), "")
    sign = "-" if record["rsp_dir"] < 0 else "+"
    point = f"{record['rsp_node']}{sign + direction if direction else ''}"
    labels = [_label(record[key]) for key in ("id1", "rsp_ent_name")]
    name, *aliases = [*filter(None, labels), point]
    unit = _label(record["ordinate_axis_units_lab"])
    series = Series(name, Array.of(record["data"][:count]), unit=unit, aliases=tuple(aliases))
    series = replace(series, started_at=stated_moment(record["id3"].strip()))
    if not record["abscissa_spacing"]:
        time_vector = TimeVector.fit(Array.of(record["x"][:count]), unit_s)
        flaw = f'the times of "{name}" do not rise; export it at one fixed sample rate'
        return replace(series, time_vector=time_vector, flaw="" if time_vector else flaw)
    step = record["abscissa_inc"]
    rate_hz = ClockFit(step, 0.0, _PRECISION).rate_hz(unit_s) if 0 < step < np.inf else None
    return replace(series, rate_hz=rate_hz, start_s=record["abscissa_min"] * unit_s)


def _label(text: str) -> str:
    return "" if text.upper() == "NONE" else text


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
    values = np.concatenate([part.values.part(0, part.values.length) for part in parts])
    return replace(parts[0], values=Array.of(values), gaps=gaps)


def _named_apart(series: Sequence[Series]) -> list[Series]:
    """Many programs give every record one title, and tell them apart by point and direction."""
    names = [one.name for one in series]
    return [
        replace(one, name=f"{one.name} {one.aliases[-1]}", aliases=(one.name, *one.aliases))
        if names.count(one.name) > 1 and one.aliases
        else one
        for one in series
    ]

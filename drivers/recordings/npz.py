"""NumPy archives: the monitor's own captures, and others, whose arrays are read as MATLAB's are."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.recordings.arrays import Array, Series, recording_of
from drivers.recordings.base import (
    MAX_LOADED_BYTES,
    Recording,
    check_loaded_size,
    damage_reported,
    damaged,
)
from drivers.recordings.dates import moment, stated_moment
from drivers.recordings.matlab.variables import check_variable_count, find_series

_FORMAT = "NumPy archive"
_CAPTURE = "statorwatch capture"
_VERSION = 1


def load(path: Path) -> Recording:
    with damage_reported(_FORMAT), path.open("rb") as raw, np.load(raw) as file:
        size = sum(member.file_size for member in file.zip.infolist())
        check_loaded_size(size, MAX_LOADED_BYTES, "a NumPy archive", "save a shorter stretch")
        if "version" in file and "channels" in file and file["version"] > _VERSION:
            raise InputError("was captured by a newer statorwatch; upgrade")
        if {"version", "rate_hz", "channels", "scales", "samples"} <= file.keys():
            return _capture(file)
        check_variable_count(len(file))
        arrays = {name: _array(file, name) for name in file}
        numbers = {name: array for name, array in arrays.items() if array.dtype.kind in "fiu"}
        return recording_of(_FORMAT, find_series(numbers))


def _array(file: Any, name: str) -> Any:
    try:
        return np.asarray(file[name])
    except ValueError as error:  # Python objects are never unpickled
        raise InputError(f'"{name}" is not a plain array; save only arrays of numbers') from error


def _capture(file: Any) -> Recording:
    """A config's channels, in input units."""
    rate_hz, samples = float(file["rate_hz"]), file["samples"]
    names, scales = file["channels"].tolist(), file["scales"].astype(float).tolist()
    if samples.ndim != 2 or not len(names) == len(scales) == len(samples):
        raise damaged(_CAPTURE, "its samples do not match its channels")
    if not 0 < rate_hz < np.inf:
        raise damaged(_CAPTURE, "it has no sample rate")
    series = [Series(str(n), Array.of(x), rate_hz) for n, x in zip(names, samples, strict=True)]
    recording = recording_of(_CAPTURE, series)
    signals = [replace(s, scale=x) for s, x in zip(recording.signals, scales, strict=True)]
    ended_at = stated_moment(str(file.get("at", "")))
    started_at = moment(ended_at, -samples.shape[1] / rate_hz) if ended_at else None
    return replace(recording, signals=signals, by_channel_name=True, started_at=started_at)

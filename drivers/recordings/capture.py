"""The monitor's own captures: NumPy archives of a config's channels, in input units."""

from dataclasses import replace
from pathlib import Path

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
from drivers.recordings.foreign import not_read

_FORMAT = "statorwatch capture"
_VERSION = 1


def load(path: Path) -> Recording:
    with damage_reported(_FORMAT), path.open("rb") as raw, np.load(raw) as file:
        size = sum(member.file_size for member in file.zip.infolist())
        check_loaded_size(size, MAX_LOADED_BYTES, "a capture", "capture a shorter stretch")
        if "version" in file and "channels" in file and file["version"] > _VERSION:
            raise InputError("was captured by a newer statorwatch; upgrade")
        if not {"version", "rate_hz", "channels", "scales", "samples"} <= file.keys():
            raise not_read("a NumPy archive (.npz) other than the monitor's own captures")
        rate_hz, samples = float(file["rate_hz"]), file["samples"]
        names, scales = file["channels"].tolist(), file["scales"].astype(float).tolist()
        if samples.ndim != 2 or not len(names) == len(scales) == len(samples):
            raise damaged(_FORMAT, "its samples do not match its channels")
        if not 0 < rate_hz < np.inf:
            raise damaged(_FORMAT, "it has no sample rate")
        series = [Series(str(n), Array.of(x), rate_hz) for n, x in zip(names, samples, strict=True)]
        recording = recording_of(_FORMAT, series)
    signals = [replace(s, scale=x) for s, x in zip(recording.signals, scales, strict=True)]
    return replace(recording, signals=signals, by_channel_name=True)

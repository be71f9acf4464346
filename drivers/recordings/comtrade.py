"""COMTRADE (IEEE C37.111): a .cfg with its .dat, or one .cff.

The `comtrade` package reads the configuration. The samples are streamed here, because the
package loads them whole and fills a short file up with zeros.
"""

import re
from collections.abc import Iterator, Sequence
from io import TextIOWrapper
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from drivers.errors import InputError, require
from drivers.recordings.arrays import FIT_SAMPLES
from drivers.recordings.base import (
    CHUNK_SAMPLES,
    MAX_LINE_CHARS,
    Chunk,
    Floats,
    Recording,
    Signal,
    check_signal_count,
    damage_reported,
    truncated,
)
from drivers.recordings.clock import fit_clock, split_at_holes
from drivers.recordings.text.lines import encoding_of

_MAX_CONFIG_BYTES = 2_000_000
_SECTION = re.compile(rb"(?i)--- *file type: *(\w+)[^\r\n]*---[ \t]*(\r\n|\n|\r)")
# Each kind of data file: its type of value, and the value that marks a missing sample.
_KINDS = {
    "ASCII": ("", 99999.0),
    "BINARY": ("<i2", -(2.0**15)),
    "BINARY32": ("<i4", -(2.0**31)),
    "FLOAT32": ("<f4", float(np.finfo(np.float32).min)),
}


class _Data(NamedTuple):
    path: Path
    offset: int


def load(path: Path) -> Recording:
    text, data = _parts(path)
    cfg = _configuration(text)
    channels, samples = cfg.analog_channels, cfg.sample_rates[-1][1]
    rates = list(dict.fromkeys(rate for rate, _ in cfg.sample_rates))
    gains = np.array([[channel.a] for channel in channels])
    offsets = np.array([[channel.b] for channel in channels])
    marker = _KINDS[cfg.ft.upper()][1]  # a true value in a channel whose range goes beyond it
    missing = np.array([[np.nan if c.cmin < marker < c.cmax else marker] for c in channels])
    if not channels or samples < 1:
        raise InputError("holds no analogue samples; export it with its current channels")

    def rows(indices: Sequence[int]) -> Iterator[Chunk]:
        """With the time stamp as the first row."""
        chosen = list(indices)
        for table in _tables(data, cfg, samples):
            values = table[1:][chosen]
            values[values == missing[chosen]] = np.nan
            yield Chunk(np.vstack([table[:1], values * gains[chosen] + offsets[chosen]]))

    first = next(rows(range(len(channels)))).samples[1:, 0]
    rate_hz, clock, flaw = None, None, ""
    if len(rates) > 1:
        listed = " then ".join(f"{rate:g} Hz" for rate in rates)
        flaw = f"its sample rate changes ({listed}); export the part with one rate"
    elif rates[0] > 0:
        rate_hz = rates[0]
    else:
        head = islice(rows([]), FIT_SAMPLES // _rows_at_once(cfg))
        times = np.concatenate([chunk.samples[0] for chunk in head])
        clock = fit_clock(times)
        if clock and clock.keeps_time(times, clock.holes(times)) and cfg.timemult > 0:
            rate_hz = clock.rate_hz(cfg.time_base * cfg.timemult)
        else:
            clock = None
            flaw = "its time stamps are uneven or missing; export it at one fixed sample rate"

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        if clock:
            return split_at_holes(rows(indices), clock)
        return (Chunk(chunk.samples[1:]) for chunk in rows(indices))

    signals = [
        Signal(channel.name or f"channel {channel.n}", float(value), samples, rate_hz, channel.uu)
        for channel, value in zip(channels, first, strict=True)
    ]
    notes = []
    if any(
        channel.pors.lower() == "s" and channel.primary != channel.secondary for channel in channels
    ):
        notes.append(
            "values are secondary ones; put the transformer's ratio in each channel's scale"
        )
    return Recording("COMTRADE", signals, read, notes, flaw)


def _parts(path: Path) -> tuple[str, _Data]:
    """The configuration's text, and where the samples are."""
    with path.open("rb") as file:
        start = file.read(_MAX_CONFIG_BYTES)
    if _SECTION.search(start[:100]):
        sections = _SECTION.finditer(start)
        first, *rest = list(islice(sections, 4))
        samples = next((section for section in rest if section[1].upper() == b"DAT"), None)
        if samples is None:
            raise truncated("it has no DAT section")
        return _decoded(start[first.end() : rest[0].start()]), _Data(path, samples.end())
    config, data = (
        (_partner(path, ".cfg"), path)
        if path.suffix.lower() == ".dat"
        else (path, _partner(path, ".dat"))
    )
    with config.open(encoding=encoding_of(config), errors="replace") as text:
        return text.read(_MAX_CONFIG_BYTES), _Data(data, 0)


def _decoded(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _partner(path: Path, suffix: str) -> Path:
    for candidate in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.is_file():
            return candidate
    raise InputError(
        f"a COMTRADE record needs {path.with_suffix(suffix).name} beside it; copy that file too"
    )


def _configuration(text: str) -> Any:
    cfg = require("comtrade", "formats").Cfg(ignore_warnings=True)
    lines = text.splitlines()
    with damage_reported("COMTRADE"):
        analog, status = (int(count.strip()[:-1]) for count in lines[1].split(",")[1:3])
        check_signal_count(analog)
        if analog + status > len(lines):
            raise truncated(f"it promises {analog + status} channels in {len(lines)} lines")
        cfg.read("\n".join(lines))
        if cfg.ft.upper() not in _KINDS or not cfg.sample_rates:
            raise ValueError(f'its data file type is "{cfg.ft}"')
    return cfg


def _rows_at_once(cfg: Any) -> int:
    return int(
        min(CHUNK_SAMPLES, 16 * CHUNK_SAMPLES // (2 + cfg.analog_count + cfg.status_count) + 1)
    )


def _tables(data: _Data, cfg: Any, samples: int) -> Iterator[Floats]:
    """Rows of time stamps and raw analogue values."""
    done = 0
    with data.path.open("rb") as file:
        file.seek(data.offset)
        for table in (_ascii if cfg.ft.upper() == "ASCII" else _binary)(file, cfg):
            numbers = table[0]
            if not done and len(numbers) > 2 and np.mean(np.diff(numbers) == 1) < 0.5:
                raise InputError(
                    f"the samples in {data.path.name} are not numbered in order, so they do not "
                    "match the configuration; export the record again"
                )
            done += table.shape[1]
            if done > samples:
                raise InputError(
                    f"{data.path.name} holds more than the {samples} samples that the "
                    "configuration gives; export the record again"
                )
            yield table[1:]
    if done < samples:
        raise truncated(f"{data.path.name} holds {done} of {samples} samples")


def _binary(file: BinaryIO, cfg: Any) -> Iterator[Floats]:
    row = np.dtype(
        [
            ("number_and_time", "<u4", (2,)),
            ("values", _KINDS[cfg.ft.upper()][0], (cfg.analog_count,)),
            ("status", "<u2", (-(-cfg.status_count // 16),)),
        ]
    )
    while len(raw := file.read(_rows_at_once(cfg) * row.itemsize)) >= row.itemsize:
        table = np.frombuffer(raw, row, len(raw) // row.itemsize)
        yield np.vstack([table["number_and_time"].T, table["values"].T], dtype=np.float64)


def _ascii(file: BinaryIO, cfg: Any) -> Iterator[Floats]:
    text = TextIOWrapper(file, "utf-8-sig", "replace")
    lines = (line.strip("\x1a \t\n") for line in iter(lambda: text.readline(MAX_LINE_CHARS), ""))
    filled = filter(None, lines)
    while batch := list(islice(filled, _rows_at_once(cfg))):
        if batch[-1].count(",") < 1 + cfg.analog_count + cfg.status_count:
            raise truncated(f'the row "{batch[-1][:60]}" lacks values')
        complete = re.sub(r", *(?=,|$)", ",nan", "\n".join(batch), flags=re.MULTILINE)
        with damage_reported("COMTRADE"):
            columns = range(2 + cfg.analog_count)
            table = np.loadtxt(complete.split("\n"), delimiter=",", usecols=columns, ndmin=2)
        yield table.T

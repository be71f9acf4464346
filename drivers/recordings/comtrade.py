"""COMTRADE (IEEE C37.111): a .cfg with its .dat, or one .cff.

The `comtrade` package reads the configuration. The samples are streamed here, because the
package loads them whole and fills a short file up with zeros.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import TextIOWrapper
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from drivers.errors import InputError
from drivers.recordings.arrays import FIT_SAMPLES
from drivers.recordings.base import (
    CHUNK_SAMPLES,
    MAX_LINE_CHARS,
    Chunk,
    Floats,
    Recording,
    Signal,
    damaged,
    truncated,
)
from drivers.recordings.clock import Clock, fit_clock, split_at_holes
from drivers.recordings.comtrade_config import configuration
from drivers.recordings.text.lines import encoding_of
from drivers.recordings.words import decoded

_RATES_AGREE = 0.02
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
    cfg, notes = configuration(text, _KINDS)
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
        for table in _unwrapped(_tables(data, cfg, samples, notes)):
            values = table[1:][chosen]
            values[values == missing[chosen]] = np.nan
            yield Chunk(np.vstack([table[:1], values * gains[chosen] + offsets[chosen]]))

    first = next(rows(range(len(channels)))).samples[1:, 0]
    head = islice(rows([]), FIT_SAMPLES // _rows_at_once(cfg))
    clock = _clock(np.concatenate([chunk.samples[0] for chunk in head]), cfg)
    stamped_hz = clock.rate_hz(cfg.time_base * cfg.timemult) if clock else None
    rate_hz, flaw = stamped_hz, ""
    if len(rates) > 1:
        listed = " then ".join(f"{rate:g} Hz" for rate in rates)
        rate_hz, clock = None, None
        flaw = f"its sample rate changes ({listed}); export the part with one rate"
    elif 0 < rates[0] < np.inf:
        rate_hz = rates[0]
        if stamped_hz and abs(stamped_hz / rate_hz - 1) > _RATES_AGREE:
            notes.append(f"its time stamps give {stamped_hz:g} Hz; the stated rate is used")
        elif not clock:
            notes.append("its time stamps are uneven or missing; the stated rate is used")
    elif not clock:
        flaw = "its time stamps are uneven or missing; export it at one fixed sample rate"

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        if clock:
            return split_at_holes(rows(indices), clock)
        return (Chunk(chunk.samples[1:]) for chunk in rows(indices))

    signals = [
        Signal(c.name or f"channel {c.n}", float(x), samples, rate_hz, c.uu, start_s=1e-6 * c.skew)
        for c, x in zip(channels, first, strict=True)
    ]
    if any(
        channel.pors.lower() == "s" and channel.primary != channel.secondary for channel in channels
    ):
        notes.append(
            "values are secondary ones; put the transformer's ratio in each channel's scale"
        )
    return Recording("COMTRADE", signals, read, notes, flaw)


def _clock(times: Floats, cfg: Any) -> Clock | None:
    """None unless the stamps keep time. Beside a stated rate, they must also never go back."""
    if cfg.sample_rates[0][0] > 0 and (np.diff(times) < 0).any():
        return None
    clock = fit_clock(times)
    usable = clock and clock.keeps_time(times, clock.holes(times)) and 0 < cfg.timemult < np.inf
    return clock if usable else None


def _unwrapped(tables: Iterator[Floats]) -> Iterator[Floats]:
    """A stamp of 32 bits in microseconds starts again after 71 minutes."""
    last = None
    for table in tables:
        steps = np.diff(table[0], prepend=table[0, 0] if last is None else last)
        table[0] += 2.0**32 * np.cumsum(np.where(steps < -(2.0**31), np.rint(-steps / 2**32), 0))
        last = table[0, -1]
        yield table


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
        return decoded(start[first.end() : rest[0].start()]), _Data(path, samples.end())
    config, data = (
        (_partner(path, ".cfg"), path)
        if path.suffix.lower() == ".dat"
        else (path, _partner(path, ".dat"))
    )
    with config.open(encoding=encoding_of(config), errors="replace") as text:
        return text.read(_MAX_CONFIG_BYTES), _Data(data, 0)


def _partner(path: Path, suffix: str) -> Path:
    for candidate in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.is_file():
            return candidate
    raise InputError(
        f"a COMTRADE record needs {path.with_suffix(suffix).name} beside it; copy that file too"
    )


def _rows_at_once(cfg: Any) -> int:
    return int(
        min(CHUNK_SAMPLES, 16 * CHUNK_SAMPLES // (2 + cfg.analog_count + cfg.status_count) + 1)
    )


def _tables(data: _Data, cfg: Any, samples: int, notes: list[str]) -> Iterator[Floats]:
    """Rows of time stamps and raw analogue values."""

    def note(text: str) -> None:
        if text not in notes:
            notes.append(text)

    done, is_text = 0, cfg.ft.upper() == "ASCII"
    with data.path.open("rb") as file:
        file.seek(data.offset)
        for table in (_ascii if is_text else _binary)(file, cfg):
            numbers = table[0, :samples]
            if not done and len(numbers) > 2 and np.mean(np.diff(numbers) == 1) < 0.5:
                # The numbers are the only sign that binary rows are cut at the right places,
                # unless the file is exactly as long as those rows make it.
                size = data.path.stat().st_size - data.offset
                if not is_text and not 0 <= size - samples * _row(cfg).itemsize <= 2:
                    raise InputError(
                        f"the samples in {data.path.name} are not numbered in order, so they do "
                        "not match the configuration; export the record again"
                    )
                note("its samples are not numbered in order, and are read as they stand")
            if done < samples:
                yield table[1:, : samples - done]
            done += table.shape[1]
            if done > samples:
                note(f"what follows the {samples} samples that the configuration gives is left out")
                return
    if done < samples:
        raise truncated(f"{data.path.name} holds {done} of {samples} samples")


def _row(cfg: Any) -> np.dtype[Any]:
    return np.dtype(
        [
            ("number_and_time", "<u4", (2,)),
            ("values", _KINDS[cfg.ft.upper()][0], (cfg.analog_count,)),
            ("status", "<u2", (-(-cfg.status_count // 16),)),
        ]
    )


def _binary(file: BinaryIO, cfg: Any) -> Iterator[Floats]:
    row = _row(cfg)
    while len(raw := file.read(_rows_at_once(cfg) * row.itemsize)) >= row.itemsize:
        table = np.frombuffer(raw, row, len(raw) // row.itemsize)
        yield np.vstack([table["number_and_time"].T, table["values"].T], dtype=np.float64)


def _ascii(file: BinaryIO, cfg: Any) -> Iterator[Floats]:
    text = TextIOWrapper(file, "utf-8-sig", "replace")
    lines = (line.strip("\x1a \t\n") for line in iter(lambda: text.readline(MAX_LINE_CHARS), ""))
    filled = filter(None, lines)
    commas = None
    while batch := list(islice(filled, _rows_at_once(cfg))):
        # Status values may be left out, if they are from the first row on.
        commas = commas or 1 + cfg.analog_count + min(
            cfg.status_count, max(0, batch[0].count(",") - 1 - cfg.analog_count)
        )
        if batch[-1].count(",") < commas:
            raise truncated(f'the row "{batch[-1][:60]}" lacks values')
        complete = re.sub(r"(^|,) *(?=,|$)", r"\1nan", "\n".join(batch), flags=re.MULTILINE)
        yield _parsed(complete.split("\n"), 2 + cfg.analog_count).T


def _parsed(rows: list[str], width: int) -> Floats:
    try:
        return np.loadtxt(rows, delimiter=",", usecols=range(width), ndmin=2, comments=None)
    except ValueError:
        table = np.full((len(rows), width), np.nan)
    for values, row in zip(table, rows, strict=True):
        cells = row.split(",")
        with suppress(ValueError):  # the samples can do without their numbers and stamps
            values[1] = float(cells[1]) if len(cells) > 1 else np.nan
        try:
            values[2:] = [float(cells[column]) for column in range(2, width)]
        except (ValueError, IndexError) as error:
            raise damaged("COMTRADE", f'the row "{row[:60]}" lacks a number') from error
    return table

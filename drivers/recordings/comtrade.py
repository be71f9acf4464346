"""COMTRADE (IEEE C37.111): a .cfg with its .dat, or one .cff, loaded whole by `comtrade`.

The package stops at any flaw in a configuration, though recorders often leave fields blank, so it
is given a mended one. It also fills a short data file up with zeros, so the rows are counted here.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from drivers.encoding import decode
from drivers.errors import InputError, require
from drivers.recordings.arrays import FIT_SAMPLES
from drivers.recordings.base import (
    CHUNK_SAMPLES,
    MAX_LOADED_BYTES,
    MAX_PARSED_BYTES,
    Chunk,
    Floats,
    Recording,
    Signal,
    check_loaded_size,
    check_signal_count,
    damage_reported,
    damaged,
    truncated,
)
from drivers.recordings.clock import ClockFit, fit_clock, split_at_holes
from drivers.recordings.dates import stated_moment

_FORMAT = "COMTRADE"
_TOO_LARGE = ("a COMTRADE record", "export a shorter part, or fewer channels")
_RATES_AGREE = 0.02
_SECTION = re.compile(rb"(?i)--- *file type: *(\w+)[^\r\n]*---[ \t]*(\r\n|\n|\r)")
_VALUE_BYTES = {"ASCII": 0, "BINARY": 2, "BINARY32": 4, "FLOAT32": 4}  # by type of data file
# What marks a missing sample, unless a channel's range goes beyond it. The package knows the rest.
_MISSING = {"ASCII": 99999.0, "FLOAT32": float(np.finfo(np.float32).min)}
# The numbers in an analogue channel's line: position, name, and what stands in for a flawed one.
_ANALOGUE = (
    (5, "multiplier", None),
    (6, "offset", None),
    (7, "skew", None),
    (8, "minimum", "0"),
    (9, "maximum", "0"),
    (10, "primary rating", "1"),
    (11, "secondary rating", "1"),
)
_STAMP = r"\d\d?/\d\d?/\d{2,4} *, *\d\d?:\d\d:\d\d?(\.\d+)?"


@dataclass(frozen=True)
class _Configuration:
    channels: list[str]  # the analogue ones' lines, mended
    status_count: int
    rates_hz: list[float]
    samples: int
    kind: str  # of data file
    stamp_unit_s: float
    of_1991: bool
    started_at: datetime | None


def load(path: Path) -> Recording:
    text, data, data_name = _parts(path)
    config, notes = _configuration(text)
    if not config.channels or config.samples < 1:
        raise InputError("holds no analogue samples; export it with its current channels")
    record = _record(config, data, data_name, notes)
    channels, stamps = record.cfg.analog_channels, _stamps(record)
    rate_hz, clock, flaw = _timing(config, stamps[:FIT_SAMPLES], notes)

    def chunks(rows: Sequence[Floats]) -> Iterator[Chunk]:
        for start in range(0, config.samples, CHUNK_SAMPLES):
            yield Chunk(np.stack([row[start : start + CHUNK_SAMPLES] for row in rows]))

    def read(indices: Sequence[int]) -> Iterator[Chunk]:
        rows = [record.analog[index] for index in indices]
        return split_at_holes(chunks([stamps, *rows]), clock) if clock else chunks(rows)

    signals = [
        Signal(
            c.name or f"channel {c.n}", float(x[0]), len(x), rate_hz, c.uu, start_s=1e-6 * c.skew
        )
        for c, x in zip(channels, record.analog, strict=True)
    ]
    if any(c.pors.lower() == "s" and c.primary != c.secondary for c in channels):
        notes.append(
            "values are secondary ones; put the transformer's ratio in each channel's scale"
        )
    return Recording(_FORMAT, signals, read, notes, flaw, started_at=config.started_at)


def _parts(path: Path) -> tuple[str, bytes, str]:
    """The configuration's text, the samples, and the name of the file that holds those."""
    content = _content(path)
    if _SECTION.search(content[:100]):
        first, *rest = islice(_SECTION.finditer(content), 4)
        samples = next((section for section in rest if section[1].upper() == b"DAT"), None)
        if samples is None:
            raise truncated("it has no DAT section")
        text = decode(content[first.end() : rest[0].start()]).text
        return text, content[samples.end() :], path.name
    if path.suffix.lower() == ".dat":
        return decode(_content(_partner(path, ".cfg"))).text, content, path.name
    data = _partner(path, ".dat")
    return decode(content).text, _content(data), data.name


def _content(path: Path) -> bytes:
    check_loaded_size(path.stat().st_size, MAX_PARSED_BYTES, *_TOO_LARGE)
    return path.read_bytes()


def _partner(path: Path, suffix: str) -> Path:
    for candidate in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.is_file():
            return candidate
    raise InputError(
        f"a COMTRADE record needs {path.with_suffix(suffix).name} beside it; copy that file too"
    )


def _record(config: _Configuration, data: bytes, name: str, notes: list[str]) -> Any:
    """The package's `Comtrade`, whose `time` holds the stamps as if they were microseconds."""
    is_text = config.kind == "ASCII"
    rows = (_ascii_rows if is_text else _binary_rows)(config, data, name, notes)
    analogue, status = len(config.channels), 0 if is_text else config.status_count
    check_loaded_size(config.samples * (8 * analogue + 4 * status), MAX_LOADED_BYTES, *_TOO_LARGE)
    # The year decides the package's mark for a missing sample. In text of 1991 that is an empty
    # cell, which leaves 99999 to be judged below against the channel's range.
    year = 1991 if is_text or config.of_1991 else 1999
    lines = [f",,{year}", f"{analogue + status},{analogue}A,{status}D", *config.channels]
    lines += ["1,,,,0"] * status
    # With no rate the package gives the stamps, which show pauses; NaN where one is missing.
    lines += ["0", "0", f"nan,{config.samples}", "", "", config.kind]
    record = require("comtrade", "formats").Comtrade(
        ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True
    )
    with damage_reported(_FORMAT), np.errstate(all="ignore"):
        record.read("\n".join(lines), rows)
    mark = _MISSING.get(config.kind, np.nan)
    for channel, values in zip(record.cfg.analog_channels, record.analog, strict=True):
        if channel.a and not channel.cmin < mark < channel.cmax:
            values[values == channel.a * mark + channel.b] = np.nan
    if config.of_1991 and config.kind == "BINARY" and any(np.isnan(x).any() for x in record.analog):
        notes.append("samples of FFFF (-1) are taken as missing, as in the standard of 1991")
    return record


def _ascii_rows(config: _Configuration, data: bytes, name: str, notes: list[str]) -> list[str]:
    rows = re.sub("[ \t\x1a]", "", decode(data).text).split()
    _check_count(config, len(rows), name, notes)
    del rows[config.samples :]
    # Status values may be left out, if they are from the first row on.
    least = 1 + len(config.channels)
    if rows[-1].count(",") < max(least, min(least + config.status_count, rows[0].count(","))):
        raise truncated(f'the row "{rows[-1][:60]}" lacks values')
    numbers = (row.partition(",")[0] for row in rows[:CHUNK_SAMPLES])
    _in_order(np.array([float(n) if n.isdecimal() else np.nan for n in numbers]), notes)
    return ["0," + row.partition(",")[2] for row in rows]  # the package needs a whole number


def _binary_rows(config: _Configuration, data: bytes, name: str, notes: list[str]) -> bytes:
    """A row holds its number and stamp in 8 bytes, the values, and 16 status bits to a word."""
    size = 8 + len(config.channels) * _VALUE_BYTES[config.kind] + 2 * -(-config.status_count // 16)
    count = min(len(data) // size, config.samples)
    numbers = np.ndarray(count, "<u4", data, strides=size).astype(float)
    # The numbers are the only sign that the rows are cut at the right places, unless the file is
    # exactly as long as those rows make it.
    if not _in_order(numbers, notes) and not 0 <= len(data) - config.samples * size <= 2:
        raise InputError(
            f"the samples in {name} are not numbered in order, so they do "
            "not match the configuration; export the record again"
        )
    _check_count(config, len(data) // size, name, notes)
    return data


def _in_order(numbers: Floats, notes: list[str]) -> bool:
    if len(numbers) > 2 and np.mean(np.diff(numbers) == 1) < 0.5:
        notes.append("its samples are not numbered in order, and are read as they stand")
        return False
    return True


def _check_count(config: _Configuration, count: int, name: str, notes: list[str]) -> None:
    if count < config.samples:
        raise truncated(f"{name} holds {count} of {config.samples} samples")
    if count > config.samples:
        notes.append(
            f"what follows the {config.samples} samples that the configuration gives is left out"
        )


def _stamps(record: Any) -> Floats:
    """As the file has them, but unwrapped: 32 bits of microseconds start again after 71 minutes."""
    stamps: Floats = np.round(record.time / record.time_base, 3)
    steps = np.diff(stamps, prepend=stamps[0])
    stamps += 2.0**32 * np.cumsum(np.where(steps < -(2.0**31), np.rint(-steps / 2**32), 0))
    return stamps


def _timing(
    config: _Configuration, stamps: Floats, notes: list[str]
) -> tuple[float | None, ClockFit | None, str]:
    """The rate, the stamps' clock if they keep time, and why the record cannot be analysed."""
    stated_hz, *others = dict.fromkeys(config.rates_hz)
    if others:
        listed = " then ".join(f"{rate:g} Hz" for rate in (stated_hz, *others))
        return None, None, f"its sample rate changes ({listed}); export the part with one rate"
    clock = fit_clock(stamps) if config.stamp_unit_s > 0 else None
    goes_back = stated_hz > 0 and (np.diff(stamps) < 0).any()
    if not clock or goes_back or not clock.keeps_time(stamps, clock.holes(stamps)):
        uneven = "its time stamps are uneven or missing"
        if stated_hz <= 0:
            return None, None, f"{uneven}; export it at one fixed sample rate"
        notes.append(f"{uneven}; the stated rate is used")
        return stated_hz, None, ""
    stamped_hz = clock.rate_hz(config.stamp_unit_s)
    if stated_hz > 0 and abs(stamped_hz / stated_hz - 1) > _RATES_AGREE:
        notes.append(f"its time stamps give {stamped_hz:g} Hz; the stated rate is used")
    return stated_hz if stated_hz > 0 else stamped_hz, clock, ""


def _configuration(text: str) -> tuple[_Configuration, list[str]]:
    """And a note of its flaws."""
    lines = _ConfigLines(text)
    station = lines.take().split(",")
    of_1991 = len(station) < 3 or station[-1].strip() == "1991"
    counts = re.fullmatch(r"(?i)[^,]*, *(\d{1,9}) *A *, *(\d{1,9}) *D[ ,]*", lines.take())
    if not counts:
        raise lines.wrong("the numbers of channels, such as 6,4A,2D")
    analogue, status = int(counts[1]), int(counts[2])
    check_signal_count(analogue)
    channels = [_channel(lines, number) for number in range(1, analogue + 1)]
    for _ in range(status):
        lines.take()
    lines.number(lines.take() or "0", "line frequency", "0")
    rates_hz, samples = _rates(lines)
    start, trigger = _stamp(lines), _stamp(lines)
    # The samples are stamped in nanoseconds if a date's seconds have more than six decimals.
    unit_s = 1e-9 if re.search(r":\d+\.\d{7}", f"{start} {trigger}") else 1e-6
    started_at = stated_moment(re.sub(" *, *", " ", start), "mdy" if of_1991 else "dmy")
    if (kind := lines.take().upper()) not in _VALUE_BYTES:
        raise lines.wrong("the type of data file, such as ASCII or BINARY")
    if not of_1991 and lines.left:
        unit_s *= float(lines.number(lines.take() or "1", "time multiplier", "0"))
        if started_at and lines.left:
            started_at -= _ahead_of_utc(lines.take())
    listed = ", ".join(f"the {name} on line {line}" for name, line in lines.flaws.items())
    notes = [f"no sample depends on what is flawed in it: {listed}"] if listed else []
    config = _Configuration(channels, status, rates_hz, samples, kind, unit_s, of_1991, started_at)
    return config, notes


class _ConfigLines:
    def __init__(self, text: str) -> None:
        self.flaws: dict[str, int] = {}  # the first line with each
        self._lines = re.split(r"\r*\n|\r", text.rstrip("\x1a \r\n"))
        self._taken = 0

    @property
    def left(self) -> int:
        return len(self._lines) - self._taken

    def take(self) -> str:
        if not self.left:
            raise truncated(f"its configuration ends at line {self._taken}")
        self._taken += 1
        return self._lines[self._taken - 1].strip()

    def flawed(self, name: str) -> None:
        self.flaws.setdefault(name, self._taken)

    def wrong(self, expected: str) -> Exception:
        line = self._lines[self._taken - 1][:60]
        return damaged(_FORMAT, f'line {self._taken}, "{line}", should give {expected}')

    def number(self, cell: str, name: str, otherwise: str | None = None) -> str:
        try:
            if math.isfinite(float(cell)):
                return cell
        except ValueError:
            pass
        if otherwise is None:
            raise self.wrong(f"a number as the {name}")
        self.flawed(name)
        return otherwise


def _channel(lines: _ConfigLines, number: int) -> str:
    cells = [cell.strip() for cell in lines.take().split(",")]
    if len(cells) < 6:
        raise lines.wrong("an analogue channel")
    cells = (cells + ["0"] * 13)[:13]
    if not cells[0].isdecimal():
        lines.flawed("channel number")
        cells[0] = str(number)
    cells[6:8] = [cell or "0" for cell in cells[6:8]]
    for position, name, otherwise in _ANALOGUE:
        cells[position] = lines.number(cells[position], name, otherwise)
    return ",".join(cells)


def _rates(lines: _ConfigLines) -> tuple[list[float], int]:
    """And the number of samples."""
    if not (count := lines.take()).isdecimal() or len(count) > 9:
        raise lines.wrong("the number of sample rates")
    rates_hz = []
    for _ in range(max(1, int(count))):
        rate, last = [*lines.take().split(","), ""][:2]
        samples = int(float(lines.number(last, "last sample")))
        rates_hz.append(float(lines.number(rate, "sample rate")))
    return rates_hz, samples


def _stamp(lines: _ConfigLines) -> str:
    line = lines.take()
    if not re.fullmatch(_STAMP, line) or re.match(r"0+/|\d+/0+/", line):
        lines.flawed("date")
    return line


def _ahead_of_utc(line: str) -> timedelta:
    """From the time code of 2013, such as "-5h30,-5h30"."""
    if not (code := re.match(r"([-+]?)(\d\d?)(?:h(\d\d)?)? *,", line)):
        return timedelta()
    return int(f"{code[1]}1") * timedelta(hours=int(code[2]), minutes=int(code[3] or 0))

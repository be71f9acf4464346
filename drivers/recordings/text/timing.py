"""The time in a text file: its sample rate, when each signal begins, and its segments."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.base import Chunk, Floats
from drivers.recordings.clock import ClockFit, fit_clock, tidy
from drivers.recordings.dates import DATE, Stamps
from drivers.recordings.text.cells import Row, number_and_unit
from drivers.recordings.text.columns import Column
from drivers.recordings.text.layout import TextLayout
from drivers.recordings.text.settings import StatedRate, stated_rates

_MAX_RATE_ERROR = 0.05
_DAY_S = 86400.0
_STAMP_PERIODS = (3600.0, _DAY_S)
_COUNTER_PERIODS = (2.0**8, 2.0**16, 2.0**24, 2.0**32)
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_UNIX_TIME_S = (0.9e9, 4.2e9)  # the years 1998 to 2103
_SPREADSHEET_DAYS = (36_000, 73_000)
_OFFSET_KEYS = r"x0|t0|(h|x|time|horizontal)[ _]?offset|skew|start[ _]?time"
_CLOCK_KEYS = r"time|start[ _]?time"
_CLOCK_JITTER_S = 0.1  # how late a computer may stamp a segment whose offset follows on


@dataclass(frozen=True)
class TextTiming:
    rate_hz: float | None
    clock: ClockFit | None = None
    notes: list[str] = field(default_factory=list)
    flaw: str = ""  # why the samples cannot be analysed
    first_time_s: float = 0.0  # as in `Signal`


def unwrapped(chunks: Iterable[Chunk], layout: TextLayout) -> Iterator[Chunk]:
    """Makes the first row one rising time: past midnight, a counter's end, or split seconds."""
    assert layout.time is not None
    periods = _STAMP_PERIODS if layout.time.stamped else _COUNTER_PERIODS * layout.time.whole
    last, offset = None, 0.0
    for samples, lost in chunks:
        if layout.fraction:
            samples[1] = samples[0] + samples[1] * (words.seconds_in(layout.fraction.name) or 0)
            samples = samples[1:]
        times = samples[0]
        if periods:
            before = np.append(times[0] if last is None else last, times[:-1])
            turns = np.zeros(len(times))
            for period in periods:
                turns[(before < period) & (before - times > 0.99 * period)] = period
            last = times[-1]
            times += offset + np.cumsum(turns)
            offset += turns.sum()
        yield Chunk(samples, lost or None)  # headings that merely come again are no gap here


def find_timing(layout: TextLayout, times: Floats | None) -> TextTiming:
    if layout.time is None or times is None:
        return TextTiming(_agreed(layout.rates))
    name = f'the time column "{layout.time.name}"'
    clock = fit_clock(times)
    if layout.counts:
        return TextTiming(_agreed(layout.rates), clock)
    if clock is None:
        if np.mean(np.append(np.diff(times), 0) < 0) > 0.1:
            raise InputError(f"{name} does not rise; sort the rows with the oldest first")
        return TextTiming(_agreed(layout.rates), notes=[f"{name} is too coarse to give a rate"])
    if clock.precision > _MAX_RATE_ERROR or not clock.keeps_time(times, clock.holes(times)):
        flaw = f"the steps of {name} are uneven; export it at one fixed sample rate"
        return TextTiming(_agreed(layout.rates), flaw=flaw)

    unit_s = layout.unit_s or unit_from_size(times[0], clock.step)
    first = 0.0 if layout.time.stamped else float(times[0])
    for stated in layout.rates:
        for unit in [unit_s] if unit_s else _UNITS_S:
            if abs(stated.hz * clock.step * unit - 1) < 0.02 + clock.precision:
                exact = abs(stated.hz * clock.step * unit - 1) <= clock.precision
                rate_hz = tidy(stated.hz) if exact else clock.rate_hz(unit)
                return TextTiming(rate_hz, clock, first_time_s=first * unit)
    if unit_s is None and layout.rates:
        raise _contradiction(layout.rates[0], name, clock)
    if unit_s is None and (layout.time.whole or layout.time.unit):
        note = f'{name} has no known unit; write one in its heading, as in "time (ms)"'
        return TextTiming(None, clock, [note])
    notes = [] if unit_s else [f"{name} has no unit and is taken as seconds"]
    notes += [
        f'"{stated.text}" on line {stated.line} disagrees with {name}, which is used'
        for stated in layout.rates
    ]
    unit_s = unit_s or 1.0
    return TextTiming(clock.rate_hz(unit_s), clock, notes, first_time_s=first * unit_s)


def unit_from_size(first: float, step: float) -> float | None:
    """Times counted from 1970, or in days from 1900, show their unit by their size."""
    if _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1] and step < 1e-6:
        return _DAY_S
    if first < 2**32 and step >= 1:
        return None  # a microcontroller's ticks grow as large as Unix time
    return next((u for u in _UNITS_S if _UNIX_TIME_S[0] < first * u < _UNIX_TIME_S[1]), None)


def _agreed(rates: list[StatedRate]) -> float | None:
    for other in rates[1:]:
        if abs(other.hz / rates[0].hz - 1) > 0.01:
            raise InputError(
                f'line {rates[0].line} says "{rates[0].text}" and line {other.line} says '
                f'"{other.text}", which disagree; delete the one that is wrong'
            )
    # An interval is often rounded where the rate beside it is not.
    return min((tidy(rate.hz) for rate in rates), key=lambda hz: len(repr(hz)), default=None)


def _contradiction(stated: StatedRate, name: str, clock: ClockFit) -> InputError:
    return InputError(
        f'line {stated.line} says "{stated.text}", but {name} rises by {clock.step:g} a row; '
        'delete that line if it is wrong, or give the column its unit, as in "time (ms)"'
    )


def starts_s(layout: TextLayout) -> list[float]:
    """A row of settings counts only if it has a value over every signal."""
    offsets_s = clocks_s = np.zeros(len(layout.signals))
    for row in layout.above:
        key, unit = words.split_unit(row.cell(0).strip(" :="))
        if re.fullmatch(_CLOCK_KEYS, words.plain(key)) and (found := _clocks_s(row, layout)):
            clocks_s = (np.subtract(found, found[0]) + _DAY_S / 2) % _DAY_S - _DAY_S / 2
        elif re.fullmatch(_OFFSET_KEYS, words.plain(key)) and (
            found := _offsets_s(row, layout, unit)
        ):
            offsets_s = np.array(found)
    if len(layout.own_times) > 1:  # these include the offsets
        offsets_s = np.array([_own_lag_s(layout, signal) for signal in layout.signals])
    return [float(start_s) for start_s in offsets_s + clocks_s]


def _clocks_s(row: Row, layout: TextLayout) -> list[float]:
    stamps = Stamps()
    try:
        return [stamps.seconds(row.cell(signal.index)) for signal in layout.signals]
    except ValueError:
        return []


def _offsets_s(row: Row, layout: TextLayout, unit: str) -> list[float]:
    found = []
    for signal in layout.signals:
        if not (parsed := number_and_unit(row.cell(signal.index))):
            return []
        try:
            value = layout.notation.value(parsed[0])
        except ValueError:
            return []
        found.append(value * (words.seconds_in(parsed[1] or unit) or layout.unit_s or 1.0))
    return found


def _own_lag_s(layout: TextLayout, signal: Column) -> float:
    first = layout.own_times[0]
    own = next((time for time in reversed(layout.own_times) if time.index < signal.index), first)
    lags = own.values - first.values
    lags = lags[np.isfinite(lags)]
    return float(lags.mean()) * (layout.unit_s or 1.0) if len(lags) else 0.0


class Segments:
    def __init__(self, layout: TextLayout) -> None:
        self.samples = 0  # in the present segment
        self._layout = layout
        self._stamps = Stamps()
        self._starts_s = _segment_starts_s(layout.above, self._stamps)

    def begins(self, text: list[Row]) -> bool:
        heading = self._layout.heading.text.strip()
        return any(row.text.strip() == heading for row in text)

    def lost_before(self, text: list[Row]) -> float | None:
        """As in `Chunk`. Unless the file shows that a segment follows on, it is taken not to."""
        layout = self._layout
        before, self._starts_s = self._starts_s, _segment_starts_s(text, self._stamps)
        samples, self.samples = self.samples, 0
        if not layout.rates:
            return 0.0
        rate = layout.rates[0]
        for other in stated_rates(text, layout.notation, None)[:1]:
            if abs(other.hz / rate.hz - 1) > 1e-3:
                raise InputError(
                    f'line {other.line}: "{other.text}" differs from "{rate.text}" on line '
                    f"{rate.line}; put each sample rate in a file of its own"
                )
        keys = before.keys() & self._starts_s.keys()
        missing = {key: (self._starts_s[key] - before[key]) * rate.hz - samples for key in keys}
        # LabVIEW rounds its interval to six decimals.
        slack = 0.5 + samples * min(5e-7 * rate.hz, 1e-3)
        paused = missing.get("clock", 0.0) > slack + _CLOCK_JITTER_S * rate.hz
        if not paused and any(abs(count) <= slack for count in missing.values()):
            return None
        return max([0.0, *missing.values()])


def _segment_starts_s(text: list[Row], stamps: Stamps) -> dict[str, float]:
    starts, date = {}, ""
    for row in text:
        with suppress(ValueError):
            if row.cell(0) == "X0":
                starts["offset"] = float(row.cell(1).replace(",", "."))
            elif row.cell(0) == "Date" and re.fullmatch(DATE, row.cell(1)):
                date = row.cell(1)
            elif row.cell(0) == "Time":
                starts["clock"] = stamps.seconds(f"{date} {row.cell(1)}".strip())
    return starts

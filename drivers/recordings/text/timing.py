"""The sample rate of a text file, from its time column and its settings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.base import Chunk, Floats
from drivers.recordings.clock import Clock, fit_clock, tidy
from drivers.recordings.text.layout import Layout
from drivers.recordings.text.settings import StatedRate

_MAX_RATE_ERROR = 0.05
_DAY_S = 86400.0
_STAMP_PERIODS = (3600.0, _DAY_S)
_COUNTER_PERIODS = (2.0**8, 2.0**16, 2.0**24, 2.0**32)
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_UNIX_TIME_S = (0.9e9, 4.2e9)  # the years 1998 to 2103
_SPREADSHEET_DAYS = (36_000, 73_000)


@dataclass(frozen=True)
class Timing:
    rate_hz: float | None
    clock: Clock | None = None
    notes: list[str] = field(default_factory=list)
    flaw: str = ""  # why the samples cannot be analysed


def unwrapped(chunks: Iterable[Chunk], layout: Layout) -> Iterator[Chunk]:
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


def find_timing(layout: Layout, times: Floats | None) -> Timing:
    if layout.time is None or times is None:
        return Timing(_agreed(layout.rates))
    name = f'the time column "{layout.time.name}"'
    clock = fit_clock(times)
    if layout.counts:
        return Timing(_agreed(layout.rates), clock)
    if clock is None:
        if np.mean(np.append(np.diff(times), 0) < 0) > 0.1:
            raise InputError(f"{name} does not rise; sort the rows with the oldest first")
        return Timing(_agreed(layout.rates), notes=[f"{name} is too coarse to give a rate"])
    if clock.precision > _MAX_RATE_ERROR or not clock.keeps_time(times, clock.holes(times)):
        flaw = f"the steps of {name} are uneven; export it at one fixed sample rate"
        return Timing(_agreed(layout.rates), flaw=flaw)

    unit_s = layout.unit_s or _unit_from_size(times[0], clock.step)
    for stated in layout.rates:
        for unit in [unit_s] if unit_s else _UNITS_S:
            if abs(stated.hz * clock.step * unit - 1) < 0.02 + clock.precision:
                exact = abs(stated.hz * clock.step * unit - 1) <= clock.precision
                return Timing(tidy(stated.hz) if exact else clock.rate_hz(unit), clock)
    if unit_s is None and layout.rates:
        raise _contradiction(layout.rates[0], name, clock)
    if unit_s is None and (layout.time.whole or layout.time.unit):
        note = f'{name} has no known unit; write one in its heading, as in "time (ms)"'
        return Timing(None, clock, [note])
    notes = [] if unit_s else [f"{name} has no unit and is taken as seconds"]
    notes += [
        f'"{stated.text}" on line {stated.line} disagrees with {name}, which is used'
        for stated in layout.rates
    ]
    return Timing(clock.rate_hz(unit_s or 1.0), clock, notes)


def _unit_from_size(first: float, step: float) -> float | None:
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


def _contradiction(stated: StatedRate, name: str, clock: Clock) -> InputError:
    return InputError(
        f'line {stated.line} says "{stated.text}", but {name} rises by {clock.step:g} a row; '
        'delete that line if it is wrong, or give the column its unit, as in "time (ms)"'
    )

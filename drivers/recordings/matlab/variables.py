"""Finds the signals, their times and their rate among the variables of a MATLAB file."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.recordings import words
from drivers.recordings.arrays import Array, Series, TimeVector
from drivers.recordings.base import check_signal_count, floats
from drivers.recordings.clock import is_ramp, tidy

MAX_VARIABLES = 20_000
MAX_DEPTH = 32
_MIN_SAMPLES = 8  # shorter arrays, beside longer ones, are settings


def check_variable_count(count: int) -> None:
    if count > MAX_VARIABLES:
        raise InputError(
            f"holds more than {MAX_VARIABLES} variables and fields; save only the signals needed"
        )


def find_series(variables: Mapping[str, Any]) -> list[Series]:
    """`variables` maps paths such as "run.Y(2).Data" to text, or to anything like an array."""
    texts = {path: value for path, value in variables.items() if isinstance(value, str)}
    numbers = {path: value for path, value in variables.items() if path not in texts}
    rates = dict(_stated_rates(numbers, texts))
    longest = max((max(value.shape, default=1) for value in numbers.values()), default=0)
    tables = {
        path: value
        for path, value in numbers.items()
        if sum(n > 1 for n in value.shape) in (1, 2)
        and max(value.shape) >= min(longest, _MIN_SAMPLES)
        and value.size
    }
    check_signal_count(sum(value.size // max(value.shape) for value in tables.values()))
    if not tables:
        raise InputError("holds no array of real numbers; save each signal as a plain vector")

    time_vectors: dict[str, TimeVector] = {}
    found: list[tuple[str, str, Array]] = []
    for path, value in tables.items():
        columns = _columns(value)
        if time_vector := _time_vector(path, columns, alone=len(tables) == 1):
            time_vectors[path] = time_vector
            found += [(path, f"{path}(:,{n})", column) for n, column in enumerate(columns[1:], 2)]
        elif len(columns) == 1 and len(tables) > 1 and _leaf(path).lower() == "time":
            raise InputError(f'"{path}" does not rise evenly; save the signals without it')
        elif len(columns) == 1:
            found.append((path, path, columns[0]))
        else:
            found += [(path, f"{path}(:,{n})", column) for n, column in enumerate(columns, 1)]

    # Times that belong to no signal are one themselves, such as a tachometer's pulses.
    lengths = {values.length for _, _, values in found}
    for path in [p for p, t in time_vectors.items() if t.times.length not in lengths and lengths]:
        found.append((path, path, time_vectors.pop(path).times))

    series = []
    for path, name, values in found:
        fitting = {p: t for p, t in time_vectors.items() if t.times.length == values.length}
        time_vector = _nearest(path, fitting, "time vectors", lambda t: t.clock.step)
        rate_hz = _nearest(path, rates, "sample rates", float, strict=not time_vector)
        label = _beside(path, texts, "name|label")
        aliases = (*_endings(name), *([label] if label else []))
        series.append(
            Series(name, values, rate_hz, time_vector, _beside(path, texts, "units?"), aliases)
        )
    return series


def _leaf(path: str) -> str:
    """The part that says what a variable is: "X" of "run.X.Data"."""
    return re.sub(r"(?i)\.(data|values?)$", "", path).rpartition(".")[2]


def _endings(path: str) -> list[str]:
    parts = path.split(".")
    return [".".join(parts[start:]) for start in range(1, len(parts))]


def _beside(path: str, texts: Mapping[str, str], field: str) -> str:
    parent = path.rpartition(".")[0]
    pattern = re.compile(rf"{re.escape(parent)}\.(?i:{field})")
    return next((text for other, text in texts.items() if pattern.fullmatch(other)), "")


def _stated_rates(
    numbers: Mapping[str, Any], texts: Mapping[str, str]
) -> Iterator[tuple[str, float]]:
    for path, value in (*numbers.items(), *texts.items()):
        leaf = _leaf(path)
        key = words.rate_key("dt" if leaf == "Ts" else leaf)
        # A bare "rate" is the shaft's in the well-known bearing data sets.
        if not key or leaf.lower() in ("rate", "interval", "increment"):
            continue
        if isinstance(value, str):
            number = float(value) if re.fullmatch(r"\d+(\.\d+)?", value) else 0.0
        else:
            number = float(np.asarray(value).item()) if value.size == 1 else 0.0
        if rate_hz := words.stated_rate_hz(key[0], number, key[1]):
            yield path, tidy(rate_hz)


def _columns(value: Any) -> list[Array]:
    """Time runs along the longer side."""
    shape = value.shape
    along = int(np.argmax(shape))
    across = next((axis for axis, n in enumerate(shape) if n > 1 and axis != along), None)

    def column(number: int) -> Array:
        def part(start: int, stop: int) -> Any:
            index: list[int | slice] = [number if a == across else 0 for a in range(len(shape))]
            index[along] = slice(start, stop)
            return floats(value[tuple(index)])

        return Array(shape[along], part)

    return [column(number) for number in range(1 if across is None else shape[across])]


def _time_vector(path: str, columns: list[Array], alone: bool) -> TimeVector | None:
    """A vector named as time, or a matrix's first column, if it rises as a clock does."""
    leaf = _leaf(path)
    if len(columns) > 1:
        head = columns[0].head()
        if is_ramp(head) and (head % 1).any() and not is_ramp(columns[1].head()):
            return TimeVector.fit(columns[0], 1.0)
    elif not alone and (words.mentions_time(leaf) or words.names_time(leaf)):
        head = columns[0].head()
        if is_ramp(head) or (words.names_time(leaf) and np.mean(np.diff(head) >= 0) > 0.9):
            return TimeVector.fit(columns[0], words.time_unit_s(leaf))
    return None


def _nearest(
    path: str, choices: Mapping[str, Any], what: str, rate: Any, strict: bool = True
) -> Any:
    """The choice that shares most of the signal's path, and so lies in the same struct."""

    def shared(other: str) -> int:
        pairs = zip(path.split("."), other.split("."), strict=False)
        return next((n for n, (a, b) in enumerate(pairs) if a != b), len(path))

    best = max(map(shared, choices), default=0)
    nearest = {other: choice for other, choice in choices.items() if shared(other) == best}
    rates = [rate(choice) for choice in nearest.values()]
    if rates and max(rates) > 1.001 * min(rates):
        if not strict:
            return None
        raise InputError(
            f'"{path}" lies beside {what} that disagree ({", ".join(nearest)}); '
            "save it with only the one that is its own"
        )
    return next(iter(nearest.values()), None)

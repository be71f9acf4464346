"""What a reader makes of a file, and the limits that all readers keep."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError

Floats = NDArray[np.float64]

MAX_SIGNALS = 1024
MAX_LOADED_BYTES = 1_000_000_000
# The COMTRADE and UFF libraries make a Python object of each value, ten times its size in the file.
MAX_PARSED_BYTES = 100_000_000
CHUNK_SAMPLES = 32_768


@dataclass(frozen=True)
class Signal:
    name: str
    first: float
    samples: int
    rate_hz: float | None = None
    unit: str = ""
    aliases: tuple[str, ...] = ()  # other names that a config may use for it
    start_s: float | None = None  # when its first sample was taken, on a clock common to the file
    scale: float | None = None  # what the monitor that captured it multiplied it by
    first_time_s: float = 0.0  # what the file's own time axis reads at its first sample
    started_at: datetime | None = None  # where the file dates each signal by itself


class Chunk(NamedTuple):
    """Samples of shape (signals, n). `lost` is None when they follow on from the last chunk,
    and otherwise the number of samples missing before them (0 when that is not known).
    """

    samples: Floats
    lost: float | None = None


@dataclass(frozen=True)
class Recording:
    """`read` streams the signals with the given indices from their start."""

    format: str
    signals: Sequence[Signal]
    read: Callable[[Sequence[int]], Iterator[Chunk]]
    notes: list[str] = field(default_factory=list)  # what was assumed or left out
    flaw: str = ""  # why it can be listed but not analysed
    streamed: bool = False  # the length, gaps and mistakes are known only once all is read
    close: Callable[[], None] = lambda: None
    by_channel_name: bool = False  # the signals are a config's channels, and not its inputs
    started_at: datetime | None = None  # of its first sample, as the file itself states it


def check_signal_count(count: int) -> None:
    if count > MAX_SIGNALS:
        raise InputError(
            f"holds {count} signals, and the limit is {MAX_SIGNALS}; "
            "export only the channels needed, one to a column"
        )


def check_loaded_size(size_bytes: int, limit_bytes: int, what: str, remedy: str) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{what} must be loaded whole and comes to {size_bytes / 1e6:.0f} MB or more, "
            f"over the limit of {limit_bytes / 1e6:.0f} MB; {remedy}"
        )


def floats(values: NDArray[Any]) -> Floats:
    with np.errstate(invalid="ignore"):  # widening a signalling NaN would warn
        return np.asarray(values, dtype=np.float64)


def truncated(detail: str) -> InputError:
    return InputError(f"is truncated: {detail}; copy or export it again")


def damaged(format: str, detail: str = "") -> InputError:
    cause = f" ({detail})" if detail else ""
    return InputError(
        f"is damaged, truncated or not a {format} file{cause}; copy or export it again"
    )


@contextmanager
def damage_reported(format: str) -> Iterator[None]:
    """Libraries raise a dozen kinds of error for a damaged file, in words meant for programmers."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise  # the disk's fault, and not the file's
        raise damaged(format) from error

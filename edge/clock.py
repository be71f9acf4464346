"""The wall clock. It labels records and decides nothing: it may be stale at boot, or step."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

_setter: ContextVar[Callable[[], datetime] | None] = ContextVar("clock", default=None)


def utc_now() -> datetime:
    now = _setter.get()
    return now() if now else datetime.fromtimestamp(time.time(), UTC)


@contextmanager
def set_by(now: Callable[[], datetime]) -> Iterator[None]:
    """While a history is replayed, every record bears the data's own date."""
    token = _setter.set(now)
    try:
        yield
    finally:
        _setter.reset(token)


def stamp(when: datetime | None = None) -> str:
    """ISO 8601, in UTC; by default the present."""
    return (when or utc_now()).isoformat(timespec="seconds").replace("+00:00", "Z")


def stamp_of(seconds: float) -> str:
    """Of a time in seconds since 1970."""
    return stamp(datetime.fromtimestamp(seconds, UTC))


def in_utc(when: datetime) -> datetime:
    """A time with no zone is taken for UTC, and not for this computer's local time."""
    return when.astimezone(UTC) if when.tzinfo else when.replace(tzinfo=UTC)


def seconds_of(at: str) -> float:
    return datetime.fromisoformat(at).timestamp()


def in_unit(seconds: float, fewest: int) -> tuple[float, str]:
    """In the largest unit of which it makes so many."""
    for unit, length_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= fewest * length_s:
            return seconds / length_s, unit
    return seconds, "s"


def in_words(seconds: float) -> str:
    count, unit = in_unit(seconds, 2)
    return f"{count:.0f} {unit}"

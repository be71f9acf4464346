"""The alarm book, and which relays follow from it."""

from edge.alarms.book import (
    LONGEST_RECOVERY_S,
    LONGEST_SHELF_S,
    MOST_PER_JUDGEMENT_S,
    RECOVERY_S,
    AlarmBook,
)
from edge.alarms.records import Alarm, Event, Request, as_recorded, one_line

__all__ = [
    "LONGEST_RECOVERY_S",
    "LONGEST_SHELF_S",
    "MOST_PER_JUDGEMENT_S",
    "RECOVERY_S",
    "Alarm",
    "AlarmBook",
    "Event",
    "Request",
    "as_recorded",
    "one_line",
]

"""The Modbus register map. Controllers rely on it: never move or reuse an address."""

import math
import struct
from typing import Any

from edge.faults import FAULTS
from edge.findings import RANK

MAP_VERSION = 1
UNKNOWN = 0xFFFF

VERSION = 0
HEARTBEAT = 1
MONITOR = 2
WORST_OPEN = 3
WORST_ALERTING = 4
OPEN_ALARMS = 5
ALERTING_ALARMS = 6
ORIGIN = 7
SPEED_TENTHS_RPM = 8
COVERAGE = 9
FLOATS = {"speed_rpm": 10, "current_a": 12, "frequency_hz": 14}
LEAST_JUDGED_PERCENT = 16
UNJUDGED_SUBJECTS = 17
WORKING = 18
JUDGED_FAULTS = 110  # and 111: a bit for each of FAULTS, high word first
ACKNOWLEDGE_ALL = 120
# Each of these blocks has one register for each of FAULTS, and room for more.
BLOCK = 30
FAULT_OPEN = 20
FAULT_ALERTING = 50
FAULT_SCORE = 80
ACKNOWLEDGE_FAULT = 130
SIZE = 160

# Anything else is 0, so that a controller's cleared memory never reads as a working monitor.
_MONITOR = {"watching": 1, "degraded": 2, "blind": 3}
_ORIGIN = {"measured": 1, "replayed": 2, "simulated": 3}
_COVERAGE = {"partial": 1, "full": 2}
_ALERTING = ("active", "recovered")


def registers(status: dict[str, Any] | None, heartbeat: int, stalled: bool) -> list[int]:
    """A stalled monitor still shows its alarms, but none of its stale measurements."""
    values = [0] * SIZE
    values[VERSION] = MAP_VERSION
    values[HEARTBEAT] = heartbeat % 0x10000
    live = status if status and not stalled else None
    if live:
        values[MONITOR] = _MONITOR.get(live["monitor"]["state"], 0)
        _account(values, live)

    machine = live["machine"] if live else {}
    values[SPEED_TENTHS_RPM] = _scaled(machine.get("speed_rpm"), 10)
    for name, address in FLOATS.items():
        values[address : address + 2] = _float32(machine.get(name))
    for offset, fault in enumerate(FAULTS):
        scores = [s["score"] for s in live["subjects"] if s["fault"] == fault] if live else []
        known = [score for score in scores if score is not None]
        values[FAULT_SCORE + offset] = _scaled(max(known, default=None), 100)
    values[FAULT_SCORE + len(FAULTS) : FAULT_SCORE + BLOCK] = [UNKNOWN] * (BLOCK - len(FAULTS))

    if status:
        values[ORIGIN] = _ORIGIN.get(status["origin"], 0)
        for alarm in status["alarms"]:
            offset = list(FAULTS).index(alarm["fault"])
            addresses = [WORST_OPEN, FAULT_OPEN + offset]
            values[OPEN_ALARMS] += 1
            if alarm["state"] in _ALERTING:
                addresses += [WORST_ALERTING, FAULT_ALERTING + offset]
                values[ALERTING_ALARMS] += 1
            for address in addresses:
                values[address] = max(values[address], RANK[alarm["severity"]])
    return values


def _account(values: list[int], status: dict[str, Any]) -> None:
    subjects = status["subjects"]
    unjudged = [row["fault"] for row in subjects if row.get("state") == "cannot_judge"]
    values[COVERAGE] = _COVERAGE.get(status["machine"]["coverage"], 0)
    least = min((row.get("judged_share", 0) for row in subjects), default=0)
    values[LEAST_JUDGED_PERCENT] = math.floor(100 * least)
    values[UNJUDGED_SUBJECTS] = len(unjudged)
    values[WORKING] = int(status["monitor"].get("working", False))
    judged = {row["fault"] for row in subjects if "state" in row} - set(unjudged)
    bits = sum(1 << offset for offset, fault in enumerate(FAULTS) if fault in judged)
    values[JUDGED_FAULTS : JUDGED_FAULTS + 2] = divmod(bits, 0x10000)


def fault_acknowledged_at(address: int) -> str | None:
    """None stands for every fault. Raises LookupError if the address acknowledges nothing."""
    by_address: dict[int, str | None] = dict(enumerate(FAULTS, ACKNOWLEDGE_FAULT))
    return (by_address | {ACKNOWLEDGE_ALL: None})[address]


def _scaled(value: float | None, factor: int) -> int:
    if value is None or math.isnan(value):
        return UNKNOWN
    return round(min(max(value * factor, 0), UNKNOWN - 1))


def _float32(value: float | None) -> tuple[int, ...]:
    """High word first."""
    fits = value is not None and abs(value) < 3e38
    return struct.unpack(">HH", struct.pack(">f", value if fits else math.nan))

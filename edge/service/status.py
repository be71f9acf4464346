"""The status of monitor and machine: how it is found, summed up and worded.

Imports nothing heavy, since scripts poll `statorwatch status`.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from drivers.errors import InputError, RunError
from edge.alarms import Alarm, AlarmBook, Event, Request
from edge.clock import in_words
from edge.findings import RANK
from edge.store import control, schema
from edge.store.baseline_summary import read_summary
from edge.store.lock import LockedError, is_running
from edge.store.reader import read_log, spare_alarms

VERSION = 1
ANSWER_S = 3.0
STALE_S = 15.0  # a loop that has not moved for this long is not responding

_BLANK: dict[str, Any] = {
    "version": VERSION,
    "turbine": None,
    "at": None,
    "running": False,
    "origin": None,
    "started_at": None,
    "time_s": None,
    "sample_rate_hz": None,
    "monitor": {"state": "stopped", "reason": "it has never run here", "problems": []},
    "machine": {"state": "cannot_judge"},
    "alarms": [],
    "detectors": [],
    "subjects": [],
    "relays": [],
    "gaps": {"count": 0, "lost_s": 0.0},
    "storage": {"size_mb": None, "problem": "", "waiting": 0},
    "baselines": None,
}


def machine_state(alarms: Sequence[Alarm], judging: bool) -> str:
    """An open alarm counts whatever people have done about it. A sensor is not the machine."""
    severities = [alarm.severity for alarm in alarms if alarm.fault != "sensor"]
    if severities:
        return max(severities, key=RANK.__getitem__)
    return "healthy" if judging else "cannot_judge"


def sensor_problems(alarms: Sequence[Alarm]) -> list[str]:
    return [a.message for a in alarms if a.fault == "sensor" and a.seen_by]


def damaged_logs(directory: Path) -> list[str]:
    with suppress(OSError):
        return [
            f"a damaged log is kept as {path}; check the disk, then move or delete that file"
            for path in sorted(directory.glob(schema.DAMAGED_NAME.format("*")))
        ]
    return []


def inactive(status: dict[str, Any], state: str, reason: str) -> dict[str, Any]:
    """A status that is no longer being renewed, with nothing in it that could pass for fresh."""
    alarms = [Alarm.from_json(alarm) for alarm in status["alarms"]]
    unknown = {"state": "cannot_judge", "reason": f"the monitor is {state.replace('_', ' ')}"}
    readings = dict.fromkeys(("speed_rpm", "current_a", "frequency_hz"))
    return status | {
        "running": state != "stopped",
        "monitor": status["monitor"]
        | {"state": state, "reason": reason, "since": status["at"], "for_s": None},
        "machine": {"state": machine_state(alarms, judging=False), **readings},
        "detectors": [
            d if d["state"] == "unavailable" else d | unknown for d in status["detectors"]
        ],
        "subjects": [subject | {"score": None} for subject in status["subjects"]],
    }


def read_status(directory: Path) -> dict[str, Any]:
    """From the service if it answers, and otherwise from what it left in the log."""
    try:
        if status := _from_service(directory):
            return status
        silence = "it gives no status: it cannot write in its state directory, or relay-test runs"
    except TimeoutError:
        silence = "it does not answer; restart it"
    except PermissionError as error:
        raise _not_allowed(directory) from error
    status = _from_log(directory)
    if is_running(directory):
        return _relays_unknown(inactive(status, "not_responding", silence))
    if status["monitor"]["state"] == "stopped":
        return inactive(status, "stopped", status["monitor"]["reason"])
    died = "it ended without warning: a crash, a kill or a power cut"
    return _relays_unknown(inactive(status, "stopped", died))


def read_alarms(directory: Path) -> list[Alarm]:
    """Every alarm, oldest first, with those that the service has been unable to write."""
    live: dict[str, Any] = {}
    with suppress(OSError):
        live = (control.ask(directory, None, ANSWER_S) or {}).get("status") or {}
    try:
        with read_log(directory) as log:
            stored = log.alarms()
    except RunError:
        if not live:
            raise
        stored = []
    still_open = [Alarm.from_json(alarm) for alarm in live.get("alarms", [])]
    by_id = {alarm.id: alarm for alarm in stored + (still_open if live else _by_now(stored))}
    return sorted(by_id.values(), key=lambda alarm: alarm.id)


def submit(directory: Path, request: Request) -> dict[str, Any]:
    """Have a request carried out: by the service, or with none running, here under its lock.

    Gives the `lines` that tell what was done, any storage `problem`, and whether it is `running`.
    """
    give_up = time.monotonic() + control.REQUEST_WAIT_S
    while time.monotonic() < give_up:
        try:
            reply = control.ask(directory, request, control.REQUEST_WAIT_S + 5)
        except PermissionError as error:
            raise _not_allowed(directory) from error
        except TimeoutError:
            break
        if reply and "error" in reply:
            raise InputError(reply["error"])
        if reply and "lines" in reply:
            return reply | {"running": True}
        with suppress(LockedError):  # the service is starting or ending
            return _carry_out(directory, request) | {"running": False}
    raise RunError("the service does not answer; restart it, then look at `statorwatch alarms`")


def answer(events: Sequence[Event], problem: str) -> dict[str, Any]:
    return {"lines": [event_line(event) for event in events], "problem": problem}


def summary(status: dict[str, Any]) -> str:
    monitor = status["monitor"]
    why = monitor["reason"] or next(iter(monitor["problems"]), "")
    words = f"machine: {status['machine']['state']}; monitor: {monitor['state']}"
    return words.replace("_", " ") + (f" ({why})" if why else "")


def alarm_line(alarm: Alarm) -> str:
    origin = "" if alarm.origin == "measured" else f", {alarm.origin}"
    return (
        f"#{alarm.id} {alarm.severity.upper()} {alarm.fault} on {alarm.component} "
        f"({alarm.state}{origin})"
    )


def event_line(event: Event) -> str:
    line = f"{alarm_line(event.alarm)}: {event.kind}"
    if event.finding:
        return f"{line} at {event.time_s:.1f} s: {event.finding.message}"
    if event.kind == "shelved":
        line += f" until {event.alarm.shelved_until}"
    return line + (f" by {event.who}" if event.who else "") + (f": {event.note}" * bool(event.note))


def _carry_out(directory: Path, request: Request) -> dict[str, Any]:
    from edge.store.log import Log

    book = AlarmBook()
    if not (directory / schema.LOG_NAME).exists():
        return answer(book.handle(request), "")
    log = Log(directory, book, wait_s=0.2)
    try:
        log.add_events(book.advance(0.0))
        log.add_events(events := book.handle(request))
        if not log.commit():
            raise RunError(f"{log.problem}, and that you are in the group that owns the folder")
    finally:
        log.close()
    return answer(events, "")


def _not_allowed(directory: Path) -> RunError:
    return RunError(f"you may not reach the monitor; join the group that owns {directory}")


def _from_service(directory: Path) -> dict[str, Any] | None:
    """Waits a little for one that is starting or ending."""
    give_up = time.monotonic() + ANSWER_S
    while not (reply := control.ask(directory, None, ANSWER_S) or {}).get("status"):
        if "error" in reply:
            raise RunError(reply["error"])
        if not is_running(directory) or time.monotonic() > give_up:
            return None
        time.sleep(0.05)
    if reply["age_s"] < STALE_S:
        return dict(reply["status"])
    stuck = f"its loop has not moved for {in_words(reply['age_s'])}; restart it"
    return _relays_unknown(inactive(reply["status"], "not_responding", stuck))


def _from_log(directory: Path) -> dict[str, Any]:
    problems = damaged_logs(directory)
    try:
        with read_log(directory) as log:
            last, alarms = log.saved("status") or {}, log.alarms(only_open=True)
    except RunError as error:
        last = {"monitor": {"state": "stopped", "reason": "its log cannot be read"}}
        alarms = spare_alarms(directory)
        problems.append(str(error))
    status = _BLANK | last
    alarms = [alarm for alarm in _by_now(alarms) if not alarm.closed_at]
    return status | {
        "monitor": status["monitor"] | {"problems": problems + sensor_problems(alarms)},
        "alarms": [alarm.to_json() for alarm in alarms],
        "baselines": read_summary(directory),
    }


def _by_now(stored: list[Alarm]) -> list[Alarm]:
    """The open alarms as the service would find them if it started: shelves may have ended."""
    book = AlarmBook()
    book.adopt([alarm for alarm in stored if not alarm.closed_at], 0)
    ended = [event.alarm for event in book.advance(0.0) if event.alarm.closed_at]
    return book.alarms + ended


def _relays_unknown(status: dict[str, Any]) -> dict[str, Any]:
    return status | {"relays": [relay | {"energised": None} for relay in status["relays"]]}

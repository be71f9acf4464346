"""The report's plain words for faults, detectors, times and evidence."""

import math
import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from edge.alarms.records import Alarm
from edge.clock import in_unit
from edge.faults import fault_named
from edge.findings import Severity, Subject
from edge.machine import Machine
from edge.methods import DETECTORS
from edge.report.page import Facts
from edge.verdict.quantities import label_and_unit

_SIGNS = {
    "knock": "a tooth's impacts",
    "dent": "a disturbed mesh",
    "mesh": "a louder mesh",
    "sudden": "a sudden change",
    "level": "its size",
}
_STATES = {"active": "needs an answer", "recovered": "no longer seen"}
FORECAST = "This forecasts when an alarm limit will be reached, not when a part will fail."
SEE_UNJUDGED = '"What is looked for", below, says what the other parts need.'
SEE_VALUES = '"The controller\'s values", below, says which are not judged, and why.'
ORIGINS = {
    "simulated": "Simulated signal. This is a trial of the monitor, not a real machine.",
    "replayed": "Replayed from a file. It tells of the time of recording, not of the machine now.",
}


def part(fault: str) -> str:
    return fault_named(fault).name


def title(subject: Subject) -> str:
    return fault_named(subject.fault).title.format(subject.component)


def jobs(findings: Iterable[tuple[Subject, Severity | None]]) -> list[str]:
    """From subjects and severities. A bearing with two faults is one job, as urgent as either."""
    whens: dict[str, str] = {}
    for (name, component), severity in findings:
        fault = fault_named(name)
        job = fault.job.format(component)
        if job not in whens or severity == "alarm":
            whens[job] = fault.when(severity)
    return [f"{job} {when}." for job, when in whens.items()]


def happening(kind: str, alarm: Alarm) -> str:
    """An event in an alarm's life; `alarm` is as it stood just after."""
    grade = "an alarm" if alarm.severity == "alarm" else "a warning"
    return {
        "raised": f"raised as {grade}",
        "worsened": f"worsened, and is {grade}",
        "confirmed": "confirmed by another detector",
        "recovered": "no longer seen" + " by one detector" * bool(alarm.seen_by),
        "returned": "seen again",
        "shelved": f"shelved until {minute(alarm.shelved_until or '')}",
        "unshelved": "taken off the shelf",
        "carried_over": "carried over into a new log",
    }.get(kind, spaced(kind))


def tags(alarm: Alarm) -> list[str]:
    state = _STATES.get(alarm.state, alarm.state)
    return [f"#{alarm.id}", state] + [alarm.origin] * (alarm.origin != "measured")


def standing(alarm: Alarm) -> str:
    """Who has answered an alarm, and whatever else must be known of it."""
    said = []
    if until := alarm.shelved_until:
        said.append(f"Shelved by {alarm.shelved_by or 'someone'} until {minute(until)}.")
    elif at := alarm.acknowledged_at:
        said.append(f"Acknowledged by {alarm.acknowledged_by or 'someone'}, {minute(at)}.")
    if alarm.held or not (said and alarm.seen_by):
        said.append(alarm.situation)
    return " ".join(said)


def seen(subject: Subject, message: str) -> str:
    """A finding's first sentence, which has what was measured and none of the advice."""
    first, *_ = re.split(r"(?<=\.) (?=[A-Z])", message.removeprefix(f"{title(subject)}: "))
    return first


def headline(subjects: list[Subject]) -> str:
    more = len(subjects) - 1
    return title(subjects[0]) + f", and {count(more, 'more finding')}" * bool(more)


def detector(name: str) -> str:
    return DETECTORS[name].title if name in DETECTORS else spaced(name).capitalize()


def spaced(name: str) -> str:
    return name.replace("_", " ")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    """Ended with a stop. Its first letter stays as it is, since it may begin a channel's name."""
    return text if text.endswith((".", "?")) else f"{text}."


def joined(text: str) -> str:
    """With no line break between a number and its per cent sign."""
    return text.replace(" %", "\N{NO-BREAK SPACE}%")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def when(at: str) -> str:
    return at.replace("T", " ").replace("Z", " UTC")


def minute(at: str) -> str:
    return re.sub(r":\d\d(?= UTC)", "", when(at))


def day(at: str) -> str:
    date = datetime.fromisoformat(at)
    return f"{date.day} {date:%B %Y}"


def duration(seconds: float) -> str:
    count, unit = in_unit(seconds, 5)
    return f"{number(count, 3)} {unit}"


def number(value: float, digits: int = 4) -> str:
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def share(part: float, whole: float) -> str:
    """Never rounded to all or to nothing unless it is so."""
    percent = min(max(100 * part / whole, 0.0), 100.0)
    if 0 < percent < 0.1 or 99.9 < percent < 100:
        return "under 0.1 %" if percent < 1 else "over 99.9 %"
    return f"{round(percent, 1):g} %"


def axis(key: str) -> str:
    label, unit = label_and_unit(key)
    return label + f" ({unit})" * bool(unit)


def cut(name: str, most: int = 14) -> str:
    """Short enough to stand in a chart."""
    return name if len(name) <= most else name[: most - 1].rstrip() + "…"


def evidence(values: dict[str, Any]) -> Facts:
    """A detector's numbers, whatever they are: their units are in their names."""
    facts = []
    for key, value in values.items():
        if text := _value(value):
            label, unit = label_and_unit(key)
            if key == "band_hz":
                text = text.replace(", ", " to ")
            elif key in ("sign", "test"):
                text = _SIGNS.get(text, text)
            elif key == "quantity":
                text = label_and_unit(text)[0].lower()
            facts.append((label, f"{text} {unit}".strip()))
    return facts


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return number(value) if math.isfinite(value) else ""
    if isinstance(value, list | tuple):
        return ", ".join(filter(None, map(_value, value)))
    return "" if value is None or isinstance(value, dict) else str(value)


def description(machine: Machine) -> Facts:
    """The machine as the monitor knows it. Nothing else of the config goes into a report."""
    facts = []
    if machine.generator:
        poles = f", {count(machine.pole_pairs, 'pole pair')}" if machine.pole_pairs else ""
        facts.append(("Generator", machine.generator + poles))
    speeds = " to ".join(dict.fromkeys(map(number, machine.speed_rpm)))
    facts.append(("Speed", f"{speeds} rpm"))
    for label, own in (("Channels", machine.channels), ("From the controller", machine.values)):
        if own:
            facts.append((label, ", ".join(f"{c.name} ({c.kind})" for c in own)))
    for bearing in machine.bearings:
        orders = ", ".join(f"{part(f)} {at:.3g}" for f, at in bearing.orders.by_fault().items())
        facts.append((f'Bearing "{bearing.name}"', f"{orders} × {bearing.shaft.name} speed"))
    facts += [(f'Bearing "{name}"', "known only by its name") for name in machine.bare_bearings]
    for gear in machine.gears:
        mesh = f"meshes at {number(gear.mesh_order)} × {gear.input.name} speed"
        by_ratio = f"known only by its ratio, {number(gear.ratio)}"
        facts.append((f'Gear stage "{gear.name}"', mesh if gear.mesh_order else by_ratio))
    return facts

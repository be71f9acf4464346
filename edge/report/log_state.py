"""The top of a report from the log: the machine, the monitor, and what to do next."""

import shlex
from pathlib import Path
from typing import Any

from edge.alarms import Alarm
from edge.findings import Subject
from edge.report import words
from edge.report.page import WORST_FIRST, Facts, State, Step, Tone, Watched

Status = dict[str, Any]  # as `status --json` prints it

_READINGS = {
    "speed_rpm": ("Speed", "{:.0f} rpm"),
    "current_a": ("Current", "{:.1f} A"),
    "frequency_hz": ("Frequency", "{:.2f} Hz"),
}
_MONITOR: dict[str, tuple[Tone, str]] = {
    "watching": ("good", "Watching"),
    "degraded": ("warning", "Watching, but needs attention"),
    "blind": ("warning", "Running, but cannot judge"),
    "not_responding": ("alarm", "Not responding"),
    "stopped": ("warning", "Not running"),
}
_ALARM_STATES = {
    "active": "Nobody has acknowledged it.",
    "recovered": "It is no longer seen, but nobody has acknowledged it.",
    "acknowledged": "It has been acknowledged, and is not yet mended.",
    "shelved": "It is shelved, so it does not switch the relay.",
}


def is_judging(status: Status) -> bool:
    return status["monitor"]["state"] in ("watching", "degraded")


def machine(status: Status, alarms: list[Alarm]) -> State:
    """`alarms` are the open ones, worst first."""
    faults = [alarm for alarm in alarms if alarm.fault != "sensor"]
    if faults:
        worst = faults[0]
        lines = [f"Raised {words.when(worst.raised_at)}. {_ALARM_STATES[worst.state]}"]
        if not is_judging(status):
            lines.append("Nothing is being judged now, so the machine may have changed since.")
        return State(worst.severity, words.headline([alarm.subject for alarm in faults]), lines)
    if not is_judging(status):
        lines = ["Nothing is being judged, so this report cannot say that the machine is sound."]
        if status["at"]:
            lines.append(f"No fault of the machine stood open at {words.when(status['at'])}.")
        return State("unknown", "Its present state is not known", lines)
    if status["origin"] != "measured":
        lines = [f"The monitor is reading a {status['origin']} signal, and finds no fault in that."]
        return State("unknown", "The real machine is not being watched", lines)
    lines = ["No alarm is open on the machine."]
    if blind := [d["name"] for d in status["detectors"] if d["state"] == "cannot_judge"]:
        lines.append(f"Not judged at present: {'; '.join(map(words.detector, blind))}.")
    return State("good", "No fault found" + " in what can be judged" * bool(blind), lines)


def monitor(status: Status) -> State:
    health = status["monitor"]
    tone, headline = _MONITOR[health["state"]]
    lines = [f"Why: {words.sentence(health['reason'])}"] if health["reason"] else []
    if health["since"]:
        since = "Since" if health["state"] in ("watching", "degraded", "blind") else "Last heard"
        lines.append(f"{since} {words.when(health['since'])}.")
    return State(tone, headline, lines + [words.sentence(text) for text in health["problems"]])


def readings(status: Status) -> Facts:
    now = status["machine"]
    return [(n, form.format(now[k])) for k, (n, form) in _READINGS.items() if now[k] is not None]


def steps(status: Status, alarms: list[Alarm], config_path: Path) -> list[Step]:
    config, health = f"-c {shlex.quote(config_path.name)}", status["monitor"]
    found = [Step(job) for job in words.jobs((a.subject, a.severity) for a in alarms)]
    if waiting := [str(alarm.id) for alarm in alarms if alarm.alerting]:
        command = f'statorwatch ack {config} {" ".join(waiting)} --note "what is planned"'
        found.append(Step("Acknowledge, so that the relay can tell of the next fault.", command))
    if health["state"] == "stopped":
        found.append(Step("Start the monitor: nothing is watching this turbine."))
    elif health["state"] == "not_responding":
        found.append(Step("Restart the monitor's service."))
    elif health["state"] == "blind":
        found.append(Step("If the turbine is generating, check the sensors and their wiring."))
    if health["problems"]:
        found.append(Step("See to the problems that are listed under Monitor."))
    if not found and any(d["state"] == "cannot_judge" for d in status["detectors"]):
        return [Step("No repair is called for."), Step(words.SEE_UNJUDGED)]
    return found or [Step("Nothing needs doing.")]


def watched(status: Status, alarms: list[Alarm], last: dict[Subject, float]) -> list[Watched]:
    """`last` has the latest scores in the trends, which stand in when nothing is being judged."""
    now = {Subject(s["fault"], s["component"]): s["score"] for s in status["subjects"]}
    scores: dict[Subject, float | None] = now if is_judging(status) else {**now, **last}
    severities = {alarm.subject: alarm.severity for alarm in alarms}
    rows = []
    for subject, score in (dict.fromkeys(severities) | scores).items():
        title = words.title(subject)
        if severity := severities.get(subject):
            rows.append(Watched(title, severity, severity, score))
        elif subject.fault == "sensor":
            continue
        elif score is None or not is_judging(status):
            rows.append(Watched(title, "unknown", "not judged now", score))
        elif score >= 1:
            rows.append(Watched(title, "unknown", "not confirmed", score))
        else:
            rows.append(Watched(title, "good", "not found", score))
    return sorted(rows, key=lambda row: min(WORST_FIRST.index(row.tone), 2))

"""`statorwatch status`: the present state of machine and monitor."""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from edge.alarms import Alarm, one_line
from edge.cli.common import config_option, json_option, print_json
from edge.clock import in_words
from edge.findings import RANK
from edge.service.status import RESTART_DUE, alarm_line, machine_in_words, site_status
from edge.store.baseline_summary import summary_lines
from edge.verdict import label, listed, unjudged_lines

WATCH_S = 1.0
MOST_ALARMS = 3  # with these, a geared turbine in trouble fits 24 lines
MOST_OF_A_KIND = 3
_COLOURS = {"healthy": "green", "watching": "green", "alarm": "red", "not responding": "red"}
_READINGS = {"speed_rpm": "{:.1f} rpm", "current_a": "{:.1f} A", "frequency_hz": "{:.2f} Hz"}
_RELAY_STATES = {True: "energised", False: "released", None: "unknown"}


@click.command()
@config_option
@json_option
@click.option("--watch", is_flag=True, help="Show it anew each second, until Ctrl-C.")
@click.option("--detail", "--all", "-v", is_flag=True, help="Every part, detector and baseline.")
def command(config_path: Path, as_json: bool, watch: bool, detail: bool = False) -> None:
    """Show the state of the machine, and of the monitor itself, worst first."""
    with suppress(KeyboardInterrupt):
        while True:
            status = site_status(config_path)
            if as_json:
                print_json(status)
            else:
                if watch and sys.stdout.isatty():
                    click.clear()
                lines = [*_head(status), *_trouble(status, detail)]
                lines += _detail(status) if detail else _brief(status)
                click.echo("\n".join(lines) + "\n" * watch)
            if not watch:
                return
            time.sleep(WATCH_S)


def _head(status: dict[str, Any]) -> Iterator[str]:
    machine, monitor = status["machine"], status["monitor"]
    if status["turbine"]:
        trial = status["origin"] != "measured"
        yield one_line(status["turbine"]) + f" ({status['origin']} signal)" * trial
    readings = [form.format(machine[k]) for k, form in _READINGS.items() if machine[k] is not None]
    verdict, comma, but = one_line(machine_in_words(status)).partition(",")
    coverage = [f"coverage {machine['coverage']}"] * status["running"]
    yield "Machine:  " + "; ".join([_state(verdict) + comma + but, *coverage])
    if readings:
        yield f"          {', '.join(readings)}"
    since = f" since {monitor['since']}" if monitor["since"] else ""
    since += f" ({in_words(monitor['for_s'])})" if monitor["for_s"] else ""
    reason = f": {one_line(monitor['reason'])}" if monitor["reason"] else ""
    yield f"Monitor:  {_state(monitor['state'].replace('_', ' '))}{since}{reason}"
    if status["restart_due"]:
        yield f"Config:   {RESTART_DUE}"


def _trouble(status: dict[str, Any], detail: bool) -> Iterator[str]:
    alarms = [Alarm.from_json(alarm) for alarm in status["alarms"]]
    alarms.sort(key=lambda a: (a.fault == "sensor", -RANK[a.severity], not a.alerting, -a.score))
    lines = []
    for alarm in alarms if detail else alarms[:MOST_ALARMS]:
        message = alarm.message if detail else alarm.message.split(". ")[0].rstrip(".") + "."
        plain = alarm.state == "active" and alarm.outgrew is None and not alarm.held
        lines += [alarm_line(alarm), f"   {message}" + f" {alarm.standing}" * (detail or not plain)]
    if not detail and (more := alarms[MOST_ALARMS:]):
        lines.append(f"and {len(more)} more, on {listed(map(vars, more), 3)}")
    yield from _section("Alarms", lines)
    growing = [
        f"{row['indicator']} of {label(row['fault'], row['component'])}: {row['words']}"
        for row in status["forecast"]
        if row["trend"] == "growing"
    ]
    yield from _section("Growing", growing if detail else growing[:1])
    yield from _section(
        "Problems", status["monitor"]["problems"], None if detail else MOST_OF_A_KIND
    )


def _brief(status: dict[str, Any]) -> Iterator[str]:
    if status["monitor"]["state"] in ("watching", "degraded"):
        rows = status["subjects"]
        rows = [r | {"reason": ""} if r["reason"] in status["limits"] else r for r in rows]
        yield from _section("Not judged in full", unjudged_lines(rows), MOST_OF_A_KIND + 1)
        if sound := [row for row in rows if row["state"] == "healthy" and row["fault"] != "sensor"]:
            faulty = {row["component"] for row in rows if row["state"] == "fault"}
            sound = [row for row in sound if row["component"] not in faulty]
            yield from [f"No fault: {one_line(listed(sound, 5))}"] * bool(sound)
    yield from _section("Limits of this set-up", status["limits"], MOST_OF_A_KIND - 1)
    if status["relays"]:
        yield f"Relays:   {one_line('; '.join(_relays(status)))}" + _as_last_set(status)
    if status["turbine"]:
        yield "Add --detail for every part, detector and baseline."


def _detail(status: dict[str, Any]) -> Iterator[str]:
    order = {"fault": 0, "cannot_judge": 1, "healthy": 2}
    rows = sorted(status["subjects"], key=lambda row: (order[row["state"]], -(row["score"] or 0)))
    yield from _section("Parts", [_subject(row) for row in rows])
    yield from _section("Limits of this set-up", status["limits"])
    yield from _section("Detectors", [_detector(detector) for detector in status["detectors"]])
    yield from _section("Relays" + _as_last_set(status), _relays(status))
    if (gaps := status["gaps"])["count"]:
        yield f"Gaps:     {gaps['count']} in this run, {gaps['lost_s']:.1f} s of signal lost"
    if status["baselines"]:
        yield from _section("Baselines", list(summary_lines(status["baselines"])))


def _state(state: str) -> str:
    return click.style(state.upper(), _COLOURS.get(state, "yellow"), bold=True)


def _subject(row: dict[str, Any]) -> str:
    words = [row["state"].replace("_", " "), f"judged {row['judged_share']:.0%}"]
    if row["score"] is not None:
        words.append(f"score {row['score']:.2f}")
    if seen := row["measure"]:
        words.append(f"{seen['name']} {seen['value']:.3g}, would see {seen['smallest']:.3g}")
    reason = f": {row['reason']}" * bool(row["reason"] and row["state"] != "fault")
    return f"{row['fault']} on {row['component']}: {', '.join(words)}{reason}"


def _detector(detector: dict[str, str]) -> str:
    reason = f": {detector['reason']}" if detector["reason"] else ""
    return f"{detector['name']:<18} {detector['state'].replace('_', ' ')}{reason}"


def _relays(status: dict[str, Any]) -> list[str]:
    return [
        f"{r['name']}: {'NOT WORKING' if r['problem'] else _RELAY_STATES[r['energised']]}"
        for r in status["relays"]
    ]


def _as_last_set(status: dict[str, Any]) -> str:
    return "" if status["running"] else ", as last set"


def _section(title: str, lines: list[str], most: int | None = None) -> Iterator[str]:
    if lines:
        yield f"{title}:"
        if most and len(lines) > most + 1:
            lines = [*lines[:most], f"and {len(lines) - most} more"]
        yield from (f"  {one_line(line)}" for line in lines)

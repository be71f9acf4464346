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
from edge.config.text import state_directory
from edge.service.status import alarm_line, read_status
from edge.store.baseline_summary import summary_lines

WATCH_S = 1.0
_COLOURS = {"healthy": "green", "watching": "green", "alarm": "red", "not_responding": "red"}
_READINGS = {"speed_rpm": "{:.1f} rpm", "current_a": "{:.1f} A", "frequency_hz": "{:.2f} Hz"}
_RELAY_STATES = {True: "energised", False: "released", None: "unknown"}


@click.command()
@config_option
@json_option
@click.option("--watch", is_flag=True, help="Show it anew each second, until Ctrl-C.")
def command(config_path: Path, as_json: bool, watch: bool) -> None:
    """Show the state of the machine, and of the monitor itself."""
    directory = state_directory(config_path)
    with suppress(KeyboardInterrupt):
        while True:
            status = read_status(directory)
            if as_json:
                print_json(status)
            else:
                if watch and sys.stdout.isatty():
                    click.clear()
                click.echo("\n".join(_lines(status)) + "\n" * watch)
            if not watch:
                return
            time.sleep(WATCH_S)


def _lines(status: dict[str, Any]) -> Iterator[str]:
    machine, monitor, gaps = status["machine"], status["monitor"], status["gaps"]
    if status["turbine"]:
        trial = status["origin"] != "measured"
        yield one_line(status["turbine"]) + f" ({status['origin']} signal)" * trial
    readings = [form.format(machine[k]) for k, form in _READINGS.items() if machine[k] is not None]
    blind = [d["name"] for d in status["detectors"] if d["state"] == "cannot_judge"]
    but = f" (not judged by {', '.join(blind)})" if blind and machine["state"] == "healthy" else ""
    yield "Machine:  " + ", ".join([_state(machine["state"]) + but, *readings])
    since = f" since {monitor['since']}" if monitor["since"] else ""
    since += f" ({in_words(monitor['for_s'])})" if monitor["for_s"] else ""
    reason = f": {one_line(monitor['reason'])}" if monitor["reason"] else ""
    yield f"Monitor:  {_state(monitor['state'])}{since}{reason}"
    if gaps["count"]:
        yield f"Gaps:     {gaps['count']} in this run, {gaps['lost_s']:.1f} s of signal lost"
    alarms = [Alarm.from_json(alarm) for alarm in status["alarms"]]
    yield from _section("Problems", monitor["problems"])
    yield from _section(
        "Alarms", [line for a in alarms for line in (alarm_line(a), f"   {a.message}")]
    )
    yield from _section("Detectors", [_detector(detector) for detector in status["detectors"]])
    yield from _section(
        "Relays" if status["running"] else "Relays, as last set",
        [
            f"{r['name']}: {'NOT WORKING' if r['problem'] else _RELAY_STATES[r['energised']]}"
            for r in status["relays"]
        ],
    )
    if status["baselines"]:
        yield from _section("Baselines", list(summary_lines(status["baselines"])))


def _state(state: str) -> str:
    return click.style(state.replace("_", " ").upper(), _COLOURS.get(state, "yellow"), bold=True)


def _detector(detector: dict[str, str]) -> str:
    reason = f": {detector['reason']}" if detector["reason"] else ""
    return f"{detector['name']:<18} {detector['state'].replace('_', ' ')}{reason}"


def _section(title: str, lines: list[str]) -> Iterator[str]:
    if lines:
        yield f"\n{title}"
        yield from (f"  {one_line(line)}" for line in lines)

"""`statorwatch alarms`: the alarm list."""

import json
from collections.abc import Iterator
from pathlib import Path

import click

from drivers.errors import RunError
from edge.alarms.records import Alarm, one_line
from edge.cli.common import config_option, json_option, print_json
from edge.service.lines import alarm_line
from edge.service.status import locate, missing_from_log, read_alarms
from edge.store import waivers


@click.command()
@config_option
@json_option
@click.option("--open", "only_open", is_flag=True, help="Leave out the closed alarms.")
@click.option("--false", "false", is_flag=True, help="Those that count as false, and why.")
def command(config_path: Path, as_json: bool, only_open: bool, false: bool) -> None:
    """List the alarms, oldest first."""
    directory = locate(config_path)
    if false:
        _list_false(directory, as_json)
        return
    alarms = read_alarms(directory)
    try:
        missing = missing_from_log(directory)
    except RunError as error:
        missing = str(error)
    if missing:
        click.echo(one_line(missing), err=True)
    alarms = [alarm for alarm in alarms if not (only_open and alarm.closed_at)]
    if as_json:
        print_json([alarm.to_json() for alarm in alarms])
    elif alarms:
        click.echo("\n\n".join("\n   ".join(map(one_line, _lines(alarm))) for alarm in alarms))
    else:
        click.echo("No alarms. `statorwatch status` tells whether the monitor is watching.")


def _list_false(directory: Path, as_json: bool) -> None:
    entries = [waivers.as_json(waiver) for waiver in waivers.read_waivers(directory)]
    if as_json:
        print_json(entries)
    else:
        lines = [one_line(waivers.in_words(entry)) for entry in entries]
        click.echo("\n".join(lines) or "No alarm has been called false.")


def _lines(alarm: Alarm) -> Iterator[str]:
    yield alarm_line(alarm)
    yield alarm.message
    yield (
        f"raised {alarm.raised_at}, {alarm.time_s:.1f} s into its run, "
        f"by {' and '.join(alarm.detectors)}"
    )
    if facts := [f"{key} {_short(value)}" for key, value in alarm.evidence.items()]:
        yield f"evidence: {', '.join(facts)}"
    if alarm.acknowledged_at:
        yield f"acknowledged {alarm.acknowledged_at} by {alarm.acknowledged_by}"
    if alarm.shelved_until:
        yield f"shelved until {alarm.shelved_until} by {alarm.shelved_by}"
    if alarm.closed_at:
        yield f"closed {alarm.closed_at}"
    if alarm.note:
        yield f"note: {alarm.note}"
    if alarm.standing:
        yield alarm.standing


def _short(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

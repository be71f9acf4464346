"""`statorwatch repaired`: record that a part was mended or replaced."""

from pathlib import Path

import click

from edge.alarms.records import Request
from edge.cli.common import config_option, stamp_in
from edge.cli.requests import note_option, send, who_option
from edge.verdict.parts import KINDS


@click.command()
@config_option
@click.argument("component", nargs=-1, required=True, metavar="COMPONENT...")
@click.option("--at", metavar="TIME", help="When, if not just now: a date or a time, in UTC.")
@note_option
@who_option
@click.option("--kind", type=click.Choice(list(KINDS)), help="Where two parts share a name.")
def command(
    config_path: Path,
    component: tuple[str, ...],
    at: str | None,
    note: str,
    who: str,
    kind: str | None,
) -> None:
    """Record that parts were mended or replaced.

    Each COMPONENT is a bearing, gear stage or channel by name, or rotor, generator or converter.
    Its alarms close, its evidence is forgotten and its baselines are learned again. Every other
    part is left alone, so replacing a sensor keeps the machine's alarms.
    """
    if not note.strip():
        raise click.UsageError('say what was done, as in --note "bearing replaced"')
    first, *others = component
    when = stamp_in(at, "--at") or ""
    request = Request(
        "repair", who, note, component=first, more_components=others, at=when, kind=kind
    )
    send(config_path, request, everything=True, if_nothing="")

"""`statorwatch shelve`: keep an alarm off the relays for a time."""

from pathlib import Path

import click

from edge.alarms.book import LONGEST_SHELF_S
from edge.alarms.records import Request
from edge.cli.common import config_option, seconds_in
from edge.cli.requests import all_option, ids_argument, note_option, send, who_option


@click.command()
@config_option
@ids_argument
@all_option
@click.option("--for", "duration", metavar="TIME", help="How long, such as 30m, 12h or 7d.")
@click.option("--end", is_flag=True, help="End the shelf now.")
@who_option
@note_option
def command(
    config_path: Path,
    ids: tuple[int, ...],
    everything: bool,
    duration: str | None,
    end: bool,
    who: str,
    note: str,
) -> None:
    """Keep alarms off the relays for a time, even if they worsen.

    When the time is up, an alarm whose fault is still there alerts again.
    """
    if end == (duration is not None):
        raise click.UsageError("give either --for, as in --for 12h, or --end")
    if duration is None:
        request = Request("unshelve", who, note, list(ids))
    else:
        duration_s = seconds_in(duration, "--for", LONGEST_SHELF_S / 86400)
        request = Request("shelve", who, note, list(ids), duration_s=duration_s)
    send(config_path, request, everything, "No alarm is shelved." if end else "No alarm is open.")

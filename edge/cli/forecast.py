"""`statorwatch forecast`: how each indicator is growing."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from drivers.errors import InputError
from drivers.progress import progress_bar
from edge.alarms.records import one_line
from edge.cli.common import config_option, json_option, print_json, seconds_in
from edge.verdict.words import listed

if TYPE_CHECKING:
    from edge.config.schema import Config

_TITLES = {"slow": "Rising slowly, not urgent", "unknown": "Not known yet", "steady": "Not growing"}


@click.command()
@config_option
@click.argument("recordings", nargs=-1, type=click.Path(path_type=Path), metavar="[RECORDING]...")
@click.option("--every", metavar="TIME", help="From one recording to the next, such as 1d or 10m.")
@json_option
def command(
    config_path: Path, recordings: tuple[Path, ...], every: str | None, as_json: bool
) -> None:
    """Say whether each indicator is growing, and when it will reach its alarm limit.

    From the log, or from recordings in the order given. It forecasts the limit, not the failure.
    """
    if bool(recordings) != bool(every):
        raise click.UsageError(
            "give recordings together with --every, as in --every 1d; or neither"
        )
    every_h = seconds_in(every, "--every") / 3600 if every else None
    from edge.config.load import load_config
    from edge.forecast.indicators import worst_first

    config, unread = load_config(config_path), list[Path]()
    if every_h:
        entries = worst_first(_of_recordings(config, recordings, every_h, unread))
    else:
        entries = worst_first(_of_log(config))
    if as_json:
        print_json(entries)
    else:
        _print(entries)
    if unread:
        sys.exit(2)


def _of_log(config: "Config") -> list[dict[str, Any]]:
    from edge.forecast.from_log import from_log
    from edge.forecast.indicators import scales_in
    from edge.service.status import read_status

    with progress_bar("Reading the log"):
        return from_log(config, scales_in(read_status(config.storage.directory)["forecast"]))


def _of_recordings(
    config: "Config", paths: tuple[Path, ...], every_h: float, unread: list[Path]
) -> list[dict[str, Any]]:
    from edge.forecast.from_recordings import RecordingHistories
    from edge.offline.takes import takes_of
    from edge.store.baselines import load_baselines

    histories = RecordingHistories(config, load_baselines(config))
    takes = takes_of(config, paths)
    with progress_bar("Recordings") as progress:
        for number, take in enumerate(takes):
            try:
                histories.add(take.source, number * every_h)
            except InputError as error:  # it leaves a hole in the history
                click.echo(error, err=True)
                unread.append(Path(take.name))
            progress(number + 1, len(takes))
    return histories.entries()


def _print(entries: list[dict[str, Any]]) -> None:
    from edge.forecast.indicators import by_outlook

    if not entries:
        click.echo("There is nothing to forecast: no indicator has been measured yet.")
    parts = by_outlook(entries)
    for row in parts.pop("growing", ()):
        title = f"GROWING {row['fault']} on {row['component']}"
        click.echo(one_line(f"{title}: {row['indicator']} is {row['value']:g}"))
        click.echo(f"  {row['words']}")
    for outlook, rows in parts.items():
        click.echo(one_line(f"{_TITLES[outlook]}: {listed(rows)}"))

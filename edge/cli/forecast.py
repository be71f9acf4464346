"""`statorwatch forecast`: how each indicator is growing."""

import shutil
import sys
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from drivers.progress import progress_bar
from edge.alarms.records import one_line
from edge.cli.common import config_option, json_option, print_json, seconds_in
from edge.clock import utc_now
from edge.verdict.quantities import reading
from edge.verdict.words import listed

if TYPE_CHECKING:
    from edge.config.schema import Config
    from edge.offline.backlog import Tally

_TITLES = {"slow": "Rising slowly, not urgent", "unknown": "Not known yet", "steady": "Not growing"}
_UNKNOWN = (
    "  Their record is too short or too scattered to tell. It takes ten measurements at least."
)


@click.command()
@config_option
@click.argument("recordings", nargs=-1, type=click.Path(path_type=Path), metavar="[RECORDING]...")
@click.option("--every", metavar="TIME", help="From one recording to the next, such as 1d or 10m.")
@json_option
def command(
    config_path: Path, recordings: tuple[Path, ...], every: str | None, as_json: bool
) -> None:
    """Say whether damage is growing, and when it will reach its alarm limit.

    From the log, or from recordings in the order given. It forecasts the limit, not the failure.
    """
    if bool(recordings) != bool(every):
        raise click.UsageError(
            "give recordings together with --every, as in --every 1d; or neither"
        )
    every_h = seconds_in(every, "--every") / 3600 if every else None
    from edge.config.load import load_config
    from edge.forecast.indicators import worst_first
    from edge.offline.backlog import Tally

    config, tally = load_config(config_path), Tally()
    if every_h:
        entries = worst_first(_of_recordings(config, recordings, every_h, tally))
    else:
        entries = worst_first(_of_log(config))
    if as_json:
        print_json(entries)
    else:
        _print(entries)
    if tally.skipped:
        sys.exit(2)


def _of_log(config: "Config") -> list[dict[str, Any]]:
    from edge.forecast.from_log import from_log
    from edge.forecast.indicators import scales_in
    from edge.service.status import read_status

    with progress_bar("Reading the log"):
        return from_log(config, scales_in(read_status(config.storage.directory)["forecast"]))


def _of_recordings(
    config: "Config", paths: tuple[Path, ...], every_h: float, tally: "Tally"
) -> list[dict[str, Any]]:
    """They are replayed at made-up dates, into a folder that has only a copy of the baselines."""
    from edge.cli.replay import take_in
    from edge.offline.archive import Dated
    from edge.offline.backlog import Backlog
    from edge.offline.takes import takes_of
    from edge.store.baseline_summary import FOLDER

    takes, now = takes_of(config, paths), utc_now()
    archive = [
        Dated(now - timedelta(hours=every_h) * (len(takes) - number), recording.path)
        for number, take in enumerate(takes)
        for recording in take.recordings.values()
    ]
    with TemporaryDirectory() as folder:
        if (learned := config.storage.directory / FOLDER).is_dir():
            shutil.copytree(learned, Path(folder, FOLDER))
        storage = config.storage.model_copy(update={"directory": Path(folder)})
        take_in(trial := replace(config, storage=storage), Backlog(archive), tally)
        return _of_log(trial)


def _print(entries: list[dict[str, Any]]) -> None:
    from edge.forecast.indicators import by_outlook

    if not entries:
        click.echo("There is nothing to forecast: nothing has been measured yet.")
    parts = by_outlook(entries)
    for row in parts.pop("growing", ()):
        title = f"GROWING {row['fault']} on {row['component']}"
        click.echo(one_line(f"{title}: {reading(row['indicator'], row['value'])}"))
        click.echo(f"  {row['words']}")
    for outlook, rows in parts.items():
        click.echo(one_line(f"{_TITLES[outlook]}: {listed(rows)}"))
        if outlook == "unknown":
            click.echo(_UNKNOWN)

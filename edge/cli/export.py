"""`statorwatch export`: the log's records as CSV or JSON."""

import io
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TextIO

import click

from drivers.errors import InputError, RunError
from edge.cli.common import config_option, json_option, stamp_in
from edge.service.status import locate, missing_from_log, read_alarms
from edge.store.export import TABLES, Selection, export, find_series


@click.command()
@config_option
@click.argument("table", type=click.Choice(list(TABLES)), required=False)
@click.option("--format", "form", type=click.Choice(["csv", "json"]), help="By default, csv.")
@json_option
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, dir_okay=False),
    help="A .csv or .json file to write, in place of standard output.",
)
@click.option("--from", "--since", "since", metavar="WHEN", help="From this date or time, in UTC.")
@click.option("--to", "--until", "until", metavar="WHEN", help="Up to and including this one.")
@click.option(
    "--series",
    multiple=True,
    metavar="NAME",
    help='Only this trend, such as speed_rpm or "score/*/main". May be repeated.',
)
def command(
    config_path: Path,
    table: str | None,
    form: str | None,
    as_json: bool,
    output: Path | None,
    since: str | None,
    until: str | None,
    series: tuple[str, ...],
) -> None:
    """Write alarms (the default), trends or other records as CSV or JSON."""
    table = table or ("trends" if series else "alarms")
    if series and table != "trends":
        raise InputError(f'--series is for trends; leave it out, or leave out "{table}"')
    first, after = stamp_in(since, "--from"), stamp_in(until, "--to", end=True)
    if first and after and first >= after:
        raise InputError(f"--from {since} is later than --to {until}; swap them")
    directory = locate(config_path)
    selection = Selection(first, after, find_series(directory, series) if series else None)
    rows = (
        [alarm.to_json() for alarm in read_alarms(directory, as_stored=True)]
        if table == "alarms"
        else None
    )
    suffix = output.suffix.lower() if output else ""
    as_json = as_json or (form or suffix.removeprefix(".")) == "json"
    write = partial(export, directory, table, as_json=as_json, rows=rows, selection=selection)
    if output:
        _to_file(write, output, config_path, directory)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write(sys.stdout)
    if missing := missing_from_log(directory):
        raise RunError(f"this export may be incomplete: {missing}")


def _to_file(
    write: Callable[[TextIO], int], output: Path, config_path: Path, directory: Path
) -> None:
    target = output.resolve()
    if target == config_path.resolve() or (
        target.exists()
        and target.is_relative_to(directory.resolve())
        and output.suffix.lower() != ".csv"
    ):
        raise InputError(f"{output}: the monitor needs this file; export to another")
    # A device or pipe is written straight; a file is replaced only once the export is whole.
    part = output if output.exists() and not output.is_file() else Path(f"{target}.part")
    try:
        with part.open("w", encoding="utf-8", newline="") as file:
            count = write(file)
        if part != output:
            part.replace(target)
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{output}: cannot write it ({error.strerror}); check the path") from error
    finally:
        if part != output and part.exists():
            part.unlink()
    click.echo(f"{output}: {count} rows", err=True)

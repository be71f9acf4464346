"""`statorwatch report`"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from drivers.errors import InputError
from drivers.progress import Jobs, progress_bar
from edge.cli.common import config_option, rpm_option, stamp_in

if TYPE_CHECKING:
    from edge.config.schema import Config
    from edge.offline.takes import Take
    from edge.report.page import Assessment


@click.command()
@config_option
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path, dir_okay=False, readable=False),
    metavar="OUT.html",
    help="The file to write.",
)
@click.option("--days", type=float, metavar="N", help="Show only the log's latest N days.")
@click.option("--from", "first", metavar="DATE", help="Report on a period that begins then (UTC).")
@click.option("--to", "last", metavar="DATE", help="Its last day; by default, the last on record.")
@click.option(
    "--owner",
    is_flag=True,
    help="For a reader who does not run the monitor; by default, the last 30 days on record.",
)
@click.option("--comment", default="", metavar="TEXT", help="The engineer's own words.")
@rpm_option
@click.argument("recordings", nargs=-1, type=click.Path(path_type=Path))
def command(
    config_path: Path,
    output: Path,
    days: float | None,
    first: str | None,
    last: str | None,
    owner: bool,
    comment: str,
    rpm: float | None,
    recordings: tuple[Path, ...],
) -> None:
    """Write one HTML page, with pictures, from the log or from recordings."""
    from edge.config.load import load_config
    from edge.offline.takes import takes_of
    from edge.report import html
    from edge.report.from_log import assess_log
    from edge.report.period import assess_period

    if days is not None and not days > 0:
        raise InputError(f"--days {days:g}: give a number of days above 0")
    given = {"--days": days, "--from": first, "--to": last, "--owner": owner}
    if recordings and (flag := next(filter(given.get, given), "")):
        raise InputError(f"{flag} is for the log; leave it out, or leave out the recordings")
    if rpm and not recordings:
        raise InputError("--rpm is the speed of recordings; name them, or leave it out")
    if days and first:
        raise InputError("--days and --from both say when the period begins; leave one out")
    since, until = stamp_in(first, "--from"), stamp_in(last, "--to", end=True)
    if since and until and since >= until:
        raise InputError(f"--from {first} is after --to {last}; swap them")
    config = load_config(config_path)
    html.require_extra()
    takes = takes_of(config, recordings) if recordings else []
    html.check_output(output, config, [r.path for take in takes for r in take.recordings.values()])
    if recordings:
        pages, failed = _assess(config, takes, rpm)
    else:
        with progress_bar("Reading the log"):
            if since or until or owner:
                pages, failed = [assess_period(config, since, until, days, owner)], 0
            else:
                pages, failed = [assess_log(config, days)], 0
    if failed < len(pages):
        html.write(output, html.render(config, pages, not recordings, owner, comment))
        click.echo(f"wrote {click.format_filename(output)}", err=True)
    if failed:
        sys.exit(2)


def _assess(
    config: "Config", takes: list["Take"], rpm: float | None
) -> tuple[list["Assessment"], int]:
    """Also counts the files that could not be read: they must not cost the others their report."""
    from edge.offline.told_speed import told, why_unused
    from edge.report.from_recordings import assess_recording, unreadable, worst_first
    from edge.store.baselines import load_baselines

    baselines, machine = load_baselines(config), told(config.machine, rpm)
    if unused := why_unused(machine, rpm):
        click.echo(unused, err=True)
    jobs, pages, failed = Jobs(len(takes)), [], 0
    for take in takes:
        try:
            with jobs.begin(take.name) as progress:
                pages.append(assess_recording(take, config, baselines, progress, machine))
        except InputError as error:
            click.echo(error, err=True)
            pages.append(unreadable(Path(take.name), error))
            failed += 1
    return worst_first(pages), failed

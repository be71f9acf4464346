"""`statorwatch capture`: save the raw signals now, through the running service."""

import math
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

import click

from drivers.errors import InputError
from edge.cli.common import config_option
from edge.service.requests import request_capture
from edge.service.status import locate
from edge.store import schema

if TYPE_CHECKING:
    from edge.store.captures import Capture

SUFFIXES = (".npz", ".wav", ".csv", ".mat")
LONGEST_S = 3600.0


@click.command()
@config_option
@click.option("--seconds", type=float, default=10.0, show_default=True, metavar="S")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="OUT",
    help=f"Also copy it to a {', '.join(SUFFIXES)} file.",
)
@click.option("--force", is_flag=True, help="Replace the output file if it exists.")
def command(config_path: Path, seconds: float, output: Path | None, force: bool) -> None:
    """Save the next seconds of raw signal, through the running service.

    Prints the path of each file, which `analyze` and `report` read with the same config. Each of
    several sources gives its own file, and OUT then gains the source's name.
    """
    if not (math.isfinite(seconds) and 0 < seconds <= LONGEST_S):
        raise click.BadParameter(f"give over 0 and up to {LONGEST_S:g}", param_hint="--seconds")
    if output:
        if output.suffix.lower() not in SUFFIXES:
            raise InputError(f"{output}: the name must end in {', '.join(SUFFIXES)}")
        if not output.parent.is_dir():
            raise InputError(f"{output}: its folder does not exist; create it, or choose another")
        _check_free(output, force)
    directory = locate(config_path)
    reply = request_capture(directory, seconds)

    from drivers.recordings.writers import for_source
    from edge.store.captures import read_capture

    for name in reply["missing"]:
        click.echo(f'Source "{name}" gave no signal; `statorwatch status` says why.', err=True)
    for name in reply["files"]:
        path = directory / schema.CAPTURES_NAME / Path(name).name
        capture = read_capture(path)
        if output:
            path = _copied(path, capture, for_source(output, capture.source), config_path, force)
        held_s = capture.samples.shape[1] / capture.rate_hz
        cut = "; the signal broke off there" * (held_s < seconds - 1 / capture.rate_hz)
        names = ", ".join(capture.channels)
        click.echo(f"Saved {held_s:.4g} s of {names} at {capture.rate_hz:g} Hz{cut}.", err=True)
        click.echo(path)


def _check_free(output: Path, force: bool) -> None:
    if output.exists() and not (force and output.is_file()):
        raise InputError(f"{output}: exists already; choose another name, or add --force")


def _copied(path: Path, capture: "Capture", output: Path, config_path: Path, force: bool) -> Path:
    from drivers.recordings.writers import FileLayout, write_recording
    from edge.config.load import load_config

    try:
        _check_free(output, force)
        if output.suffix.lower() == ".npz":
            return Path(shutil.copyfile(path, output))
        # Laid out as the config's inputs are, so that it reads the file back.
        known = {channel.name: channel for channel in load_config(config_path).channels}
        if not known.keys() >= set(capture.channels):
            raise InputError(f"{config_path}: its channels are not the service's; restart that")
        inputs = [known[name] for name in capture.channels]
        layout = FileLayout.of(inputs, capture.rate_hz, capture.samples.shape[1])
        write_recording(output, layout, [capture.samples.astype(float)], capture.origin)
    except InputError as error:
        raise InputError(f"{error}\nThe capture itself is kept as {path}") from error
    return output

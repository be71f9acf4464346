"""Options and output that several commands share."""

import json
from pathlib import Path
from typing import Any

import click

from drivers.progress import progress_bar

__all__ = ["config_option", "json_option", "print_json", "progress_bar"]

config_option = click.option(
    "-c",
    "--config",
    "config_path",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The site's TOML file.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON for programs.")


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, allow_nan=False))

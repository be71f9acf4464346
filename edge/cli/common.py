"""Options and output that several commands share."""

import json
import re
from pathlib import Path
from typing import Any

import click

_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}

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


def seconds_in(text: str) -> float:
    """Of a time with its unit, such as "12h"; 0 for anything else."""
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?([a-z]+)", text.strip().lower())
    return float(match[1]) * _UNITS_S.get(match[2], 0) if match else 0.0

"""Options and output that several commands share."""

import json
import math
import os
import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import click

from drivers.errors import InputError
from edge.clock import in_utc, stamp

_UNITS_S = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
CONFIG_VARIABLE = "STATORWATCH_CONFIG"
USUAL_CONFIGS = (Path("site.toml"), Path("/etc/statorwatch/site.toml"))


def usual_config() -> Path | None:
    """One that is there but cannot be read is never passed over: the next is another turbine's."""
    named = os.environ.get(CONFIG_VARIABLE)
    for path in [Path(named)] if named else USUAL_CONFIGS:
        try:
            path.lstat()
        except (FileNotFoundError, NotADirectoryError):
            continue
        except PermissionError as error:
            raise InputError(
                f"you may not look for the config {path}; join the group that owns its folder, "
                "use sudo, or name another with -c FILE"
            ) from error
        return path
    if named:
        raise InputError(
            f"{CONFIG_VARIABLE} names {named}, which is not there; correct it, or give -c FILE"
        )
    return None


def find_config() -> Path:
    if path := usual_config():
        return path
    places = " or ".join(str(path.absolute()) for path in USUAL_CONFIGS)
    raise InputError(
        f"no config was found: {CONFIG_VARIABLE} is not set, and there is no {places}; "
        "name one with -c FILE (for `restore`, where it is to be), or make one with "
        "`statorwatch init PRESET > site.toml`"
    )


config_option = click.option(
    "-c",
    "--config",
    "config_path",
    type=click.Path(path_type=Path),
    callback=lambda _context, _option, given: given or find_config(),
    metavar="FILE",
    help=f"The site's TOML file.  [default: ${CONFIG_VARIABLE}, else ./{USUAL_CONFIGS[0]}, "
    f"else {USUAL_CONFIGS[1]}]",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON for programs.")
rpm_option = click.option(
    "--rpm",
    type=click.FloatRange(0, 1e6, min_open=True),
    metavar="N",
    help="The generator's speed in these recordings, if no channel measures it.",
)


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, allow_nan=False))


def seconds_in(text: str, flag: str, most_days: float = math.inf) -> float:
    """Of a time with its unit, such as "12h", that was given for `flag`."""
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?([a-z]+)", text.strip().lower())
    seconds = float(match[1]) * _UNITS_S.get(match[2], 0) if match else 0.0
    if not 0 < seconds <= most_days * _UNITS_S["d"]:
        limit = f", up to {most_days:.0f}d" if most_days < math.inf else ""
        remedy = f"give a time with its unit, such as 30m, 12h or 7d{limit}"
        raise click.BadParameter(remedy, param_hint=flag)
    return seconds


def stamp_in(text: str | None, flag: str, end: bool = False) -> str | None:
    """The first second of a date or time; or, for an `end`, the first second after it."""
    if text is None:
        return None
    length = timedelta(seconds=1)
    with suppress(ValueError):
        date.fromisoformat(text)
        length = timedelta(days=1)
    try:
        when = datetime.fromisoformat(text) + end * length
        return stamp(in_utc(when))
    except (ValueError, OverflowError) as error:
        remedy = "give a date such as 2026-03-01, or a time such as 2026-03-01T14:30"
        raise InputError(f'{flag} "{text}" is not understood; {remedy}') from error

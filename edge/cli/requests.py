"""What `ack`, `shelve` and `repaired` share."""

import getpass
import os
from pathlib import Path

import click

from edge.alarms.records import Request, one_line
from edge.service.status import RESTART_DUE, locate, site_status, submit


def _login() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


ids_argument = click.argument("ids", nargs=-1, type=int, metavar="[ID]...")
all_option = click.option("--all", "everything", is_flag=True, help="Every open alarm.")
who_option = click.option("--by", "--who", "who", default=_login, help="Who; by default, you.")
note_option = click.option("--note", "--why", "--reason", "note", default="", help="Why.")


def send(config_path: Path, request: Request, everything: bool, if_nothing: str) -> None:
    if bool(request.ids) == everything:
        raise click.UsageError("give either the ids from `statorwatch alarms`, or --all")
    answer = submit(locate(config_path), request, config_path)
    click.echo("\n".join(map(one_line, answer["lines"])) or if_nothing)
    if answer["problem"]:
        click.echo(f"This holds, but is not saved yet: {one_line(answer['problem'])}", err=True)
    if answer["lines"] and not answer["running"]:
        click.echo("The monitor is not running; its relays follow when it starts.", err=True)
    if answer["running"] and site_status(config_path)["restart_due"]:
        click.echo(f"{config_path}: {RESTART_DUE}", err=True)

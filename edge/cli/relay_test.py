"""`relay-test`: exercises the wiring, or makes the fail-safe relays drop."""

import contextlib
import logging
import math
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from drivers.errors import InputError, RunError
from edge.cli.common import config_option
from edge.config.text import state_directory
from edge.findings import Severity
from edge.store.lock import Lock

if TYPE_CHECKING:
    from drivers.relays.base import RelaySettings


@click.command()
@config_option
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option(
    "--seconds",
    type=click.FloatRange(0, 3600),
    default=2.0,
    show_default=True,
    metavar="S",
    help="How long each relay stays energised.",
)
@click.option("--safe", is_flag=True, help="Only release the fail-safe relays.")
def command(config_path: Path, names: tuple[str, ...], seconds: float, safe: bool) -> None:
    """Energise and release each relay in turn, to check the wiring.

    Whatever is wired to the relays will act: tell the control room first. With NAME, only
    those relays are tested. Stop the service beforehand.
    """
    if math.isnan(seconds):
        raise InputError("--seconds must be a number from 0 to 3600")
    if safe and names:
        raise InputError("--safe releases every fail-safe relay; give it no NAME")
    failures = _make_safe(config_path) if safe else _test(config_path, names, seconds)
    if failures:
        raise RunError("\n".join(failures))


def _test(config_path: Path, names: Sequence[str], seconds: float) -> list[str]:
    from edge.alarms.relays import is_energised
    from edge.config.load import load_config
    from edge.config.tables import suggestion

    config = load_config(config_path)
    relays = {relay.name: relay for relay in config.relays}
    if not relays:
        raise InputError(f"{config_path}: there is no relay to test; add a [[relay]] table")
    for name in names:
        if name not in relays:
            raise InputError(f'no [[relay]] is named "{name}"; {suggestion(name, relays)}')
    # Ending early must not leave a relay switched.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    failures = []
    with Lock(config.storage.directory):
        alarms = _latched_alarms(config.storage.directory)
        for name in names or relays:
            try:
                _exercise(relays[name], seconds, is_energised(relays[name], alarms, running=False))
            except RunError as error:
                failures.append(f'relay "{name}" failed: {error}')
    return failures


def _latched_alarms(directory: Path) -> list[tuple[str, Severity]]:
    from edge.service.status import read_alarms

    try:
        alarms = read_alarms(directory, as_stored=True)
    except RunError:  # nothing has ever been stored, or none of it can be read
        return []
    return [(alarm.fault, alarm.severity) for alarm in alarms if alarm.alerting]


def _exercise(relay: "RelaySettings", seconds: float, latched: bool) -> None:
    """Switch away from the relay's resting state and back. A latched alarm rests energised."""
    words = {True: "energised", False: "released"}
    title = f'relay "{relay.name}" ({relay.type})'
    with contextlib.closing(relay.build()) as board:
        try:
            board.set(relay, not latched)
            click.echo(f"{title}: {words[not latched]}")
            time.sleep(seconds)
        finally:
            board.set(relay, latched)
    click.echo(f"{title}: {words[latched]}" + (", since an alarm is latched" if latched else ""))
    if caveat := board.caveat:
        click.echo(f"{title}: {caveat}", err=True)


def _make_safe(config_path: Path) -> list[str]:
    from edge.alarms.relays import RelayBank, by_board
    from edge.config.salvage import fail_safe_relays

    relays, failures = fail_safe_relays(config_path)
    logging.getLogger("edge.alarms.relays").disabled = True  # the failures are listed below
    with contextlib.ExitStack() as stack:
        # Only a running service is a reason to stop here; a broken config or disk is none.
        with contextlib.suppress(InputError, OSError):
            if (directory := state_directory(config_path)).is_dir():
                stack.enter_context(Lock(directory))
        banks = []
        for group in by_board(relays):
            try:
                banks.append(RelayBank(group))
                banks[-1].update([], running=False)
            except InputError as error:
                failures.append(f'relay "{group[0].name}" failed: {error}')
        for bank in banks:
            bank.close()
            problems = bank.problems()
            for name in bank.states():
                if name in problems:
                    failures.append(f'relay "{name}" may still be energised: {problems[name]}')
                else:
                    click.echo(f'relay "{name}": released')
    return failures

"""statorwatch check"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from drivers.errors import InputError, RunError
from edge.cli.common import config_option

if TYPE_CHECKING:
    from edge.config.schema import Config
    from edge.machine import Machine, Shaft


@click.command()
@config_option
@click.option("--live", is_flag=True, help="Also sample the sensors, and say what to fix.")
def command(config_path: Path, live: bool) -> None:
    """Validate a config; list its fault frequencies and what can be watched."""
    from edge.commissioning.watched import watched_lines
    from edge.config.device_remarks import device_remarks
    from edge.config.load import load_config
    from edge.config.sources import build_sources

    config = load_config(config_path)
    machine = config.machine
    if config.channels and any(source.type for source in config.sources):
        build_sources(config)  # touches no hardware, but refuses what cannot be simulated
    _check_destinations(config)
    click.echo(f"{config_path}: no mistakes found in the description of {machine.name}.")
    if config.channels:
        _print_frequencies(machine)
    for remark in (*_remarks(config), *device_remarks(config)):
        click.echo(f"\nNote: {remark}.")
    if config.more_sources or config.controllers:
        _print_sources(config)
    click.echo("\n".join(watched_lines(config)))
    # No mistake in the config, which may be meant for another computer.
    if missing := _missing_extras(config):
        click.echo("\nThis computer cannot run it yet:\n  " + "\n  ".join(missing), err=True)
    passed = [_live_check(config, name) for name in config.by_source if live and config.channels]
    if live and not missing and (polled := config.for_run()).values:
        from edge.commissioning.controller_check import print_values

        passed.append(print_values(polled))
    if live and (missing or not all(passed)):
        sys.exit(1)


def _check_destinations(config: "Config") -> None:
    """Sends nothing. Without Apprise they cannot be judged, and its absence is told later."""
    from edge.scada.notify import courier

    outcomes = [courier(table, None).outcome() for table in config.destinations]
    if mistakes := [
        f"{config.path}: [[notify]] number {number}: {outcome.problem}"
        for number, outcome in enumerate(outcomes, 1)
        if outcome.state == "wrong"
    ]:
        raise InputError("\n".join(mistakes))


def _live_check(config: "Config", name: str) -> bool:
    """One source of several that fails does not keep the others from being checked."""
    from edge.commissioning.live_check import print_live_check
    from edge.config.sources import build_sources

    click.echo(f'\nSource "{name}"' if name else "")
    part = config.by_source[name]
    speed_elsewhere = part.machine.speed_from != config.machine.speed_from
    try:
        return print_live_check(part, build_sources(config)[name], speed_elsewhere)
    except RunError as error:
        if not name:
            raise
        click.echo(error, err=True)
        return False


def _print_sources(config: "Config") -> None:
    click.echo("\nSources:")
    for name, part in config.by_source.items() if config.channels else ():
        name = name or part.source.name or "waveforms"
        rate_hz, kind = part.source.sample_rate_hz, part.source.type or "recordings"
        channels = ", ".join(channel.name for channel in part.channels)
        click.echo(f"  {name:<18} {kind}{f' at {rate_hz:g} Hz' if rate_hz else ''}: {channels}")
    for name, (source, values) in config.by_controller.items():
        click.echo(f"  {name:<18} {source.type}: {', '.join(value.name for value in values)}")


def _missing_extras(config: "Config") -> list[str]:
    from edge.config.outputs import require_libraries
    from edge.config.sources import links_for

    users: dict[str, Callable[[], object]] = {f'relay "{r.name}"': r.build for r in config.relays}
    users |= {f"[{name}]": partial(require_libraries, name) for name in config.outputs}
    if config.controllers:
        users["[[source]]"] = partial(links_for, config)
    missing = []
    for user, load in users.items():
        try:
            load()
        except InputError as error:
            missing.append(f"{user}: {error}")
    return missing


def _remarks(config: "Config") -> Iterator[str]:
    """What was assumed of numbers that can be read in several ways."""
    machine = config.machine
    carriers = {gear.planet: gear.input for gear in machine.gears}
    tables = {table.name: table for table in config.bearings}
    for bearing in machine.bearings:
        if remark := tables[bearing.name].cage_remark(bearing, carriers.get(bearing.shaft)):
            yield f'bearing "{bearing.name}": {remark}'
    for table, gear in zip(config.gears, machine.gears, strict=True):
        if gear.planets and not table.planets:
            yield f'"{gear.name}" is taken to have {gear.planets} planets; if not, add planets'
        if remark := table.teeth_remark():
            yield f'"{gear.name}": {remark}'


def _print_frequencies(machine: "Machine") -> None:
    from edge.machine import GENERATOR

    rows: list[tuple[str, float, Shaft]] = [("generator shaft", 1.0, GENERATOR)]
    if machine.rotor != GENERATOR:
        rows.append(("rotor", 1.0, machine.rotor))
    rows.append(("blade passing", machine.blades, machine.rotor))
    for gear in machine.gears:
        if gear.mesh_order:
            rows.append((f"{gear.name}: gear mesh", gear.mesh_order, gear.input))
        rows += [(f"{gear.name}: {w} tooth", o, gear.input) for w, o in gear.tooth_orders.items()]
    for bearing in machine.bearings:
        orders = bearing.orders.by_fault().items()
        rows += [(f"{bearing.name}: {fault}", order, bearing.shaft) for fault, order in orders]
    if machine.rows("current"):
        click.echo(f"The current's frequency is {_span(*machine.fundamental_hz)} Hz.")
    if machine.rotor != GENERATOR:
        rotor_rpm = (machine.rotor.ratio * rpm for rpm in machine.speed_rpm)
        click.echo(f"The rotor turns at {_span(*rotor_rpm)} rpm.")
    width = max(len(name) for name, _, _ in rows)
    click.echo(f"\n  {'Line':<{width}}  {'Order':>8}  {'of shaft':<12}  Frequency (Hz)")
    for name, order, shaft in rows:
        span = _span(*(order * shaft.ratio * speed_hz for speed_hz in machine.shaft_hz))
        click.echo(f"  {name:<{width}}  {order:>8.3f}  {shaft.name:<12}  {span}")


def _span(low: float, high: float) -> str:
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"

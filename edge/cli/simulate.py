"""`statorwatch simulate`"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import click

from drivers.errors import InputError
from drivers.progress import progress_bar
from edge.cli.common import seconds_in, usual_config
from edge.config.presets import PRESETS, preset_text
from sim.faults import KINDS, VALUE_KINDS, HalfWave, Modulation, Phase, SensorFailure, ValueFailure

if TYPE_CHECKING:
    from drivers.recordings.base import Floats
    from drivers.settings import Table
    from drivers.sources.simulator import SimulatorSource
    from edge.config.schema import Config
    from edge.config.turbine import Channel

T = TypeVar("T", bound="Table")
DEFAULT_DURATION_S = 300.0
TABLE_DURATION_S = 365 * 86400.0
_FILE = click.Path(path_type=Path, dir_okay=False)
_PHYSICAL_FLAGS = ("replay", "grid_unbalance", "dips_per_hour", "turns", "torque")
_FAULTS = KINDS | {name: kind for name, kind in VALUE_KINDS.items() if name not in KINDS}
_FAULTS_HELP = "\b\nThe faults, each with its default --size and what that is:\n" + "\n".join(
    f"{name:17}{kind.default_size:<6g}{kind.size_is}" for name, kind in _FAULTS.items()
)


def seconds(text: str) -> float:
    """A bare number, or a time with its unit."""
    with suppress(ValueError):
        return float(text)
    try:
        return seconds_in(text, "")
    except click.BadParameter as error:  # click names the flag for a ValueError
        raise ValueError(error.message) from error


@click.command(epilog=_FAULTS_HELP)
@click.option("-o", "--output", required=True, type=_FILE, help="A .wav, .csv or .mat file.")
@click.option(
    "-c",
    "--config",
    "config_path",
    type=_FILE,
    help="Simulate this file's machine.  [default: the config that the other commands find]",
)
@click.option(
    "--preset",
    type=click.Choice(PRESETS),
    help="Or a preset's.  [default: simulator, if no config is found]",
)
@click.option(
    "--duration",
    "duration_s",
    type=seconds,
    metavar="S",
    help="Seconds, or as in 90d.  [default: 300; a table, 365d]",
)
@click.option("--table", is_flag=True, help="Write the controller's values, not the waveforms.")
@click.option("--rate", "sample_rate_hz", type=float, metavar="HZ", help="Samples a second.")
@click.option("--seed", type=int, help="Each seed gives other wind and noise.")
@click.option("--noise", type=float, metavar="SHARE", help="Noise over the rated peak current.")
@click.option("--rpm", "hold_rpm", type=float, metavar="RPM", help="Hold the generator's speed.")
@click.option("--load", "hold_load", type=float, metavar="SHARE", help="Hold its load.")
@click.option("--flow", type=click.Choice(["wind", "tide"]), help="What drives the rotor.")
@click.option("--flow-speed", "flow_m_s", type=float, metavar="M/S", help="The mean wind or tide.")
@click.option(
    "--model",
    type=click.Choice(["formula", "physical"]),
    help="Imposed signatures, or the physics of rotor, grid and converter.  [default: formula]",
)
@click.option("--replay", type=_FILE, help="Physical: follow a CSV of seconds, rpm and torque.")
@click.option("--grid-unbalance", type=float, metavar="SHARE", help="Physical: of the voltage.")
@click.option("--dips", "dips_per_hour", type=float, metavar="N", help="Physical: dips an hour.")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    type=click.Choice([*_FAULTS, "none"]),
    metavar="NAME",
    help="Replaces the config's faults; may be repeated. One of those below, or none.",
)
@click.option("--component", metavar="NAME", help="The faulty bearing, gear stage or channel.")
@click.option("--onset", "onset_s", type=seconds, metavar="S", help="When it starts.  [default: 0]")
@click.option("--size", type=float, metavar="SHARE", help="How bad it gets; 0.002 means 0.2 %.")
@click.option("--turns", type=float, metavar="SHARE", help="Physical: of a phase that is shorted.")
@click.option("--torque", type=float, metavar="SHARE", help="Physical: ripple over rated torque.")
@click.option("--phase", type=click.Choice(get_args(Phase)), help="Of a short or an open switch.")
@click.option(
    "--half-wave", type=click.Choice(get_args(HalfWave)), help="That an open switch takes."
)
@click.option(
    "--growth", "growth_s", type=seconds, metavar="S", help="Its time to reach that size."
)
@click.option("--modulation", type=click.Choice(get_args(Modulation)), help="Of the current.")
@click.option("--order", type=float, help="An anomaly's multiple of the generator's speed.")
@click.option("--hz", type=float, help="Or its frequency, if it ignores speed.")
@click.option("--order-offset", type=float, metavar="SHARE", help="Off a bearing's nominal order.")
@click.option(
    "--failure",
    type=click.Choice(get_args(SensorFailure) + get_args(ValueFailure)),
    help="How a sensor fails.",
)
@click.option("--force", is_flag=True, help="Replace the output file if it exists.")
def command(
    output: Path,
    config_path: Path | None,
    preset: str | None,
    faults: tuple[str, ...],
    table: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Write a simulated recording, which `analyze` reads with the same config.

    Each of several sources gets its own file, whose name gains that of the source. A controller's
    values are written as a table of ten-minute records, which `replay` reads.

    \b
    For example:
      statorwatch init simulator > site.toml
      statorwatch simulate -c site.toml -o bad.wav --fault bearing_inner --onset 60
      statorwatch analyze -c site.toml bad.wav
    """
    from drivers.recordings.writers import for_source
    from drivers.sources.simulator import FaultTable, Settings
    from edge.config.load import load_config, parse_config
    from edge.config.sources import simulators_for

    if config_path and preset:
        raise click.UsageError("-c and --preset each describe a machine; give one of them")
    if not (config_path or preset):
        config_path = usual_config()
    name = preset or "simulator"
    config = (
        load_config(config_path) if config_path else parse_config(preset_text(name), Path(name))
    )
    given = {key: value for key, value in flags.items() if value is not None}
    details = {key: given.pop(key) for key in FaultTable.model_fields if key in given}
    if details and not set(faults) - {"none"}:
        raise click.UsageError(f"{_flag(next(iter(details)))} describes a fault; add --fault NAME")
    if table or not config.channels:
        click.echo("\n".join(_tables(output, config, faults, details, given, force)), err=True)
        return
    if slow := [fault for fault in faults if fault not in (*KINDS, "none")]:
        raise click.UsageError(f"{slow[0]} shows only in a controller's values; add --table")
    if preset == "tidal":
        given.setdefault("flow", "tide")
    given |= _checked(Settings, given | {"model": "physical"}).physical_options()
    if "sample_rate_hz" in given:
        given["rate_hz"] = given.pop("sample_rate_hz")
    if faults:
        tables = [_checked(FaultTable, {"fault": f, **details}) for f in faults if f != "none"]
        given["faults"] = [table.build() for table in tables]

    if listed := next((channel for channel in config.channels if channel.pulse_times), None):
        raise InputError(
            f'{config.path}: "{listed.name}" has pulse_times, but the simulator records the '
            "pulses themselves; remove pulse_times in a copy of the config"
        )
    for path in (for_source(output, source) for source in config.by_source):
        if path.exists() and not (force and path.is_file()):
            raise InputError(f"{path}: exists already; choose another name, or add --force")
    if config.more_sources and "rate_hz" in given:
        raise click.UsageError("--rate suits one source; give each [[source]] its sample_rate_hz")
    models = [source.model for source in config.sources if isinstance(source, Settings)]
    physical = given["model"] == "physical" if "model" in given else "physical" in models
    for key in _PHYSICAL_FLAGS:
        if flags[key] is not None and not physical:
            raise click.UsageError(f"{_flag(key)} is for the physical model; add --model physical")
    sources = simulators_for(config, **given)
    lines, faulty = [], []
    for name, source in sources.items():
        source.duration_s = source.duration_s or DEFAULT_DURATION_S
        lines.append(_write(for_source(output, name), source, config.by_source[name].channels))
        for fault in source.scenario.faults:
            late = ", which is after the recording's end" * (fault.onset_s >= source.duration_s)
            faulty.append(f"Fault: {fault}{late}.")
    lines += dict.fromkeys(faulty) or ["The machine is healthy."]
    if output.suffix.lower() == ".wav" and any(isinstance(c.input, str) for c in config.channels):
        lines.append("WAV has no signal names: to read it, number the inputs; or write CSV.")
    if config.values:
        lines.append("For a table of the controller's values, run it again with --table.")
    click.echo("\n".join(lines), err=True)


def _tables(
    output: Path,
    config: "Config",
    faults: tuple[str, ...],
    details: dict[str, Any],
    given: dict[str, Any],
    force: bool,
) -> Iterator[str]:
    from drivers.controllers.simulator import FaultTable
    from drivers.sources.simulator import Settings
    from edge.cli.simulate_table import write_tables
    from edge.config.sources import site_for

    if not config.values:
        raise InputError(
            f"{config.path}: describes none of a controller's values; start from: statorwatch "
            "init controller"
        )
    known = "duration_s", "seed", "flow_m_s", *FaultTable.model_fields
    foreign = [_flag(key) for key in given | details if key not in known]
    if foreign := foreign + [fault for fault in faults if fault not in (*VALUE_KINDS, "none")]:
        raise click.UsageError(
            f"{foreign[0]} is for waveforms, and this writes a controller's table"
        )
    _checked(Settings, given)
    duration_s = given.pop("duration_s", TABLE_DURATION_S)
    if faults:
        tables = [_checked(FaultTable, {"fault": f, **details}) for f in faults if f != "none"]
        try:
            given["faults"] = tuple(table.build(config.values) for table in tables)
        except ValueError as error:
            raise InputError(f"{config.path}: {error}") from error
    return write_tables(output, config, site_for(config, **given), duration_s, force)


def _write(output: Path, source: "SimulatorSource", channels: Sequence["Channel"]) -> str:
    from drivers.recordings.writers import FileLayout, write_recording

    rate_hz, duration_s = source.open(), source.duration_s or 0.0
    layout = FileLayout.of(channels, rate_hz, round(duration_s * rate_hz))
    if not layout.samples:
        raise InputError(f"{duration_s:g} s holds no sample; give a longer --duration")
    with progress_bar(f"Simulating {output.name}") as show:
        write_recording(output, layout, _blocks(source, show))
    names = ", ".join(channel.name for channel in channels)
    return f"Wrote {output}: {duration_s:g} s of simulated {names} at {rate_hz:g} Hz."


def _flag(key: str) -> str:
    options = click.get_current_context().command.params
    return next(option.opts[-1] for option in options if option.name == key)


def _checked(model: type[T], values: dict[str, Any]) -> T:
    """Flags obey the same limits as the keys of a config."""
    from pydantic import ValidationError

    try:
        table = model(**values)
    except ValidationError as error:
        detail = error.errors()[0]
        text = detail["msg"].replace("Input should", "must")
        raise click.BadParameter(text, param_hint=_flag(str(detail["loc"][0]))) from error
    for problem in table.problems():
        raise click.BadParameter(problem.text, param_hint=_flag(problem.key))
    return table


def _blocks(
    source: "SimulatorSource", show: Callable[[float, float | None], None]
) -> Iterator["Floats"]:
    done = 0
    while (block := source.read()) is not None:
        yield block.samples
        done += block.samples.shape[1]
        show(done / source.scenario.rate_hz, source.duration_s)

"""The keys of a simulator's [source] that only the physical model reads."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from drivers.errors import InputError
from drivers.settings import ConfigPath, Table
from sim.plant import Dip, Replay

LONGEST_S = 1e9
LARGEST_REPLAY_BYTES = 20_000_000  # it is held in memory
HARMONIC_ORDERS = (-5, 7, -11, 13, -17, 19)

Two = Annotated[list[float], Field(min_length=2, max_length=2)]
Three = Annotated[list[float], Field(min_length=3, max_length=3)]


def number(low: float, high: float, meaning: str) -> Any:
    """An optional key. The simulator itself holds the defaults."""
    return Field(None, ge=low, le=high, description=meaning)


class DipTable(Table):
    start_s: float = Field(ge=0, le=LONGEST_S, description="the seconds until it starts")
    duration_s: float = Field(gt=0, le=LONGEST_S, description="how long it lasts, such as 0.5")
    depth: float = Field(gt=0, le=1, description="the share of the voltage lost, such as 0.3")
    phases: Literal["a", "b", "c", "ab", "bc", "ca", "abc"] = Field(
        "a", description="the phases that dip"
    )


class PhysicalKeys(Table):
    replay: ConfigPath | None = Field(None, description="a CSV file of seconds, rpm and torque")
    replay_rated: list[Annotated[float, Field(gt=0)]] | None = Field(
        None, min_length=2, max_length=2, description="its rated rpm and torque, as [1174, 43.1]"
    )
    torsion_hz: float | None = number(0.2, 4, "the drive train's torsional mode, such as 1.7")
    torsion_damping: float | None = number(0.005, 0.3, "that mode's damping ratio, such as 0.05")
    blade_torque: float | None = number(0, 0.5, "torque ripple at blade passing, such as 0.03")
    imbalance_torque: float | None = number(0, 0.5, "healthy ripple once a turn, such as 0.003")
    mesh_torque: float | None = number(0, 0.5, "torque ripple at each gear mesh, such as 0.01")

    grid_unbalance: float | None = number(0, 0.2, "the voltage's negative sequence, such as 0.01")
    grid_unbalance_deg: float | None = number(-360, 360, "the angle of that negative sequence")
    grid_unbalance_changes: list[Three] | None = Field(
        None, description="a time, a new unbalance and its angle, such as [[600, 0.02, 90]]"
    )
    grid_unbalance_wander: float | None = number(0, 0.1, "its scatter over hours, such as 0.002")
    grid_unbalance_step: float | None = number(0, 0.1, "the size of its steps, such as 0.004")
    grid_steps_per_hour: float | None = number(0, 3600, "how often the unbalance steps")
    grid_unbalance_limit: float | None = number(0, 0.2, "the most that it reaches, such as 0.02")
    grid_voltage_wander: float | None = number(0, 0.1, "the voltage's scatter, such as 0.01")
    grid_harmonics: list[Annotated[float, Field(ge=0, le=0.2)]] | None = Field(
        None,
        max_length=len(HARMONIC_ORDERS),
        description="the voltage's 5th, 7th, 11th... harmonics, such as [0.015, 0.01]",
    )
    grid_reactance: float | None = number(0, 0.5, "of transformer and line, such as 0.05")
    dips_per_hour: float | None = number(0, 360, "how often the voltage dips at random")
    dip: list[DipTable] | None = Field(None, max_length=32, description="[[source.dip]] tables")

    resistance: float | None = number(0.001, 0.1, "a winding's, per unit, such as 0.01")
    leakage: float | None = number(0.05, 0.5, "the leakage reactance, per unit, such as 0.18")
    magnetising: float | None = number(1, 10, "the magnetising reactance, per unit, such as 3.3")
    reactance: float | None = number(0.05, 1.5, "a synchronous generator's, per unit, such as 0.4")
    belt_lines: float | None = number(0, 3, "a wound rotor's lines, over those of a measured one")
    star_delta: bool | None = Field(None, description="a cage goes to star in light wind")
    converter: Literal["active", "diode", "resistor"] | None = Field(
        None, description="what a synchronous generator feeds"
    )
    control_hz: float | None = number(10, 1000, "the current loop's bandwidth, such as 100")
    integral_hz: float | None = number(0, 200, "the corner of its integral part, such as 5")
    dead_time: float | None = number(0, 0.1, "the share of the voltage that it costs, as 0.01")
    reactive: float | None = number(-1, 1, "reactive current over rated current, such as 0.2")
    reactive_changes: list[Two] | None = Field(
        None, description="pairs of a time and a new set point, such as [[600, 0.3]]"
    )
    reactive_steps_per_hour: float | None = number(0, 3600, "how often it steps at random")
    reactive_range: float | None = number(0, 1, "how far those steps go, such as 0.33")

    def physical_options(self) -> dict[str, Any]:
        """What these keys change in a scenario."""
        given = {key: getattr(self, key) for key in PhysicalKeys.model_fields}
        options = {key: value for key, value in given.items() if value is not None}
        if "dip" in options:
            options["dips"] = [Dip(**table.model_dump()) for table in options.pop("dip")]
        if self.grid_harmonics is not None:
            sizes = zip(HARMONIC_ORDERS, self.grid_harmonics, strict=False)
            options["grid_harmonics"] = dict(sizes)
        options.pop("replay_rated", None)
        if self.replay:
            options["replay"] = read_replay(self.replay, self.replay_rated)
        return options


def read_replay(path: Path, rated: list[float] | None = None) -> Replay:
    """Without `rated`, the series' highest speed and torque stand for the machine's."""
    wanted = "give rows of seconds, rpm and torque, separated by commas"
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file; {wanted}")
        if path.stat().st_size > LARGEST_REPLAY_BYTES:
            raise InputError(f"{path}: is too long to replay; cut it to 20 MB")
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()]
        rows = [line for line in lines if line and not line.startswith("#")]
        if rows and rows[0].lstrip('"')[:1].isalpha():
            del rows[0]  # the columns' names
        if len(rows) < 2:
            raise ValueError("it has fewer than two rows")
        series = np.loadtxt(rows, delimiter=",", usecols=(0, 1, 2))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    except ValueError as error:
        raise InputError(f"{path}: cannot be replayed ({error}); {wanted}") from error
    times_s, rpm, torque = series.T
    if not np.isfinite(series).all() or (np.diff(times_s) <= 0).any():
        raise InputError(f"{path}: its times must rise and no value may be missing; {wanted}")
    if rpm.min() < 0 or not rpm.max() or torque.max() <= 0:
        raise InputError(f"{path}: speed and torque must be positive while generating; {wanted}")
    rated_rpm, rated_torque = rated or (rpm.max(), torque.max())
    return Replay(times_s - times_s[0], rpm / rated_rpm, torque / rated_torque)

"""The simulator as a source, and its [source] table."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from drivers.errors import InputError
from drivers.settings import Problem, Table
from drivers.sources.base import MAX_RATE_HZ, Block, SourceSettings
from drivers.sources.physical import LONGEST_S, PhysicalKeys, number
from sim import Fault, Scenario, Simulation
from sim.faults import KINDS, HalfWave, Modulation, Phase, SensorFailure, Side
from sim.scenario import CurrentLine, comb

Seconds = Annotated[float, Field(ge=0, le=LONGEST_S)]
Pair = Annotated[list[Seconds], Field(min_length=2, max_length=2)]
# Of several simulator sources, each has its own of these. All other keys describe the one turbine.
OWN_KEYS = {"type", "name", "sample_rate_hz", "duration_s"}
OWN_KEYS |= {"noise", "pink_noise", "adc_bits", "full_scale"}


class FaultTable(Table):
    fault: Literal[*KINDS] = Field(description="the fault to simulate")  # type: ignore[valid-type]
    component: str | None = Field(None, description="the name of a bearing, gear or channel")
    onset_s: float | None = number(0, LONGEST_S, "the seconds until it starts")
    size: float | None = number(0, 1000, "how bad it gets, such as 0.005 for a bearing")
    growth_s: float | None = number(0, LONGEST_S, "the seconds that it takes to reach its size")
    end_s: float | None = number(0, LONGEST_S, "the seconds until it is repaired")
    modulation: Modulation | None = Field(None, description="what it modulates in the current")
    order: float | None = number(0.01, 1000, "an anomaly's multiple of the generator's speed")
    hz: float | None = number(0.01, MAX_RATE_HZ, "an anomaly's frequency, if it ignores speed")
    order_offset: float | None = number(-0.2, 0.2, "the share off its nominal order, such as 0.01")
    impact_m_s2: float | None = number(0, 1e5, "the peak of a bearing's or a tooth's impacts")
    resonance_hz: float | None = number(50, MAX_RATE_HZ, "the resonance that the impacts ring")
    angle_deg: float | None = number(-360, 360, "the angle of a winding fault's unbalance")
    wheel: str | None = Field(None, description='the damaged wheel, such as "pinion" or "sun"')
    failure: SensorFailure | None = Field(None, description="how the sensor fails")
    turns: float | None = number(0, 0.5, "the share of a phase's turns shorted, such as 0.01")
    torque: float | None = number(0, 1, "its ripple over the rated torque, such as 0.1")
    phase: Phase | None = Field(None, description="the phase of the short or the open switch")
    contact_resistance: float | None = number(0, 1, "across the short, per unit, such as 0.0003")
    half_wave: HalfWave | None = Field(None, description="the half-wave that an open switch takes")
    side: Side | None = Field(None, description="the winding that the open switch feeds")
    damage: Literal["tooth", "wear"] | None = Field(None, description="one broken tooth, or wear")

    def problems(self) -> Iterator[Problem]:
        largest = KINDS[self.fault].largest_size
        if self.size and self.size > largest:
            text = (
                f"size = {self.size:g} is more than {self.fault} can be; give {largest:g} at most"
            )
            yield Problem("size", text + " (0.01 means 1 %)")
        sizes = [key for key in ("size", "turns", "torque") if getattr(self, key) is not None]
        if len(sizes) > 1:
            yield Problem(sizes[1], f"{sizes[0]} and {sizes[1]} both say how bad it is; give one")
        if self.end_s is not None and self.end_s <= (self.onset_s or 0):
            yield Problem("end_s", "end_s must be later than onset_s")

    def build(self) -> Fault:
        return Fault(**self.model_dump(exclude_none=True))


class LineTable(Table):
    """A line that a healthy machine has, or with `count` a comb of its multiples."""

    hz: float = Field(gt=0, le=MAX_RATE_HZ, description="its frequency, which ignores speed")
    size: float = Field(0.002, ge=0, le=1, description="its depth, such as 0.002")
    count: int = Field(1, ge=1, le=100, description="how many multiples of it there are")
    kind: Literal["amplitude", "phase", "tone"] = Field(
        "amplitude", description="what it modulates, or a tone added to the current"
    )

    def build(self) -> tuple[CurrentLine, ...]:
        return comb(self.hz, self.size, self.count, self.kind)


class Settings(SourceSettings, PhysicalKeys):
    """The machine comes from the other tables, so `edge.config.sources` builds this source."""

    model: Literal["formula", "physical"] | None = Field(
        None, description="whether signatures are imposed, or follow from the machine's physics"
    )
    seed: int | None = number(0, 2**63, "any whole number; each gives other wind and noise")
    duration_s: float | None = Field(
        None, gt=0, le=LONGEST_S, description="the seconds after which the signal ends"
    )
    flow: Literal["wind", "tide"] | None = Field(None, description="what drives the rotor")
    flow_m_s: float | None = number(0, 100, "the mean wind, or the tide's peak flow")
    flow_changes: list[Pair] | None = Field(
        None, description="pairs of a time and a new flow, such as [[600, 12]]"
    )
    turbulence: float | None = number(0, 1, "the flow's scatter over its mean, such as 0.15")
    weather: float | None = number(0, 1, "the flow's scatter over hours, such as 0.3")
    gusts_per_hour: float | None = number(0, 360, "how often a gust comes")
    waves: float | None = number(0, 1, "the flow's swing with each wave, such as 0.05")
    wave_period_s: float | None = number(0.5, 60, "the seconds from one wave to the next")
    stops: list[Pair] | None = Field(
        None, description="pairs of start and duration in seconds, such as [[600, 120]]"
    )
    stops_per_day: float | None = number(0, 480, "how often it stops at random")
    hold_rpm: float | None = number(0.1, 100_000, "a steady generator speed")
    hold_load: float | None = number(0, 2, "a steady share of rated load")
    inertia_s: float | None = number(0.01, 600, "the seconds that the shaft takes to follow")
    grid_drift_hz: float | None = number(0, 1, "the grid frequency's scatter, such as 0.02")
    unbalance: float | None = number(0, 1, "healthy negative sequence over rated current")
    reversed_order: bool | None = Field(None, description="true for phase order A, C, B")
    noise: float | None = number(0, 10, "white noise over the rated peak current, such as 0.02")
    pink_noise: float | None = number(0, 10, "1/f noise over the rated peak current")
    adc_bits: int | None = number(2, 24, "the converter's resolution, such as 12")
    full_scale: float | None = number(0.01, 1000, "where currents clip, over their rated peak")
    rated_voltage_v: float | None = number(1, 1e6, "RMS from line to line, such as 690")
    offset: float | None = number(-1, 1, "the clamps' offset over the rated peak current")
    gain_error: float | None = number(-0.5, 0.5, "how much the second clamp reads high, as 0.01")
    phase_error_deg: float | None = number(-5, 5, "how far the second clamp leads, such as 0.5")
    voltage_gain_error: float | None = number(-0.5, 0.5, "how much the second voltage reads high")
    voltage_phase_error_deg: float | None = number(-5, 5, "how far the second voltage leads")
    gain_drift: float | None = number(0, 0.1, "each gain's scatter over hours, such as 0.002")
    offset_drift: float | None = number(0, 0.1, "each offset's scatter over hours, such as 0.002")
    ac_coupled_hz: float | None = number(0, 100, "the corner of AC-coupled clamps, such as 1")
    background_m_s2: float | None = number(0, 1000, "the RMS of healthy vibration")
    shaft_modulation: float | None = number(0, 1, "how deeply the shaft modulates vibration")
    mesh_m_s2: float | None = number(0, 1000, "the peak of each healthy stage's mesh tone")
    cross_talk: float | None = number(0, 1, "what a sensor hears of far parts, such as 0.2")
    mesh_load: float | None = number(0, 1, "the share of a mesh tone that follows the load")
    planet_pass: float | None = number(0, 1, "how much fainter the furthest planet is, as 0.6")
    tooth_scatter: float | None = number(0, 0.5, "how unequally sound teeth mesh, such as 0.05")
    housing_db: float | None = number(0, 20, "how far the housing lifts and sinks a mesh tone")
    magnetic_m_s2: float | None = number(0, 1000, "the stator's pull at twice its frequency")
    converter_m_s2: float | None = number(0, 1000, "the peak of the converter's whine")
    switching_hz: float | None = number(100, MAX_RATE_HZ, "the converter's switching frequency")
    line: list[LineTable] = Field([], max_length=32, description="[[source.line]] tables")
    fault: list[FaultTable] = Field([], max_length=32, description="[[source.fault]] tables")

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        given = [key for key in PhysicalKeys.model_fields if getattr(self, key) is not None]
        if given and self.model != "physical":
            yield Problem(given[0], f'{given[0]} is for the physical model; add model = "physical"')
        if self.replay_rated and not self.replay:
            yield Problem("replay_rated", "replay_rated describes a series; name it in replay")
        for key, most in (("grid_unbalance_changes", 0.2), ("reactive_changes", 1)):
            if any(abs(change[1]) > most for change in getattr(self, key) or ()):
                yield Problem(key, f"{key} takes shares of {most} at most (0.01 means 1 %)")

    def of_the_turbine(self) -> dict[str, Any]:
        """The keys that were given and that hold for every simulator source."""
        return {key: getattr(self, key) for key in sorted(self.model_fields_set - OWN_KEYS)}

    def options(self) -> dict[str, Any]:
        """What the table changes in a scenario."""
        apart = {
            "type",
            "name",
            "sample_rate_hz",
            "duration_s",
            "line",
            "fault",
            *PhysicalKeys.model_fields,
        }
        return self.model_dump(exclude=apart, exclude_none=True) | {
            **self.physical_options(),
            "lines": [line for table in self.line for line in table.build()],
            "faults": [table.build() for table in self.fault],
        }


class SimulatorSource:
    """Each `open` starts the same signal again."""

    origin: Literal["simulated"] = "simulated"

    def __init__(
        self, scenario: Scenario, duration_s: float | None = None, block_s: float = 1.0
    ) -> None:
        try:
            scenario.check()
        except ValueError as error:
            raise InputError(f"cannot simulate this: {error}") from error
        self.scenario = scenario
        self.duration_s = duration_s
        self._block = max(1, round(block_s * scenario.rate_hz))
        self._simulation: Simulation | None = None
        self._done = 0

    def open(self) -> float:
        self._simulation = Simulation(self.scenario)
        self._done = 0
        return self.scenario.rate_hz

    def read(self) -> Block | None:
        assert self._simulation, "the source is not open"
        count = self._block
        if self.duration_s is not None:
            count = min(count, round(self.duration_s * self.scenario.rate_hz) - self._done)
        self._done += count
        return Block(self._simulation.read(count).samples) if count else None

    def close(self) -> None:
        self._simulation = None

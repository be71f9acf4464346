"""Everything that decides a simulated signal. All orders count turns of the generator shaft."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, TypeVar

from sim.faults import KINDS, Fault
from sim.plant import Generator, Grid, Rotor
from sim.waves import PASSBAND, Real

Schedule = float | Callable[[Real], Real]  # one value, or a function of time in seconds
PARTS = ("turbine", "drive", "current", "vibration", "recorder", "grid", "machine", "rotor")


@dataclass(frozen=True)
class Bearing:
    name: str
    orders: Mapping[str, float]  # by fault
    shaft_order: float = 1.0
    outer_turns: bool = False  # the outer ring turns through the load, as in a planet
    carrier_order: float = 0.0  # a planet's bearing: of the carrier that takes it past the sensor


@dataclass(frozen=True)
class Gear:
    name: str
    mesh_order: float
    tooth_orders: Mapping[str, float]  # how often one tooth meshes, by wheel
    planets: int = 0  # 0 for a parallel stage


@dataclass(frozen=True)
class Turbine:
    speed_rpm: tuple[float, float]
    generator: Literal["synchronous", "doubly-fed", "induction"] = "synchronous"
    pole_pairs: int = 2
    grid_hz: float = 50.0
    rated_current_a: float = 100.0  # RMS
    blades: int = 3
    gear_ratio: float = 1.0
    bearings: tuple[Bearing, ...] = ()
    gears: tuple[Gear, ...] = ()
    inertia_s: float = 4.0  # the shaft's time constant
    least_load: float = 0.35  # share of rated load at the bottom of the speed range
    rated_voltage_v: float = 690.0  # RMS, line to line
    slow_rpm: tuple[float, float] | None = None  # a two-speed cage generator's slow winding

    @property
    def grid_tied(self) -> bool:
        return self.generator != "synchronous"

    @property
    def peak_a(self) -> float:
        return math.sqrt(2) * self.rated_current_a

    @property
    def peak_v(self) -> float:
        """Of one phase."""
        return math.sqrt(2 / 3) * self.rated_voltage_v

    @property
    def windings(self) -> list[tuple[int, float]]:
        """A cage generator's pole pairs and rated slip, on its fast winding and any slow one."""
        tops = [self.speed_rpm[1], *([self.slow_rpm[1]] if self.slow_rpm else [])]
        pairs = [
            round(60 * self.grid_hz / top) if self.slow_rpm else self.pole_pairs for top in tops
        ]
        return [(p, top * p / (60 * self.grid_hz) - 1) for p, top in zip(pairs, tops, strict=True)]


@dataclass(frozen=True)
class Sensor:
    name: str
    kind: Literal["current", "vibration", "speed", "voltage"]
    scale: float = 1.0  # amperes, m/s2 or rpm per unit of output
    bearings: tuple[str, ...] = ()  # vibration: those that it hears; empty means all
    pulses_per_rev: float | None = None  # speed: None for an analogue signal
    shaft_order: float = 1.0  # speed: of the shaft that carries it
    line_to_line: bool = False  # voltage: against the next phase, not the star point
    gears: tuple[str, ...] = ()  # vibration: the stages that it hears; empty means all


@dataclass(frozen=True)
class Flow:
    """What drives the rotor, and how the turbine is run."""

    flow: Literal["wind", "tide"] = "wind"
    flow_m_s: float | None = None  # mean wind, or the tide's peak; mid-range if left out
    flow_changes: Sequence[tuple[float, float]] = ()  # (time_s, new flow_m_s)
    turbulence: float = 0.15  # standard deviation over the mean
    weather: float = 0.0  # the same for changes that take hours
    gusts_per_hour: float = 6.0
    waves: float | None = None  # the flow's swing over its mean; 0.05 in a tide if left out
    wave_period_s: float = 8.0
    stops: Sequence[tuple[float, float]] = ()  # (start_s, duration_s)
    stops_per_day: float = 0.0  # further stops, at random
    hold_rpm: Schedule | None = None  # the generator's speed, whatever the flow
    hold_load: Schedule | None = None  # share of rated load, whatever the speed
    grid_drift_hz: float = 0.02  # standard deviation


@dataclass(frozen=True)
class CurrentLine:
    """A line in a healthy current, at `order` times the shaft speed plus `hz`.

    `size` is a depth of modulation; for an added "tone", its peak over the rated peak.
    """

    size: float
    order: float = 0.0
    hz: float = 0.0
    kind: Literal["amplitude", "phase", "tone"] = "amplitude"


def comb(
    every_hz: float,
    size: float,
    count: int = 8,
    kind: Literal["amplitude", "phase", "tone"] = "amplitude",
) -> tuple[CurrentLine, ...]:
    """Evenly spaced lines that ignore speed, as a converter makes."""
    return tuple(CurrentLine(size, hz=every_hz * k, kind=kind) for k in range(1, count + 1))


@dataclass(frozen=True)
class Current:
    """How a healthy machine's current departs from a sinusoid."""

    harmonics: Mapping[int, float] | None = None  # over the fundamental; typical if left out
    unbalance: float = 0.005  # negative sequence over rated current
    reversed_order: bool = False  # phases in the order A, C, B
    shaft_lines: Sequence[float] = (0.003, 0.001, 0.0005)  # modulation at orders 1, 2, 3...
    rotor_ripple: float = 0.001  # the imbalance that every rotor has, sized as the fault
    blade_ripple: float = 0.002  # the same at blade passing
    residual_asymmetry: float = 0.03  # grid-tied rotors, sized as the fault
    mesh_lines: float = 0.002  # modulation at each gear stage's mesh
    lines: Sequence[CurrentLine] = ()


@dataclass(frozen=True)
class Vibration:
    """What an accelerometer on a healthy machine feels at top speed."""

    background_m_s2: float = 1.0  # RMS of the broadband noise
    shaft_modulation: float = 0.3  # how deeply the shaft modulates that noise
    shaft_mm_s: float = 1.0  # RMS velocity at shaft speed
    knock_m_s2: float = 0.0  # an impact once a turn, as from a coupling
    mesh_m_s2: float = 1.0  # peak of each gear stage's mesh tone
    hum_m_s2: float = 0.02  # mains pick-up, which goes on while the machine stands
    jitter: float = 0.01  # scatter of bearing impacts, over the time between them
    cross_talk: float = 0.0  # the share that a sensor hears of parts that are not its own
    mesh_load: float = 0.0  # the share of a mesh tone that follows the load
    planet_pass: float = 0.0  # how much fainter a planet is when furthest from the sensor, 0 to 1
    tooth_scatter: float = 0.0  # how unequally sound teeth mesh, as a share
    housing_db: float = 0.0  # how far the housing's modes lift and sink a mesh tone as it moves
    magnetic_m_s2: float = 0.0  # the stator's pull, at twice its frequency
    converter_m_s2: float = 0.0  # the converter's whine, beside its switching frequency
    switching_hz: float = 2500.0


@dataclass(frozen=True)
class Recorder:
    """The sensors' noise and the converter. Shares are of a current's rated peak."""

    noise: float = 0.005  # RMS, white
    pink_noise: float = 0.0  # RMS, with equal power in each octave
    offset: float = 0.0
    gain_error: float = 0.0  # the second current reads this much high, the third as much low
    adc_bits: int | None = None
    full_scale: float = 2.0  # currents clip here
    full_scale_m_s2: float = 500.0  # and vibration here
    phase_error_deg: float = 0.0  # at the top frequency the second current leads, the third lags
    voltage_gain_error: float = 0.0  # the same two for voltages
    voltage_phase_error_deg: float = 0.0
    gain_drift: float = 0.0  # standard deviation of each current's and voltage's gain, over hours
    offset_drift: float = 0.0  # and of each current's offset
    ac_coupled_hz: float = 0.0  # current clamps pass nothing steady, and half the power here


@dataclass(frozen=True)
class Scenario:
    turbine: Turbine
    sensors: tuple[Sensor, ...]
    rate_hz: float = 2000.0
    seed: int = 0  # chooses wind, noise and starting angles; the machine stays the same
    start_s: float = 0.0  # the time of the first sample
    faults: Sequence[Fault] = ()
    drive: Flow = Flow()
    current: Current = Current()
    vibration: Vibration = Vibration()
    recorder: Recorder = Recorder()
    model: Literal["formula", "physical"] = "formula"
    grid: Grid = field(default_factory=Grid)
    machine: Generator = field(default_factory=Generator)
    rotor: Rotor = field(default_factory=Rotor)

    def changed(self, **options: Any) -> "Scenario":
        """A copy with fields replaced, whether they are its own or those of one of its parts."""
        for name in PARTS:
            part = options.get(name, getattr(self, name))
            own = {f.name: options.pop(f.name) for f in fields(part) if f.name in options}
            options[name] = replace(part, **own)
        return replace(self, **options)

    @property
    def top_hz(self) -> float:
        """The highest shaft speed to expect."""
        held = self.drive.hold_rpm
        return (held if isinstance(held, int | float) else self.turbine.speed_rpm[1]) / 60

    def faults_named(self, name: str) -> list[Fault]:
        return [fault for fault in self.faults if fault.fault == name]

    def sensors_of(self, kind: str) -> list[Sensor]:
        return [sensor for sensor in self.sensors if sensor.kind == kind]

    def bearing(self, fault: Fault) -> Bearing:
        return _component(fault, self.turbine.bearings, "bearing")

    def bearing_order(self, fault: Fault) -> float:
        return self.bearing(fault).orders[fault.fault] * (1 + fault.order_offset)

    def gear(self, fault: Fault) -> Gear:
        return _component(fault, self.turbine.gears, "gear stage")

    def tooth_order(self, fault: Fault) -> float:
        orders = self.gear(fault).tooth_orders
        if fault.wheel and fault.wheel not in orders:
            raise ValueError(f'the stage has no wheel "{fault.wheel}"; choose {_listed(orders)}')
        return orders[fault.wheel] if fault.wheel else max(orders.values())

    def sensor(self, fault: Fault) -> Sensor:
        return _component(fault, self.sensors, "channel")

    @property
    def fundamental_hz(self) -> float:
        """The highest frequency of the current to expect."""
        turbine = self.turbine
        return turbine.grid_hz if turbine.grid_tied else turbine.pole_pairs * self.top_hz

    @property
    def base_hz(self) -> float:
        """The frequency at which reactances are stated."""
        turbine = self.turbine
        top_hz = turbine.pole_pairs * turbine.speed_rpm[1] / 60
        return turbine.grid_hz if turbine.grid_tied else top_hz

    def check(self) -> None:
        """Raises ValueError for what this machine cannot have, or its sensors cannot show."""
        if self.sensors_of("current"):
            self._check_passes("the current", self.fundamental_hz)
        for sensor in self.sensors_of("speed"):
            pulses = (sensor.pulses_per_rev or 0) * sensor.shaft_order
            self._check_passes(f'the pulse rate of "{sensor.name}"', pulses * self.top_hz)
        cage = self.model == "physical" and self.turbine.generator == "induction"
        if cage and not all(0 < slip < 0.2 for _, slip in self.turbine.windings):
            raise ValueError(
                "a cage generates a little above 60 x grid_hz / pole_pairs rpm; "
                "end speed_rpm at its rated speed, such as [1500, 1515]"
            )
        if self.machine.star_delta and (not cage or self.turbine.slow_rpm):
            raise ValueError('star_delta needs model = "physical" and a cage of one speed')
        if self.rotor.torsion_hz > 4:  # the shaft is stepped only 16 times a second
            raise ValueError("a torsional mode above 4 Hz cannot be simulated; lower torsion_hz")
        for fault in self.faults:
            self._check_fault(fault)
            self._check_physics(fault)

    def _check_physics(self, fault: Fault) -> None:
        for key, size in (("turns", fault.turns), ("torque", fault.torque)):
            if size is not None and fault.kind.physical_size != key:
                names = ", ".join(name for name, kind in KINDS.items() if kind.physical_size == key)
                raise ValueError(f"{key} sizes {names}, not {fault.fault}; give size")
        if fault.side == "rotor" and self.turbine.generator != "doubly-fed":
            raise ValueError('side = "rotor" needs a doubly-fed generator')
        physical = fault.turns is not None or fault.torque is not None or fault.side == "rotor"
        if physical and self.model != "physical":
            raise ValueError('a fault in turns, in torque or in the rotor needs model = "physical"')

    def _check_fault(self, fault: Fault) -> None:
        name, currents = fault.fault, self.sensors_of("current")
        carrier_hz = self.fundamental_hz if currents else 0.0
        if name not in KINDS:
            raise ValueError(f'"{name}" is not a fault; choose {_listed(KINDS)}')
        kind = fault.kind
        if kind.part == "bearing":
            line_hz = self.bearing_order(fault) * self.top_hz
            self._check_passes(f"the {name} line", carrier_hz + line_hz)
            self._check_passes("resonance_hz", fault.resonance_hz or 0)
        elif kind.part == "gear":
            self._check_passes(
                "the tooth's line", carrier_hz + self.tooth_order(fault) * self.top_hz
            )
        elif kind.part == "channel":
            self.sensor(fault)
        elif name == "current_anomaly":
            line_hz = fault.hz or fault.order * self.top_hz
            self._check_passes("the anomaly's line", carrier_hz + line_hz)
        if kind.grid_tied_only and not self.turbine.grid_tied:
            raise ValueError(f"{name} needs a doubly-fed or induction generator")
        if kind.needs and not self.sensors_of(kind.needs):
            raise ValueError(f"{name} needs a {kind.needs} channel; add one")

    def _check_passes(self, what: str, frequency_hz: float) -> None:
        if frequency_hz >= PASSBAND * self.rate_hz:
            raise ValueError(
                f"{what} reaches {frequency_hz:.0f} Hz, too high for {self.rate_hz:g} samples a "
                f"second; raise the sample rate to {math.ceil(4 * frequency_hz)} or more"
            )


Part = TypeVar("Part", Bearing, Gear, Sensor)


def _component(fault: Fault, parts: Sequence[Part], what: str) -> Part:
    if not parts:
        raise ValueError(f"the fault {fault.fault} needs a {what}; describe one")
    for part in parts:
        if fault.component in ("", part.name):
            return part
    names = [part.name for part in parts]
    raise ValueError(f'no {what} is named "{fault.component}"; choose {_listed(names)}')


def _listed(names: Iterable[str]) -> str:
    return " or ".join(f'"{name}"' for name in names)

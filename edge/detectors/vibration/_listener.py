"""One accelerometer, listened to for the bearings of one shaft."""

import math
from collections.abc import Sequence

import numpy as np

from edge.baseline.spec import Point, Spec
from edge.detectors.base import Setup
from edge.detectors.vibration import _families as families
from edge.detectors.vibration import _sensor as sensor
from edge.detectors.vibration._families import Reading, Scene
from edge.detectors.vibration._impostors import mains_harmonics
from edge.detectors.vibration._lines import Lines
from edge.dsp.cyclic import SHORTEST_REVS, AnglePower, FixedLines, Layout, OrderAverager, OrderMap
from edge.dsp.signals import Hop, Real, Rotation
from edge.dsp.whiten import Whitener
from edge.findings import NO_SIGNAL, Subject
from edge.machine import ORDER_TOLERANCE, RANGE_MARGIN, Bearing, Machine, Shaft

FRAMES = 8  # to a map: 256 revolutions
FEWEST_LAST_FRAMES = 3
ANALOGUE_SPEED_ERROR = 0.01
# Sound bearings have lines too, from the waviness of their races, so chance alone is no limit.
# With nothing learned, impacts must carry over a quarter of the power at some resonance.
COHERENCE_LIMIT = 0.27
CAGE_LIMIT = 0.35  # rollers of unequal size swell and fade at the cage's rate in any bearing
LEAST_SHARE = 1 / 3  # of those limits, to which a baseline may lower them
GROWTH = 1.6  # over the highest coherence that was learned
LEAST_GROWTH = 1.25  # the same, where that takes a limit above those
LOUDEST = 1e6  # over the first RMS heard; a glitch beyond this could overflow
FEATURES = 1  # raise it when a change to the analysis makes old baselines wrong


class Listener:
    def __init__(self, setup: Setup, row: int, bearings: Sequence[Bearing]) -> None:
        self._setup = setup
        self._row = row
        self.channel = setup.machine.channels[row].name
        self.bearings = bearings
        self.shaft = bearings[0].shaft
        self.subjects = [Subject(f, b.name) for b in bearings for f in b.orders.by_fault()]
        self.watch = sensor.SensorWatch(row)
        self.blind = NO_SIGNAL
        self.reading: Reading | None = None
        self.speed_hz = 0.0  # of its shaft in the latest reading, as measured or stated
        self.learned = False  # whether a baseline set that reading's limits
        machine = setup.machine
        self._stated = machine.speed_from == "stated"
        self._published = setup.options.vibration.method == "published"
        self._mains_hz = (machine.grid_hz,) if machine.grid_hz else (50.0, 60.0)
        top_speed_hz = machine.shaft_hz[1] * self.shaft.ratio
        self._layout = Layout(setup.rate_hz, top_speed_hz, families.top_order(bearings))
        self._other_orders = _other_orders(machine, self.shaft, self._layout.top_order)
        self._averager = OrderAverager(self._layout)
        reach_hz = self._layout.top_order / families.HARMONICS * top_speed_hz * (1 + RANGE_MARGIN)
        harmonics = [] if self._stated else mains_harmonics(0, reach_hz, self._mains_hz)
        self._fixed_lines = FixedLines(self._layout, sorted({hz * h for hz, h in harmonics}))
        self._whitener = Whitener(setup.rate_hz)
        self._angle_power: AnglePower | None = None  # None while it is not listening
        self._offset, self._gain = 0.0, 1.0
        self._speeds_hz: list[float] = []
        self._mapped = False  # whether this unbroken stretch has given a map
        self._second = np.zeros(0)  # the latest whole hop
        self._rest_until_s = -math.inf
        orders = [[b.name, *b.orders.by_fault().values()] for b in bearings]
        self._baseline = setup.baselines.get(
            Spec(
                f"bearing_vibration {self.channel} {self.shaft.name}",
                len(self.subjects),
                tuple(bearings[0].orders.by_fault()),
                (FEATURES, self._published, orders),
                enough=12,
                speed_radius=0.1,
                tolerance=LEAST_SHARE * COHERENCE_LIMIT / 2,
            )
        )

    def update(self, hop: Hop) -> bool:
        """True if there is a new reading, fit to judge by."""
        trouble = self.watch.trouble(hop)
        rotation = None if trouble else hop.rotation
        if rotation and hop.start_s >= self._rest_until_s:
            self._listen(hop, rotation)
        broken = hop.last or not rotation
        if broken:
            self._angle_power = None
            self._averager.finish()
        fresh = False
        if self._averager.averages >= (1 if broken else FRAMES):
            # A scrap at the end of a long stretch says less than the map before it.
            scrap = self._mapped and self._averager.averages < FEWEST_LAST_FRAMES
            spectrum = self._averager.take(float(np.mean(self._speeds_hz)))
            fixed_lines = self._fixed_lines.take()
            fresh = not scrap and self._read(spectrum, fixed_lines)
            self._speeds_hz, self._mapped = self._speeds_hz[-1:], True
            self._rest(hop)
        if not hop.rotation:
            self.blind = hop.trouble or "the shaft's speed is not known"
        elif trouble:
            self.blind = f"{self.channel} {sensor.WORDS[trouble]}"
        return fresh

    def _rest(self, hop: Hop) -> None:
        if self._setup.live and (rest_s := self._setup.options.vibration.rest_s):
            self._rest_until_s = hop.end_s + rest_s
            self._angle_power, self._averager = None, OrderAverager(self._layout)

    def _listen(self, hop: Hop, rotation: Rotation) -> None:
        samples, quality = hop.samples[self._row], hop.quality[self._row]
        if not self._angle_power:
            if self.blind:
                self.blind = (
                    f"{self.channel} has not heard enough revolutions: a recording needs "
                    f"{SHORTEST_REVS} without a break, and the service gathers about 300"
                )
            self._speeds_hz, self._mapped = [], False
            self._whitener = Whitener(self._setup.rate_hz)
            self._angle_power = AnglePower(self._layout)
            # Single precision is enough once the bias is gone and the unit is out of the way.
            self._offset, self._gain = quality.mean, 1 / (quality.rms or 1.0)
        plain = ((samples - self._offset) * self._gain).clip(-LOUDEST, LOUDEST).astype("f4")
        white = self._whitener.feed(plain, hop.last)
        at, revs = _angles(hop, rotation, self._setup.rate_hz)
        signal = plain if self._published else white
        power, times_s = self._angle_power.feed(signal, plain, at, revs * self.shaft.ratio)
        self._averager.feed(power)
        self._fixed_lines.feed(power, times_s)
        self._speeds_hz.append(rotation.speed_hz * self.shaft.ratio)
        if not hop.last or hop.first:
            self._second = samples.copy()

    def _read(self, spectrum: OrderMap, fixed_lines: dict[float, Real]) -> bool:
        machine, lines = self._setup.machine, Lines(spectrum)
        speed_hz = float(np.mean(self._speeds_hz))
        point = Point(60 * speed_hz / self.shaft.ratio)
        limits = np.array(
            [CAGE_LIMIT if s.fault == "bearing_cage" else COHERENCE_LIMIT for s in self.subjects]
        )
        if normal := self._baseline.at(point):
            usual = np.maximum(GROWTH * normal.high, normal.mean + normal.margin(6, floor=0.005))
            most = np.maximum(limits, LEAST_GROWTH * normal.high)
            limits = np.clip(usual, LEAST_SHARE * limits, most)
        scene = Scene(
            bearings=self.bearings,
            stated=self._stated,
            speed_error=_speed_error(machine),
            speeds_hz=(min(self._speeds_hz), max(self._speeds_hz)),
            other_orders=self._other_orders,
            mains_hz=self._mains_hz,
            fixed_lines=fixed_lines,
            tonal_shares=self._whitener.tonal_shares(spectrum.bands_hz),
            block_hz=self._whitener.block_hz,
            nats_needed=self._nats_needed(spectrum, speed_hz),
            limits=dict(zip(self.subjects, limits.tolist(), strict=True)),
            published=self._published,
        )
        reading = families.read(lines, scene)
        found = any(f.score >= 1 and not f.doubt for f in reading.families)
        self.blind = "" if found else self._why_unfit(reading, speed_hz)
        if self.blind:
            return False
        self.reading, self.speed_hz, self.learned = reading, speed_hz, bool(normal)
        self._baseline.offer(point, [reading.levels[s] for s in self.subjects], doubtful=found)
        return True

    def _nats_needed(self, spectrum: OrderMap, speed_hz: float) -> float:
        """So that chance alone keeps within the budget even if one map were enough."""
        machine = self._setup.machine
        orders = sum(order for b in machine.bearings for order in b.orders.by_fault().values())
        places = 2 * (ORDER_TOLERANCE + families.STATED_SPEED_ERROR) * orders * spectrum.revs
        # Each harmonic is taken from the best of three bins.
        tries = places * 3**families.HARMONICS * len(spectrum.bands_hz)
        tries *= len(machine.rows("vibration"))
        duration_s = spectrum.revs * (spectrum.averages + 1) / 2 / speed_hz
        return math.log(tries / min(self._setup.false_alarms_per_s * duration_s, 1.0))

    def _why_unfit(self, reading: Reading, speed_hz: float) -> str:
        """Why finding nothing would not show that the bearings are sound."""
        lines = reading.lines
        floor = lines.floor[:, round(self.bearings[0].orders.outer * lines.revs)]
        if np.sqrt(floor[: lines.map.slices]).mean() > COHERENCE_LIMIT / 2:
            return (
                f"irregular knocks on {self.channel} would hide a fault; "
                "check that the sensor and the parts near it are tight"
            )
        rate_hz = self._setup.rate_hz
        if not reading.turning and sensor.is_hum(self._second, rate_hz, self._mains_hz, speed_hz):
            cause = "the machine seems to stand" if self._stated else "check it and its cable"
            return f"{self.channel} hears mains hum and no shaft; {cause}"
        return ""


def _angles(hop: Hop, rotation: Rotation, rate_hz: float) -> tuple[Real, Real]:
    """Sample positions through the hop, and the generator's revolutions since its start."""
    count = hop.samples.shape[1]
    at = np.linspace(0, count, 201)
    since_s = rotation.times_s - hop.start_s
    # Past its ends the rotation goes on at its mean speed.
    wander = np.interp(at / rate_hz, since_s, rotation.revs - rotation.speed_hz * since_s)
    revs = wander - wander[0] + rotation.speed_hz * at / rate_hz
    return at[1:], np.maximum.accumulate(revs)[1:]


def _speed_error(machine: Machine) -> float:
    if machine.speed_from == "stated":
        return families.STATED_SPEED_ERROR + machine.speed_tolerance
    counted = machine.speed_from == "current" or any(c.pulses_per_rev for c in machine.channels)
    return 0.0 if counted else ANALOGUE_SPEED_ERROR


def _other_orders(machine: Machine, shaft: Shaft, top_order: float) -> Real:
    """Lines that the gearbox makes, in orders of this shaft. Those of much slower shafts lie
    too close together to strike out, and are known instead by being a dense comb.
    """
    rates = [
        order * gear.input.ratio / shaft.ratio
        for gear in machine.gears
        for order in (gear.mesh_order, *gear.tooth_orders.values())
    ]
    rates += [other.shaft.ratio / shaft.ratio for other in machine.bearings]
    rates += [1 / shaft.ratio, machine.blades * machine.rotor.ratio / shaft.ratio]
    return np.array([k * r for r in rates if r > 0.5 for k in range(1, int(top_order / r) + 1)])

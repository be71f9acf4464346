"""One accelerometer, listened to for the bearings of one shaft."""

import math
from collections.abc import Sequence

import numpy as np

from edge.baseline.spec import Point
from edge.dsp.signals import Hop, Real
from edge.dsp.vibration.cyclic import (
    FRAME_REVS,
    SHORTEST_REVS,
    AnglePower,
    FixedLines,
    Layout,
    OrderAverager,
    OrderMap,
)
from edge.findings import NO_SIGNAL, Subject
from edge.machine import ORDER_TOLERANCE, RANGE_MARGIN, Bearing, Machine
from edge.methods.base import Setup
from edge.methods.vibration import families, hearing
from edge.methods.vibration.ear import Ear, Sound
from edge.methods.vibration.known import KnownLines
from edge.methods.vibration.limits import COHERENCE_LIMIT, Limits, Usual
from edge.methods.vibration.lines import Lines
from edge.methods.vibration.rest import Rest
from edge.methods.vibration.scene import Reading, Scene
from edge.methods.vibration.suspects import suspects

FRAMES = 8  # to a map: 256 revolutions
FEWEST_LAST_FRAMES = 3
ANALOGUE_SPEED_ERROR = 0.01
EXACT_SPEED = 0.003  # a fifth of a bin at order 1


class Listener:
    def __init__(self, setup: Setup, ear: Ear, bearings: Sequence[Bearing]) -> None:
        machine = setup.machine
        self._setup = setup
        self.ear = ear
        self.channel = ear.channel
        self.bearings = bearings
        self.shaft = bearings[0].shaft
        self.subjects = [Subject(f, b.name) for b in bearings for f in b.orders.by_fault()]
        self.blind = NO_SIGNAL
        # These describe the latest map that was fit to judge by.
        self.reading: Reading | None = None
        self.usual = Usual({}, False, None, False)
        self.powers = np.zeros(0)  # of each band's noise
        self.since_s = 0.0
        self.speed_hz = sum(machine.shaft_hz) / 2 * self.shaft.ratio  # as measured or stated

        self._stated = machine.speed_from == "stated"
        self._published = setup.options.vibration.method == "published"
        heard = hearing.bearings_heard(machine, machine.channels[ear.row])
        self._suspects = suspects(machine, self.shaft, heard)
        top_speed_hz = machine.shaft_hz[1] * self.shaft.ratio
        self._layout = Layout(setup.rate_hz, top_speed_hz, families.top_order(bearings))
        self.known = KnownLines.of(machine, self.shaft, self._layout.top_order)
        self.limits = Limits(setup, self.channel, bearings, self._layout)
        self._mains = hearing.mains_harmonics(machine)
        reach_hz = self._layout.top_order / families.HARMONICS * top_speed_hz * (1 + RANGE_MARGIN)
        fixed_hz = {hz * h for hz, h in self._mains if hz * h <= reach_hz and not self._stated}
        self._fixed_lines = FixedLines(self._layout, sorted(fixed_hz))
        self._averager = OrderAverager(self._layout)
        self._angle_power: AnglePower | None = None  # None while it is not listening
        self._skip = 0  # white samples still to come from before it began to listen
        self._speeds_hz: list[float] = []
        self._speed_error = 0.0  # as the speed reference states it
        self._mapped = False  # whether this unbroken stretch has given a map
        self._map_ended = False  # in the latest hop
        self._start_s = 0.0  # of the map being gathered
        self.rest = Rest(setup)

    @property
    def usual_s(self) -> float:
        return self._look_s + self.rest.asked_s

    @property
    def _look_s(self) -> float:
        return (FRAMES + 1) * FRAME_REVS / 2 / self.speed_hz

    def wants(self, hop: Hop) -> bool:
        """Whether it listens to this hop, which its ear has checked."""
        if self.ear.blind or hop.first:
            self.rest.end()
        elif self.ear.stirred:
            self.rest.disturb(hop)
        return not self.rest.covers(hop)

    def update(self, hop: Hop, sound: Sound | None) -> bool:
        """True if there is a new reading, fit to judge by. `pause` comes next."""
        if sound and not self.rest.covers(hop):
            self._listen(hop, sound)
        broken = hop.last or bool(self.ear.blind)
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
            self._speeds_hz, self._mapped, self._start_s = self._speeds_hz[-1:], True, hop.end_s
            self._map_ended = True
        self.blind = self.ear.blind or self.blind
        return fresh

    def pause(self, hop: Hop, settled: bool) -> None:
        """If a map has just ended, rest as far as its verdict allows."""
        if not self._map_ended:
            return
        self._map_ended = False
        # Beside a slow shaft's map, a minute would save little, and cost the half frame in hand.
        worth = self._look_s < self._setup.options.vibration.settled_rest_s
        if self.rest.begin(hop, self.since_s, settled and worth and bool(self._angle_power)):
            self._angle_power, self._averager = None, OrderAverager(self._layout)

    def _listen(self, hop: Hop, sound: Sound) -> None:
        assert hop.rotation
        if not self._angle_power:
            if self.blind:
                self.blind = (
                    f"{self.channel} has not heard enough revolutions: a recording needs "
                    f"{SHORTEST_REVS} without a break, and the service gathers about 300"
                )
            self._speeds_hz, self._mapped, self._start_s = [], False, hop.start_s
            self._angle_power, self._skip = AnglePower(self._layout), sound.lag
        signal = sound.plain if self._published else sound.white[self._skip :]
        self._skip = max(self._skip - len(sound.white), 0)
        revs = sound.revs * self.shaft.ratio
        power, times_s = self._angle_power.feed(signal, sound.plain, sound.at, revs)
        self._averager.feed(power)
        self._fixed_lines.feed(power, times_s)
        self._speed_error = hop.rotation.error
        self._speeds_hz.append(hop.rotation.speed_hz * self.shaft.ratio)

    def _read(self, spectrum: OrderMap, fixed_lines: dict[float, Real]) -> bool:
        lines, speed_hz = Lines(spectrum), float(np.mean(self._speeds_hz))
        point, powers = Point(60 * speed_hz / self.shaft.ratio), self.ear.powers(spectrum.bands_hz)
        usual = self.limits.at(point, powers[-1])
        scene = Scene(
            suspects=self._suspects,
            stated=self._stated,
            speed_error=_speed_error(self._setup.machine, self._speed_error),
            speeds_hz=(min(self._speeds_hz), max(self._speeds_hz)),
            known=self.known,
            mains=self._mains,
            fixed_lines=fixed_lines,
            tonal_shares=self.ear.whitener.tonal_shares(spectrum.bands_hz),
            block_hz=self.ear.whitener.block_hz,
            nats_needed=self._nats_needed(spectrum, speed_hz),
            limits=usual.limits,
            plain_limit=self.limits.plain,
            published=self._published,
        )
        reading = families.read(lines, scene)
        found = any(f.named and f.subject in usual.limits for f in reading.families)
        self.blind = "" if found else self._why_unfit(reading, scene, usual)
        if self.blind:
            return False
        self.reading, self.usual, self.powers = reading, usual, powers
        self.speed_hz, self.since_s = speed_hz, self._start_s
        self.limits.offer(point, reading, powers[-1], doubtful=found)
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

    def _why_unfit(self, reading: Reading, scene: Scene, usual: Usual) -> str:
        """Why finding nothing would not show that the bearings are sound."""
        lines = reading.lines
        floor = lines.floor[:, round(self.bearings[0].orders.outer * lines.revs)]
        if np.sqrt(floor[: lines.map.slices]).mean() > COHERENCE_LIMIT / 2:
            return (
                f"irregular knocks on {self.channel} would hide a fault; "
                "check that the sensor and the parts near it are tight"
            )
        if usual.grown:
            return (
                f"the noise at {self.channel} has grown far above what was learned, with no line "
                "to name its cause; damage that has spread often has none"
            )
        if reading.turning:
            return ""
        modulated = lines.nats(lines.ratio[:, 4:].max()) > scene.nats_needed
        generator_hz = float(np.mean(scene.speeds_hz)) / self.shaft.ratio
        return self.ear.why_no_machine(generator_hz, bool(modulated))


def _speed_error(machine: Machine, own_error: float) -> float:
    """0 where the angle is followed so closely that the shaft's own line could not improve it."""
    if machine.speed_from == "stated":
        return families.STATED_SPEED_ERROR + own_error
    if machine.speed_from == "channel" and not any(c.pulses_per_rev for c in machine.channels):
        return max(ANALOGUE_SPEED_ERROR, own_error)
    return own_error if own_error > EXACT_SPEED else 0.0

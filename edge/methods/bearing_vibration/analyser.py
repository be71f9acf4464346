"""From one accelerometer's samples to the families of lines of one shaft's bearings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge.baseline.spec import Point
from edge.dsp.signals import Hop, Real
from edge.dsp.vibration import life, shared
from edge.dsp.vibration.accelerometer import WORDS
from edge.dsp.vibration.cyclic import (
    FRAME_REVS,
    SHORTEST_REVS,
    AnglePower,
    FixedLines,
    Layout,
    OrderAverager,
    OrderMap,
)
from edge.dsp.vibration.levels import Spectrum
from edge.dsp.vibration.order_lines import Lines
from edge.dsp.vibration.whiten import Single, Whitener
from edge.findings import NO_SIGNAL, Subject
from edge.machine import (
    ANALOGUE_ERROR,
    NAMEPLATE_ERROR,
    ORDER_TOLERANCE,
    RANGE_MARGIN,
    Bearing,
    Machine,
)
from edge.methods.base import Setup
from edge.methods.bearing_vibration import families
from edge.methods.bearing_vibration.candidates import candidates
from edge.methods.bearing_vibration.confounders import KnownLines
from edge.methods.bearing_vibration.families import Context, MapReading
from edge.methods.bearing_vibration.limits import COHERENCE_LIMIT, Limits, UsualLines

LOUDEST = 1e4  # over the first RMS heard; a glitch beyond this could overflow


class Whitened(NamedTuple):
    """One hop."""

    plain: Single
    white: Single
    lag: int  # so many of the white samples still belong to earlier hops
    at: Real  # sample positions through the hop
    revs: Real  # the generator's at each, since the hop's start


class FrontEnd:
    """One accelerometer's signal, made ready once for all the shafts that it hears."""

    def __init__(self, setup: Setup, row: int) -> None:
        self._rate_hz = setup.rate_hz
        self.row, self.accelerometer = row, setup.accelerometers[row]
        self._stated = setup.machine.speed_from == "stated"
        self._mains_hz = life.mains_frequencies_hz(setup.machine)
        self.channel = setup.machine.channels[row].name
        self.whitener = Whitener(setup.rate_hz)
        self.blind = ""  # why the latest hop cannot be listened to
        self._heard_s = -math.inf  # the end of the latest hop
        self._sound: Whitened | None = None  # of that hop
        self._unbroken = False
        self._offset, self._unit, self._lag = 0.0, 1.0, 0
        self._second = np.zeros(0, np.float32)  # the latest whole hop

    def hear(self, hop: Hop) -> Whitened | None:
        """Each hop is worked on once, by whichever shaft asks first."""
        if hop.end_s != self._heard_s:
            trouble = self.accelerometer.trouble(hop)
            self.blind = f"{self.channel} {WORDS[trouble]}" if trouble else ""
            if not hop.rotation:
                self.blind = hop.trouble or "the shaft's speed is not known"
            self._unbroken &= not self.blind and math.isclose(
                hop.start_s, self._heard_s, abs_tol=1e-6
            )
            self._heard_s, self._sound = hop.end_s, None if self.blind else self._whitened(hop)
        return self._sound

    def _whitened(self, hop: Hop) -> Whitened:
        if not self._unbroken:
            self.whitener, quality = Whitener(self._rate_hz), hop.quality[self.row]
            # Single precision is enough once the bias is gone and the unit is out of the way.
            self._offset, self._unit, self._lag = quality.mean, quality.rms or 1.0, 0
        self._unbroken = not hop.last
        plain = shared.rescaled(hop, self.row, self._offset, self._unit, LOUDEST)
        white, lag = self.whitener.feed(plain, hop.last), self._lag
        self._lag += len(plain) - len(white)
        if not hop.last or hop.first or not len(self._second):
            self._second = shared.standard(hop, self.row)
        return Whitened(plain, white, lag, *shared.angles(hop))

    def powers(self, bands_hz: Real) -> Real:
        """The recent mean square in each band, without the tones, in the channel's unit."""
        return self._unit**2 * self.whitener.noise_powers(bands_hz)

    def why_no_machine(self, shaft_hz: float, modulated: bool) -> str:
        """For a signal in which no shaft shows. `modulated`: something else does."""
        second = self._second.astype(np.float64)
        if life.is_hum(second, self._rate_hz, self._mains_hz, shaft_hz):
            cause = "the machine seems to stand" if self._stated else "check it and its cable"
            return f"{self.channel} hears mains hum and no shaft; {cause}"
        if modulated:
            return ""
        spectrum = Spectrum.of(second, self._rate_hz)
        tones_hz = life.tones_hz(spectrum, life.foreign_mains(self._mains_hz, shaft_hz))
        alive = len(tones_hz) or life.has_resonance(spectrum)
        return "" if alive else f"{self.channel} {life.NOISE_ONLY}"


FRAMES = 8  # to a map: 256 revolutions
FEWEST_LAST_FRAMES = 3
EXACT_SPEED = 0.003  # a fifth of a bin at order 1


class ShaftAnalyser:
    """Maps one sensor's coherence against the order of one shaft, and reads each map."""

    def __init__(self, setup: Setup, front_end: FrontEnd, bearings: Sequence[Bearing]) -> None:
        machine = setup.machine
        self._setup = setup
        self.front_end = front_end
        self.channel = front_end.channel
        self.bearings = bearings
        self.shaft = bearings[0].shaft
        self.subjects = [Subject(f, b.name) for b in bearings for f in b.orders.by_fault()]
        self.blind = self.unfit = NO_SIGNAL  # now; and why the latest map cannot be judged by
        # These describe the latest map that was fit to judge by.
        self.reading: MapReading | None = None
        self.usual = UsualLines({}, False, None, False)
        self.powers = np.zeros(0)  # of each band's noise
        self.since_s = 0.0
        self.speed_hz = sum(machine.shaft_hz) / 2 * self.shaft.ratio  # as measured or stated

        self._stated = machine.speed_from == "stated"
        self._published = setup.options.vibration.method == "published"
        heard = machine.bearings_heard(machine.channels[front_end.row])
        self._candidates = candidates(machine, self.shaft, heard)
        top_speed_hz = machine.shaft_hz[1] * self.shaft.ratio
        self._layout = Layout(setup.rate_hz, top_speed_hz, families.top_order(bearings))
        self.known = KnownLines.of(machine, self.shaft, self._layout.top_order)
        self.limits = Limits(setup, self.channel, bearings, self._layout)
        self._mains = life.mains_harmonics(machine)
        reach_hz = self._layout.top_order / families.HARMONICS * top_speed_hz * (1 + RANGE_MARGIN)
        fixed_hz = {hz * h for hz, h in self._mains if hz * h <= reach_hz and not self._stated}
        self._fixed_lines = FixedLines(self._layout, sorted(fixed_hz))
        self._averager = OrderAverager(self._layout)
        self._angle_power: AnglePower | None = None  # None while it is not listening
        self._skip = 0  # white samples still to come from before it began to listen
        self._speeds_hz: list[float] = []
        self._speed_error = 0.0  # as the speed reference states it
        self._mapped = False  # whether this unbroken stretch has given a map
        self._start_s = 0.0  # of the map being gathered

    @property
    def map_s(self) -> float:
        return (FRAMES + 1) * FRAME_REVS / 2 / self.speed_hz

    def update(self, hop: Hop) -> bool:
        """True if a map has just been read. It is fit to judge by unless `blind` says why not."""
        if hop.first and self._angle_power:
            self._angle_power, self._averager = None, OrderAverager(self._layout)
        if sound := self.front_end.hear(hop):
            self._listen(hop, sound)
        broken = hop.last or bool(self.front_end.blind)
        if broken:
            self._angle_power = None
            self._averager.finish()
        fresh = False
        if self._averager.averages >= (1 if broken else FRAMES):
            # A scrap at the end of a long stretch says less than the map before it.
            scrap = self._mapped and self._averager.averages < FEWEST_LAST_FRAMES
            spectrum = self._averager.take(float(np.mean(self._speeds_hz)))
            fixed_lines = self._fixed_lines.take()
            if fresh := not scrap:
                self._read(spectrum, fixed_lines)
            self._speeds_hz, self._mapped, self._start_s = self._speeds_hz[-1:], True, hop.end_s
        self.blind = self.front_end.blind or self.unfit
        return fresh

    def _listen(self, hop: Hop, sound: Whitened) -> None:
        assert hop.rotation
        if not self._angle_power:
            if self.blind:
                self.unfit = (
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

    def _read(self, spectrum: OrderMap, fixed_lines: dict[float, Real]) -> None:
        lines, speed_hz = Lines(spectrum), float(np.mean(self._speeds_hz))
        point, powers = (
            Point(60 * speed_hz / self.shaft.ratio),
            self.front_end.powers(spectrum.bands_hz),
        )
        usual = self.limits.at(point, powers[-1])
        context = Context(
            candidates=self._candidates,
            stated=self._stated,
            speed_error=_speed_error(self._setup.machine, self._speed_error),
            speeds_hz=(min(self._speeds_hz), max(self._speeds_hz)),
            known=self.known,
            mains=self._mains,
            fixed_lines=fixed_lines,
            tonal_shares=self.front_end.whitener.tonal_shares(spectrum.bands_hz),
            block_hz=self.front_end.whitener.block_hz,
            nats_needed=self._nats_needed(spectrum, speed_hz),
            limits=usual.limits,
            plain_limit=self.limits.plain,
            published=self._published,
        )
        reading = families.read(lines, context)
        found = any(f.named and f.subject in usual.limits for f in reading.families)
        self.unfit = "" if found else self._why_unfit(reading, context, usual)
        self.since_s = self._start_s
        if self.unfit:
            return
        self.reading, self.usual, self.powers = reading, usual, powers
        self.speed_hz = speed_hz
        self.limits.offer(point, reading, powers[-1], doubtful=found)

    def _nats_needed(self, spectrum: OrderMap, speed_hz: float) -> float:
        """So that chance alone keeps within the budget even if one map were enough."""
        machine = self._setup.machine
        orders = sum(order for b in machine.bearings for order in b.orders.by_fault().values())
        places = 2 * (ORDER_TOLERANCE + NAMEPLATE_ERROR) * orders * spectrum.revs
        # Each harmonic is taken from the best of three bins.
        tries = places * 3**families.HARMONICS * len(spectrum.bands_hz)
        tries *= len(machine.rows("vibration"))
        duration_s = spectrum.revs * (spectrum.averages + 1) / 2 / speed_hz
        return math.log(tries / min(self._setup.false_alarms_per_s * duration_s, 1.0))

    def _why_unfit(self, reading: MapReading, context: Context, usual: UsualLines) -> str:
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
        modulated = lines.nats(lines.ratio[:, 4:].max()) > context.nats_needed
        generator_hz = float(np.mean(context.speeds_hz)) / self.shaft.ratio
        return self.front_end.why_no_machine(generator_hz, bool(modulated))


def _speed_error(machine: Machine, own_error: float) -> float:
    """0 where the angle is followed so closely that the shaft's own line could not improve it."""
    if machine.speed_from == "stated":
        return NAMEPLATE_ERROR + own_error
    if machine.speed_from == "channel" and not any(c.pulses_per_rev for c in machine.channels):
        return max(ANALOGUE_ERROR, own_error)
    return own_error if own_error > EXACT_SPEED else 0.0

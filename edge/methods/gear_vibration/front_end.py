"""From one accelerometer's samples to a synchronous average for each wheel that it hears."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge.baseline.spec import Point
from edge.catalogue import Catalogue, Running
from edge.dsp.decimate import Decimator, factor_for
from edge.dsp.signals import Hop, Real, Single
from edge.dsp.spectra import median
from edge.dsp.vibration import shared
from edge.dsp.vibration import tooth_profiles as profiles
from edge.dsp.vibration.accelerometer import WORDS
from edge.dsp.vibration.bursts import BANDS, STEP, Bursts
from edge.dsp.vibration.mesh import HARMONICS, PER_TOOTH, Lock, Wheel, lock, wheels_of
from edge.dsp.vibration.sample_buffer import SampleBuffer
from edge.dsp.vibration.teeth import OrderSpectrum
from edge.dsp.vibration.tooth_profiles import CELLS, Average, Profile
from edge.findings import NO_SIGNAL, NO_SPEED
from edge.machine import GENERATOR, NAMEPLATE_ERROR, RANGE_MARGIN, Gear, Machine, in_train
from edge.methods.base import Setup

# One average takes this many turns of its wheel, and no less than so many teeth and seconds.
TURNS, TEETH, SECONDS = 12, 600, 4.0
SAMPLES_PER_TOOTH = 3  # at the least: the mesh's first harmonic, with its sidebands
# A stated ratio may be out by more than its digits say. Teeth that fit only so loosely can show
# damage, but do not vouch for the stage.
LOOSE_RATIO = 0.01
MOST_COUNTS = 6  # that fit one mesh, and are each tried
KNOCK_S = 0.0005  # about how long a housing rings


def span_revs(wheel: Wheel, top_hz: float) -> float:
    """The generator's revolutions that go into one average."""
    return max(max(TURNS * wheel.teeth, TEETH) / wheel.mesh_order, SECONDS * top_hz)


def least_rate_hz(gear: Gear, top_hz: float) -> float:
    return SAMPLES_PER_TOOTH * wheels_of(gear)[0].mesh_order * top_hz


class StageBuffers:
    def __init__(self, gear: Gear, setup: Setup) -> None:
        self.gear, self.name, self.wheels = gear, gear.name, wheels_of(gear)
        self.fed_s = -math.inf  # the end of the latest hop that it was given
        top_hz = setup.machine.shaft_hz[1]
        mesh_hz = self.wheels[0].mesh_order * top_hz
        self.spans = {wheel: span_revs(wheel, top_hz) for wheel in self.wheels}
        self.revs = max(self.spans.values())
        # The teeth that its ratio allows, and those of them that its mesh last fitted.
        self.possible, self.loosely = (
            [one for one in gear.possible(error) if least_rate_hz(one, top_hz) <= setup.rate_hz]
            for error in (0.0, LOOSE_RATIO)
        )
        self.counted, self.heard = bool(gear.mesh_order), list[Gear]()
        self.top_order = max(wheels_of(one)[0].mesh_order for one in [gear, *self.loosely])
        top_tone_hz = (HARMONICS + 0.5) * (self.top_order * top_hz) * (1 + RANGE_MARGIN)
        self._decimator = Decimator(factor_for(setup.rate_hz, top_tone_hz))
        cell_s = min(max(KNOCK_S, 1 / (16 * mesh_hz)), 1 / (CELLS * mesh_hz))
        self._merge = max(1, int(cell_s * setup.rate_hz / STEP))
        self.stop()

    def start(self, signal_at: float, power_at: float) -> None:
        """These are the positions of the first values that it will be fed."""
        factor = self._decimator.factor
        self.signal = SampleBuffer(factor, signal_at + (self._decimator.delay - 0.5) * factor + 0.5)
        self.power = SampleBuffer(self._merge * STEP, power_at)
        self.listening = True

    def stop(self) -> None:
        self.listening = False
        self.signal = self.power = SampleBuffer(1, 0.0)
        self._decimator.reset()
        self._held = np.empty((BANDS, 0), np.float32)
        self.read_revs: dict[Wheel, float] = {}  # where each wheel's latest average ended
        self.void_revs: dict[Wheel, float] = {}  # nothing before this may go into its next

    @property
    def held(self) -> tuple[float, float]:
        """The positions between which it has both signal and power."""
        return max(self.signal.start, self.power.start), min(self.signal.end, self.power.end)

    def is_slowest(self, wheel: Wheel) -> bool:
        return self.spans[wheel] == self.revs

    def keep_from(self, position: float) -> None:
        self.signal.drop_before(position)
        self.power.drop_before(position)

    def feed(self, samples: Single, power: Single) -> None:
        self.signal.append(
            self._decimator.feed(samples[np.newaxis].astype(np.float64)).astype(np.float32)
        )
        held = np.concatenate([self._held, power], axis=1) if self._held.size else power
        whole = held.shape[1] // self._merge * self._merge
        self.power.append(_merged(held[:, :whole].reshape(BANDS, -1, self._merge)))
        self._held = held[:, whole:].copy()


def _merged(groups: Single) -> Single:
    """The mean along the last axis, which numpy's own is slow to take where that is short."""
    count = groups.shape[-1]
    if count > 4:
        return groups @ np.full(count, 1 / count, np.float32)
    total = groups[..., 0].copy()
    for index in range(1, count):
        total += groups[..., index]
    total *= 1 / count
    return total


# Where the signal ends sooner, one tooth must have met its mates this often to show a fault,
# and this often for the want of one to mean anything.
FEWEST_CONTACTS, ENOUGH_CONTACTS = 4, 8
FEWEST_TEETH = 60  # to tell the mesh from the noise round it
NEW_SHARE = 0.25  # of an average; a shorter scrap at the end would only repeat the one before
MANY_TURNS = 50  # an average of these is rid of hum without help
APART = 0.015  # a line nearer than this share to a harmonic of the mesh is left in with it
EVERY_KNOT = 3  # of a hop's angle; the mesh itself fills in between
COUNTED_ERROR = 0.003  # how far the true speed may lie from a counted one
LOUDEST_M_S2 = 1e10  # a glitch beyond this could overflow


@dataclass(frozen=True)
class WheelReading:
    wheel: Wheel
    channel: str
    since_s: float
    end_s: float
    point: Point
    contacts: int  # of one tooth
    lock: Lock
    knocks: dict[tuple[float, float], Profile]  # by band, in hertz
    average: Average | None  # None with too few whole turns


class _Stretch(NamedTuple):
    """Counted in one stage's teeth, for any of its wheels."""

    wheels: list[Wheel]  # with those teeth
    others: tuple[float, ...]  # the other parts' lines, in multiples of its mesh frequency
    lock: Lock
    places: Real  # among the samples, of each of the lock's counts
    power: Single  # (bands, n), with CELLS values a tooth
    load_a: float


class FrontEnd:
    def __init__(self, setup: Setup, row: int, gears: Sequence[Gear]) -> None:
        self._setup, self._row = setup, row
        fastest_first = sorted(gears, key=lambda gear: -gear.mesh_order * gear.input.ratio)
        self.stages = {gear.name: StageBuffers(gear, setup) for gear in fastest_first}
        self.channel = setup.machine.channels[row].name
        self.accelerometer = setup.accelerometers[row]
        self.blind = NO_SIGNAL
        self._bursts = Bursts(setup.rate_hz)
        # Rows: the position among the samples, the generator's revolutions, and the load.
        self._knots = np.zeros((3, 1))
        self._origin_s = self._offset = self._error = self._slack = 0.0
        # The fastest mesh shows the speed best, so slower ones are sought where it puts them.
        self._guide: tuple[Wheel, float] | None = None
        wheels = [wheel for gear in setup.machine.gears for wheel in wheels_of(gear)]
        self._mains = Catalogue.of(setup.machine, "vibration").where(lambda line: not line.order)
        # Hum and the stator's pull each make a series, as a slow stage's mesh does.
        self._mains_series = self._mains.where(lambda line: line.harmonic <= 2)
        # With the teeth that have been heard, and until then the fewest that give each ratio.
        self._gears = tuple(next(iter(gear.possible()), gear) for gear in setup.machine.gears)
        self.on_shaft = {
            wheel: [other for other in wheels if other != wheel and wheel.times_as_fast(other) == 1]
            for wheel in wheels
        }
        self._repeats = {
            wheel: sorted({wheel.times_as_fast(other) for other in wheels} - {0, 1})
            for wheel in wheels
        }

    def update(self, hop: Hop) -> dict[Wheel, WheelReading | None]:
        """The wheels that it has just examined, with None where their mesh cannot be heard."""
        trouble = self.accelerometer.trouble(hop)
        rotation = None if trouble or hop.turning is False else hop.rotation
        if rotation:
            self.blind = ""
        elif hop.rotation and trouble:
            self.blind = f"{self.channel} {WORDS[trouble]}"
        else:
            self.blind = hop.trouble or NO_SPEED
        for stage in self.stages.values():
            if stage.listening and (stage in hop.idle or abs(hop.start_s - stage.fed_s) > 1e-6):
                stage.stop()
        awake = [stage for stage in self.stages.values() if stage not in hop.idle]
        if rotation and awake:
            self._listen(hop, awake)
        ended = hop.last or not rotation
        readings: dict[Wheel, WheelReading | None] = {}
        for stage in (stage for stage in awake if stage.listening):
            readings.update(self._examine(stage, ended))
            if ended:
                stage.stop()
        if ended:
            self._guide = None
        return readings

    def forget(self, wheel: Wheel) -> None:
        """Let no signal so far go into this wheel's next average."""
        stage = self.stages[wheel.stage]
        if stage.listening:
            stage.read_revs[wheel] = stage.void_revs[wheel] = float(self._knots[1, -1])

    def _listen(self, hop: Hop, stages: Sequence[StageBuffers]) -> None:
        assert hop.rotation
        machine = self._setup.machine
        if not any(stage.listening for stage in stages):
            self._bursts.reset()
            self._knots = np.zeros((3, 1))
            self._origin_s, self._offset = hop.start_s, hop.quality[self._row].mean
        counted = machine.speed_from != "stated" and hop.rotation.error <= COUNTED_ERROR
        self._error = hop.rotation.error + COUNTED_ERROR
        self._slack = 0.0 if counted else NAMEPLATE_ERROR

        position, turned, _ = self._knots[:, -1]
        at, revs = (knots[EVERY_KNOT - 1 :: EVERY_KNOT] for knots in shared.angles(hop))
        load_a = np.full(len(at), hop.track.amplitude_a if hop.track else 0.0)
        self._knots = np.concatenate([self._knots, [position + at, turned + revs, load_a]], axis=1)

        for stage in stages:
            if not stage.listening:
                stage.start(position, self._bursts.given)
        samples = shared.rescaled(hop, self._row, self._offset, 1.0, LOUDEST_M_S2)
        power = self._bursts.feed(samples, hop.last)
        oldest = self._knots.shape[1]
        for stage in stages:
            stage.feed(samples, power)
            stage.fed_s = hop.end_s
            # What is kept reaches back past the lag of the bursts, which is under two hops.
            kept_revs = stage.revs + 2 * machine.shaft_hz[1]
            knot = max(int(self._knots[1].searchsorted(turned - kept_revs)) - 1, 0)
            stage.keep_from(self._knots[0, knot])
            oldest = min(oldest, knot)
        self._knots = self._knots[:, oldest:]

    def _examine(
        self, stage: StageBuffers, ended: bool
    ) -> Iterator[tuple[Wheel, WheelReading | None]]:
        first, last = np.interp(stage.held, self._knots[0], self._knots[1]).tolist()
        stretches: dict[float, list[_Stretch]] = {}  # by span; most wheels share one
        for wheel, span in stage.spans.items():
            new = last - stage.read_revs.get(wheel, first)
            due = new >= span or (
                ended and (wheel not in stage.read_revs or new >= NEW_SHARE * span)
            )
            # What came since the last average overran its span by part of a hop; that goes in too.
            span = min(max(span, new), 1.5 * span, last - max(first, stage.void_revs.get(wheel, 0)))
            fewest = max((FEWEST_CONTACTS + 0.5) * wheel.period, FEWEST_TEETH)
            if due and span * wheel.mesh_order >= fewest:
                stage.read_revs[wheel] = last
                if span not in stretches:
                    stretches[span] = self._stretches(stage, last - span, last)
                # Of several counts, only the true one keeps a damaged tooth in its place.
                readings = (self._read(stage, wheel, stretch) for stretch in stretches[span])
                yield wheel, max(readings, key=_clearness, default=None)

    def _stretches(self, stage: StageBuffers, first: float, last: float) -> list[_Stretch]:
        """Between these revolutions of the generator: one for each count of the teeth that the
        mesh allows, and none if it cannot be heard.
        """
        gears = [stage.gear] if stage.counted else self._count_teeth(stage, first, last)
        stretches = [one for gear in gears if (one := self._stretch(stage, gear, first, last))]
        if stage.counted:
            return stretches
        stage.heard = [
            gear
            for gear in gears
            if gear in stage.possible
            and any(one.wheels == wheels_of(gear) and one.lock.confirmed for one in stretches)
        ]
        if not stage.heard:
            return [one._replace(lock=replace(one.lock, confirmed=False)) for one in stretches]
        self._gears = self._gears_with(stage.heard[0])
        return stretches

    def _gears_with(self, gear: Gear) -> tuple[Gear, ...]:
        return tuple(gear if other.name == gear.name else other for other in self._gears)

    def _count_teeth(self, stage: StageBuffers, first: float, last: float) -> list[Gear]:
        (positions, revs, _), per_rev = self._knots, math.ceil(PER_TOOTH * stage.top_order)
        edges = _edges(last - first, per_rev, revs - first, positions)
        speed_hz = self._speed_hz(last - first, edges)
        hum = self._mains.orders(GENERATOR, Running(speed_hz, speed_hz))[:, 0]
        spectrum = OrderSpectrum(stage.signal.means(edges), per_rev, hum)
        scale = self._guided(stage.wheels[0])
        low, high = (scale or 1.0) - self._error, (scale or 1.0) + self._error
        if self._slack and not scale:
            low, high = spectrum.scales(self._error + self._slack)
        scales = low - stage.gear.output.error, high + stage.gear.output.error
        gears = spectrum.meshing(stage.possible, scales)
        loosely = spectrum.meshing(stage.loosely, scales)
        # The clearest mesh counts, even if a fainter line fits the ratio better.
        gears = gears if any(gear in loosely for gear in gears) else loosely
        return sorted(gears, key=lambda gear: abs(gear.ratio - stage.gear.ratio))[:MOST_COUNTS]

    def _speed_hz(self, revs: float, edges: Real) -> float:
        return float(revs * self._setup.rate_hz / (edges[-1] - edges[0]))

    def _guided(self, wheel: Wheel) -> float | None:
        """The true speed over the counted one, if a faster stage's mesh has shown it."""
        guide, scale = self._guide or (wheel, 1.0)
        if guide.stage == wheel.stage or guide.mesh_order <= wheel.mesh_order:
            return None
        return scale if self._slack else 1.0

    def _lock(
        self,
        signal: Single,
        wheel: Wheel,
        others: Sequence[float],
        rounding: float,
        speed_hz: float,
    ) -> Lock | None:
        """A mesh too faint to hear is still followed, if a faster one vouches for the angle."""
        error = self._error + rounding
        mains_hz = self._mains_series.hertz(Running(speed_hz, speed_hz))[:, 0]
        hum = (mains_hz / (wheel.mesh_order * speed_hz)).tolist()
        if scale := self._guided(wheel):
            locked = lock(signal, wheel, (scale - error, scale + error), others, hum)
            return locked if locked.heard or error <= 2 * COUNTED_ERROR else None
        error += self._slack
        locked = lock(signal, wheel, (1 - error, 1 + error), others, hum)
        # Where the speed is loose, a single line might be anything.
        self._guide = (wheel, locked.scale) if locked.heard > bool(self._slack) else None
        return locked if locked.heard else None

    def _hum_hz(self, wheel: Wheel, speed_hz: float) -> Real:
        """The mains' tones, but for any that lies on a harmonic of the mesh."""
        tones_hz = self._mains.hertz(Running(speed_hz, speed_hz))[:, 0]
        multiples = tones_hz / (wheel.mesh_order * speed_hz)
        return tones_hz[np.abs(multiples - np.rint(multiples)) > APART * multiples]

    def _stretch(
        self, stage: StageBuffers, gear: Gear, first: float, last: float
    ) -> _Stretch | None:
        (positions, revs, loads_a), wheels = self._knots, wheels_of(gear)
        wheel = wheels[0]
        teeth = (revs - first) * wheel.mesh_order
        edges = _edges((last - first) * wheel.mesh_order, PER_TOOTH, teeth, positions)
        signal, speed_hz = stage.signal.means(edges), self._speed_hz(last - first, edges)
        others = _other_lines(replace(self._setup.machine, gears=self._gears_with(gear)), gear.name)
        if not (locked := self._lock(signal, wheel, others, gear.input.error, speed_hz)):
            return None
        places = np.interp(locked.nominal, teeth, positions)
        power = stage.power.peaks(_edges(locked.true[-1], CELLS, locked.true, places))
        load_a = median(loads_a[(revs > first) & (revs <= last + 1)])
        return _Stretch(wheels, others, locked, places, power, load_a)

    def _read(self, stage: StageBuffers, described: Wheel, stretch: _Stretch) -> WheelReading:
        wheels, others, locked, places, power, load_a = stretch
        wheel = wheels[stage.wheels.index(described)]
        knocks, total = profiles.knocks(power, wheel), locked.true[-1]
        since_s, end_s = (self._origin_s + places[[0, -1]] / self._setup.rate_hz).tolist()
        speed_rpm = 60 * float(total) / wheel.mesh_order / (end_s - since_s)
        average = None
        if (turns := int(total / wheel.teeth)) >= FEWEST_CONTACTS:
            hum = self._hum_hz(wheel, speed_rpm / 60) if turns < MANY_TURNS else np.empty(0)
            edges = _edges(turns * wheel.teeth, PER_TOOTH, locked.true, places)
            average = profiles.average(
                stage.signal.means(edges, hum / self._setup.rate_hz),
                wheel,
                np.array([*others, *_passing_lines(wheel)]),
                self._repeats[described],
                max(knocks, key=lambda knock: knock.ratio),
            )
        return WheelReading(
            wheel,
            self.channel,
            since_s,
            end_s,
            Point(speed_rpm, load_a or None),
            int(total / wheel.period),
            locked,
            dict(zip(self._bursts.bands_hz, knocks, strict=True)),
            average,
        )


def _clearness(reading: WheelReading) -> float:
    dent = reading.average.dent.ratio if reading.average else 1.0
    return max(dent, *(knock.ratio for knock in reading.knocks.values()))


def _edges(count: float, per_tooth: int, teeth: Real, positions: Real) -> Real:
    """The positions that part `count` teeth evenly."""
    edges: Real = np.interp(np.arange(int(count * per_tooth) + 1.0), teeth * per_tooth, positions)
    return edges


@lru_cache(maxsize=8 * MOST_COUNTS)
def _other_lines(machine: Machine, stage: str) -> tuple[float, ...]:
    """Strong lines that say nothing of this stage's wheels, in multiples of its mesh frequency.

    A neighbour's mesh is a whole order of the shaft between them, and would stay in an average
    if it were placed by a rounded ratio.
    """
    machine = replace(machine, gears=in_train(machine.gears))
    own = next(wheels_of(gear)[0].mesh_order for gear in machine.gears if gear.name == stage)
    known = Catalogue.of(machine, "vibration").only("mesh", "passing", "shaft", "supply").lines
    lines = [line.order / own for line in known if line.locked]
    meshes = [line.order / own for line in known if (line.kind, line.harmonic) == ("mesh", 1)]
    lines += [k * mesh for mesh in meshes for k in range(HARMONICS + 1, 3 * HARMONICS)]
    return tuple(line for line in lines if abs(line - round(line)) > APART * line)


def _passing_lines(wheel: Wheel) -> list[float]:
    """Each passing planet swells the mesh, as steadily as a ring's damaged tooth would."""
    passing = [k / wheel.mesh_teeth for k in range(-2 * wheel.planets, 2 * wheel.planets + 1) if k]
    return [h + offset for h in range(1, HARMONICS + 1) for offset in passing]

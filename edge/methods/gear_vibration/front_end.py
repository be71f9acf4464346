"""From one accelerometer's samples to a synchronous average for each wheel that it hears."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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
from edge.dsp.vibration.tooth_profiles import CELLS, Average, Profile
from edge.findings import NO_SIGNAL
from edge.machine import NAMEPLATE_ERROR, RANGE_MARGIN, Gear
from edge.methods.base import Setup

# One average takes this many turns of its wheel, and no less than so many teeth and seconds.
TURNS, TEETH, SECONDS = 12, 600, 4.0
KNOCK_S = 0.0005  # about how long a housing rings


def span_revs(wheel: Wheel, top_hz: float) -> float:
    """The generator's revolutions that go into one average."""
    return max(max(TURNS * wheel.teeth, TEETH) / wheel.mesh_order, SECONDS * top_hz)


class StageBuffers:
    def __init__(self, gear: Gear, setup: Setup) -> None:
        self.name, self.wheels = gear.name, wheels_of(gear)
        self.fed_s = -math.inf  # the end of the latest hop that it was given
        top_hz = setup.machine.shaft_hz[1]
        mesh_hz = self.wheels[0].mesh_order * top_hz
        self.spans = {wheel: span_revs(wheel, top_hz) for wheel in self.wheels}
        self.revs = max(self.spans.values())
        top_tone_hz = (HARMONICS + 0.5) * mesh_hz * (1 + RANGE_MARGIN)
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
        lines = Catalogue.of(setup.machine, "vibration")
        self._mains = lines.where(lambda line: not line.order)
        known = lines.only("mesh", "shaft", "supply").where(lambda line: line.locked)
        self._others = {wheel: _other_lines(wheel, known) for wheel in wheels}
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
            self.blind = hop.trouble or "the shaft's speed is not known"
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
        stretches: dict[float, _Stretch | None] = {}  # by span; most wheels share one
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
                    stretches[span] = self._stretch(stage, last - span, last)
                stretch = stretches[span]
                yield wheel, self._read(stage, wheel, stretch) if stretch else None

    def _lock(self, signal: Single, wheel: Wheel) -> Lock | None:
        """A mesh too faint to hear is still followed, if a faster one vouches for the angle."""
        others = self._others[wheel].tolist()
        if self._guide and self._guide[0].mesh_order > wheel.mesh_order:
            scale = self._guide[1] if self._slack else 1.0
            locked = lock(signal, wheel, (scale - self._error, scale + self._error), others)
            return locked if locked.heard or self._error <= 2 * COUNTED_ERROR else None
        error = self._error + self._slack
        locked = lock(signal, wheel, (1 - error, 1 + error), others)
        # Where the speed is loose, a single line might be anything.
        self._guide = (wheel, locked.scale) if locked.heard > bool(self._slack) else None
        return locked if locked.heard else None

    def _hum_hz(self, wheel: Wheel, speed_hz: float) -> Real:
        """The mains' tones, but for any that lies on a harmonic of the mesh."""
        tones_hz = self._mains.hertz(Running(speed_hz, speed_hz))[:, 0]
        multiples = tones_hz / (wheel.mesh_order * speed_hz)
        return tones_hz[np.abs(multiples - np.rint(multiples)) > APART * multiples]

    def _stretch(self, stage: StageBuffers, first: float, last: float) -> _Stretch | None:
        """Between these revolutions of the generator. None if the mesh cannot be heard."""
        (positions, revs, loads_a), wheel = self._knots, stage.wheels[0]
        teeth = (revs - first) * wheel.mesh_order
        edges = _edges((last - first) * wheel.mesh_order, PER_TOOTH, teeth, positions)
        if not (locked := self._lock(stage.signal.means(edges), wheel)):
            return None
        places = np.interp(locked.nominal, teeth, positions)
        power = stage.power.peaks(_edges(locked.true[-1], CELLS, locked.true, places))
        load_a = median(loads_a[(revs > first) & (revs <= last + 1)])
        return _Stretch(locked, places, power, load_a)

    def _read(self, stage: StageBuffers, wheel: Wheel, stretch: _Stretch) -> WheelReading:
        locked, places, power, load_a = stretch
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
                self._others[wheel],
                self._repeats[wheel],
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


def _edges(count: float, per_tooth: int, teeth: Real, positions: Real) -> Real:
    """The positions that part `count` teeth evenly."""
    edges: Real = np.interp(np.arange(int(count * per_tooth) + 1.0), teeth * per_tooth, positions)
    return edges


def _other_lines(wheel: Wheel, known: Catalogue) -> Real:
    """Strong lines that say nothing of this wheel, in multiples of its mesh frequency."""
    lines = [line.order / wheel.mesh_order for line in known.lines]
    meshes = [
        mesh.order / wheel.mesh_order for mesh in known.only("mesh").lines if mesh.harmonic == 1
    ]
    lines += [k * mesh for mesh in meshes for k in range(HARMONICS + 1, 3 * HARMONICS)]
    # Each passing planet swells the mesh, as steadily as a ring's damaged tooth would.
    passing = [k / wheel.mesh_teeth for k in range(-2 * wheel.planets, 2 * wheel.planets + 1) if k]
    lines = [line for line in lines if abs(line - round(line)) > APART * line]
    return np.array(lines + [h + offset for h in range(1, HARMONICS + 1) for offset in passing])

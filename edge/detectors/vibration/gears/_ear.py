"""One accelerometer, listened to for each wheel of the stages that it hears."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edge.baseline.spec import Point
from edge.detectors.base import Setup
from edge.detectors.catalogue import Catalogue, Running
from edge.detectors.vibration._sensor import WORDS, SensorWatch
from edge.detectors.vibration.gears import _profiles as profiles
from edge.detectors.vibration.gears._bursts import BANDS, STEP, Bursts
from edge.detectors.vibration.gears._lock import PER_TOOTH, Lock, lock
from edge.detectors.vibration.gears._profiles import CELLS, Average, Profile
from edge.detectors.vibration.gears._tape import Single, Tape
from edge.detectors.vibration.gears._wheels import HARMONICS, Wheel, wheels_of
from edge.dsp.decimate import Decimator, factor_for
from edge.dsp.signals import Hop, Real, Rotation
from edge.findings import NO_SIGNAL
from edge.machine import RANGE_MARGIN, Gear

# One average takes this many turns of its wheel, and no less than so many teeth and seconds.
TURNS, TEETH, SECONDS = 12, 600, 4.0
# Where the signal ends sooner, one tooth must have met its mates this often to show a fault,
# and this often for the want of one to mean anything.
FEWEST_CONTACTS, ENOUGH_CONTACTS = 4, 8
FEWEST_TEETH = 60  # to tell the mesh from the noise round it
NEW_SHARE = 0.25  # of an average; a shorter scrap at the end would only repeat the one before
MANY_TURNS = 50  # an average of these is rid of hum without help
APART = 0.015  # a line nearer than this share to a harmonic of the mesh is left in with it
KNOCK_S = 0.0005  # about how long a housing rings
KNOTS = 64  # of the angle, in each hop
# How far the true speed may lie from a counted one; and more, from one stated or analogue.
COUNTED_ERROR, STATED_ERROR = 0.003, 0.022
LOUDEST_M_S2 = 1e12  # a glitch beyond this could overflow


@dataclass(frozen=True)
class Reading:
    wheel: Wheel
    channel: str
    since_s: float
    end_s: float
    point: Point
    contacts: int  # of one tooth
    lock: Lock
    knocks: dict[tuple[float, float], Profile]  # by band, in hertz
    average: Average | None  # None with too few whole turns


def span_revs(wheel: Wheel, top_hz: float) -> float:
    """The generator's revolutions that go into one average."""
    return max(max(TURNS * wheel.teeth, TEETH) / wheel.mesh_order, SECONDS * top_hz)


class _Stage:
    """What is kept of the signal for one stage, no finer than its teeth need."""

    def __init__(self, gear: Gear, setup: Setup) -> None:
        self.wheels = wheels_of(gear)
        top_hz = setup.machine.shaft_hz[1]
        mesh_hz = self.wheels[0].mesh_order * top_hz
        self.revs = max(span_revs(wheel, top_hz) for wheel in self.wheels)
        factor = factor_for(setup.rate_hz, (HARMONICS + 0.5) * mesh_hz * (1 + RANGE_MARGIN))
        self._decimator = Decimator(factor)
        self.signal = Tape(1, factor, (self._decimator.delay - 0.5) * factor + 0.5)
        cell_s = min(max(KNOCK_S, 1 / (16 * mesh_hz)), 1 / (CELLS * mesh_hz))
        self._merge = max(1, int(cell_s * setup.rate_hz / STEP))
        self._held = np.empty((BANDS, 0), np.float32)
        self.power = Tape(BANDS, self._merge * STEP)

    def feed(self, samples: Real, power: Single) -> None:
        self.signal.append(self._decimator.feed(samples[np.newaxis]))
        held = np.concatenate([self._held, power], axis=1, dtype=np.float32)
        whole = held.shape[1] // self._merge * self._merge
        weights = np.full(self._merge, 1 / self._merge, np.float32)
        self.power.append(held[:, :whole].reshape(BANDS, -1, self._merge) @ weights)
        self._held = held[:, whole:]


class Ear:
    def __init__(self, setup: Setup, row: int, gears: Sequence[Gear]) -> None:
        self._setup, self._row = setup, row
        self._gears = sorted(gears, key=lambda gear: -gear.mesh_order * gear.input.ratio)
        self.channel = setup.machine.channels[row].name
        self.watch = SensorWatch(row)
        self.blind = NO_SIGNAL
        self._bursts = Bursts(setup.rate_hz)
        self._stages: list[_Stage] = []  # none while it is not listening
        # Rows: the position among the samples, the generator's revolutions, and the load.
        self._knots = np.zeros((3, 1))
        self._origin_s = self._offset = self._error = self._slack = 0.0
        # The fastest mesh shows the speed best, so slower ones are sought where it puts them.
        self._guide: tuple[Wheel, float] | None = None
        self._read_revs: dict[Wheel, float] = {}  # where each wheel's latest average ended
        self._void_revs: dict[Wheel, float] = {}
        self._rest_until_s: dict[Wheel, float] = {}
        wheels = [wheel for gear in setup.machine.gears for wheel in wheels_of(gear)]
        lines = Catalogue.of(setup.machine, "vibration")
        self._mains = lines.where(lambda line: not line.order)
        known = lines.only("mesh", "shaft", "supply").where(lambda line: line.locked)
        self._others = {wheel: _other_lines(wheel, known) for wheel in wheels}
        self._repeats = {
            wheel: sorted({wheel.times_as_fast(other) for other in wheels} - {0, 1})
            for wheel in wheels
        }

    def update(self, hop: Hop) -> dict[Wheel, Reading | None]:
        """The wheels that it has just examined, with None where their mesh cannot be heard."""
        trouble = self.watch.trouble(hop)
        rotation = None if trouble or hop.turning is False else hop.rotation
        if rotation:
            self.blind = ""
            self._listen(hop, rotation)
        elif hop.rotation and trouble:
            self.blind = f"{self.channel} {WORDS[trouble]}"
        else:
            self.blind = hop.trouble or "the shaft's speed is not known"
        ended = hop.last or not rotation
        readings = dict(pair for stage in self._stages for pair in self._examine(stage, ended))
        if ended:
            self._stages = []
        return readings

    def forget(self, wheel: Wheel) -> None:
        """Let no signal so far go into this wheel's next average."""
        self._read_revs[wheel] = self._void_revs[wheel] = float(self._knots[1, -1])

    def _listen(self, hop: Hop, rotation: Rotation) -> None:
        setup = self._setup
        if not self._stages:
            self._stages = [_Stage(gear, setup) for gear in self._gears]
            self._bursts.reset()
            self._knots, self._guide = np.zeros((3, 1)), None
            self._read_revs, self._void_revs = {}, {}
            self._origin_s, self._offset = hop.start_s, hop.quality[self._row].mean
        samples = (hop.samples[self._row] - self._offset).clip(-LOUDEST_M_S2, LOUDEST_M_S2)
        power = self._bursts.feed(samples, hop.last)
        counted = setup.machine.speed_from != "stated" and rotation.error <= COUNTED_ERROR
        self._error = rotation.error + COUNTED_ERROR
        self._slack = 0.0 if counted else STATED_ERROR

        at = np.linspace(0, len(samples), KNOTS + 1)
        since_s, speed_hz = rotation.times_s - hop.start_s, rotation.speed_hz
        # Past its ends the rotation goes on at its mean speed.
        wander = np.interp(at / setup.rate_hz, since_s, rotation.revs - speed_hz * since_s)
        revs = np.maximum.accumulate(wander - wander[0] + speed_hz * at / setup.rate_hz)
        position, turned, _ = self._knots[:, -1]
        load_a = np.full(KNOTS, hop.track.amplitude_a if hop.track else 0.0)
        self._knots = np.hstack([self._knots, [position + at[1:], turned + revs[1:], load_a]])

        # What is kept reaches back past the lag of the bursts, which is under two hops.
        spare = 2 * setup.machine.shaft_hz[1]
        for stage in self._stages:
            stage.feed(samples, power)
            oldest = np.interp(turned - stage.revs - spare, self._knots[1], self._knots[0])
            stage.signal.drop_before(oldest)
            stage.power.drop_before(oldest)
        oldest = turned - max(stage.revs for stage in self._stages) - spare
        self._knots = self._knots[:, max(int(self._knots[1].searchsorted(oldest)) - 1, 0) :]

    def _examine(self, stage: _Stage, ended: bool) -> Iterator[tuple[Wheel, Reading | None]]:
        setup, (positions, revs, _) = self._setup, self._knots
        tapes = stage.signal, stage.power
        ends = max(tape.start for tape in tapes), min(tape.end for tape in tapes)
        first, last = np.interp(ends, positions, revs)
        now_s = self._origin_s + positions[-1] / setup.rate_hz
        for wheel in stage.wheels:
            span = span_revs(wheel, setup.machine.shaft_hz[1])
            new = last - self._read_revs.get(wheel, first)
            due = new >= span or (
                ended and (wheel not in self._read_revs or new >= NEW_SHARE * span)
            )
            # What came since the last average overran its span by part of a hop; that goes in too.
            span = min(max(span, new), 1.5 * span, last - max(first, self._void_revs.get(wheel, 0)))
            fewest = max((FEWEST_CONTACTS + 0.5) * wheel.period, FEWEST_TEETH)
            resting = now_s < self._rest_until_s.get(wheel, -math.inf)
            if due and span * wheel.mesh_order >= fewest and not resting:
                self._read_revs[wheel] = last
                if setup.live:
                    self._rest_until_s[wheel] = now_s + setup.options.vibration.rest_s
                yield wheel, self._read(stage, wheel, last - span, last)

    def _lock(self, signal: Real, wheel: Wheel) -> Lock | None:
        """A mesh too faint to hear is still followed, if a faster one vouches for the angle."""
        if self._guide and self._guide[0].mesh_order > wheel.mesh_order:
            scale = self._guide[1] if self._slack else 1.0
            locked = lock(signal, wheel, (scale - self._error, scale + self._error))
            return locked if locked.heard or self._error <= 2 * COUNTED_ERROR else None
        error = self._error + self._slack
        locked = lock(signal, wheel, (1 - error, 1 + error))
        # Where the speed is loose, a single line might be anything.
        self._guide = (wheel, locked.scale) if locked.heard > bool(self._slack) else None
        return locked if locked.heard else None

    def _hum_hz(self, wheel: Wheel, speed_hz: float) -> Real:
        """The mains' tones, but for any that lies on a harmonic of the mesh."""
        tones_hz = self._mains.hertz(Running(speed_hz, speed_hz))[:, 0]
        multiples = tones_hz / (wheel.mesh_order * speed_hz)
        return tones_hz[np.abs(multiples - np.rint(multiples)) > APART * multiples]

    def _read(self, stage: _Stage, wheel: Wheel, first: float, last: float) -> Reading | None:
        positions, revs, loads_a = self._knots
        teeth = (revs - first) * wheel.mesh_order
        grid = np.arange(int((last - first) * wheel.mesh_order * PER_TOOTH) + 1) / PER_TOOTH
        locked = self._lock(stage.signal.means(np.interp(grid, teeth, positions)), wheel)
        if not locked:
            return None
        places, total = np.interp(locked.nominal, teeth, positions), locked.true[-1]

        def edges(count: float, per_tooth: int) -> Real:
            return np.interp(np.arange(int(count * per_tooth) + 1) / per_tooth, locked.true, places)

        knocks = profiles.knocks(stage.power.peaks(edges(total, CELLS)), wheel)
        since_s, end_s = (self._origin_s + places[[0, -1]] / self._setup.rate_hz).tolist()
        speed_rpm = 60 * float(total) / wheel.mesh_order / (end_s - since_s)
        average = None
        if (turns := int(total / wheel.teeth)) >= FEWEST_CONTACTS:
            hum = self._hum_hz(wheel, speed_rpm / 60) if turns < MANY_TURNS else np.empty(0)
            signal = stage.signal.means(
                edges(turns * wheel.teeth, PER_TOOTH), hum / self._setup.rate_hz
            )
            average = profiles.average(
                signal,
                wheel,
                self._others[wheel],
                self._repeats[wheel],
                max(knocks, key=lambda knock: knock.ratio),
            )
        load_a = float(np.median(loads_a[(revs > first) & (revs <= last + 1)]))
        return Reading(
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

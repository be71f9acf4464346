"""The two combs that give a shaft's rotation with no speed sensor: a stator's and a gearbox's."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.dsp._comb import Comb, Found, Tooth
from edge.dsp._tones import Chooser, without_tones
from edge.dsp.decimate import Decimator
from edge.dsp.quality import usable
from edge.dsp.rotation import if_in_range, steady
from edge.dsp.signals import Complex, Real, Rotation, Sensed, Speed
from edge.machine import RANGE_MARGIN, Machine

SLICE_S = 0.25  # short enough for a line to stay within a few bins in a gust
BELT_HARMONICS = 4  # as many as the measured doubly-fed records show
MESH_HARMONICS = 4
# Closer than this, as a share, a hop cannot part the comb from the grid's harmonics. It comes so
# close at synchronous speed, and at two and four thirds of it.
HARMONIC_ZONE = 0.003
# A comb that went in among the harmonics at synchronous speed, and has not come out, is still
# there. That carries a slow shaft's frame through a crossing; for longer it would be a guess.
_LONGEST_HIDDEN_S = 20.0
_WITHIN_A_HOP = 0.012  # of slip; a faster crossing leaves most of each hop outside the zone
# Converters are built for a third. Unequal rotor phases make a comb at a third of the true speed.
_MOST_SLIP = 0.5
_EQUAL_DB = 4.0  # the measured belts' two strongest pairs differ by 6 and 13 dB
_EAGER_HOPS, _ONE_HOP_IN = 12, 5
_MESH_CYCLES = 40  # of the fastest mesh in a slice, which places it to about 1 %
# A slow stage meshes about as often as a damaged bearing knocks, and that must not win the vote.
_SLOW_STAGE_WEIGHT = 0.5
_LONGEST_SLICE_S = 2.0
# Changes of speed in a hop, as shares. Under the first a comb may be tones that stand still; over
# the second its upper lines are smeared, and what is sharp is not the gears'.
_STILL, _MOVING = 0.001, 0.005
_MAINS_HARMONICS = 12
_GRID_TOLERANCE_HZ = 0.6  # of a harmonic; a bin of a hop's spectrum
_MAINS_TOLERANCE = 0.003  # where the mains frequency is not measured
_USABLE = 0.45  # of the sample rate
_CLARKE = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3))


class _Listener:
    """What the two combs share: thinning out the samples, and sparing the processor."""

    def __init__(
        self, machine: Machine, rate_hz: float, teeth: list[Tooth], slice_s: float, shift_hz: float
    ) -> None:
        """The comb is centred on `shift_hz`."""
        low_hz, high_hz = machine.shaft_hz
        highest_hz = max(abs(tooth.order) for tooth in teeth) * high_hz + shift_hz
        self._decimator = Decimator(max(1, int(rate_hz / (2.8 * highest_hz))))
        self._source_hz, self.rate_hz = rate_hz, rate_hz / self._decimator.factor
        top_hz = min(_USABLE * self.rate_hz, (1 + RANGE_MARGIN) * highest_hz)
        band_hz = -top_hz - shift_hz, top_hz - shift_hz
        working_hz = (1 - RANGE_MARGIN) * low_hz, (1 + RANGE_MARGIN) * high_hz
        self.comb = Comb(teeth, working_hz, self.rate_hz, band_hz, slice_s)
        self._vain_hops = 0

    def sparingly(
        self, search: Callable[[Sensed], Rotation | None], sensed: Sensed
    ) -> Rotation | None:
        """Where there has long been nothing to find, most hops go unsearched."""
        if sensed.window.first:
            self._vain_hops = 0
        resting = self._vain_hops > _EAGER_HOPS and self._vain_hops % _ONE_HOP_IN
        rotation = None if resting else search(sensed)
        self._vain_hops = 0 if rotation else self._vain_hops + 1
        return rotation

    def samples(self, sensed: Sensed, rows: list[int]) -> Real:
        """Scaled to about 1, so that single precision holds whatever the units."""
        samples = self._decimator.apply(usable(sensed.window.samples[rows]))
        if samples.size:
            samples -= samples.mean(axis=1, keepdims=True)
            samples /= np.abs(samples).max() or 1.0
        return samples

    def find(self, sensed: Sensed, signals: Real | Complex, standing: Chooser) -> Found | None:
        if signals.shape[1] < 2 * SLICE_S * self.rate_hz or signals.shape[1] < 64:
            return None
        moving: Any = np.array([without_tones(row, self.rate_hz, standing) for row in signals])
        first_s = sensed.start_s - sensed.window.core.start / self._source_hz
        first_s += self._decimator.delay / self.rate_hz
        return self.comb.find(moving, first_s, sensed.start_s, sensed.end_s)


class StatorLines:
    """A wound rotor's phase belts pass the stator's six times for each pole pair in a revolution.

    That puts lines into the current's space vector at f + 6 k p × the shaft's speed.
    """

    name = "the stator current"
    depends_on = "pole_pairs"
    margin_s = SLICE_S

    def __init__(self, machine: Machine, rate_hz: float) -> None:
        assert machine.pole_pairs and machine.grid_hz
        self._machine, self._pole_pairs = machine, machine.pole_pairs
        harmonics = [k for k in range(-BELT_HARMONICS, BELT_HARMONICS + 1) if k]
        teeth = [Tooth(6 * k * machine.pole_pairs, k, "generator") for k in harmonics]
        self._listener = _Listener(machine, rate_hz, teeth, SLICE_S, machine.grid_hz)
        self._hidden_until_s, self._last_slip = -np.inf, 0.0

    def follow(self, sensed: Sensed) -> Speed:
        track = sensed.track
        if not (track and track.follows):
            self._hidden_until_s = -np.inf
        if not track:
            return Speed()
        synchronous_hz = track.frequency_hz / self._pole_pairs
        if rotation := self._listener.sparingly(self.search, sensed):
            self._last_slip = abs(float(rotation.speeds_hz[-1]) / synchronous_hz - 1)
            near = self._last_slip < _WITHIN_A_HOP
            self._hidden_until_s = sensed.end_s + _LONGEST_HIDDEN_S if near else -np.inf
            return if_in_range(rotation, self._machine, self.name)
        if sensed.end_s <= self._hidden_until_s:
            error = HARMONIC_ZONE + max(self._last_slip, HARMONIC_ZONE)
            rotation = steady(sensed.start_s, sensed.end_s, synchronous_hz, error)
            return Speed(rotation, turning=True)
        why = "the current's speed lines are too weak, or the speed too near the synchronous one"
        return Speed(trouble=f"the speed is not known: {why}")

    def search(self, sensed: Sensed) -> Rotation | None:
        if not (track := sensed.track):
            return None
        sound = [row for row in self._machine.rows("current") if row not in sensed.sensor_faults]
        vector = _CLARKE[: track.phases] @ self._listener.samples(sensed, sound[: track.phases])
        vector = vector.conj() if track.reversed_order else vector
        times_s = np.arange(len(vector)) / self._listener.rate_hz
        vector *= np.exp(-2j * np.pi * track.frequency_hz * times_s)
        # Seen from the fundamental, the grid's odd harmonics lie at even multiples of it.
        spacing_hz = 2 * track.frequency_hz

        def harmonic(lines_hz: Real) -> NDArray[np.bool_]:
            return _off_multiple(lines_hz, spacing_hz) < _GRID_TOLERANCE_HZ

        found = self._listener.find(sensed, vector[np.newaxis], harmonic)
        if not found or self._is_something_else(found, track.frequency_hz):
            return None
        belts_hz = 6 * self._pole_pairs * found.rotation.speeds_hz
        if np.median(_off_multiple(belts_hz, spacing_hz) / belts_hz) < HARMONIC_ZONE:
            return None
        self._listener.comb.accept(found.rotation)
        return found.rotation

    def _is_something_else(self, found: Found, grid_hz: float) -> bool:
        """Where the belts' lines are faint, another series that follows the shaft may be found."""
        machine, speed_hz = self._machine, found.rotation.speed_hz
        if abs(speed_hz * self._pole_pairs / grid_hz - 1) > _MOST_SLIP:
            return True
        # A mesh or a bearing modulates the current, and so makes equal pairs. Belts do not.
        heights_db = {line.harmonic: height for line, height in found.heights_db.items()}
        steps_db = [
            abs(height - heights_db[-k]) for k, height in heights_db.items() if -k in heights_db
        ]
        if len(steps_db) < len(heights_db) - 1 or max(steps_db, default=np.inf) > _EQUAL_DB:
            return False
        orders = [gear.mesh_order * gear.input.ratio for gear in machine.gears]
        for bearing in machine.bearings:
            orders += [order * bearing.shaft.ratio for order in bearing.orders.by_fault().values()]
        low_hz, high_hz = machine.shaft_hz
        return any(low_hz <= 6 * self._pole_pairs * speed_hz / order <= high_hz for order in orders)


class MeshLines:
    """The described gears' mesh frequencies, and the generator shaft's own line."""

    name = "the gears' mesh"
    depends_on = "the teeth of each [[gear]]"

    def __init__(self, machine: Machine, rate_hz: float) -> None:
        self._machine = machine
        self._mains_hz = [machine.grid_hz] if machine.grid_hz else [50.0, 60.0]
        meshes = {gear.name: gear.mesh_order * gear.input.ratio for gear in machine.gears}
        teeth = [Tooth(1.0, 1, "generator")]
        for name, order in meshes.items():
            weight = 1.0 if order == max(meshes.values()) else _SLOW_STAGE_WEIGHT
            teeth += [Tooth(k * order, k, name, weight) for k in range(1, MESH_HARMONICS + 1)]
        # Where two stages share a line, it is still one line.
        teeth = list({round(tooth.order, 6): tooth for tooth in teeth}.values())
        slice_s = _MESH_CYCLES / (max(meshes.values()) * machine.shaft_hz[0])
        self.margin_s = min(max(slice_s, SLICE_S), _LONGEST_SLICE_S)
        self._listener = _Listener(machine, rate_hz, teeth, self.margin_s, 0.0)
        self._knows_enough = False
        self._standing_hz: Real = np.empty(0)

    def follow(self, sensed: Sensed) -> Speed:
        if rotation := self._listener.sparingly(self.search, sensed):
            return if_in_range(rotation, self._machine, self.name)
        why = "too few mesh lines agree; the machine stands, or a [[gear]] has the wrong teeth"
        return Speed(trouble=f"the speed is not known: {why}")

    def search(self, sensed: Sensed) -> Rotation | None:
        quality = sensed.quality
        rows = [
            row
            for row in self._machine.rows("vibration")
            if quality[row].finite and not quality[row].stuck
        ]
        if not rows:
            return None
        samples = self._listener.samples(sensed, rows)
        # A steady shaft's lines stand as still as a converter's, and taking them all out also
        # harms a line at the turn of a gust. So that goes first only until it has served once.
        ways = (self._while_steady, self._while_moving)
        for way in ways if self._knows_enough else ways[::-1]:
            if found := way(sensed, samples):
                self._knows_enough = self._standing_hz.size > 0 or found.change < _MOVING
                self._listener.comb.accept(found.rotation)
                return found.rotation
        return None

    def _while_moving(self, sensed: Sensed, samples: Real) -> Found | None:
        """Whatever stands still is taken out, and remembered for when the shaft is steady."""
        standing_hz: list[float] = []

        def every(lines_hz: Real) -> NDArray[np.bool_]:
            standing_hz.extend(lines_hz)
            return np.ones(len(lines_hz), dtype=bool)

        found = self._listener.find(sensed, samples, every)
        if not found or found.change < _MOVING:
            return None
        self._standing_hz = np.array(standing_hz)
        return found

    def _while_steady(self, sensed: Sensed, samples: Real) -> Found | None:
        found = self._listener.find(sensed, samples, self._is_tone)
        if not found or found.joined or found.change >= _STILL:
            return found
        # One series may be a converter's harmonics, and one more line may fit it by chance.
        parts = Counter(line.part for line in found.heights_db)
        return found if "generator" in parts or parts.total() - max(parts.values()) > 1 else None

    def _is_tone(self, lines_hz: Real) -> NDArray[np.bool_]:
        apart_hz = np.abs(np.subtract.outer(lines_hz, self._standing_hz))
        tones: NDArray[np.bool_] = (apart_hz < _GRID_TOLERANCE_HZ).any(axis=1)
        for hz in self._mains_hz:
            low = lines_hz < (_MAINS_HARMONICS + 0.5) * hz
            tones |= low & (_off_multiple(lines_hz, hz) < _MAINS_TOLERANCE * lines_hz)
        return tones


def _off_multiple(lines_hz: Real, base_hz: float) -> Real:
    off_hz: Real = np.abs(lines_hz - base_hz * np.rint(lines_hz / base_hz))
    return off_hz

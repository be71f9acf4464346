"""Speed and angle with no speed sensor: from a doubly-fed stator's current, or the gears' mesh."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edge.dsp.phasors import CLARKE
from edge.dsp.quality import usable
from edge.dsp.signals import Real, Rotation, Sensed, Speed
from edge.dsp.spectra import median
from edge.dsp.speed.comb import (
    SLICE_S,
    STILL,
    CombFit,
    CombSearch,
    CombTracker,
    Samples,
    corroborated,
    unambiguous,
)
from edge.dsp.speed.forms import CombLine
from edge.dsp.speed.rotation import if_in_range, steady
from edge.dsp.speed.tones import demodulator
from edge.machine import Machine

_TONE_TOLERANCE_HZ = 0.6  # how far a fixed tone may seem to move: a bin of a hop's spectrum

# The stator
_BELT_HARMONICS = 4  # as many as the measured doubly-fed records show
# Closer than this, as a share, a hop cannot resolve the comb from the grid's harmonics. It comes so
# close at synchronous speed, and at two and four thirds of it.
_HARMONIC_ZONE = 0.003
# A comb that vanishes among the harmonics at synchronous speed is taken to stay there this long.
# That carries a slow shaft's frame through the crossing; for longer it would be a guess.
_LONGEST_HIDDEN_S = 20.0
_WITHIN_A_HOP = 0.012  # of slip; a faster crossing leaves most of each hop outside the zone
# Converters are built for a slip of a third at most. The limit rejects the comb that unequal
# rotor phases make at a third of the true speed.
_MOST_SLIP = 0.5
_EQUAL_DB = 4.0  # the measured belts' two strongest pairs differ by 6 and 13 dB

# The gears
_MESH_HARMONICS = 4
_MESH_CYCLES = 40  # of the fastest mesh in a slice, which places it to about 1 %
# A slow stage's mesh lies among the bearings' orders, so a damaged bearing could outscore the comb.
_SLOW_STAGE_WEIGHT = 0.5
_LONGEST_SLICE_S = 2.0
# A change of speed in a hop, as a share, that smears the mesh lines. A sharp line is then a tone.
_MOVING = 0.005
_MAINS_HARMONICS = 12
_MAINS_TOLERANCE = 0.003  # where the mains frequency is not measured
_SHAFT = CombLine(1.0, 1, "generator")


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
        harmonics = [k for k in range(-_BELT_HARMONICS, _BELT_HARMONICS + 1) if k]
        comb = [CombLine(6 * k * machine.pole_pairs, k, "generator") for k in harmonics]
        self._search = CombSearch(machine, rate_hz, comb, SLICE_S, machine.grid_hz)
        self._tracker = CombTracker(self._search.rate_hz, SLICE_S)
        self._multiples: Real = np.zeros(1)  # of twice the grid's frequency, where it has tones
        self._hidden_until_s, self._last_slip = -np.inf, 0.0

    def follow(self, sensed: Sensed) -> Speed:
        track = sensed.track
        if not (track and track.follows):
            self._hidden_until_s = -np.inf
        if not track:
            return Speed()
        synchronous_hz = track.frequency_hz / self._pole_pairs
        if rotation := self._search.sparingly(self.search, sensed):
            self._last_slip = abs(float(rotation.speeds_hz[-1]) / synchronous_hz - 1)
            near = self._last_slip < _WITHIN_A_HOP
            self._hidden_until_s = sensed.end_s + _LONGEST_HIDDEN_S if near else -np.inf
            return if_in_range(rotation, self._machine, self.name)
        if sensed.end_s <= self._hidden_until_s:
            error = _HARMONIC_ZONE + max(self._last_slip, _HARMONIC_ZONE)
            rotation = steady(sensed.start_s, sensed.end_s, synchronous_hz, error)
            return Speed(rotation, turning=True)
        why = "the current's speed lines are too weak, or the speed too near the synchronous one"
        return Speed(trouble=f"the speed is not known: {why}")

    def search(self, sensed: Sensed) -> Rotation | None:
        if not (track := sensed.track):
            return None
        sound = [row for row in self._machine.rows("current") if row not in sensed.sensor_faults]
        currents = usable(sensed.window.rows(sound[: track.phases]))
        alpha, beta = self._search.samples(CLARKE[:, : track.phases] @ currents)
        vector = np.empty(len(alpha), np.complex64)
        vector.real, vector.imag = alpha, -beta if track.reversed_order else beta
        cycles_a_sample = track.frequency_hz / self._search.rate_hz
        vector *= demodulator(np.arange(len(vector), dtype=np.float64) * cycles_a_sample)
        # Seen from the fundamental, the grid's odd harmonics lie at even multiples of it.
        spacing_hz = 2 * track.frequency_hz

        def harmonic(lines_hz: Real) -> NDArray[np.bool_]:
            near = _off_multiple(lines_hz, spacing_hz) < _TONE_TOLERANCE_HZ
            self._multiples = np.union1d(self._multiples, np.rint(lines_hz[near] / spacing_hz))
            return near

        first_s, fixed_hz = self._search.first_s(sensed), spacing_hz * self._multiples
        tracked = self._tracker.follow(sensed, lambda _: vector - vector.mean(), first_s, fixed_hz)
        found = tracked or self._search.find(sensed, vector[np.newaxis], harmonic)
        if not found or self._is_something_else(found, track.frequency_hz):
            return None
        belts_hz = 6 * self._pole_pairs * found.rotation.speeds_hz
        if median(_off_multiple(belts_hz, spacing_hz) / belts_hz) < _HARMONIC_ZONE:
            return None
        self._search.accept(found.rotation)
        if not tracked:
            self._tracker.start(found)
        return found.rotation

    def _is_something_else(self, found: CombFit, grid_hz: float) -> bool:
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
        orders = [gear.mesh_order * gear.input.ratio for gear in machine.gears if gear.mesh_order]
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
        counted = [gear for gear in machine.gears if gear.mesh_order]
        meshes = {gear.name: gear.mesh_order * gear.input.ratio for gear in counted}
        self._rounding = counted[-1].input.error  # of a ratio between them and the generator
        comb = [_SHAFT]
        for name, order in meshes.items():
            weight = 1.0 if order == max(meshes.values()) else _SLOW_STAGE_WEIGHT
            comb += [CombLine(k * order, k, name, weight) for k in range(1, _MESH_HARMONICS + 1)]
        # Where two stages share a line, it is still one line.
        comb = list({round(line.order, 6): line for line in comb}.values())
        slice_s = _MESH_CYCLES / (max(meshes.values()) * machine.shaft_hz[0])
        self.margin_s = min(max(slice_s, SLICE_S), _LONGEST_SLICE_S)
        self._search = CombSearch(machine, rate_hz, comb, self.margin_s, 0.0)
        self._tracker = CombTracker(rate_hz, self.margin_s)
        self._rate_hz = rate_hz
        self._rows: list[int] = []  # of the sensors that were last searched
        self._steady_first = False
        self._fixed_hz: Real = np.empty(0)

    def follow(self, sensed: Sensed) -> Speed:
        if found := self._tracked(sensed):
            return if_in_range(self._accepted(found), self._machine, self.name)
        if rotation := self._search.sparingly(self.search, sensed):
            return if_in_range(rotation, self._machine, self.name)
        why = "too few mesh lines agree; the machine stands, or a [[gear]] has the wrong teeth"
        return Speed(trouble=f"the speed is not known: {why}")

    def search(self, sensed: Sensed) -> Rotation | None:
        if not (rows := self._sound_rows(sensed)):
            return None
        samples = self._search.samples(usable(sensed.window.rows(rows)))
        # Removing every sharp line also removes a steady shaft's comb, and harms one at the top of
        # a gust. So it is tried first only until the tones are known or the shaft is seen steady.
        ways = (self._while_steady, self._while_moving)
        for way in ways if self._steady_first else ways[::-1]:
            found = way(sensed, samples)
            # A slow stage alone may be a damaged bearing, also where the fast one has no teeth.
            if found and not (self._rounding and len({line.part for line in found.heights_db}) < 2):
                self._steady_first = self._fixed_hz.size > 0 or found.change < _MOVING
                self._tracker.start(found)
                self._rows = rows
                return self._accepted(found)
        return None

    def _accepted(self, found: CombFit) -> Rotation:
        self._search.accept(found.rotation)
        return replace(found.rotation, error=found.rotation.error + self._rounding)

    def _sound_rows(self, sensed: Sensed) -> list[int]:
        quality, rows = sensed.quality, self._machine.rows("vibration")
        return [row for row in rows if quality[row].finite and quality[row].rms]

    def _tracked(self, sensed: Sensed) -> CombFit | None:
        @np.errstate(all="ignore")  # the margins have not been checked yet
        def signal_of(sensor: int) -> Samples:
            quality = sensed.quality[row := self._rows[sensor]]
            signal: Samples = (sensed.window.samples[row] - quality.mean).astype(np.float32)
            signal /= quality.rms
            return signal

        if self._sound_rows(sensed) != self._rows:
            return None
        first_s = sensed.start_s - sensed.window.core.start / self._rate_hz
        return self._tracker.follow(sensed, signal_of, first_s, self._fixed_hz)

    def _while_moving(self, sensed: Sensed, samples: Real) -> CombFit | None:
        """Every sharp line is removed as a fixed tone, and remembered for steady running."""
        fixed_hz: list[float] = []

        def every(lines_hz: Real) -> NDArray[np.bool_]:
            fixed_hz.extend(lines_hz)
            return np.ones(len(lines_hz), dtype=bool)

        found = self._search.find(sensed, samples, every)
        if not found or found.change < _MOVING:
            return None
        sorted_hz = np.sort(fixed_hz)  # one tone may show in several sensors
        self._fixed_hz = sorted_hz[np.diff(sorted_hz, prepend=-np.inf) > _TONE_TOLERANCE_HZ]
        return found

    def _while_steady(self, sensed: Sensed, samples: Real) -> CombFit | None:
        found = self._search.find(sensed, samples, self._is_tone, not self._fixed_hz.size)
        if not found or found.change >= STILL or (found.joined and self._fixed_hz.size):
            return found
        # One series may be a converter's harmonics, and one more line may fit it by chance. The
        # shaft's own may bear out a speed that the series gives, but not choose among several.
        lines = list(found.heights_db)
        borne_out = _SHAFT in lines and unambiguous([line for line in lines if line != _SHAFT])
        return found if borne_out or corroborated(lines) else None

    def _is_tone(self, lines_hz: Real) -> NDArray[np.bool_]:
        apart_hz = np.abs(np.subtract.outer(lines_hz, self._fixed_hz))
        tones = np.asarray((apart_hz < _TONE_TOLERANCE_HZ).any(axis=1))
        for hz in self._mains_hz:
            low = lines_hz < (_MAINS_HARMONICS + 0.5) * hz
            tones |= low & (_off_multiple(lines_hz, hz) < _MAINS_TOLERANCE * lines_hz)
        return tones


def _off_multiple(lines_hz: Real, base_hz: float) -> Real:
    """Each line's distance from the nearest multiple of `base_hz`."""
    off_hz: Real = np.abs(lines_hz - base_hz * np.rint(lines_hz / base_hz))
    return off_hz

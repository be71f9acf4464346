"""Speed and angle from the described gears' mesh lines in vibration."""

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Real, Rotation, Sensed, Speed
from edge.dsp.speed.combs.comb import STILL, Found, Tooth, corroborated
from edge.dsp.speed.combs.follower import Follower, Signal
from edge.dsp.speed.combs.listener import SLICE_S, TONE_TOLERANCE_HZ, Listener, off_multiple
from edge.dsp.speed.rotation import if_in_range
from edge.machine import Machine

MESH_HARMONICS = 4
_MESH_CYCLES = 40  # of the fastest mesh in a slice, which places it to about 1 %
# A slow stage meshes about as often as a damaged bearing knocks, and that must not win the vote.
_SLOW_STAGE_WEIGHT = 0.5
_LONGEST_SLICE_S = 2.0
# A change of speed in a hop, as a share, that smears the meshes: what is sharp is then not theirs.
_MOVING = 0.005
_MAINS_HARMONICS = 12
_MAINS_TOLERANCE = 0.003  # where the mains frequency is not measured
_SHAFT = Tooth(1.0, 1, "generator")


class MeshLines:
    """The described gears' mesh frequencies, and the generator shaft's own line."""

    name = "the gears' mesh"
    depends_on = "the teeth of each [[gear]]"

    def __init__(self, machine: Machine, rate_hz: float) -> None:
        self._machine = machine
        self._mains_hz = [machine.grid_hz] if machine.grid_hz else [50.0, 60.0]
        meshes = {gear.name: gear.mesh_order * gear.input.ratio for gear in machine.gears}
        teeth = [_SHAFT]
        for name, order in meshes.items():
            weight = 1.0 if order == max(meshes.values()) else _SLOW_STAGE_WEIGHT
            teeth += [Tooth(k * order, k, name, weight) for k in range(1, MESH_HARMONICS + 1)]
        # Where two stages share a line, it is still one line.
        teeth = list({round(tooth.order, 6): tooth for tooth in teeth}.values())
        slice_s = _MESH_CYCLES / (max(meshes.values()) * machine.shaft_hz[0])
        self.margin_s = min(max(slice_s, SLICE_S), _LONGEST_SLICE_S)
        self._listener = Listener(machine, rate_hz, teeth, self.margin_s, 0.0)
        self._follower = Follower(rate_hz, self.margin_s)
        self._rate_hz = rate_hz
        self._rows: list[int] = []  # of the sensors that were last searched
        self._knows_enough = False
        self._standing_hz: Real = np.empty(0)

    def follow(self, sensed: Sensed) -> Speed:
        if found := self._kept(sensed):
            self._listener.comb.accept(found.rotation)
            return if_in_range(found.rotation, self._machine, self.name)
        if rotation := self._listener.sparingly(self.search, sensed):
            return if_in_range(rotation, self._machine, self.name)
        why = "too few mesh lines agree; the machine stands, or a [[gear]] has the wrong teeth"
        return Speed(trouble=f"the speed is not known: {why}")

    def search(self, sensed: Sensed) -> Rotation | None:
        if not (rows := self._sound_rows(sensed)):
            return None
        samples = self._listener.samples(sensed, rows)
        # A steady shaft's lines stand as still as a converter's, and taking them all out also
        # harms a line at the turn of a gust. So that goes first only until it has served once.
        ways = (self._while_steady, self._while_moving)
        for way in ways if self._knows_enough else ways[::-1]:
            if found := way(sensed, samples):
                self._knows_enough = self._standing_hz.size > 0 or found.change < _MOVING
                self._listener.comb.accept(found.rotation)
                self._follower.take_up(found)
                self._rows = rows
                return found.rotation
        return None

    def _sound_rows(self, sensed: Sensed) -> list[int]:
        quality, rows = sensed.quality, self._machine.rows("vibration")
        return [row for row in rows if quality[row].finite and quality[row].rms]

    def _kept(self, sensed: Sensed) -> Found | None:
        @np.errstate(all="ignore")  # the margins have not been checked yet
        def signal_of(sensor: int) -> Signal:
            quality = sensed.quality[row := self._rows[sensor]]
            signal: Signal = (sensed.window.samples[row] - quality.mean).astype(np.float32)
            signal /= quality.rms
            return signal

        if self._sound_rows(sensed) != self._rows:
            return None
        first_s = sensed.start_s - sensed.window.core.start / self._rate_hz
        return self._follower.follow(sensed, signal_of, first_s, self._standing_hz)

    def _while_moving(self, sensed: Sensed, samples: Real) -> Found | None:
        """Whatever stands still is taken out, and remembered for when the shaft is steady."""
        standing_hz: list[float] = []

        def every(lines_hz: Real) -> NDArray[np.bool_]:
            standing_hz.extend(lines_hz)
            return np.ones(len(lines_hz), dtype=bool)

        found = self._listener.find(sensed, samples, every)
        if not found or found.change < _MOVING:
            return None
        heard_hz = np.sort(standing_hz)  # one tone may have been heard by several sensors
        self._standing_hz = heard_hz[np.diff(heard_hz, prepend=-np.inf) > TONE_TOLERANCE_HZ]
        return found

    def _while_steady(self, sensed: Sensed, samples: Real) -> Found | None:
        found = self._listener.find(sensed, samples, self._is_tone, not self._standing_hz.size)
        if not found or found.change >= STILL or (found.joined and self._standing_hz.size):
            return found
        # One series may be a converter's harmonics, and one more line may fit it by chance.
        lines = list(found.heights_db)
        return found if _SHAFT in lines or corroborated(lines) else None

    def _is_tone(self, lines_hz: Real) -> NDArray[np.bool_]:
        apart_hz = np.abs(np.subtract.outer(lines_hz, self._standing_hz))
        tones = np.asarray((apart_hz < TONE_TOLERANCE_HZ).any(axis=1))
        for hz in self._mains_hz:
            low = lines_hz < (_MAINS_HARMONICS + 0.5) * hz
            tones |= low & (off_multiple(lines_hz, hz) < _MAINS_TOLERANCE * lines_hz)
        return tones

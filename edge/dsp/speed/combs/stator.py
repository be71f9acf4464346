"""Speed and angle from a doubly-fed generator's stator current."""

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Real, Rotation, Sensed, Speed
from edge.dsp.speed.combs.comb import Found, Tooth
from edge.dsp.speed.combs.follower import Follower
from edge.dsp.speed.combs.listener import SLICE_S, TONE_TOLERANCE_HZ, Listener, off_multiple
from edge.dsp.speed.combs.tones import unturned
from edge.dsp.speed.rotation import if_in_range, steady
from edge.machine import Machine

BELT_HARMONICS = 4  # as many as the measured doubly-fed records show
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
_CLARKE = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3))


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
        self._listener = Listener(machine, rate_hz, teeth, SLICE_S, machine.grid_hz)
        self._follower = Follower(self._listener.rate_hz, SLICE_S)
        self._multiples: Real = np.zeros(1)  # of twice the grid's frequency, where it has tones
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
        times_s = np.arange(len(vector), dtype=np.float64) / self._listener.rate_hz
        vector *= unturned(track.frequency_hz * times_s)
        # Seen from the fundamental, the grid's odd harmonics lie at even multiples of it.
        spacing_hz = 2 * track.frequency_hz

        def harmonic(lines_hz: Real) -> NDArray[np.bool_]:
            heard = off_multiple(lines_hz, spacing_hz) < TONE_TOLERANCE_HZ
            self._multiples = np.union1d(self._multiples, np.rint(lines_hz[heard] / spacing_hz))
            return heard

        first_s, standing_hz = self._listener.first_s(sensed), spacing_hz * self._multiples
        kept = self._follower.follow(sensed, lambda _: vector - vector.mean(), first_s, standing_hz)
        found = kept or self._listener.find(sensed, vector[np.newaxis], harmonic)
        if not found or self._is_something_else(found, track.frequency_hz):
            return None
        belts_hz = 6 * self._pole_pairs * found.rotation.speeds_hz
        if np.median(off_multiple(belts_hz, spacing_hz) / belts_hz) < HARMONIC_ZONE:
            return None
        self._listener.comb.accept(found.rotation)
        if not kept:
            self._follower.take_up(found)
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

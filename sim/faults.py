"""What goes wrong, when, and how badly."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sim.waves import Level, Real

# What `size` means for each fault, and its default: a clear fault, but not a gross one.
DEFAULT_SIZES = {
    "bearing_outer": 0.005,  # depth of the current's modulation (radians, if of phase)
    "bearing_inner": 0.005,
    "bearing_roller": 0.005,
    "bearing_cage": 0.005,
    "stator_winding": 0.05,  # negative-sequence current over rated current
    "rotor_imbalance": 0.02,  # ripple once a rotor turn: of speed, or of power if grid-tied
    "rotor_asymmetry": 0.21,  # resistance added to one rotor phase, over its own
    "eccentricity": 0.02,  # depth of the current's modulation once a generator turn
    "gear": 0.01,  # depth of the current's modulation at the damaged tooth's rate
    "vibration_level": 4.0,  # added vibration over the healthy level
    "sensor": 0.7,  # only for "clipped": the share of the rated peak that is cut off
    "converter": 1.0,  # the share of one half-wave that an open switch or diode takes
}
IMPACT_M_S2_PER_SIZE = 1000.0

Modulation = Literal["amplitude", "phase"]
Phase = Literal["a", "b", "c"]
HalfWave = Literal["positive", "negative"]
Side = Literal["stator", "rotor"]
SensorFailure = Literal["open", "stuck", "clipped", "reversed", "loose"]


@dataclass(frozen=True)
class Fault:
    fault: str
    component: str = ""  # a bearing, gear stage or sensor; the first one if left out
    onset_s: float = 0.0  # at 0 it is there from the first sample
    size: float | None = None
    growth_s: float = 0.0  # it grows evenly from nothing to `size` in this time
    end_s: float = math.inf  # when it is repaired
    modulation: Modulation = "amplitude"  # bearings and gears
    order_offset: float = 0.01  # bearings: how far the true order is off the nominal, as a share
    impact_m_s2: float | None = None  # left out, a bearing's follows `size` and a tooth has none
    resonance_hz: float | None = None  # what the impacts ring
    angle_deg: float = 100.0  # stator winding: the added phasor against the healthy unbalance
    wheel: str = ""  # gears: the damaged wheel; the fastest-meshing one if left out
    failure: SensorFailure = "open"  # sensors
    turns: float | None = None  # in place of `size`: the share of a phase's turns that is shorted
    torque: float | None = None  # in place of `size`: peak ripple over rated torque
    phase: Phase = "a"  # of shorted turns or an open switch
    contact_resistance: float = 0.0003  # across shorted turns, per unit
    half_wave: HalfWave = "positive"  # what an open switch takes, of the current as recorded
    side: Side = "stator"  # where that switch is; "rotor" in a doubly-fed generator's converter
    damage: Literal["tooth", "wear"] = "tooth"  # gears: one tooth broken, or all of them worn

    @property
    def full_size(self) -> float:
        sizes = (self.turns, self.torque, self.size, DEFAULT_SIZES[self.fault])
        return next(size for size in sizes if size is not None)

    @property
    def full_impact_m_s2(self) -> float:
        given = self.impact_m_s2
        return IMPACT_M_S2_PER_SIZE * self.full_size if given is None else given

    def progress(self, times_s: Real) -> Level:
        """From 0 before the onset to 1 when fully grown."""
        # The shaft's angle cannot jump, so imbalance needs a moment to set in.
        shortest_s = 1.0 if self.fault == "rotor_imbalance" else 0.02
        rise_s = max(self.growth_s, shortest_s)
        onset_s = self.onset_s if self.onset_s > 0 or self.growth_s else -math.inf
        if times_s[-1] <= onset_s or times_s[0] >= self.end_s + shortest_s:
            return 0.0
        if times_s[0] >= onset_s + rise_s and times_s[-1] <= self.end_s:
            return 1.0
        rising = (times_s - onset_s) / rise_s
        falling = 1 - (times_s - self.end_s) / shortest_s
        return np.clip(np.minimum(rising, falling), 0, 1).astype(np.float32)

    def level(self, times_s: Real) -> Level:
        return self.full_size * self.progress(times_s)

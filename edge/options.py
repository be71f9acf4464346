"""What a site may choose about detection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Variant = Literal["default", "published"]  # of a method

VELOCITY, ACCELERATION = "velocity_mm_s", "acceleration_m_s2"
SETTLED_REST_S = 60.0  # the longest for which a judgement may stand without a look


class Limit(NamedTuple):
    warning: float
    alarm: float | None = None


class Band(NamedTuple):
    """An RMS value to evaluate, as in ISO 20816-21 and VDI 3834."""

    name: str  # of its trend series; it ends in the unit
    velocity: bool
    band_hz: tuple[float, float] | None  # None for all that is sampled
    period_s: float | None = None  # to average over; None for the shortest that suits the band


@dataclass(frozen=True)
class VibrationOptions:
    method: Variant = "default"
    rest_s: float = 0.0  # in the service: signal left out after each coherence map
    velocity_band_hz: tuple[float, float] = (10.0, 1000.0)
    limits: Mapping[str, Limit] = field(default_factory=dict)  # by quantity, for every channel
    channel_limits: Mapping[str, Mapping[str, Limit]] = field(default_factory=dict)
    # Each replaces any earlier one of its name. Their limits are under that name too.
    bands: Sequence[Band] = ()
    channel_bands: Mapping[str, Sequence[Band]] = field(default_factory=dict)
    # In the service: the longest rest after a look that leaves no doubt.
    settled_rest_s: float = SETTLED_REST_S

    def limits_of(self, channel: str) -> dict[str, Limit]:
        return {**self.limits, **self.channel_limits.get(channel, {})}

    def bands_of(self, channel: str) -> dict[str, Band]:
        plain = Band(VELOCITY, True, self.velocity_band_hz), Band(ACCELERATION, False, None)
        return {b.name: b for b in (*plain, *self.bands, *self.channel_bands.get(channel, ()))}


@dataclass(frozen=True)
class Options:
    false_alarms_per_year: float = 0.1
    bearing_method: Variant = "default"
    imbalance_method: Variant = "default"
    asymmetry_method: Variant = "default"
    vibration: VibrationOptions = field(default_factory=VibrationOptions)

"""What a site may choose about vibration analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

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
    method: Literal["default", "published"] = "default"
    rest_s: float = 0.0  # in the service: signal left out after each coherence map
    velocity_band_hz: tuple[float, float] = (10.0, 1000.0)
    limits: Mapping[str, Limit] = field(default_factory=dict)  # by quantity, for every channel
    channel_limits: Mapping[str, Mapping[str, Limit]] = field(default_factory=dict)
    # Each replaces any earlier one of its name. Their limits are under that name too.
    # Saved evidence is tied to the repr, and none of it depends on these.
    bands: Sequence[Band] = field(default=(), repr=False)
    channel_bands: Mapping[str, Sequence[Band]] = field(default_factory=dict, repr=False)
    # In the service: the longest rest after a look that leaves no doubt.
    settled_rest_s: float = field(default=SETTLED_REST_S, repr=False)

    def limits_of(self, channel: str) -> dict[str, Limit]:
        return {**self.limits, **self.channel_limits.get(channel, {})}

    def bands_of(self, channel: str) -> dict[str, Band]:
        plain = Band(VELOCITY, True, self.velocity_band_hz), Band(ACCELERATION, False, None)
        return {b.name: b for b in (*plain, *self.bands, *self.channel_bands.get(channel, ()))}

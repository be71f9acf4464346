"""What a site may choose about vibration analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple


class Limit(NamedTuple):
    warning: float
    alarm: float | None = None


@dataclass(frozen=True)
class VibrationOptions:
    method: Literal["default", "published"] = "default"
    rest_s: float = 0.0  # in the service: signal left out after each coherence map
    velocity_band_hz: tuple[float, float] = (10.0, 1000.0)
    limits: Mapping[str, Limit] = field(default_factory=dict)  # by quantity, for every channel
    channel_limits: Mapping[str, Mapping[str, Limit]] = field(default_factory=dict)

    def limits_of(self, channel: str) -> dict[str, Limit]:
        return {**self.limits, **self.channel_limits.get(channel, {})}

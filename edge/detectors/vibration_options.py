"""What a site may choose about vibration analysis."""

from dataclasses import dataclass


@dataclass(frozen=True)
class VibrationOptions:
    pass

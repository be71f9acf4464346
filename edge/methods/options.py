"""What a site may choose about detection."""

from dataclasses import dataclass, field
from typing import Literal

from edge.methods.vibration_options import VibrationOptions

Method = Literal["default", "published"]


@dataclass(frozen=True)
class Options:
    false_alarms_per_year: float = 0.1
    bearing_method: Method = "default"
    imbalance_method: Method = "default"
    asymmetry_method: Method = "default"
    vibration: VibrationOptions = field(default_factory=VibrationOptions)

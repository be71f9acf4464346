"""The [vibration] table."""

from drivers.settings import Table
from edge.detectors.vibration_options import VibrationOptions


class Vibration(Table):
    def options(self) -> VibrationOptions:
        return VibrationOptions()

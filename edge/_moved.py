"""Keeps each released module importable at its old path, as the very same module."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "edge.analysis": "edge.offline.analysis",
    "edge.bench": "edge.offline.bench",
    "edge.demo_cases": "edge.demo.cases",
    "edge.detectors.asymmetry": "edge.detectors.rotor._asymmetry",
    "edge.detectors.asymmetry_limits": "edge.detectors.rotor._asymmetry_limits",
    "edge.detectors.asymmetry_published": "edge.detectors.rotor.asymmetry_published",
    "edge.detectors.bearing_lines": "edge.detectors.bearing._lines",
    "edge.detectors.bearing_published": "edge.detectors.bearing.published",
    "edge.detectors.bearing_vibration": "edge.detectors.vibration._bearings",
    "edge.detectors.bearing_watch": "edge.detectors.bearing._watch",
    "edge.detectors.bearing_windows": "edge.detectors.bearing._windows",
    "edge.detectors.bearing_words": "edge.detectors.bearing._words",
    "edge.detectors.cusum": "edge.detectors.bearing.cusum",
    "edge.detectors.eccentricity": "edge.detectors.drivetrain._eccentricity",
    "edge.detectors.gear": "edge.detectors.drivetrain._gear",
    "edge.detectors.imbalance": "edge.detectors.rotor._imbalance",
    "edge.detectors.imbalance_published": "edge.detectors.rotor.imbalance_published",
    "edge.detectors.line_growth": "edge.detectors.drivetrain._line_growth",
    "edge.detectors.lines": "edge.detectors._lines",
    "edge.detectors.records": "edge.detectors.rotor.records",
    "edge.detectors.revolutions": "edge.detectors.rotor.revolutions",
    "edge.detectors.slip_band": "edge.detectors.rotor._slip_band",
    "edge.detectors.streak": "edge.detectors.rotor.streak",
    "edge.detectors.vibration.evidence": "edge.detectors.vibration._evidence",
    "edge.detectors.vibration.families": "edge.detectors.vibration._families",
    "edge.detectors.vibration.impostors": "edge.detectors.vibration._impostors",
    "edge.detectors.vibration.lines": "edge.detectors.vibration._lines",
    "edge.detectors.vibration.listener": "edge.detectors.vibration._listener",
    "edge.detectors.vibration.sensor": "edge.detectors.vibration._sensor",
    "edge.detectors.vibration_level": "edge.detectors.vibration._level",
    "edge.learning": "edge.offline.learning",
    "edge.live_check": "edge.commissioning.live_check",
    "edge.relay_bank": "edge.alarms.relays",
    "edge.sources": "edge.config.sources",
    "edge.status": "edge.service.status",
    "edge.survey": "edge.commissioning.survey",
}


class Redirect:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # An import gives whatever stands in sys.modules once this returns.
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])

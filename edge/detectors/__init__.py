"""Detectors: hops and frames in, judgements out. No I/O and no clock."""

# Name, as in the JSON output, and the module whose `build(setup)` makes it.
DETECTORS = {
    "sensors": "edge.detectors.sensors",
    "winding": "edge.detectors.winding",
    "converter": "edge.detectors.converter",
    "bearing_current": "edge.detectors.bearing",
    "imbalance": "edge.detectors.rotor._imbalance",
    "asymmetry": "edge.detectors.rotor._asymmetry",
    "eccentricity": "edge.detectors.drivetrain._eccentricity",
    "gear": "edge.detectors.drivetrain._gear",
    "bearing_vibration": "edge.detectors.vibration._bearings",
    "gear_vibration": "edge.detectors.vibration.gears",
    "vibration_level": "edge.detectors.vibration._level",
}

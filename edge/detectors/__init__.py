"""Detectors: hops and frames in, judgements out. No I/O and no clock."""

# Name, as in the JSON output, and the module whose `build(setup)` makes it.
DETECTORS = {
    "sensors": "edge.detectors.sensors",
    "winding": "edge.detectors.winding",
    "bearing_current": "edge.detectors.bearing",
    "imbalance": "edge.detectors.imbalance",
    "asymmetry": "edge.detectors.asymmetry",
    "eccentricity": "edge.detectors.eccentricity",
    "gear": "edge.detectors.gear",
    "bearing_vibration": "edge.detectors.bearing_vibration",
    "vibration_level": "edge.detectors.vibration_level",
}

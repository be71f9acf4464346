"""Detectors: hops and frames in, judgements out. No I/O and no clock."""

# Name, as in the JSON output, and the module whose `build(setup)` makes it.
DETECTORS = {
    "sensors": "edge.methods.sensors",
    "winding": "edge.methods.winding",
    "converter": "edge.methods.converter",
    "bearing_current": "edge.methods.bearing",
    "imbalance": "edge.methods.rotor.imbalance",
    "asymmetry": "edge.methods.rotor.asymmetry",
    "eccentricity": "edge.methods.drivetrain.eccentricity",
    "gear": "edge.methods.drivetrain.gear",
    "bearing_vibration": "edge.methods.vibration.bearings",
    "gear_vibration": "edge.methods.vibration.gears",
    "vibration_level": "edge.methods.vibration.level",
}

"""Methods measure: hops and frames in, observations out. `edge.decide` does the rest."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from edge.options import Options


class Detector(NamedTuple):
    """What users know by one name: the methods that its module's `build(setup)` gives."""

    title: str
    signal: Literal["current", "vibration"]  # it is built on each source that carries this
    module: str
    # Whether the site has chosen the module of the same name in `published`.
    published: Callable[[Options], bool] = lambda options: False


# By name, as in the JSON output.
DETECTORS = {
    "sensors": Detector("Current and speed sensors", "current", "sensors"),
    "winding": Detector("Stator winding", "current", "winding"),
    "converter": Detector("Converter", "current", "converter"),
    "bearing_current": Detector(
        "Bearings, from current",
        "current",
        "bearing_current",
        lambda options: options.bearing_method == "published",
    ),
    "imbalance": Detector(
        "Rotor imbalance",
        "current",
        "imbalance",
        lambda options: options.imbalance_method == "published",
    ),
    "asymmetry": Detector(
        "Generator rotor asymmetry",
        "current",
        "asymmetry",
        lambda options: options.asymmetry_method == "published",
    ),
    "eccentricity": Detector("Eccentricity", "current", "eccentricity"),
    "gear": Detector("Gears", "current", "gear_current"),
    "anomaly": Detector("Unexplained lines in the current", "current", "anomaly"),
    "bearing_vibration": Detector("Bearings, from vibration", "vibration", "bearing_vibration"),
    "gear_vibration": Detector("Gears, from vibration", "vibration", "gear_vibration"),
    "vibration_level": Detector("Vibration level", "vibration", "vibration_level"),
}

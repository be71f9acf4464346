"""Methods measure: hops and frames in, observations out. `edge.decide` does the rest."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from edge.findings import WEAKLY
from edge.options import Options

THROUGH_CURRENT = (
    f"{WEAKLY}, by the current alone: the drivetrain's inertia hides all but severe damage from "
    "it; add an accelerometer near this part"
)
BY_LIMITS = "only your own limits are watched, until its normal behaviour can be judged"


class Detector(NamedTuple):
    """What users know by one name: the methods that its module's `build(setup)` gives."""

    title: str
    signal: Literal["current", "vibration", "values"]  # it is built wherever this is carried
    module: str
    # Whether the site has chosen the module of the same name in `published`.
    published: Callable[[Options], bool] = lambda options: False
    or_on: str = ""  # another kind of channel on whose source it is built too
    weak: str = ""  # why it sees only severe damage, on any machine
    by_order: bool = False  # it seeks its lines at multiples of the shaft's speed


# By name, as in the JSON output.
DETECTORS = {
    "sensors": Detector("Current and speed sensors", "current", "sensors", or_on="speed"),
    "winding": Detector("Stator winding", "current", "winding"),
    "converter": Detector("Converter", "current", "converter"),
    "bearing_current": Detector(
        "Bearings, from current",
        "current",
        "bearing_current",
        lambda options: options.bearing_method == "published",
        weak=THROUGH_CURRENT,
        by_order=True,
    ),
    "imbalance": Detector(
        "Rotor imbalance",
        "current",
        "imbalance",
        lambda options: options.imbalance_method == "published",
        by_order=True,
    ),
    "asymmetry": Detector(
        "Generator rotor asymmetry",
        "current",
        "asymmetry",
        lambda options: options.asymmetry_method == "published",
    ),
    "eccentricity": Detector("Eccentricity", "current", "eccentricity", by_order=True),
    "gear": Detector(
        "Gears, from current", "current", "gear_current", weak=THROUGH_CURRENT, by_order=True
    ),
    "anomaly": Detector("Unexplained lines in the current", "current", "anomaly"),
    "bearing_vibration": Detector(
        "Bearings, from vibration", "vibration", "bearing_vibration", by_order=True
    ),
    "gear_vibration": Detector(
        "Gears, from vibration", "vibration", "gear_vibration", by_order=True
    ),
    # After the bearings, whose maps it reads for impacts.
    "vibration_level": Detector("Vibration level", "vibration", "vibration_level"),
    "value_sensors": Detector("The controller's sensors", "values", "values.sensors"),
    "site_limits": Detector(
        "Your limits on the controller's values", "values", "values.limits", weak=BY_LIMITS
    ),
    "normal_behaviour": Detector("Temperatures, pressures and counts", "values", "values.normal"),
    "power_curve": Detector("Power curve", "values", "values.power_curve"),
}
OF_SENSORS = ("sensors", "value_sensors")  # the others judge the machine

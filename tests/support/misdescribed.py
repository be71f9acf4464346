"""The measured records, described wrongly."""

from dataclasses import replace

import numpy as np
import scipy.io

from tests.support.vibration import Record, judged, rig

# Outer race, inner race and ball spin of the bearings of the measured rigs.
BEARINGS = {
    "6205": (3.5848, 5.4152, 2.3567),
    "6203": (3.053, 4.9469, 1.9937),
    "IMS": (7.0921, 8.9079, 4.1975),
    "FEMTO": (5.6113, 7.3887, 3.5888),
    "turbine": (6.72, 9.46, 2.87),
}
# Listed at 600 and 900 rpm, but their shaft's and their bearing's lines are those of 1200.
TRUE_RPM = {"hitsm/Normal_600.mat": 1200, "hitsm/Normal_900.mat": 1200}


def with_other_bearings(record):
    others = [orders for orders in BEARINGS.values() if abs(orders[0] - record.orders[0]) > 0.1]
    return [replace(record, orders=orders) for orders in others]


def with_wrong_speeds(record):
    return [replace(record, speed_rpm=factor * record.speed_rpm) for factor in (0.95, 1.05)]


def judged_bare(record, spread=0.0):
    """With a bearing known only by name, and no gears. A wide `spread` leaves it with no speed."""
    speed_rpm = (1 - spread) * record.speed_rpm, (1 + spread / 2) * record.speed_rpm
    machine = replace(rig(), speed_rpm=speed_rpm, bearings=(), bare_bearings=("b",))
    return judged(np.atleast_2d(record.samples)[0], machine, record.rate_hz)


def spectraquest(shared):
    """Each axis by itself. The imbalanced rig's bearings are sound."""
    for path in sorted((shared / "recordings/spectraquest").glob("*.csv")):
        label = "inner" if "LIR" in path.name else "imbalance" if "VHIL" in path.name else "healthy"
        for axis, volts in enumerate(np.loadtxt(path, delimiter=";", usecols=(1, 2, 3)).T):
            name = f"spectraquest/{path.name} {axis}"
            yield Record(name, 490 * volts, 20_000, 1800, (3.048, 4.95, 1.992), label)


def turbine(shared):
    """At its nominal 1800 rpm. On four of the five days it ran 4 % faster."""
    for path in sorted((shared / "recordings/turbine").glob("*.mat")):
        samples = 9.81 * scipy.io.loadmat(path, simplify_cells=True)["vibration"]
        yield Record(f"turbine/{path.name}", samples, 97_656, 1800, BEARINGS["turbine"], "inner")

"""The measured vibration records that come as WAV files, by rig."""

import csv
from dataclasses import dataclass

import soundfile

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.config import turbine
from tests.support.vibration import Record

G_M_S2 = 9.81
IMS_ORDERS = (7.0921, 8.9079, 4.1975)
FEMTO_ORDERS = (5.6113, 7.3887, 3.5888)
FEMTO_RPM = {"1": 1800, "2": 1650, "3": 1500}


@dataclass(frozen=True)
class GearboxRecord(Record):
    @property
    def machine(self):
        """Two accelerometers on two stages, with the bearing on the fast shaft."""
        stages = [("slow", 64, 48), ("fast", 80, 32)]
        orders = dict(zip(("outer", "inner", "ball_spin"), self.orders, strict=True))
        return turbine.describe(
            turbine.Turbine(name="rig", speed_rpm=self.speed_rpm),
            [turbine.Channel(name=f"a{n}", kind="vibration", input=n) for n in (1, 2)],
            [turbine.Bearing(name="b", orders=orders)],
            [turbine.Gear(name=n, input_teeth=i, output_teeth=o) for n, i, o in stages],
        )


def _read(path, scale):
    samples, rate_hz = soundfile.read(path)
    return scale * samples.T, rate_hz


def listed(shared, folder):
    """The rows of more_vibration.csv for "uestc", "gearbox" or "cwru_fan"."""
    with open(shared / "recordings/more_vibration.csv", newline="") as table:
        rows = [row for row in csv.DictReader(table) if row["file"].startswith(folder)]
    return [
        (GearboxRecord if folder == "gearbox" else Record)(
            row["file"],
            *_read(shared / "recordings" / row["file"], float(row["scale"])),
            float(row["speed_rpm"]),
            (float(row["outer"]), float(row["inner"]), float(row["ball_spin"])),
            row["label"],
        )
        for row in rows
    ]


def ims_run(shared):
    """One record for each hour."""
    labels = ["healthy"] * 84 + ["unsure"] * 5 + ["outer"] * 75
    paths = sorted((shared / "recordings/ims_run").glob("*.wav"))
    return [
        Record(f"ims_run/{path.name}", *_read(path, 6 * G_M_S2), 2000, IMS_ORDERS, label)
        for path, label in zip(paths, labels, strict=True)
    ]


def femto(shared):
    """For each run, its records by per cent of life."""
    runs = {}
    for path in sorted((shared / "recordings/femto").glob("*.wav")):
        run, life = path.stem[:-4], int(path.stem[-3:])
        label = "healthy" if life <= 20 else "worn out" if life == 100 else "unsure"
        runs.setdefault(run, {})[life] = Record(
            f"femto/{path.name}", *_read(path, 50 * G_M_S2), FEMTO_RPM[run[7]], FEMTO_ORDERS, label
        )
    return runs


def learned(healthy):
    """The baselines that `learn` makes of these records, and the names of those that it refuses."""
    baselines, refused = Baselines(Policy("vouched")), []
    baselines.accept_findings = False
    for record in healthy:
        if record.judged(baselines=baselines).findings:
            refused.append(record.name)
    baselines.policy.mode = "fixed"
    return baselines, refused

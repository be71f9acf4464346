"""Simulated machines with every fault that each can have, one at a time."""

from dataclasses import dataclass, field, replace

from edge.machine import Machine
from edge.options import Limit, Options, VibrationOptions
from sim import Fault
from tests.support import simulated as machines
from tests.support.learned import learned
from tests.support.simulated import ACCELEROMETER, THREE_CURRENTS, analyzed, source

BEARING_FAULTS = ("bearing_outer", "bearing_inner", "bearing_roller", "bearing_cage")
SENSOR_FAILURES = ("open", "stuck", "clipped", "reversed")
# Levels are judged only against a site's limits; the simulated machine has 1 mm/s when healthy.
OPTIONS = Options(vibration=VibrationOptions(limits={"velocity_mm_s": Limit(2.5)}))


@dataclass(frozen=True)
class Site:
    machine: Machine
    learn_s: float
    judge_s: float
    signal: dict = field(default_factory=dict)

    def baselines(self):
        """From one slow sweep of the speed range, and as long again of natural running."""
        low, high = self.machine.speed_rpm
        sweep = {"hold_rpm": lambda t: low + (high - low) * (t / self.learn_s).clip(0, 1)}
        runs = [self.signal | sweep | {"seed": 100}, self.signal | {"seed": 101}]
        return learned(self.machine, [source(self.machine, self.learn_s, **run) for run in runs])

    def faults(self):
        """By a label for the table."""
        machine = self.machine
        currents, vibration = len(machine.rows("current")), machine.rows("vibration")
        faults = {name: Fault(name) for name in BEARING_FAULTS if machine.bearings}
        if currents and machine.bearings:
            faults["bearing_outer, phase"] = Fault("bearing_outer", modulation="phase")
        wanted = {
            "stator_winding": currents == 3,
            "rotor_imbalance": currents and (not machine.grid_tied or machine.gear_ratio > 1),
            "rotor_asymmetry": machine.grid_tied,
            "eccentricity": currents,
            "vibration_level": vibration,
        }
        faults |= {name: Fault(name) for name, possible in wanted.items() if possible}
        for gear in machine.gears:
            for wheel in gear.tooth_orders:
                faults[f"gear, {gear.name} {wheel}"] = Fault("gear", gear.name, wheel=wheel)
        for failure in SENSOR_FAILURES if currents == 3 else ():
            faults[f"sensor, {failure}"] = Fault("sensor", "ib", failure=failure)
        return faults

    def analysis(self, baselines, fault, seed=1, times=1.0):
        """The fault sets in after a quarter of the run, at `times` its default size."""
        faults = []
        if fault:
            size = None if fault.fault == "sensor" else times * fault.full_size
            faults = [replace(fault, onset_s=self.judge_s / 4, size=size)]
        run = self.signal | {"seed": seed, "faults": faults}
        return analyzed(self.machine, self.judge_s, OPTIONS, baselines, **run)


def right(fault, finding):
    return fault and finding.fault == fault.fault and fault.component in ("", finding.component)


_CAGE = replace(
    machines.INDUCTION,
    speed_rpm=(1545, 1575),
    channels=THREE_CURRENTS,
    gear_ratio=40.0,
    bearings=(machines.BEARING_6330,),
)
_GEARED = replace(_CAGE, generator="synchronous", grid_hz=None, speed_rpm=(900, 1600))
SITES = {
    "small direct drive": Site(replace(machines.PAPER, channels=THREE_CURRENTS), 400, 240),
    "one current": Site(machines.PAPER, 400, 240, machines.PAPER_SIGNAL),
    "large direct drive": Site(machines.DIRECT_DRIVE, 10_000, 4000, {"rate_hz": 250}),
    "tidal": Site(machines.TIDAL, 1200, 400, {"flow": "tide", "rate_hz": 1000}),
    "geared synchronous": Site(_GEARED, 600, 240),
    "doubly-fed": Site(machines.DOUBLY_FED, 600, 200),
    "induction": Site(_CAGE, 200, 200, {"hold_rpm": 1560}),
    "with vibration": Site(
        replace(machines.PAPER, channels=(*THREE_CURRENTS, ACCELEROMETER)), 300, 160
    ),
}

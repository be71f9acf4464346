"""The smallest bearing fault and imbalance that are named, in torque and in current.

python -m tests.studies.torque FIRST LAST

Physical model; each seed gives one machine of each kind, in a fresh wind, learning unattended.
A fault climbs in steps of about three times until it is named. In torque it is a ripple on the
shaft, over rated torque, which inertia smooths; in current it is imposed as a modulation.
"""

import sys
from dataclasses import replace

import numpy as np

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import Channel
from edge.pipeline import Pipeline
from sim import Fault
from tests.studies.physical_lines import DETECTORS
from tests.support.physical import draw
from tests.support.simulated import is_finding, source

KINDS = ("direct-drive", "tidal", "diode", "doubly-fed", "cage")
TORQUES = (0.01, 0.03, 0.1, 0.3, 1.0)
DEPTHS = (0.0001, 0.0003, 0.001, 0.003, 0.01)
BEARING_STEP_REVS, IMBALANCE_STEP_REVS = 600, 130
SHORTEST_STEP_S, LEARNING_S = 120, 1200


def site(seed, kind):
    """With a tachometer if it is grid-tied, and the lowest sample rate that shows the bearing."""
    drawn = draw(seed, kind, voltages=False, tachometer=False)
    machine = replace(drawn.machine, bearings=drawn.machine.bearings[:1])
    if machine.grid_tied:
        tacho = Channel("tacho", "speed", pulses_per_rev=2)
        machine = replace(machine, channels=(*machine.channels, tacho))
    rate_hz = 100 * np.ceil(max(16 * machine.fundamental_hz[1], 40 * machine.shaft_hz[1]) / 100)
    steady = {"weather": 0.0, "stops_per_day": 0, "rate_hz": rate_hz}
    return machine, drawn.options | steady | ({} if kind == "tidal" else {"flow_m_s": 9})


def climb(machine, signal, name, unit, sizes, lead_s, step_s):
    """The step at which the fault was named, and what the monitor then measured."""
    rises = np.diff(sizes, prepend=0)
    faults = [Fault(name, onset_s=lead_s + k * step_s, **{unit: r}) for k, r in enumerate(rises)]
    feed = source(machine, lead_s + len(sizes) * step_s, 10, faults=faults, **signal)
    pipeline = Pipeline(machine, feed.open(), baselines=Baselines(Policy("unattended")), live=True)
    for block in iter(feed.read, None):
        for said in pipeline.feed(block):
            if said.detector not in DETECTORS:
                continue
            if is_finding(said) and (said.fault != name or said.time_s < lead_s):
                return f"**{said.fault}** at {said.time_s - lead_s:.0f} s"
            if is_finding(said):
                size = sizes[min(int((said.time_s - lead_s) / step_s), len(sizes) - 1)]
                of = said.evidence.get("quantity", "current")
                return f"{100 * size:g} %" + f" ({said.measure.value:.2g} % of {of})" * (
                    unit != "size"
                )
    return f"over {100 * sizes[-1]:g} %"


def main(seeds):
    print(
        "| Machine | Inner race, in current | In torque | Imbalance, in torque |\n|---|---|---|---|"
    )
    for kind in KINDS:
        for seed in seeds:
            machine, signal = site(seed, kind)
            hz = machine.shaft_hz[1]
            step_s = max(BEARING_STEP_REVS / hz, SHORTEST_STEP_S)
            turns_s = max(IMBALANCE_STEP_REVS * machine.gear_ratio / hz, 2 * SHORTEST_STEP_S)
            lead_s = max(LEARNING_S, 3 * turns_s)
            cells = (
                climb(machine, signal, "bearing_inner", "size", DEPTHS, step_s, step_s),
                climb(machine, signal, "bearing_inner", "torque", TORQUES, step_s, step_s),
                climb(machine, signal, "rotor_imbalance", "torque", TORQUES[:-1], lead_s, turns_s),
            )
            print(f"| {kind}, {60 * hz:.0f} rpm | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(range(int(sys.argv[1]), int(sys.argv[2]) + 1))

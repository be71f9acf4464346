"""Machines drawn at random, learning unattended as in the service. Each seed is one machine.

python -m tests.studies.varied healthy FIRST LAST   two healthy hours each
python -m tests.studies.varied faulty FIRST LAST    25 healthy minutes, then up to 35 with one fault
python -m tests.studies.varied bearings FIRST LAST  the same after 5 minutes, for bearings alone

Change a detector for a machine, and that machine no longer tests it: take fresh seeds.
"""

import sys
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import GENERATOR, Bearing, BearingOrders, Machine
from edge.options import Options
from edge.pipeline import Pipeline
from sim import Fault
from sim.scenario import comb
from tests.studies.false_alarms import WEATHER, onsets
from tests.support.simulated import TACHO, THREE_CURRENTS, is_finding, source

KINDS = ("amplitude", "phase", "tone")
ONSET_S, FAULTY_S = 1500, 2100
AFTERMATH_S = 120  # in which a second, wrong alarm would show


def drawn(seed):
    """A healthy machine and its signal."""
    rng = np.random.default_rng(seed)
    generator = ("synchronous", "doubly-fed", "induction")[seed % 3]
    grid_hz, pairs = int(rng.choice([50, 60])), int(rng.integers(2, 4))
    channels = THREE_CURRENTS[: rng.choice([1, 3])]
    synchronous_rpm = 60 * grid_hz / pairs
    if generator == "synchronous":
        grid_hz, pairs = None, int(rng.choice([2, 4, 8, 16, 32]))
        speed_rpm = 60 * rng.uniform(20, 60) / pairs * np.array([rng.uniform(0.45, 0.7), 1])
    elif generator == "doubly-fed":
        speed_rpm = synchronous_rpm * np.array([0.7, 1.2])
        channels += (TACHO,) * (seed % 2)
    else:
        speed_rpm = synchronous_rpm * np.array([1.005, rng.uniform(1.02, 1.04)])
    orders = BearingOrders.from_geometry(int(rng.integers(7, 15)), rng.uniform(12, 26), 100)
    machine = Machine(
        f"{generator} {seed}",
        tuple(speed_rpm.tolist()),
        channels,
        generator,
        pairs,
        grid_hz,
        gear_ratio=rng.uniform(40, 110) if grid_hz else 1,
        bearings=(Bearing("main", orders),),
        grid_unbalance_percent=0 if grid_hz else None,  # these formulas' grid is stiff
    )
    lines = comb(rng.uniform(5, 25), rng.uniform(0.001, 0.005), 8, rng.choice(KINDS))
    top_hz = machine.sideband_hz(max(orders.by_fault().values()) + 1, GENERATOR)
    return machine, {
        "rate_hz": 100 * np.ceil(max(3 * top_hz, 16 * machine.fundamental_hz[1]) / 100),
        "lines": lines,
        "noise": rng.uniform(0.002, 0.02),
        "turbulence": rng.uniform(0.05, 0.2),
    }


def drawn_fault(machine, seed):
    """One that the monitor watches for on this machine, at the simulator's default size."""
    rng = np.random.default_rng([seed, 1])
    names = ["rotor_asymmetry"] * machine.grid_tied
    names += ["stator_winding"] * (len(machine.rows("current")) == 3)
    if machine.speed_from not in (None, "stator"):  # these formulas give a stator no speed lines
        names += ["rotor_imbalance", "eccentricity", *machine.bearings[0].orders.by_fault()]
    name = str(rng.choice(names))
    if not name.startswith("bearing"):
        return Fault(name, onset_s=ONSET_S)
    modulation, offset = str(rng.choice(KINDS[:2])), rng.uniform(-0.02, 0.02)
    return Fault(name, onset_s=ONSET_S, modulation=modulation, order_offset=offset)


def healthy(seeds):
    seen, judged_h = 0, 0
    for seed in seeds:
        machine, signal = drawn(seed)
        raised, judged = onsets(machine, 2, signal, Options(), seed)
        seen, judged_h = seen + len(raised), judged_h + judged
        for judgement in raised[:3]:
            print(machine.name, judgement, flush=True)
    print(f"{len(seeds)} machines, {judged_h:.0f} hours judged, {seen} false alarms")


def delays(machine, signal, seed, fault):
    """By fault: the time from the onset to its first finding, and to its alarm."""
    signal = WEATHER | signal | {"faults": [fault], "stops_per_day": 0}
    feed = source(machine, fault.onset_s + FAULTY_S, 10, seed=seed, **signal)
    pipeline = Pipeline(machine, feed.open(), None, Baselines(Policy("unattended")), live=True)
    found, alarmed = {}, {}
    while pipeline.time_s < min(alarmed.values(), default=FAULTY_S) + fault.onset_s + AFTERMATH_S:
        if not (block := feed.read()):
            break
        for judgement in pipeline.feed(block):
            if is_finding(judgement):
                found.setdefault(judgement.fault, round(judgement.time_s - fault.onset_s))
            if judgement.severity:
                alarmed.setdefault(judgement.fault, round(judgement.time_s - fault.onset_s))
    return found, alarmed


def faulty(seeds, only="", onset_s=ONSET_S):
    groups = defaultdict(list)
    for seed in seeds:
        machine, signal = drawn(seed)
        fault = replace(drawn_fault(machine, seed), onset_s=onset_s)
        if not fault.fault.startswith(only):
            continue
        found, alarmed = delays(machine, signal, seed, fault)
        name = fault.fault
        right = list(alarmed) == [name] and alarmed[name] > 0
        if name.startswith("bearing"):
            name = "bearing, " + ("one speed" if machine.generator == "induction" else "varying")
        groups[name].append((found[fault.fault], alarmed[fault.fault]) if right else None)
        if not right:
            print(f"{machine.name}: {fault.fault} gave {alarmed}, suspected {found}", flush=True)
    print("\n| Fault | Named alone | Median to a finding | To the alarm | Longest |")
    print("|---|---|---|---|---|")
    for name, runs in sorted(groups.items()):
        found_s, alarm_s = np.array([run for run in runs if run] or [(np.nan, np.nan)]).T
        print(
            f"| {name} | {sum(map(bool, runs))} of {len(runs)} | {np.median(found_s):.0f} s | "
            f"{np.median(alarm_s):.0f} s | {alarm_s.max():.0f} s |"
        )


if __name__ == "__main__":
    study, first, last = sys.argv[1:]
    bearings = partial(faulty, only="bearing", onset_s=300)
    {"healthy": healthy, "faulty": faulty, "bearings": bearings}[study](
        range(int(first), int(last) + 1)
    )

"""Speed without a sensor, two speeds and light wind.

    python -m tests.studies.speed PART [FIRST_SEED [COUNT]]

`measured` needs ../shared. The others are simulated: `stator`,
`meshes`, `doubts`, `lulls` and `windings`.
"""

import sys
from dataclasses import replace

import numpy as np

from edge.machine import GENERATOR, Bearing, BearingOrders, Gear, Machine, Shaft
from sim import Fault
from tests.conftest import SHARED
from tests.support.learned import learned
from tests.support.physical import draw
from tests.support.recordings import read_all
from tests.support.simulated import ACCELEROMETER, THREE_CURRENTS, analyzed, signal, source
from tests.support.speed import errors, gearbox, hops

RACES = ("bearing_outer", "bearing_inner")


def summary(name, shares):
    given = np.abs(shares[~np.isnan(shares)])
    worst = (
        f"worst {100 * given.max():.3f} %, 99 % within {100 * np.quantile(given, 0.99):.3f} %"
        if len(given)
        else ""
    )
    print(f"{name}: a speed in {len(given)} of {len(shares)} hops; {worst}")


def speeds(found):
    rpm = [60 * hop.rotation.speed_hz for hop in found if hop.rotation]
    return f"{len(rpm)} of {len(found)} hops" + (
        f", {min(rpm):.1f} to {max(rpm):.1f}, mean {np.mean(rpm):.1f} rpm" if rpm else ""
    )


def named(analysis):
    found = [f"{finding.fault} at {finding.time_s:.0f} s" for finding in analysis.findings]
    return (
        ", ".join(found) or f"{analysis.verdict}, suspects {[s.fault for s in analysis.suspicions]}"
    )


def measured(_):
    bearing = Bearing("de", BearingOrders(3.59, 5.41, 2.37, 0.399))
    rig = Machine("rig", (1050, 1950), THREE_CURRENTS, "doubly-fed", 2, 50, bearings=(bearing,))
    for path in sorted((SHARED / "recordings/dfig").glob("*.mat")):
        currents = read_all(path).samples[-3:]
        print(f"{path.stem}: {speeds(hops(rig, 18000, currents))}")
    middle, slow = Shaft("first", 0.4), Shaft("rotor", 0.3)
    gears = Gear("first", slow, middle, 64, {}), Gear("second", middle, GENERATOR, 80, {})
    box = Machine("box", (1400, 2100), (ACCELEROMETER,) * 2, gears=gears)
    for path in sorted((SHARED / "recordings/gearbox").glob("*.wav")):
        felt = read_all(path).samples
        doubts = {
            hop.speed_doubt for hop in hops(replace(box, speed_rpm=(1778, 1778)), 12800, felt)
        }
        print(f"{path.stem}: {speeds(hops(box, 12800, felt))}; doubts of 1778 rpm: {doubts - {''}}")


def stator(seeds):
    for kind, options in (
        ("doubly-fed", {}),
        ("near-synchronous", {}),
        ("doubly-fed", {"belt_lines": 0}),
    ):
        shares = []
        for seed in seeds:
            site = draw(seed, kind, voltages=False, tachometer=False)
            made, rate_hz = (
                signal(site.machine, 120, **site.options | options),
                site.options["rate_hz"],
            )
            found = [hop for hop in hops(site.machine, rate_hz, made.samples) if hop.track]
            shares += list(errors(found, rate_hz, made.revs))
        summary(f"{kind} {options}", np.array(shares))


def meshes(seeds):
    for options in ({}, {"period_s": 6}, {"swing": 0}, {"mesh": 0.3}, {"mesh": 0}):
        shares = []
        for seed in seeds:
            machine = draw(seed, "doubly-fed").machine
            stages = machine.gears[seed % 3 :]
            machine = replace(machine, channels=(ACCELEROMETER,), generator=None, gears=stages)
            felt, revs = gearbox(machine, 8000, 10, seed, **options)
            shares += list(errors(hops(machine, 8000, felt), 8000, revs))
        summary(f"one to three stages {options}", np.array(shares))


def doubts(seeds):
    """Right descriptions must raise no doubt, and an undescribed slow winding must."""
    for kind, tachometer in (("cage", False), ("two-speed", False), ("doubly-fed", True)):
        doubted, shares = 0, []
        for seed in seeds:
            site = draw(seed, kind, voltages=False, tachometer=tachometer)
            made, rate_hz = signal(site.machine, 600, **site.options), site.options["rate_hz"]
            found = [hop for hop in hops(site.machine, rate_hz, made.samples) if hop.track]
            doubted += any(hop.speed_doubt for hop in found)
            shares += list(errors(found, rate_hz, made.revs))
        summary(f"{kind}, doubted in {doubted} of {len(seeds)}", np.array(shares))
    for seed in seeds:
        site = draw(seed, "two-speed", voltages=False, tachometer=False)
        made = signal(site.machine, 90, **site.options | {"flow_m_s": 5, "weather": 0})
        found = hops(site.machine.windings[1], site.options["rate_hz"], made.samples)
        print("slow winding reported at", next((h.end_s for h in found if h.speed_doubt), None))


def lulls(seeds):
    for seed in seeds:
        site = draw(seed, "direct-drive", voltages=False)
        machine = replace(site.machine, speed_rpm=(6.9, 12.1), pole_pairs=48)
        options = site.options | {"flow_m_s": 5, "turbulence": 0.18, "weather": 0, "rate_hz": 250}
        fault = Fault(RACES[seed % 2], size=0.01)
        print(seed, fault.fault, "->", named(analyzed(machine, 5400, **options, faults=[fault])))
        print(seed, "healthy ->", named(analyzed(machine, 5400, **options)))


def windings(seeds):
    for seed in seeds:
        site = draw(seed, "two-speed", voltages=False, tachometer=False)
        options = site.options | {"flow_m_s": 5, "weather": 0, "rate_hz": 1500}
        for onset_s in (0, 60):
            fault = Fault(RACES[seed % 2], size=0.01, onset_s=onset_s)
            analysis = analyzed(site.machine, 180, **options, faults=[fault])
            print(seed, fault.fault, f"from {onset_s} s ->", named(analysis))
        known = learned(site.machine, [source(site.machine, 180, **options | {"seed": seed + 500})])
        faults = [replace(fault, onset_s=0)]
        analysis = analyzed(site.machine, 180, baselines=known, **options, faults=faults)
        print(seed, fault.fault, "from 0 s, after learn ->", named(analysis))


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[2:]), *(2000, 10)[len(sys.argv) - 2 :]]
    parts = measured, stator, meshes, doubts, lulls, windings
    {part.__name__: part for part in parts}[sys.argv[1]](range(first, first + count))

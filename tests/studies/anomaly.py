"""Is a line of 5 % found, wherever it lies, on random machines of each kind?

python -m tests.studies.anomaly FIRST LAST

Each seed is one site. It learns one run, and judges others in other wind: a healthy one, and
three with a line each. "described" lines fell where the catalogue has one, and are suspected.
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from sim import Fault
from tests.support.learned import learned
from tests.support.physical import draw
from tests.support.simulated import analyzed, source

TURNS = 200  # that a run holds, unless 40 s hold more


def site_of(seed):
    """Every other site has one current, and every third is made by formulas."""
    site = draw(seed, voltages=False)
    machine, options = site.machine, site.options | {"stops_per_day": 0, "rate_hz": 5000}
    if seed % 2:
        machine = replace(machine, channels=machine.channels[:1] + machine.channels[3:])
    if seed % 3 == 0:
        options = {key: options[key] for key in ("seed", "flow", "flow_m_s", "noise", "rate_hz")}
    if machine.shaft_hz[1] < 3:
        options["rate_hz"] = 500
    return site.kind, machine, options


def lines(rng, machine):
    places = [
        {"order": rng.uniform(0.25, 2.0)},
        {"order": rng.uniform(2.0, 40.0)},
        {"hz": rng.uniform(2.0, 150.0)},
    ]
    kinds = rng.choice(["amplitude", "phase"], len(places))
    return [
        Fault("current_anomaly", modulation=str(kind), **place)
        for kind, place in zip(kinds, places, strict=True)
    ]


def outcome(analysis):
    found = sorted({finding.fault for finding in analysis.findings})
    suspected = any(one.fault == "current_anomaly" for one in analysis.suspicions)
    return " and ".join(found) or ("described" if suspected else "nothing")


def main(first, last):
    counts = Counter()
    for seed in range(first, last + 1):
        kind, machine, options = site_of(seed)
        run_s = max(40.0, TURNS / machine.shaft_hz[1])
        baselines = learned(machine, [source(machine, 1.5 * run_s, **options)])
        options["seed"] += 1_000_000
        words = []
        for fault in [None, *lines(np.random.default_rng(seed), machine)]:
            faults = [fault] if fault else []
            analysis = analyzed(machine, run_s, None, baselines, **options, faults=faults)
            counts["line" if fault else "healthy", outcome(analysis)] += 1
            place = fault and (f"{fault.hz:.1f} Hz" if fault.hz else f"order {fault.order:.2f}")
            what = f"{fault.modulation} at {place}" if fault else "healthy"
            words.append(f"{what}: {outcome(analysis)}")
        sensors = f"{len(machine.rows('current'))} currents, speed from {machine.speed_from}"
        print(f"{seed} {kind}, {options.get('model', 'formula')}, {sensors}; " + "; ".join(words))
    for (what, result), count in sorted(counts.items()):
        print(f"{what}: {result}: {count}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""A fault that grows evenly over a month, while the monitor learns unattended all the time.

python -m tests.studies.slow_fault [--case NAME] [--visits-per-day 4] [--visit-s 420]

The month is sampled: the signal is simulated for one visit every few hours, and the time between
is a gap. (24 visits of 3600 s give all of it.) The first day is healthy and calm; the winds then
freshen, so the fastest operating points are first met with the fault partly grown. The control is
a second monitor on the same signal, whose baseline comes from the healthy machine at every speed
and cannot change. A monitor that learned the fault away would warn later than it, or fall silent.
"""

import argparse
from dataclasses import replace

import numpy as np

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.pipeline import Pipeline
from sim import Fault
from tests.support.cross_talk import SITES, right
from tests.support.simulated import source

DAY_S = 86400
DAYS = 30
CASES = {
    "eccentricity": ("small direct drive", Fault("eccentricity", size=0.02)),
    "winding": ("small direct drive", Fault("stator_winding", size=0.04)),
    "imbalance": ("small direct drive", Fault("rotor_imbalance", size=0.02)),
    "bearing": ("small direct drive", Fault("bearing_inner", size=0.005)),
    "asymmetry": ("doubly-fed", Fault("rotor_asymmetry", size=0.21)),
    "gear": ("doubly-fed", Fault("gear", "planetary", size=0.02)),
}


def visits(site, fault, per_day, visit_s):
    """(day, source) for each visit. The first day has four times as many."""
    rng = np.random.default_rng(1)
    low, high = site.machine.speed_rpm
    days = np.append(
        np.arange(0, 1, 1 / min(4 * per_day, DAY_S // visit_s)), np.arange(1, DAYS + 1, 1 / per_day)
    )
    fault = replace(fault, onset_s=DAY_S, growth_s=DAYS * DAY_S)
    for seed, day in enumerate(days):
        rpm = low + (high - low) * rng.uniform(0.05, min(0.5 + day / 30, 0.95))
        options = site.signal | {"seed": seed, "start_s": day * DAY_S, "faults": [fault]}
        options["hold_rpm"] = lambda t, rpm=rpm: rpm * (1 + 0.02 * np.sin(t / 20))
        yield day, source(site.machine, visit_s, **options)


def month(site, fault, per_day, visit_s):
    """For the learner and the control, the days of the visits with a finding; and stray ones."""
    books = Baselines(Policy("unattended")), site.baselines()
    monitors, warned, strays = [], ([], []), set()
    for day, visit in visits(site, fault, per_day, visit_s):
        rate_hz = visit.open()
        monitors = monitors or [Pipeline(site.machine, rate_hz, None, b, live=True) for b in books]
        lost_s = day * DAY_S - monitors[0].time_s
        while (block := visit.read()) is not None:
            if lost_s > 1:
                block, lost_s = replace(block, gap=True, lost_s=lost_s), 0
            for monitor, days in zip(monitors, warned, strict=True):
                for finding in (j for j in monitor.feed(block) if j.severity):
                    if not right(fault, finding) or day < 1:
                        strays.add(finding.fault)
                    elif day - 1 not in days[-1:]:
                        days.append(day - 1)
    return *warned, strays


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES, nargs="+", default=list(CASES))
    parser.add_argument("--visits-per-day", type=int, default=4)
    parser.add_argument("--visit-s", type=int, default=420)
    arguments = parser.parse_args()
    print("| Fault | Size on day 30 | First warning, day | Control | Last week's visits | Strays |")
    print("|---|---|---|---|---|---|")
    for name in arguments.case:
        site, fault = CASES[name]
        per_day = arguments.visits_per_day
        learner, control, strays = month(SITES[site], fault, per_day, arguments.visit_s)
        first = [f"{days[0]:.1f}" if days else "never" for days in (learner, control)]
        late = [sum(day >= DAYS - 7 for day in days) for days in (learner, control)]
        print(
            f"| {name} | {fault.size:g} | {first[0]} | {first[1]} | {late[0]} of {7 * per_day} "
            f"warned (control {late[1]}) | {', '.join(sorted(strays)) or 'none'} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

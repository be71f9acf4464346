"""A fault that grows evenly over a month, while the monitor learns unattended all the time.

python -m tests.studies.slow_fault [--case NAME] [--visits-per-day 2] [--visit-s 420]

The month is sampled: the signal is simulated for one visit twice a day, and the time between
is a gap. (24 visits of 3600 s give all of it.) The first day is healthy and calm; the winds then
freshen, so the fastest operating points are first met with the fault partly grown. The control is
a second monitor on the same signal, whose baseline comes from the healthy machine at every speed
and cannot change. A monitor that learned the fault away would warn later than it, or say healthy
again. A visit is unjudged if its operating point was never learned; the alarm then stands.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.pipeline import Pipeline
from sim import Fault
from tests.support.cross_talk import SITES, right
from tests.support.simulated import is_finding, source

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


def month(site, fault, baselines, per_day, visit_s):
    """For each visit: its day from the onset, the verdict on this fault, and stray findings."""
    monitor = None
    for day, visit in visits(site, fault, per_day, visit_s):
        rate_hz = visit.open()
        monitor = monitor or Pipeline(site.machine, rate_hz, None, baselines, live=True)
        lost_s, judgements = day * DAY_S - monitor.time_s, []
        while (block := visit.read()) is not None:
            if lost_s > 1:
                block, lost_s = replace(block, gap=True, lost_s=lost_s), 0
            judgements += monitor.feed(block)
        own = [j for j in judgements if right(fault, j)]
        verdict = "warned" if any(map(is_finding, own)) else "healthy" if own else "unjudged"
        strays = {j.fault for j in judgements if is_finding(j) and (day < 1 or not right(fault, j))}
        yield day - 1, verdict, strays


def first_warning(results):
    return next((f"{day:.1f}" for day, verdict, _ in results if verdict == "warned"), "never")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES, nargs="+", default=list(CASES))
    parser.add_argument("--visits-per-day", type=int, default=2)
    parser.add_argument("--visit-s", type=int, default=420)
    arguments = parser.parse_args()
    print("| Fault | Size on day 30 | First warning, day | Control | Last week's visits | Strays |")
    print("|---|---|---|---|---|---|")
    sampling = arguments.visits_per_day, arguments.visit_s
    for name in arguments.case:
        site, fault = SITES[CASES[name][0]], CASES[name][1]
        results = list(month(site, fault, Baselines(Policy("unattended")), *sampling))
        control = first_warning(month(site, fault, site.baselines(), *sampling))
        late = Counter(verdict for day, verdict, _ in results if day >= DAYS - 7)
        week = ", ".join(
            f"{late[verdict]} {verdict}" for verdict in ("warned", "unjudged", "healthy")
        )
        strays = ", ".join(sorted(set().union(*(strays for *_, strays in results)))) or "none"
        row = name, f"{fault.size:g}", first_warning(results), control, week, strays
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()

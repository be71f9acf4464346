"""Healthy hours on random physical machines, grids and winds, learning as the service does.

python -m tests.studies.healthy_grids FIRST LAST [--hours 2] [--setup voltages|bound|both]

Each seed from FIRST to LAST is one site, and gives one line for each set-up. "bound" measures no
voltage, and relies on the default bound on the grid's unbalance. Any finding is a false one.
"""

import argparse
import time
from collections import Counter

import numpy as np

from drivers.allocator import reuse_freed_memory
from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.config.sources import scenario_for
from edge.pipeline import Pipeline
from sim import Simulation
from tests.support.physical import KINDS, draw

BLOCK_S = 10
NEAR_SYNCHRONOUS_SLIP = 0.05


def watch(site, hours):
    """The first judgement of each false finding, and the share of the time that each detector
    could judge, and that a doubly-fed generator spent near its synchronous speed.
    """
    machine, scenario = site.machine, scenario_for(site.machine, **site.options)
    simulation = Simulation(scenario)
    learning = Baselines(Policy("unattended"))
    pipeline = Pipeline(machine, scenario.rate_hz, None, learning, live=True)
    raised, shares, blocks = {}, Counter(), round(hours * 3600 / BLOCK_S)
    for _ in range(blocks):
        signal = simulation.read(round(BLOCK_S * scenario.rate_hz))
        for judgement in pipeline.feed(Block(signal.samples)):
            if judgement.severity:
                raised.setdefault((judgement.detector, judgement.subject), judgement)
        for status in pipeline.condition().detectors:
            if status.state != "unavailable":
                shares[status.name] += (status.state != "cannot_judge") / blocks
        if machine.generator == "doubly-fed":
            slip = 1 - np.mean(signal.speed_hz) * machine.pole_pairs / machine.grid_hz
            shares["near synchronous"] += (abs(slip) < NEAR_SYNCHRONOUS_SLIP) / blocks
    return list(raised.values()), shares


def main():
    reuse_freed_memory()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--hours", type=float, default=2, help="for each site and set-up")
    parser.add_argument("--setup", choices=["voltages", "bound", "both"], default="both")
    parser.add_argument("--kind", choices=KINDS, help="in place of all kinds in turn")
    parser.add_argument("--evidence", action="store_true", help="print each finding in full")
    args = parser.parse_args()
    seeds = range(args.first, args.last + 1)
    setups = ["voltages", "bound"] if args.setup == "both" else [args.setup]
    alarmed = Counter()
    for seed in seeds:
        for setup in setups:
            site, started_s = draw(seed, args.kind, setup == "voltages"), time.process_time()
            raised, shares = watch(site, args.hours)
            alarmed[setup] += bool(raised)
            found = ", ".join(f"{j.fault} ({j.component}) at {j.time_s:.0f} s" for j in raised)
            print(
                f"{seed} {site.kind}, {setup}, {'' if site.machine.rows('speed') else 'no '}tacho, "
                f"{site.options['flow_m_s']:.1f} m/s: {found or 'nothing raised'}; "
                + ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
                + f"; {time.process_time() - started_s:.0f} CPU-s",
                flush=True,
            )
            for judgement in raised if args.evidence else ():
                print("   ", judgement)
    for setup in setups:
        hours = len(seeds) * args.hours
        print(f"{setup}: {alarmed[setup]} of {len(seeds)} sites raised something in {hours:g} h")


if __name__ == "__main__":
    main()

"""Delay and naming of bearing faults on the paper's turbine, and on a large direct drive.

python -m tests.studies.bearing_delay [SEED [RUNS_A_CELL]]
"""

import sys

import numpy as np

from sim import Fault
from tests.support.simulated import (
    DIRECT_DRIVE,
    ONE_CURRENT,
    PAPER,
    PAPER_SIGNAL,
    analyzed,
    with_channels,
)

FAULTS = list(PAPER.bearings[0].orders.by_fault())


def trials(title, machine, onset_s, wait_s, each, first_seed, **options):
    rng = np.random.default_rng(first_seed)
    print(f"\n{title}\n")
    print("| Fault | Named alone | Median delay | Worst | Orders missed |\n|---|---|---|---|---|")
    for fault in FAULTS:
        delays, missed = [], []
        for modulation in ("amplitude", "phase") * (each // 2):
            offset = rng.uniform(-0.02, 0.02)
            faults = [
                Fault(
                    fault, onset_s=onset_s, size=0.002, modulation=modulation, order_offset=offset
                )
            ]
            seed = int(rng.integers(1 << 30))
            found = analyzed(
                machine, onset_s + wait_s, seed=seed, faults=faults, **options
            ).findings
            if [finding.fault for finding in found] == [fault] and found[0].time_s > onset_s:
                delays.append(found[0].time_s - onset_s)
            else:
                order = machine.bearings[0].orders.by_fault()[fault] * (1 + offset)
                missed.append(f"{order:.3f}" + "".join(f" ({f.fault})" for f in found))
        print(
            f"| {fault} | {len(delays)} of {each} | {np.median(delays):.0f} s | "
            f"{max(delays):.0f} s | {', '.join(missed)} |",
            flush=True,
        )


def main(seed=1, each=30):
    bare = {"shaft_lines": (), "blade_ripple": 0}
    trials("The paper's turbine", PAPER, 120, 200, each, seed, **PAPER_SIGNAL | bare)
    trials("With shaft harmonics and blade passing", PAPER, 120, 200, each, seed, **PAPER_SIGNAL)
    trials(
        "The same, with the fault there from the first sample",
        PAPER,
        0,
        200,
        each,
        seed,
        **PAPER_SIGNAL,
    )
    slow = with_channels(DIRECT_DRIVE, *ONE_CURRENT)
    trials("48 pole pairs at 9 to 16 rpm", slow, 2000, 3000, 4, seed, rate_hz=250, noise=0.02)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Every simulated fault against every finding, with a healthy baseline.

python -m tests.studies.cross_talk [--seeds N] [--times 1 4] [--site NAME] [--fault TEXT]
"""

import argparse
from collections import Counter, defaultdict

from edge.faults import FAULTS
from tests.support.cross_talk import SITES, right


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--times", type=float, nargs="+", default=[1, 4], help="fault sizes")
    parser.add_argument("--site", choices=SITES, nargs="+", default=list(SITES))
    parser.add_argument("--fault", default="", help="only faults whose label holds this")
    arguments = parser.parse_args()
    table = defaultdict(Counter)
    missed = strays = 0
    for name in arguments.site:
        site = SITES[name]
        baselines = site.baselines()
        for label, fault in {"healthy": None, **site.faults()}.items():
            if arguments.fault not in label:
                continue
            sizes = arguments.times if fault and fault.fault != "sensor" else [1]
            for times, seed in ((t, s) for t in sizes for s in range(1, arguments.seeds + 1)):
                analysis = site.analysis(baselines, fault, seed, times)
                row = table[fault.fault if fault else "healthy"]
                row.update(["runs", *{finding.fault for finding in analysis.findings}])
                case = f"{name}: {label}, size x{times:g}, seed {seed}"
                if fault and not any(right(fault, finding) for finding in analysis.findings):
                    missed += 1
                    print(f"{case}: missed", flush=True)
                for stray in (f for f in analysis.findings if not right(fault, f)):
                    strays += 1
                    print(
                        f"{case}: {stray.detector} gave {stray.fault} ({stray.component}) at "
                        f"{stray.time_s:.0f} s, score {stray.score:.1f}",
                        flush=True,
                    )
    print("\n| Simulated | Runs | " + " | ".join(FAULTS) + " |")
    print("|---" * (len(FAULTS) + 2) + "|")
    for name in (name for name in ("healthy", *FAULTS) if name in table):
        counts = (str(table[name][column] or "·") for column in ("runs", *FAULTS))
        print(f"| {name} | " + " | ".join(counts) + " |")
    print(f"\n{missed} missed, {strays} stray findings")


if __name__ == "__main__":
    main()

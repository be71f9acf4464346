"""Ma's case, healthy machines and impostors, all simulated.

python -m tests.studies.vibration_simulated
"""

import itertools
from collections import Counter

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.options import Options, VibrationOptions
from sim import Fault
from tests.support import vibration_cases as cases
from tests.support.gearbox_bearings import SHAFTS, gearbox_case
from tests.support.simulated import MA, analyzed
from tests.support.vibration import RATE_HZ, Parts, judged, named

SEEDS = range(20)
PUBLISHED = Options(vibration=VibrationOptions(method="published"))


def tally(title, analyses):
    outcomes = Counter("+".join(sorted(f.fault for f in a.findings)) or a.verdict for a in analyses)
    print(f"{title:44} {dict(outcomes)}", flush=True)


def weaker_race(seed, size, resonance_hz):
    """Ma's case, with the inner race in or beside a loud band that the shaft modulates."""
    parts = Parts(seed)
    races = 2 * parts.impacts(3.58, 9000) + size * parts.impacts(5.42, resonance_hz, load_order=1)
    return judged(parts.healthy() + races)


def gearboxes(first=5000):
    """Each seed is another gearbox. The impacts' RMS is about that of all the noise, or more."""
    seeds = itertools.count(first)
    for component in SHAFTS:
        outcomes = Counter()
        for part, size, _ in itertools.product(("outer", "inner", "roller"), (1.5, 4), range(4)):
            fault = f"bearing_{part}"
            findings = gearbox_case(next(seeds), component, fault, size).findings
            found = [f.subject for f in findings if f.fault.startswith("bearing")]
            outcomes[
                "alone" if found == [(fault, component)] else "wrong" if found else "missed"
            ] += 1
        print(f"gearbox, {component} bearing: {dict(outcomes)}", flush=True)
    blamed = sum(bool(named(gearbox_case(next(seeds)))) for _ in range(30))
    print(f"gearbox whose shafts knock: a bearing is blamed in {blamed} of 30")


def main():
    gearboxes()
    for reference in cases.REFERENCES:
        tally(f"Ma's case, {reference}", (cases.ma_case(s, reference) for s in SEEDS))
    tally("Ma's case, as published", (cases.ma_case(s, options=PUBLISHED) for s in SEEDS))
    for swing in (0, 0.005, 0.01):
        title = f"Ma's bands, speed stated but moving ±{100 * swing:g} %"
        tally(title, (judged(Parts(s, swing=swing).ma(2)) for s in SEEDS))
    for size, hz in ((2, 3500), (4, 2500), (6, 2000), (4, 5700)):
        weaker = [weaker_race(seed, size, hz) for seed in range(100, 110)]
        least = min(finding.score for analysis in weaker for finding in analysis.findings)
        tally(f"inner race of {size} at {hz} Hz, least score {least:.1f}", weaker)
    tally("healthy", (cases.healthy_case(seed) for seed in range(200)))
    for name in cases.IMPOSTORS:
        swings = [0] * 8 + [0.01, 0.025, 0.05, 0.15] * 2
        tally(name, (cases.impostor_case(name, seed, swing) for seed, swing in enumerate(swings)))

    learned = Baselines(Policy("vouched"))
    analyzed(MA, 60, baselines=learned, seed=1000, rate_hz=RATE_HZ)
    learned.policy.mode = "fixed"
    for title, baselines in (("no baseline", None), ("baseline", learned)):
        for peak in (0, 1.25, 1.5, 2, 2.5):
            faults = [Fault("bearing_outer", impact_m_s2=peak)]
            tally(
                f"{title}, impacts of {peak} × noise RMS",
                (
                    analyzed(MA, 10, None, baselines, seed=s, rate_hz=RATE_HZ, faults=faults)
                    for s in SEEDS
                ),
            )


if __name__ == "__main__":
    main()

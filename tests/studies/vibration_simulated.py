"""Ma's case, healthy machines and impostors, all simulated.

python -m tests.studies.vibration_simulated
"""

from collections import Counter

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.detectors.options import Options
from edge.detectors.vibration_options import VibrationOptions
from sim import Fault
from tests.support import vibration_cases as cases
from tests.support.simulated import MA, analyzed
from tests.support.vibration import RATE_HZ, Parts, judged

SEEDS = range(20)
PUBLISHED = Options(vibration=VibrationOptions(method="published"))


def tally(title, analyses):
    outcomes = Counter("+".join(sorted(f.fault for f in a.findings)) or a.verdict for a in analyses)
    print(f"{title:44} {dict(outcomes)}", flush=True)


def main():
    for reference in cases.REFERENCES:
        tally(f"Ma's case, {reference}", (cases.ma_case(s, reference) for s in SEEDS))
    tally("Ma's case, as published", (cases.ma_case(s, options=PUBLISHED) for s in SEEDS))
    for swing in (0, 0.005, 0.01):
        title = f"Ma's bands, speed stated but moving ±{100 * swing:g} %"
        tally(title, (judged(Parts(s, swing=swing).ma(2)) for s in SEEDS))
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

"""False alarms seen against those promised, on healthy simulated machines.

python -m tests.studies.false_alarms loose     budgets loose enough to count
python -m tests.studies.false_alarms default   200 hours at the default budget

The pipeline runs as in the service, learning its baselines unattended.
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.dsp.chain import Chain
from edge.dsp.signals import Framing
from edge.machine import GENERATOR
from edge.methods.base import SECONDS_PER_YEAR
from edge.methods.bearing_current import cusum
from edge.options import Options
from edge.pipeline import Pipeline
from sim.scenario import comb
from tests.support import simulated as machines
from tests.support.simulated import (
    ACCELEROMETER,
    BEARING_6330,
    PAPER,
    THREE_CURRENTS,
    is_finding,
    source,
)

WEATHER = {"pink_noise": 0.01, "weather": 0.3, "stops_per_day": 12, "gusts_per_hour": 12}
COMB = {"lines": (*comb(11, 0.003), *comb(11, 0.003, 14, "tone"))}
INDUCTION = replace(machines.INDUCTION, channels=THREE_CURRENTS, bearings=(BEARING_6330,))
VIBRATION = replace(machines.DOUBLY_FED, channels=(ACCELEROMETER, machines.TACHO))
SITES = {  # machine, hours, signal
    "paper's turbine": (PAPER, 50, machines.PAPER_SIGNAL | COMB | {"rate_hz": 1000}),
    "direct drive": (machines.DIRECT_DRIVE, 50, {"rate_hz": 400, "noise": 0.01} | COMB),
    "tidal": (machines.TIDAL, 40, {"rate_hz": 500, "flow": "tide"}),
    "doubly-fed": (machines.DOUBLY_FED, 28, {"rate_hz": 4000, "gain_error": 0.01} | COMB),
    "induction": (INDUCTION, 28, {"rate_hz": 2500} | COMB),
    "vibration": (VIBRATION, 4, {"rate_hz": 12_800}),
}


def onsets(machine, hours, signal, options, seed):
    """Each time that a subject turns from sound to faulty, and the hours judged."""
    feed = source(machine, hours * 3600, 10, seed=seed, **WEATHER | signal)
    learning = Baselines(Policy("unattended"))
    pipeline = Pipeline(machine, feed.open(), options, learning, live=True)
    faulty, raised, judged_s = set(), [], 0
    while (block := feed.read()) is not None:
        for judgement in pipeline.feed(block):
            key = judgement.detector, judgement.subject
            if is_finding(judgement) and key not in faulty:
                raised.append(judgement)
            (faulty.add if is_finding(judgement) else faulty.discard)(key)
        judged_s += 10 * pipeline.condition().judging
    return raised, judged_s / 3600


def bare_crossings(hours):
    """The bearing CUSUM before any line is examined, on coloured noise with gusts and stops."""
    quiet = {"shaft_lines": (), "blade_ripple": 0, "rotor_ripple": 0, "rate_hz": 500}
    feed = source(PAPER, hours * 3600, 10, seed=1, **machines.PAPER_SIGNAL | WEATHER | quiet)
    chain = Chain(PAPER, feed.open(), [Framing(GENERATOR, 5.5)])
    bins = np.r_[37:40, 296:311, 380:398, 486:509] - cusum.REACH
    evidence = []
    while (block := feed.read()) is not None:
        for frame in (frame for hop in chain.feed(block.samples) for frame in hop.frames):
            power = np.abs([frame.amplitude, frame.phase]) ** 2
            ratios = power[:, bins + cusum.REACH] / cusum.floor(power)[:, bins]
            evidence.append(cusum.frame_evidence(ratios))
    print(f"| Promised in {len(evidence)} frames | Bare CUSUM crossings |\n|---|---|")
    for rate in (0.05, 0.02, 0.005, 0.001):
        log_a, log_c, count = (
            cusum.log_threshold(cusum.RESTART * evidence[0].size, rate),
            0 * evidence[0],
            0,
        )
        for ratios in evidence:
            log_c = cusum.step(log_c, ratios)
            if np.logaddexp.reduce(log_c, axis=None) >= log_a:
                log_c, count = 0 * log_c, count + 1
        print(f"| {rate * len(evidence):.0f} | {count} |")


def table(budget, share, first_seed):
    print(f"\nfalse_alarms_per_year = {budget:g}\n")
    print("| Machine | Hours | Judged | Promised at most | Seen |\n|---|---|---|---|---|")
    for seed, (name, (machine, hours, signal)) in enumerate(SITES.items(), first_seed):
        raised, judged = onsets(machine, share * hours, signal, Options(budget), seed)
        promised = budget * share * hours * 3600 / SECONDS_PER_YEAR
        seen = f"{len(raised)} {dict(Counter(j.fault for j in raised)) or ''}"
        print(
            f"| {name} | {share * hours:g} | {judged:.1f} | {promised:.2g} | {seen} |", flush=True
        )
        for judgement in raised[:3] if budget < 1 else ():
            print(judgement, file=sys.stderr)


if __name__ == "__main__":
    if sys.argv[1:] == ["loose"]:
        bare_crossings(20)
        table(1e6, 0.1, 100)
        table(1e4, 0.1, 200)
    else:
        table(Options().false_alarms_per_year, 1, 1)

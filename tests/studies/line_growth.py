"""The eccentricity and gear detectors: measured misalignment, and simulated healthy running.

python -m tests.studies.line_growth [--hours 2]
"""

import argparse

import numpy as np

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import Machine
from edge.offline.analysis import analyze
from edge.pipeline import Pipeline
from sim.scenario import comb
from tests.conftest import SHARED
from tests.support.cross_talk import SITES
from tests.support.learned import found, learned
from tests.support.plain import ArraySource
from tests.support.simulated import ONE_CURRENT, is_finding, source


def misalignment():
    """Each aligned second in turn is the whole baseline, and is not itself judged."""
    machine = Machine("rig", (750, 750), ONE_CURRENT, "induction", 4, 50)
    for column, clamp in enumerate(("low_res", "high_res")):
        aligned, misaligned = (
            [
                np.loadtxt(path, delimiter=",", skiprows=1, usecols=column)
                for path in sorted(SHARED.glob(f"recordings/misalignment/DAQ_{setting}_*.csv"))
            ]
            for setting in (1, 11)
        )
        healthy, faulty = [], []
        for lesson in aligned:
            baselines = learned(machine, [ArraySource(lesson, 12800)])
            for records, results in (
                ([other for other in aligned if other is not lesson], healthy),
                ([*misaligned, np.concatenate(misaligned)], faulty),
            ):
                results += [
                    analyze(ArraySource(r, 12800), machine, None, baselines) for r in records
                ]
        hits = [a.findings[0].score for a in faulty if found(a) == {("eccentricity", "generator")}]
        print(
            f"{clamp}: aligned judged healthy {sum(a.verdict == 'healthy' for a in healthy)} of "
            f"{len(healthy)}; misaligned found {len(hits)} of {len(faulty)}, "
            f"scores {min(hits):.1f} to {max(hits):.1f}"
        )


def healthy_running(name, hours):
    """Learning unattended from nothing, in changing weather, with stops and converter lines."""
    site = SITES[name]
    weather = {"weather": 0.15, "stops_per_day": 12, "lines": comb(11, size=0.005), "seed": 5}
    signal = source(site.machine, hours * 3600, **site.signal | weather)
    pipeline = Pipeline(
        site.machine, signal.open(), None, Baselines(Policy("unattended")), live=True
    )
    scores, first_s, strays = [], None, set()
    while (block := signal.read()) is not None:
        for judgement in pipeline.feed(block):
            if is_finding(judgement):
                strays.add(judgement.fault)
            if judgement.detector in ("eccentricity", "gear"):
                scores.append(judgement.score)
                first_s = first_s or judgement.time_s
    print(
        f"{name}: {hours:g} h; first judged after {first_s / 60:.0f} min; {len(scores)} "
        f"judgements, highest score {max(scores):.2f}; "
        f"findings of any detector: {sorted(strays) or 'none'}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=2)
    hours = parser.parse_args().hours
    misalignment()
    for name in ("one current", "tidal", "doubly-fed"):
        healthy_running(name, hours)


if __name__ == "__main__":
    main()

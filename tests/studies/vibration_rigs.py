"""Verdicts on every measured rig, with and without a baseline, and the margins of the level's step.

python -m tests.studies.vibration_rigs [rough]

With "rough", the damaged and sound records are also cut, given noise and a wrong speed.
"""

import itertools
import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from edge.dsp.vibration.levels import Levels
from edge.methods.vibration_level.growth import indicators
from tests.conftest import SHARED
from tests.support import rigs
from tests.support.vibration import named, records

FIRST_FIFTH = (5, 10, 15, 20)


def _cut(record, start, end):
    length = record.samples.shape[-1]
    return replace(record, samples=record.samples[..., int(start * length) : int(end * length)])


def _noisy(record):
    noise = np.random.default_rng(0).standard_normal(record.samples.shape)
    return replace(record, samples=record.samples + 0.316 * record.samples.std() * noise)


ROUGH = {
    "first half": lambda r: _cut(r, 0, 0.5),
    "last quarter": lambda r: _cut(r, 0.75, 1) if r.samples.shape[-1] > 4 * r.rate_hz else r,
    "speed 1.5 % high": lambda r: replace(r, speed_rpm=1.015 * r.speed_rpm),
    "speed 1.5 % low": lambda r: replace(r, speed_rpm=0.985 * r.speed_rpm),
    "noise 10 dB below": _noisy,
}


def machines():
    """(rig, sound records to learn from, other records), for each machine and each way to learn."""
    uestc = rigs.listed(SHARED, "uestc")
    groups = [("UESTC", [r for r in uestc if f"_{rpm}_" in r.name]) for rpm in (800, 1200)]
    groups += [("gearbox", rigs.listed(SHARED, "gearbox"))]
    groups += [("CWRU fan end", rigs.listed(SHARED, "cwru_fan"))]
    older = list(records(SHARED))
    groups += [("CWRU drive end", [r for r in older if r.name.startswith("cwru")])]
    for rig, group in groups:
        for sound in (r for r in group if r.label == "healthy"):
            yield rig, [sound], [r for r in group if r is not sound]
    for run in rigs.femto(SHARED).values():
        for lives in itertools.combinations(FIRST_FIFTH, 2):
            others = [run[life] for life in (*FIRST_FIFTH, 100) if life not in lives]
            yield "FEMTO", [run[life] for life in lives], others
    hours = rigs.ims_run(SHARED)
    yield "IMS run", hours[:16], [r for r in hours[16:] if r.label != "unsure"]


def outcome(record, baselines=None):
    analysis = record.judged(baselines=baselines)
    parts = named(analysis)
    if record.label == "healthy":
        return "sound: FLAGGED" if analysis.findings else f"sound: {analysis.verdict}"
    if parts and record.label == "worn out":
        return "damaged: named"
    if parts:
        return "damaged: named" if parts == [record.label] else f"damaged: NAMED {'+'.join(parts)}"
    if any(finding.fault == "gear" for finding in analysis.findings):
        return "damaged: named gear"
    return "damaged: noticed" if analysis.findings else f"damaged: MISSED ({analysis.verdict})"


def report(title, outcomes):
    print(f"\n{title}")
    for rig, rows in itertools.groupby(outcomes, key=lambda row: row[0]):
        rows = list(rows)
        print(f"  {rig:15}", dict(sorted(Counter(said for _, _, said in rows).items())))
        odd = {f"{name.split('/')[1]} {said}" for _, name, said in rows if said != said.lower()}
        print(*(f"      {line}\n" for line in sorted(odd)), sep="", end="", flush=True)


def with_baselines(cases, change=lambda record: record):
    for rig, sound, others in cases:
        baselines, refused = rigs.learned(map(change, sound))
        yield from ((rig, name, "sound: REFUSED") for name in refused)
        yield from ((rig, r.name, outcome(change(r), baselines)) for r in others)


def growth_db(sound, record):
    """Of the indicator that has grown most, but for the two that get an allowance for load."""

    def measured(one):
        rows = []
        for samples in np.atleast_2d(one.samples):
            levels = Levels(one.rate_hz, (10, 1000), max(0.1, 120 / one.speed_rpm))
            levels.add(samples)
            rows.append(indicators(levels.spectrum(), levels.blocks()[1])[2:-1])
        return np.array(rows)

    usual = np.mean([measured(one) for one in sound], axis=0)
    return float((measured(record) - usual).max() * 20 / np.log(10))


def margins(cases):
    sound, damaged = {}, {}
    for rig, learned, others in cases:
        for record in others:
            into = sound if record.label == "healthy" else damaged
            into.setdefault(rig, []).append(growth_db(learned, record))
    print("\nGrowth in dB: most of a sound record; least and median of a damaged one; and the most")
    print("of a sound record on all the other rigs, which a step chosen without this rig must pass")
    for rig, grown in damaged.items():
        elsewhere = max(max(values) for other, values in sound.items() if other != rig)
        own = max(sound.get(rig, [np.nan]))
        print(f"  {rig:15} {own:5.1f} {min(grown):5.1f} {np.median(grown):5.1f} {elsewhere:5.1f}")


def ims_timeline():
    hours = rigs.ims_run(SHARED)
    baselines, _ = rigs.learned(hours[:16])
    analyses = [record.judged(baselines=baselines) for record in hours]
    states = [a.findings[0].severity if a.findings else a.verdict for a in analyses]
    runs = itertools.groupby(enumerate(states), key=lambda entry: entry[1])
    print("\nIMS run, from hour:", *(f"{next(run)[0]} {state};" for state, run in runs))


def main():
    cases = list(machines())
    alone = {r.name: (rig, r) for rig, sound, others in cases for r in (*sound, *others)}
    report("No baseline", [(rig, name, outcome(r)) for name, (rig, r) in alone.items()])
    report("With each baseline in turn", with_baselines(cases))
    ims_timeline()
    margins(cases)
    if "rough" in sys.argv:
        firsts = {others[-1].name: (rig, sound, others) for rig, sound, others in reversed(cases)}
        long = [case for case in reversed(firsts.values()) if case[0] not in ("FEMTO", "IMS run")]
        for title, change in ROUGH.items():
            report(f"With one baseline, {title}", with_baselines(long, change))


if __name__ == "__main__":
    main()

"""Rotor imbalance and asymmetry: each published method beside the default.

    python -m tests.studies.rotor [imbalance] [asymmetry] [measured] [streams]

All is simulated but `measured`. An answer of cannot judge counts as wrong.
"""

import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.pipeline import Pipeline
from tests.support.rotor_signals import FLUMES, RIGS
from tests.support.rotor_trials import (
    Monitor,
    SimulatedFlume,
    SimulatedRig,
    asymmetry_trial,
    dfig_records,
    imbalance_trial,
    state,
)
from tests.support.simulated import (
    DIRECT_DRIVE,
    DOUBLY_FED,
    INDUCTION,
    ONE_CURRENT,
    TIDAL,
    is_finding,
    source,
)

SHARED = Path(__file__).resolve().parents[3] / "shared"
STREAM_HOURS = 4


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(title, *headings):
    print(f"\n{title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def imbalance():
    table(
        "Imbalance, 2 % speed ripple: 250 records to learn, 500 healthy and 500 faulty to judge",
        *("Signal model", "Default: false", "missed", "Published: false", "missed"),
    )
    for name, flume in ({"simulator": SimulatedFlume()} | FLUMES).items():
        results = [imbalance_trial(flume, 100, method) for method in ("default", "published")]
        row(name, *(f"{share:.1%}" for r in results for share in (r.false, r.missed)))


def asymmetry():
    table(
        "Asymmetry: 30 records of each class at 1520 rpm to learn, 150 at other speeds to judge",
        *("Signal model", "Default: right", "false", "43 % over 21 %"),
        *("Healthy baseline alone: right", "false", "43 % over 21 %"),
        *("Published: right", "false", "43 % over 21 %"),
    )
    forms = ("default", True), ("default", False), ("published", True)
    for name, rig in ({"simulator": SimulatedRig()} | RIGS).items():
        results = [asymmetry_trial(rig, 10, *form) for form in forms]
        row(name, *(f"{share:.1%}" for r in results for share in (r.right, r.false, r.ranked)))


def measured():
    table(
        "Asymmetry on measured doubly-fed records, all with sound rotors: every baseline of one "
        "or two healthy records, against the records left out",
        *("speed_rpm", "Healthy", "Cannot judge", "Flagged"),
    )
    records = dfig_records(SHARED)
    healthy = ("h_1350rpm_1000w", "h_1350rpm_2000w", "h_1500rpm_2000w")
    for speed_rpm in ((1350, 1350), (1350, 1650), (1200, 1800), (1050, 1950)):
        machine, answers = (
            replace(DOUBLY_FED, speed_rpm=speed_rpm, channels=ONE_CURRENT, gears=()),
            [],
        )
        for taught in (*combinations(healthy, 1), *combinations(healthy, 2)):
            monitor = Monitor(machine, 18000).learn(records[name] for name in taught)
            others = (record for name, record in records.items() if name not in taught)
            answers += [state(monitor.analyze(record), "asymmetry") for record in others]
        row(speed_rpm, *map(answers.count, ("healthy", "cannot_judge", "fault")))


def streams():
    table(
        f"Healthy running with gusts, waves and stops, {STREAM_HOURS} h each, learning unattended",
        *("Machine", "Detector", "First answer (min)", "Records", "Over the limit", "Findings"),
    )
    sensorless = replace(DOUBLY_FED, name="doubly-fed, no speed sensor", channels=ONE_CURRENT)
    rough = {"stops_per_day": 24, "gusts_per_hour": 30, "weather": 0.2}
    for machine, options in (
        (TIDAL, {"flow": "tide", "waves": 0.15, "rate_hz": 250}),
        (DIRECT_DRIVE, {"rate_hz": 200}),
        (INDUCTION, {"rate_hz": 1000}),
        (DOUBLY_FED, {"rate_hz": 1000}),
        (sensorless, {"rate_hz": 1000}),
    ):
        stream = source(machine, STREAM_HOURS * 3600, 20, seed=1, **rough, **options)
        baselines = Baselines(Policy("unattended"))
        pipeline = Pipeline(machine, stream.open(), baselines=baselines, live=True)
        judgements = [j for block in iter(stream.read, None) for j in pipeline.feed(block)]
        for detector in sorted({"imbalance", "asymmetry"} & pipeline.detectors.keys()):
            own = [j for j in judgements if j.detector == detector]
            first = f"{own[0].time_s / 60:.0f}" if own else "none"
            over, found = sum(j.score >= 1 for j in own), sum(map(is_finding, own))
            row(machine.name, detector, first, len(own), over, found)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (imbalance, asymmetry, measured, streams)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()

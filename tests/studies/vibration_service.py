"""Levels learned unattended in gusty weather, then grown, with each kind of reference.

They grow threefold, or tenfold where the speed is unknown.

python -m tests.studies.vibration_service [FIRST_SEED [SEEDS]]
"""

import sys
from dataclasses import replace

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.pipeline import Pipeline
from sim import Fault
from tests.support.simulated import ACCELEROMETER, DOUBLY_FED, TACHO, THREE_CURRENTS, source

RATE_HZ = 4000
SOUND_S, GROWN_S = 3600, 600
GEARED = replace(DOUBLY_FED, bearings=(), channels=(ACCELEROMETER, TACHO))
MACHINES = {
    "speed and current": replace(GEARED, channels=(ACCELEROMETER, TACHO, *THREE_CURRENTS)),
    "speed alone": GEARED,
    "stated speed": replace(
        GEARED, channels=(ACCELEROMETER,), generator="induction", speed_rpm=(1505, 1530)
    ),
    "no reference": replace(GEARED, channels=(ACCELEROMETER,), gears=()),
}


def run(machine, seed):
    size = 2 if machine.speed_from else 9
    faults = [Fault("vibration_level", size=size, onset_s=SOUND_S)]
    weather = {"weather": 0.25, "stops": [(1500, 200)], "mesh_load": 1.0, "housing_db": 6}
    signal = source(
        machine, SOUND_S + GROWN_S, seed=seed, rate_hz=RATE_HZ, faults=faults, **weather
    )
    pipeline = Pipeline(
        machine, signal.open(), baselines=Baselines(Policy("unattended")), live=True
    )
    said = [
        judgement
        for block in iter(signal.read, None)
        for judgement in pipeline.feed(block)
        if judgement.fault == "vibration_level"
    ]
    before = [j for j in said if j.time_s <= SOUND_S]
    judged = sum(j.counts for j in before) / len(before)
    delay_s = next((j.time_s - SOUND_S for j in said[len(before) :] if j.severity), None)
    return (
        f"{sum(bool(j.severity) for j in before)} false, highest score "
        f"{max(j.score for j in before):.2f}, judged {judged:.0%}, "
        + (f"found after {delay_s:.0f} s" if delay_s else "MISSED")
    )


def main(first=0, count=1):
    for title, machine in MACHINES.items():
        for seed in range(first, first + count):
            print(f"{title:18} seed {seed}: {run(machine, seed)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

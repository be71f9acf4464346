"""What the service's rests cost in delay and save in CPU time, on gearboxes drawn at random.

python -m tests.studies.vibration_rests [FIRST_SEED [SEEDS]]

The speed moves ±15 % and is read from the meshes. Damage begins at once, at some moment of a
full-length rest or of the look after it. The noise has an RMS of 1.
"""

import sys
import time

import numpy as np

from drivers.sources.base import Block
from edge.options import Options, VibrationOptions
from edge.pipeline import Pipeline
from tests.support.gearboxes import RATE_HZ, Gearbox

SECONDS, ONSETS_S = 220, (45, 110)
MODES = Options(), Options(vibration=VibrationOptions(settled_rest_s=0))


def cases(machine, seed):
    """Title, the changes to a sound record, and the subject that should be named."""
    race = ("outer", "inner")[seed % 2]
    wheels = [(gear.name, wheel) for gear in machine.gears for wheel in gear.tooth_orders]
    tooth = wheels[seed // 2 % len(wheels)]
    yield "Sound", {}, None
    for size in (20, 8):
        yield f"Race, impacts of {size}", {"race": (race, size)}, (f"bearing_{race}", "b")
    yield "Tooth, knock of 10", {"tooth": tooth, "loss": 0.7, "knock": 10}, ("gear", tooth[0])


def watched(machine, options, felt, onset_s, subject):
    """The delay, whether anything else was named, and CPU milliseconds a second."""
    pipeline, start_s = Pipeline(machine, RATE_HZ, options, live=True), time.process_time()
    found = [j for j in pipeline.feed(Block(felt[np.newaxis])) if j.severity]
    right = [j.time_s - onset_s for j in found if j.subject == subject and j.time_s > onset_s]
    cpu_ms = 1000 * (time.process_time() - start_s) / SECONDS
    return min(right, default=np.nan), len(right) < len(found), cpu_ms


def main(first=0, count=8):
    results = {}
    for seed in range(first, first + count):
        box = Gearbox.drawn(seed, planetary=seed // 2 % 2)
        machine, record = box.machine("vibration"), box.record(seconds=SECONDS)
        onset_s, sound = np.random.default_rng(seed).uniform(*ONSETS_S), record.samples()
        for title, changes, subject in cases(machine, seed):
            damaged = record.having(**changes).samples() if changes else sound
            felt = np.where(record.parts.times_s < onset_s, sound, damaged)
            outcomes = [watched(machine, options, felt, onset_s, subject) for options in MODES]
            results.setdefault(title, []).append(outcomes)
    print("| Case | Rests | Found | Median delay, s | Longest | Wrong | CPU, ms |")
    for title, outcomes in results.items():
        by_mode = np.transpose(outcomes, (1, 2, 0))
        for rests, (delays_s, wrong, cpu_ms) in zip(("Yes", "No"), by_mode, strict=True):
            found_s = delays_s[~np.isnan(delays_s)]
            delays = f"{np.median(found_s):.0f} | {found_s.max():.0f}" if len(found_s) else " | "
            counts = f"{len(found_s)} of {count} | {delays} | {wrong.sum():.0f}"
            print(f"| {title} | {rests} | {counts} | {cpu_ms.mean():.1f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

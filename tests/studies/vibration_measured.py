"""Bearing verdicts on the measured records, and how they stand up to rough handling.

python -m tests.studies.vibration_measured
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import scipy.signal

from edge.options import Options, VibrationOptions
from tests.conftest import SHARED
from tests.support.vibration import named, records

HARD = ("cwru/197", "cwru/222")
SOUND = ("healthy", "stopped")
PUBLISHED = Options(vibration=VibrationOptions(method="published"))


def noisy(record, share):
    noise = np.random.default_rng(0).standard_normal(len(record.samples))
    return replace(record, samples=record.samples + share * record.samples.std() * noise)


def resampled(record, up, down):
    samples = scipy.signal.resample_poly(record.samples - record.samples.mean(), up, down)
    return replace(record, samples=samples, rate_hz=record.rate_hz * up / down)


CHANGES = {
    "as recorded": lambda r: r,
    "first half": lambda r: replace(r, samples=r.samples[: len(r.samples) // 2]),
    "second half": lambda r: replace(r, samples=r.samples[len(r.samples) // 2 :]),
    "first second": lambda r: replace(r, samples=r.samples[: round(r.rate_hz)]),
    "speed stated 1.5 % high": lambda r: replace(r, speed_rpm=1.015 * r.speed_rpm),
    "speed stated 1.5 % low": lambda r: replace(r, speed_rpm=0.985 * r.speed_rpm),
    "white noise 10 dB below": lambda r: noisy(r, 0.316),
    "white noise as strong": lambda r: noisy(r, 1.0),
    "half the rate": lambda r: resampled(r, 1, 2),
    "twice the rate": lambda r: resampled(r, 2, 1),
}


def tally(title, some, **settings):
    counts, odd = Counter(), []
    for record in some:
        if record.name.startswith(HARD):
            continue
        found = named(record.judged(**settings))
        if record.label in SOUND:
            outcome = "false" if found else "quiet"
        elif not found:
            outcome = "missed"
        elif found[0] != record.label:
            outcome = "wrong"
        else:
            outcome = "right" if len(found) == 1 else "extra"
        counts[outcome] += 1
        if outcome not in ("right", "quiet"):
            odd.append(f"{record.name.split()[0]} {outcome} {' '.join(found)}".strip())
    print(f"{title:28} {dict(counts)}", *odd, sep="\n      ")


def other_bearings(record, count, rng):
    for _ in range(count):
        rollers, ratio = rng.integers(7, 22), rng.uniform(0.08, 0.28)
        orders = rollers * (1 - ratio) / 2, rollers * (1 + ratio) / 2, (1 / ratio - ratio) / 2
        yield replace(record, orders=orders)


def main():
    measured = list(records(SHARED))
    for record in measured:
        analysis = record.judged()
        said = [f"{j.fault} {j.score:.2f} {j.severity or 'suspected'}" for j in analysis.findings]
        said += [f"({j.fault} {j.score:.2f} suspected)" for j in analysis.suspicions]
        print(f"{record.name:48} {record.label:8} {analysis.verdict:13}", *said)
    print("\nWithout the two hard records:")
    for title, change in CHANGES.items():
        tally(title, map(change, measured))
    tally("CWRU's far accelerometers", records(SHARED, far_sensors=True))
    rng = np.random.default_rng(0)
    sound = [record for record in measured if record.label in SOUND]
    tally("25 other bearings each", (o for r in sound for o in other_bearings(r, 25, rng)))
    tally("Ma's method as published", measured, options=PUBLISHED)


if __name__ == "__main__":
    main()

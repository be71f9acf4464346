"""False findings by the detectors of lines in the current, on sound machines of the physical model.

python -m tests.studies.physical_lines sites FIRST LAST   machines, grids and winds of every kind
python -m tests.studies.physical_lines near FIRST LAST    doubly-fed, near synchronous speed

Each seed is one machine for 40 minutes, learning unattended. In `near`, the first 12 are spent
well away from synchronous speed and the rest within 9 % of it, resting again and again just where
a dead-time line lies on a watched order. Two in three have a tachometer of 13 samples a pulse.
"""

import sys
from collections import Counter, defaultdict

import numpy as np

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import Bearing, BearingOrders, Channel, Machine
from edge.pipeline import Pipeline
from tests.support.physical import draw
from tests.support.simulated import THREE_CURRENTS, is_finding, source

DETECTORS = ("bearing_current", "imbalance", "asymmetry", "eccentricity", "gear")
AWAY_S, END_S, STAY_S = 720, 2400, 120
PULSES, SAMPLES_A_PULSE = 4, 13


def sites(seed):
    site = draw(seed, voltages=False)
    if site.kind in ("direct-drive", "tidal"):  # slow currents, for which a low rate is ample
        return site.machine, site.options | {"rate_hz": 600}
    return site.machine, site.options


def near(seed):
    rng = np.random.default_rng(seed)
    grid_hz, pairs = int(rng.choice([50, 60])), int(rng.choice([2, 3]))
    synchronous_rpm = 60 * grid_hz / pairs
    orders = BearingOrders.from_geometry(int(rng.integers(8, 13)), rng.uniform(14, 26), 100)
    tacho = (Channel("tacho", "speed", pulses_per_rev=PULSES),) * (seed % 3 > 0)
    machine = Machine(
        f"machine {seed}",
        (0.7 * synchronous_rpm, 1.2 * synchronous_rpm),
        THREE_CURRENTS[: 1 if seed % 4 == 3 else 3] + tacho,
        "doubly-fed",
        pairs,
        grid_hz,
        gear_ratio=rng.uniform(60, 110),
        bearings=(Bearing("drive end", orders),),
        grid_unbalance_percent=2,
    )
    stays = (END_S - AWAY_S) // STAY_S
    on = rng.choice([0.0, orders.cage, orders.cage, 1.0, 2.0], stays) * rng.choice([-1, 1], stays)
    near = 1 / (1 + on / (6 * pairs * rng.integers(1, 4, stays))) * rng.normal(1, 0.0005, stays)
    near = np.repeat(near[::2], 2)[:stays] if seed % 2 else near
    speeds = np.repeat(np.r_[rng.choice([0.8, 1.15]), near.clip(0.91, 1.09)], 2) * synchronous_rpm
    ends_s = AWAY_S + STAY_S * np.arange(stays)
    knots_s = np.sort(np.r_[0, ends_s, ends_s + 15, END_S])
    wobble = rng.uniform(0, 0.002)

    def rpm(times_s):
        return np.interp(times_s, knots_s, speeds) * (1 + wobble * np.sin(times_s / 13))

    # With no tachometer the rate must reach the rotor's comb, which gives the speed.
    rate_hz = SAMPLES_A_PULSE * PULSES * synchronous_rpm / 60 if tacho else 40 * grid_hz
    return machine, {
        "model": "physical",
        "seed": seed,
        "rate_hz": round(rate_hz * rng.uniform(0.99, 1.01)),
        "hold_rpm": rpm,
        "dead_time": rng.uniform(0.005, 0.03),
        "control_hz": rng.uniform(30, 150),
        "integral_hz": rng.uniform(0.5, 5),
        "residual_asymmetry": rng.choice([0, 0.01]),
        "noise": rng.uniform(0.001, 0.01),
        "grid_unbalance": rng.uniform(0, 0.015),
        "grid_steps_per_hour": 6,
        "dips_per_hour": 6,
        "reactive_steps_per_hour": 6,
    }


def watch(machine, seconds, signal):
    """The judgements of the detectors of lines, and the first finding on each subject."""
    feed = source(machine, seconds, 10, **signal)
    pipeline = Pipeline(machine, feed.open(), baselines=Baselines(Policy("unattended")), live=True)
    said = [j for block in iter(feed.read, None) for j in pipeline.feed(block)]
    said = [j for j in said if j.detector in DETECTORS]
    return said, list({j.subject: j for j in reversed(said) if is_finding(j)}.values())


def main(drawn, seeds):
    scores, false = defaultdict(list), Counter()
    for seed in seeds:
        machine, signal = drawn(seed)
        said, findings = watch(machine, END_S, signal)
        print(seed, machine.name, machine.speed_from, dict(Counter(j.detector for j in said)))
        for judgement in said:
            scores[judgement.fault] += [judgement.score] * (judgement.time_s > AWAY_S)
        for found in findings:
            false[found.fault] += 1
            print("  FALSE", found.subject, f"{found.time_s:.0f} s", found.evidence, flush=True)
    print("| Fault | Judgements | Median score | 95 % under | False |\n|---|---|---|---|---|")
    for fault, values in scores.items():
        middle, high = np.percentile(values or [np.nan], [50, 95])
        print(f"| {fault} | {len(values)} | {middle:.2f} | {high:.2f} | {false[fault]} |")


if __name__ == "__main__":
    study, first, last = sys.argv[1:]
    main({"sites": sites, "near": near}[study], range(int(first), int(last) + 1))

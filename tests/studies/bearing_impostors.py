"""The bearing detector's acceptance rules, against lines that are made to fool them.

python -m tests.studies.bearing_impostors healthy FIRST LAST
python -m tests.studies.bearing_impostors faulty FIRST LAST

Each seed is a quarter of an hour of a shaft near 10 Hz. Lines fixed in hertz, combs and ringing
modes are put just where the machine's favourite speeds bring them into a bearing's window, so an
hour of this is worth many of an ordinary machine. Frames are made directly, which is quick.
"""

import sys
from collections import defaultdict

import numpy as np
from scipy.signal import lfilter

from edge.baseline.book import Baselines
from edge.dsp.signals import Frame, Hop
from edge.machine import GENERATOR
from edge.methods.base import Setup
from edge.methods.bearing_current import build
from edge.options import Options
from tests.support.simulated import PAPER

FRAMES, ONSET_FRAME, PER_REV = 180, 80, 16
SIZE = 100 * PER_REV
ORDERS = PAPER.bearings[0].orders.by_fault()
NOISE_DEPTH = 5e-4  # of one bin
HABITS = ("steady", "wandering", "rated", "stepping")
_SHARE = np.linspace(0, 1, 201)
PLACES = np.interp(
    (np.arange(24) + 0.5) / 24, _SHARE - np.sin(2 * np.pi * _SHARE) / (2 * np.pi), _SHARE
)


def smooth(rng, revs, memory_revs):
    """Noise of unit variance along the shaft's revolutions."""
    keep, lead = np.exp(-2 / memory_revs), int(3 * memory_revs)
    values = rng.standard_normal(lead + int(revs[-1]) + 2)
    values = lfilter([1 - keep], [1, -keep], lfilter([1 - keep], [1, -keep], values))[lead:]
    return np.interp(revs, np.arange(len(values)), values) * (2 * memory_revs) ** 0.5


def speed(rng, revs, habit):
    """The speed in hertz, and those at which it dwells."""
    jitter = 1 + rng.uniform(0, 0.002) * smooth(rng, revs, 100)
    gusts = 1 + rng.uniform(0.02, 0.15) * smooth(rng, revs, rng.uniform(100, 1000))
    if habit == "steady":
        return 10 * jitter, [10]
    if habit == "wandering":
        return 10 * gusts.clip(0.5), [10]
    if habit == "rated":
        return 10 * gusts.clip(0.5, 1) * jitter, [10]
    levels = rng.uniform(7, 12.5, 3)
    ends = np.sort(rng.uniform(0, revs[-1], 5))
    knots = np.sort(np.r_[ends, ends + rng.uniform(30, 300)])
    return np.interp(revs, knots, np.repeat(rng.choice(levels, 6), 2)[1:-1]) * jitter, levels


def impostors(rng, revs, times_s, dwells_hz):
    """As a complex modulation: amplitude is its real part, and phase its imaginary part."""
    total = np.zeros(len(revs), complex)
    for order in ORDERS.values():
        hz = order * rng.uniform(0.98, 1.02) * rng.choice(dwells_hz)
        depth = NOISE_DEPTH * 10 ** rng.uniform(0, 1.7)
        sort = rng.choice(["line", "tone", "mode", "drifting", "comb"])
        angle = 2 * np.pi * (hz * times_s + rng.random())
        if sort == "drifting":
            angle += 2 * np.pi * 0.003 * np.cumsum(smooth(rng, revs, 3000)) / PER_REV
        wave = np.cos(angle)
        if sort == "mode":
            memory_revs = 1 / (2 * np.pi * order * rng.uniform(0.002, 0.03))
            wave = smooth(rng, revs, memory_revs) * wave
            wave += smooth(rng, revs, memory_revs) * np.sin(angle)
        if sort == "comb" and order > 1:
            tooth = rng.integers(3, 12)
            wave += sum(np.cos(angle * (1 + k / tooth) + k) for k in (-2, -1, 1))
        total += depth * (np.exp(1j * angle) if sort == "tone" else wave * rng.choice([1, 1j]))
    swelling = 1 + rng.uniform(0, 0.7) * smooth(rng, revs, rng.uniform(20, 300))
    return total + 20j * NOISE_DEPTH * rng.random() * swelling * np.cos(2 * np.pi * 3 * revs)


def run(seed, faulty):
    """The machine's habit, the fault and its first frame, and the frame of each finding."""
    rng, habit = np.random.default_rng(seed), HABITS[seed % 4]
    revs = np.arange((FRAMES + 1) * SIZE // 2) / PER_REV
    speeds_hz, dwells_hz = speed(rng, revs, habit)
    times_s = np.cumsum(1 / speeds_hz) / PER_REV
    noise = NOISE_DEPTH * (SIZE / 6) ** 0.5
    modulation = noise * rng.standard_normal(2 * len(revs)).view(complex)
    if not faulty or seed % 16 >= 8:
        modulation += impostors(rng, revs, times_s, dwells_hz)
    fault, onset = None, 0
    if faulty:
        fault, onset = str(rng.choice(list(ORDERS))), ONSET_FRAME * (seed % 8 < 4 or seed % 4 == 0)
        line = np.cos(2 * np.pi * ORDERS[fault] * rng.uniform(0.98, 1.02) * revs)
        depth = NOISE_DEPTH * 10 ** rng.uniform(0.1, 1.2) * rng.choice([1, 1j])
        modulation += depth * line * (revs >= 50 * onset)
    (method,), found = build(Setup(PAPER, 2000, Options(), Baselines())), {}
    window = np.hanning(SIZE + 1)[:-1] * 4 / SIZE
    for number in range(FRAMES):
        part = slice(number * SIZE // 2, number * SIZE // 2 + SIZE)
        a, p = np.fft.rfft([modulation[part].real * window, modulation[part].imag * window])
        start_s, end_s = times_s[part][[0, -1]]
        hz, profile = 100 / (end_s - start_s), speeds_hz[part][(PLACES * SIZE).astype(int)]
        frame = Frame(GENERATOR, 100, 100, start_s, end_s, hz, profile, 6 * hz, 1.0, 3, a, p)
        hop = Hop(start_s, end_s, False, False, None, [], None, None, [frame], "", {})
        for seen in method.update(hop):
            if seen.score >= 1:
                found.setdefault(seen.subject.fault, (number, seen.evidence))
        if fault in found and number > found[fault][0] + 10:
            break
    return habit, fault, onset, found


def healthy(seeds):
    fooled = 0
    for seed in seeds:
        habit, _, _, found = run(seed, False)
        fooled += bool(found)
        for fault, (number, evidence) in found.items():
            print(seed, habit, fault, number, evidence["order"], evidence["proof"], flush=True)
    print(f"fooled in {fooled} of {len(seeds)}")


def faulty(seeds):
    delays, missed = defaultdict(list), []
    for seed in seeds:
        habit, fault, onset, found = run(seed, True)
        right = list(found) == [fault] and found[fault][0] >= onset - 1
        missed += [seed] * (not right)
        delay = (found[fault][0] + 2 - onset) / 2 if right else np.inf
        delays[habit, "arrives" if onset else "from the start"].append(delay)
    print("| Speed | Fault | Named alone | Median delay, frames |\n|---|---|---|---|")
    for (habit, when), values in sorted(delays.items()):
        named = f"{np.isfinite(values).sum()} of {len(values)}"
        print(f"| {habit} | {when} | {named} | {np.median(values):.1f} |")
    print(f"named alone in {len(seeds) - len(missed)} of {len(seeds)}; not {missed}")


if __name__ == "__main__":
    study, first, last = sys.argv[1:]
    {"healthy": healthy, "faulty": faulty}[study](range(int(first), int(last) + 1))

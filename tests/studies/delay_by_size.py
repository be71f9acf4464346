"""Bearing delay against line size, from waveforms: our default, the published method, the limit.

python -m tests.studies.delay_by_size [FIRST_SEED [RUNS [PUBLISHED_RUNS]]]

Size is the line's power over the noise in one Hann bin of a 100-revolution frame, with both
sidebands combined. The limit is log(mean frames to a false alarm) / KL(Rice || Rayleigh).
"""

import sys

import numpy as np
from scipy import integrate, special

from drivers.sources.base import Block
from edge.methods.base import BUDGET_SHARES, SECONDS_PER_YEAR
from edge.options import Options
from edge.pipeline import Pipeline
from tests.support.simulated import PAPER

RATE_HZ, NOISE, FRAME_S = 400, 0.02, 10.0
LEAD_FRAMES = {"default": 30, "published": 110}
PATIENCE_FRAMES = 500


def divergence(line):
    def term(x):
        z = 2 * np.sqrt(line * x)
        log_ratio = np.log(special.i0e(z)) + z - line
        return np.exp(log_ratio - x) * log_ratio

    return integrate.quad(term, 0, 10 * line + 40)[0]


def delay_frames(method, line, frames_to_false_alarm, seed):
    rng = np.random.default_rng(seed)
    budget = BUDGET_SHARES * SECONDS_PER_YEAR / (frames_to_false_alarm * FRAME_S)
    pipeline = Pipeline(PAPER, RATE_HZ, Options(budget, bearing_method=method))
    # Hann's bins are 1.5 wide, and the two sidebands of depth d give d² N / (12 sigma²).
    depth = NOISE * np.sqrt(12 * line / (RATE_HZ * FRAME_S))
    order = rng.uniform(3.84, 3.92)  # within the published method's 11 bins too
    onset_s = (LEAD_FRAMES[method] + rng.uniform()) * FRAME_S
    for start in range(0, int((onset_s + PATIENCE_FRAMES * FRAME_S) * RATE_HZ), 20 * RATE_HZ):
        t = (start + np.arange(20 * RATE_HZ)) / RATE_HZ
        angle = 2 * np.pi * (10 * t + 25 * np.sin(t / 20 + seed))  # 10 ± 1.25 Hz
        current = (1 + depth * np.cos(order * angle) * (t > onset_s)) * np.cos(6 * angle)
        for judgement in pipeline.feed(Block(current + rng.normal(0, NOISE, (1, len(t))))):
            if judgement.severity and judgement.fault == "bearing_roller":
                return (judgement.time_s - onset_s) / FRAME_S
    return np.inf


def main(first=0, runs=61, published_runs=7):
    default = BUDGET_SHARES * SECONDS_PER_YEAR / Options().false_alarms_per_year / FRAME_S
    print("| Frames to a false alarm | Size | Limit | Default | Over the limit | Published |")
    print("|---|---|---|---|---|---|")
    for frames in (1e4, default):
        for size_db in (0, 3, 6, 10, 20):
            line = 10 ** (size_db / 10)
            ours, theirs = (
                np.median([delay_frames(method, line, frames, first + k) for k in range(count)])
                for method, count in (("default", runs), ("published", published_runs))
            )
            shown = f"{theirs:.0f}" if np.isfinite(theirs) else f"over {PATIENCE_FRAMES}"
            limit = np.log(frames) / divergence(line)
            cells = f"{limit:.1f} | {ours:.1f} | {ours / limit:.2f} | {shown}"
            print(f"| {frames:.2g} | {size_db} dB | {cells} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

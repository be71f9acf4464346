"""Whatever the machine, and however broken its signal, the pipeline answers in strict JSON."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.options import Options
from edge.pipeline import Pipeline
from sim import Fault
from tests.support import simulated
from tests.support.simulated import ACCELEROMETER, BEARING_6330, TACHO, THREE_CURRENTS

SPOILERS = (
    lambda rng, x: 0 * x,
    lambda rng, x: np.where(rng.random(x.shape) < 1e-3, np.nan, x),
    lambda rng, x: x + np.where(rng.random(x.shape) < 1e-3, 9.9e37, 0),
    lambda rng, x: x * 10.0 ** rng.integers(-25, 13),
    lambda rng, x: x * rng.choice([-1, 0, 1, 0.5], (len(x), 1)),
    lambda rng, x: rng.normal(size=x.shape),
    lambda rng, x: x[::-1],
    lambda rng, x: np.sign(x),
)


def any_machine(rng):
    bases = (simulated.PAPER, simulated.TIDAL, simulated.INDUCTION, simulated.DOUBLY_FED)
    machine = bases[rng.integers(len(bases))]
    low, high = machine.speed_rpm
    ranges = [(low, high), (high, high)] + [(low / 3, high)] * (not machine.grid_tied)
    extras = [channel for channel in (TACHO, ACCELEROMETER) if rng.random() < 0.35]
    return replace(
        machine,
        speed_rpm=ranges[rng.integers(len(ranges))],
        channels=(*THREE_CURRENTS[: rng.choice([1, 2, 3, 3])], *extras),
        bearings=(BEARING_6330,),
    )


def handle_roughly(seed):
    rng = np.random.default_rng(seed)
    machine = any_machine(rng)
    faults = [Fault("bearing_outer", onset_s=20, size=0.01), Fault("stator_winding", onset_s=40)]
    rate_hz = float(rng.choice([2000, 2441.4, 5000]))
    samples = simulated.signal(machine, 60, rate_hz=rate_hz, seed=seed, faults=faults).samples
    method = ("default", "published")[int(rng.random() < 0.25)]
    baselines = Baselines(Policy(("unattended", "vouched")[seed % 2], point_s=1, quarantine_s=0))
    options = Options(0.1, method, method, method)
    pipeline = Pipeline(machine, rate_hz, options, baselines, live=seed % 3 == 0)
    cuts = rng.integers(0, samples.shape[1], 8)
    cuts = np.sort([*cuts, *(cuts[:4] + 10 ** rng.uniform(0, 3.5, 4)).astype(int)])
    for part in [*np.split(samples, cuts, axis=1), None]:
        if part is not None and rng.random() < 0.3:
            part = SPOILERS[rng.integers(len(SPOILERS))](rng, part)
        said = pipeline.finish() if part is None else pipeline.feed(Block(part, rng.random() < 0.5))
        plots = [plot for j in said if j.severity for plot in pipeline.plots(j)]
        values = [asdict(one) for one in (*said, *plots, pipeline.condition())]
        json.dumps([values, pipeline.snapshot()], allow_nan=False)
    assert pipeline.time_s == pytest.approx(60, abs=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_a_broken_signal_never_breaks_the_pipeline(seed):
    handle_roughly(seed)

import json
import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.pipeline import Pipeline
from sim import Fault
from tests.support.plain import judged, named, phases
from tests.support.simulated import DOUBLY_FED, PAPER, THREE_CURRENTS, signal, source

THREE_PHASE = replace(PAPER, channels=THREE_CURRENTS)


@pytest.mark.parametrize("machine", [THREE_PHASE, DOUBLY_FED], ids=lambda machine: machine.name)
def test_output_does_not_depend_on_block_size(machine):
    faults = [Fault("bearing_inner", size=0.01), Fault("stator_winding", onset_s=50)]
    samples = signal(machine, 60, rate_hz=4000, faults=faults).samples

    def run(cuts):
        pipeline = Pipeline(machine, 4000)
        blocks = np.split(samples, cuts, axis=1)
        return [j for block in blocks for j in pipeline.feed(Block(block))] + pipeline.finish()

    whole = run([])
    assert {j.fault for j in whole if j.severity} == {"bearing_inner", "stator_winding"}
    assert run(np.arange(0, samples.shape[1], 37)) == whole
    assert run(np.sort(np.random.default_rng(1).integers(0, samples.shape[1], 40))) == whole
    json.dumps([asdict(judgement) for judgement in whole], allow_nan=False)


def test_nothing_grows_with_running_time():
    feed = source(THREE_PHASE, rate_hz=500, hold_rpm=700, hold_load=0.8, block_s=10)
    pipeline = Pipeline(THREE_PHASE, feed.open(), baselines=Baselines(Policy("unattended")))

    def held_after(seconds):
        for _ in range(seconds // 10):
            pipeline.feed(feed.read())
        return len(pickle.dumps(pipeline))  # everything that the pipeline can reach

    first = held_after(1300)  # by now every history has filled
    assert held_after(600) - first < 20_000  # one float kept from each sample would be 2.4 MB


def healthy(seconds=30):
    return phases(2 * np.pi * 60 * np.arange(seconds * 1000) / 1000)


@pytest.mark.parametrize("machine", [PAPER, THREE_PHASE], ids=["one", "three"])
@pytest.mark.parametrize(
    "samples",
    [
        np.zeros((3, 0)),
        healthy()[:, :1],
        healthy()[:, :40],
        0 * healthy(),
        0 * healthy() + 3.3,
        np.nan * healthy(),
        np.full((3, 9000), np.inf),
        1e300 * healthy(),
        np.random.default_rng(1).normal(size=(3, 30_000)),
        phases(2 * np.pi * 20 * np.arange(30_000) / 1000),
    ],
    ids=["empty", "one", "short", "silent", "constant", "nan", "inf", "huge", "noise", "slow"],
)
def test_what_is_no_current_cannot_be_judged(machine, samples):
    analysis = judged(machine, samples[: len(machine.channels)], 1000)
    assert analysis.verdict == "cannot_judge" and analysis.reason


def test_a_recording_with_a_nan_is_never_healthy_but_its_faults_are_still_found():
    samples = healthy()
    assert judged(THREE_PHASE, samples, 1000).verdict == "healthy"
    samples[1, 7000] = np.nan
    analysis = judged(THREE_PHASE, samples, 1000)
    assert analysis.verdict == "cannot_judge" and "ib" in analysis.reason
    samples += phases(2 * np.pi * 60 * np.arange(30_000) / 1000, amplitude=0, negative=0.15)
    assert named(judged(THREE_PHASE, samples, 1000)) == ["stator_winding"]


def test_a_rate_too_slow_for_the_current_cannot_be_judged():
    analysis = judged(PAPER, np.cos(np.arange(3000) * 0.9), 100)
    assert analysis.verdict == "cannot_judge" and "sample rate" in analysis.reason


def test_gaps_that_never_let_a_frame_fill_show_as_blindness():
    pipeline = Pipeline(PAPER, 1000)
    pipeline.feed(Block(healthy()[:1]))
    assert pipeline.detectors["bearing_current"].blind == ""
    for _ in range(10):
        pipeline.feed(Block(healthy(4)[:1], gap=True))
    assert "unbroken" in pipeline.detectors["bearing_current"].blind

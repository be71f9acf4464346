import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from drivers.sources.recording import RecordingSource
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.config.turbine import Channel as Input
from edge.machine import Machine
from edge.offline.analysis import analyze
from edge.pipeline import Pipeline
from sim import Fault
from sim.scenario import comb
from tests.support.learned import found, learned
from tests.support.plain import ArraySource
from tests.support.simulated import (
    INDUCTION,
    MA,
    ONE_CURRENT,
    PAPER,
    THREE_CURRENTS,
    analyzed,
    source,
)

FOUND = {("eccentricity", "generator")}
STEADY = {"hold_rpm": 600}


def status(analysis):
    return next(s for s in analysis.detectors if s.name == "eccentricity")


@pytest.fixture(scope="module")
def baselines():
    return learned(PAPER, [source(PAPER, 40, **STEADY)])


@pytest.mark.parametrize(("size", "severity"), [(0.006, "warning"), (0.03, "alarm")])
def test_growth_is_found_and_measured(baselines, size, severity):
    fault = Fault("eccentricity", onset_s=20, size=size)
    analysis = analyzed(PAPER, 60, baselines=baselines, seed=2, faults=[fault], **STEADY)
    (finding,) = analysis.findings
    assert (finding.fault, finding.severity) == ("eccentricity", severity)
    assert 30 < finding.time_s < 45
    grown = finding.evidence["depth"] - finding.evidence["baseline_depth"]
    assert grown == pytest.approx(size, rel=0.25)
    assert "coupling" in finding.message
    (plot,) = analysis.plots[finding.subject]
    assert plot.x[np.argmax(plot.y)] == 1 and max(plot.y) > plot.threshold
    json.dumps([asdict(finding), asdict(plot)], allow_nan=False)


@pytest.mark.parametrize(
    "fault",
    [
        Fault("eccentricity", size=0.001),
        Fault("eccentricity", onset_s=29, end_s=31, size=0.1),
        Fault("rotor_imbalance", size=0.06),
        Fault("bearing_outer", size=0.03, order_offset=-0.01),
    ],
    ids=["slight", "brief", "imbalance", "race line on order 3"],
)
def test_what_is_not_eccentricity(baselines, fault):
    analysis = analyzed(PAPER, 60, baselines=baselines, seed=3, faults=[fault], **STEADY)
    assert status(analysis).state == "healthy"


def test_a_strong_line_that_was_always_there_is_healthy():
    machine = {"shaft_lines": (0.16, 0.05), **STEADY}
    baselines = learned(PAPER, [source(PAPER, 12, **machine)])
    assert status(analyzed(PAPER, 30, baselines=baselines, seed=1, **machine)).state == "healthy"


@pytest.mark.parametrize("learned_rpm", [600, 700])
def test_a_line_fixed_in_hertz_that_speed_brings_onto_the_shafts_is_healthy(learned_rpm):
    converter = {"lines": comb(11, size=0.01)}
    baselines = learned(PAPER, [source(PAPER, 12, hold_rpm=learned_rpm, **converter)])
    run = {"baselines": baselines, "hold_rpm": 660, **converter}
    assert status(analyzed(PAPER, 25, **run)).state == "healthy"
    assert found(analyzed(PAPER, 25, faults=[Fault("eccentricity", size=0.04)], **run)) == FOUND


def test_it_borrows_across_load_but_not_across_speed(baselines):
    run = {"baselines": baselines, "faults": [Fault("eccentricity")]}
    (finding,) = analyzed(PAPER, 30, hold_load=0.3, **STEADY, **run).findings
    assert finding.evidence["baseline_borrowed"]
    unseen = status(analyzed(PAPER, 30, hold_rpm=400, **run))
    assert unseen.state == "cannot_judge" and "no baseline near 400 rpm" in unseen.reason


def test_it_learns_unattended_and_a_slow_fault_is_not_learned_away():
    fault = Fault("eccentricity", onset_s=300, growth_s=1500, size=0.005)
    baselines = Baselines(Policy("unattended"))
    analysis = analyzed(PAPER, 1700, baselines=baselines, faults=[fault], rate_hz=500, **STEADY)
    assert found(analysis) == FOUND
    assert analysis.findings[0].time_s > 900


@pytest.mark.parametrize(
    ("machine", "rate_hz", "needs"),
    [(MA, 25600, "a current"), (INDUCTION, 5000, "a speed channel"), (PAPER, 200, "sample rate")],
)
def test_it_says_what_it_needs(machine, rate_hz, needs):
    assert needs in Pipeline(machine, rate_hz).unavailable["eccentricity"]


@pytest.mark.parametrize("clamp", [0, 1], ids=["low_res", "high_res"])
@pytest.mark.parametrize("generator", ["induction", "synchronous"])
def test_the_measured_misaligned_shaft_is_told_from_the_aligned_one(shared, generator, clamp):
    machine = Machine("rig", (750, 750), ONE_CURRENT, generator, 4, 50)

    def records(setting):
        paths = sorted((shared / "recordings/misalignment").glob(f"DAQ_{setting}_*.csv"))
        seconds = [np.loadtxt(path, delimiter=",", skiprows=1, usecols=clamp) for path in paths]
        assert len(seconds) == 5
        return [ArraySource(part, 12800) for part in (*seconds, np.concatenate(seconds))]

    aligned, misaligned = records(1), records(11)
    for lesson in (aligned[0], aligned[-1]):
        baselines = learned(machine, [lesson])
        for record in aligned[1:-1]:
            analysis = analyze(record, machine, baselines=baselines)
            assert (analysis.verdict, status(analysis).state) == ("healthy", "healthy")
        for record in misaligned:
            assert found(analyze(record, machine, baselines=baselines)) == FOUND


@pytest.mark.parametrize(("watts", "turns"), [(1000, (4, 7, 15)), (2000, (4, 7))])
def test_measured_shorted_turns_are_not_eccentricity(shared, watts, turns):
    machine = replace(INDUCTION, generator="doubly-fed", speed_rpm=(1350, 1350))
    machine = replace(machine, channels=THREE_CURRENTS)
    inputs = [Input(name=f"i{n}", kind="current", input=n) for n in (1, 2, 3)]

    def record(label, watts):
        name = f"{label}_1350rpm_350v_200vdc_{watts}w_0var.mat"
        return RecordingSource(shared / "recordings/dfig" / name, inputs)

    for learned_watts in (1000, 2000):
        baselines = learned(machine, [record("h", learned_watts)])
        for label in ("h", *(f"sf_{count}t" for count in turns)):
            analysis = analyze(record(label, watts), machine, baselines=baselines)
            assert status(analysis).state == "healthy"
            assert {fault for fault, _ in found(analysis)} <= {"stator_winding"}

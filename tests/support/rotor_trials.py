"""The papers' protocols for the rotor detectors, run through the pipeline."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.io import loadmat

from drivers.sources.base import Block
from edge.baseline.book import Baselines
from edge.offline.analysis import Analysis
from edge.options import Options
from edge.pipeline import Pipeline
from sim import Fault
from tests.support.rotor_signals import FLOW_HZ
from tests.support.simulated import INDUCTION, TIDAL, signal

UNSEEN_RPM = (1530, 1555, 1565, 1590, None)  # None is wind-like speed


class Monitor:
    """Learns from recordings and judges others, as `learn` and `analyze` do."""

    def __init__(self, machine, rate_hz, method="default"):
        self.machine, self.rate_hz = machine, rate_hz
        self.options = Options(imbalance_method=method, asymmetry_method=method)
        self.baselines = Baselines()

    def learn(self, recordings, label="healthy"):
        self.baselines.policy.mode, self.baselines.policy.label = "vouched", label
        for samples in recordings:
            self.analyze(samples)
        self.baselines.policy.mode = "fixed"
        return self

    def analyze(self, samples):
        pipeline = Pipeline(self.machine, self.rate_hz, self.options, self.baselines)
        analysis = Analysis(self.rate_hz)
        analysis.add(pipeline.feed(Block(np.asarray(samples, dtype=float))), pipeline)
        analysis.add(pipeline.finish(), pipeline)
        analysis.close(pipeline)
        return analysis


def state(analysis, detector):
    return next(status.state for status in analysis.detectors if status.name == detector)


def finding(analysis, fault):
    return next((found for found in analysis.findings if found.fault == fault), None)


@cache
def dfig_records(shared):
    """The first current of each measured doubly-fed record, by a name like h_1350rpm_1000w."""
    records = {}
    for path in sorted((shared / "recordings" / "dfig").glob("*.mat")):
        variables = loadmat(path, squeeze_me=True, struct_as_record=False)
        (capture,) = (value for name, value in variables.items() if not name.startswith("_"))
        name = path.stem.replace("_350v_200vdc", "").removesuffix("_0var")
        records[name] = np.array([capture.Y[0].Data], dtype=float)
    return records


class SimulatedFlume:
    """The simulator's tidal turbine, with a `Flume`'s interface."""

    def record(self, rng, current_hz, ripple=0.0):
        faults = [Fault("rotor_imbalance", size=ripple)] if ripple else []
        flow_m_s = np.interp(current_hz, (10, 16), (1.3, 2.3))
        seed, start_s = rng.integers(2**31), rng.uniform(0, 60)
        options = {"flow": "tide", "flow_m_s": flow_m_s, "rate_hz": 1000, "start_s": start_s}
        return signal(TIDAL, 3, seed=int(seed), faults=faults, **options).samples


class SimulatedRig:
    """The simulator's induction generator, with a `Rig`'s interface."""

    def record(self, rng, rpm, percent=0.0, *, gust_rpm=0.0):
        faults = [Fault("rotor_asymmetry", size=percent / 100)] if percent else []
        options = {"hold_rpm": None if gust_rpm else rpm, "rate_hz": 5000, "turbulence": 0.2}
        return signal(INDUCTION, 7, seed=int(rng.integers(2**31)), faults=faults, **options).samples


def flume_records(flume, rng, each_flow, ripple=0.0):
    return (flume.record(rng, hz, ripple) for hz in FLOW_HZ for _ in range(each_flow))


@dataclass
class ImbalanceResult:
    false: float
    missed: float
    other_findings: int


def imbalance_trial(flume, each_flow, method="default", ripple=0.02, seed=1):
    """Li et al.: 250 healthy records to learn from. An answer of cannot judge counts as wrong."""
    rng = np.random.default_rng(seed)
    monitor = Monitor(TIDAL, 1000, method).learn(flume_records(flume, rng, 50))
    healthy = [monitor.analyze(x) for x in flume_records(flume, rng, each_flow)]
    faulty = [monitor.analyze(x) for x in flume_records(flume, rng, each_flow, ripple)]
    return ImbalanceResult(
        false=np.mean([state(a, "imbalance") != "healthy" for a in healthy]),
        missed=np.mean([state(a, "imbalance") != "fault" for a in faulty]),
        other_findings=sum(
            found.fault != "rotor_imbalance" for a in healthy + faulty for found in a.findings
        ),
    )


@dataclass
class AsymmetryResult:
    false: float
    missed: float
    right: float
    ranked: float  # the share of pairs, across all speeds, with 43 % scored above 21 %
    other_findings: int


def asymmetry_trial(rig, each_speed, method="default", examples=True, training=30, seed=1):
    """Brigham et al.: learn at 1520 rpm alone. An answer of cannot judge counts as wrong."""
    rng = np.random.default_rng(seed)
    monitor = Monitor(INDUCTION, 5000, method).learn(rig.record(rng, 1520) for _ in range(training))
    if examples:
        monitor.learn((rig.record(rng, 1520, 21) for _ in range(training)), "rotor_asymmetry")
    analyses = {
        percent: [
            monitor.analyze(rig.record(rng, rpm or 1560, percent, gust_rpm=0 if rpm else 40))
            for rpm in UNSEEN_RPM
            for _ in range(each_speed)
        ]
        for percent in (0, 21, 43)
    }
    false = np.mean([state(a, "asymmetry") != "healthy" for a in analyses[0]])
    missed = np.mean([state(a, "asymmetry") != "fault" for a in analyses[21] + analyses[43]])
    lesser, greater = (
        [found.score if (found := finding(a, "rotor_asymmetry")) else 0 for a in analyses[percent]]
        for percent in (21, 43)
    )
    findings = [found for group in analyses.values() for a in group for found in a.findings]
    return AsymmetryResult(
        false,
        missed,
        right=1 - (false + 2 * missed) / 3,
        ranked=np.greater.outer(greater, lesser).mean(),
        other_findings=sum(found.fault != "rotor_asymmetry" for found in findings),
    )

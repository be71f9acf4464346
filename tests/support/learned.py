"""Baselines for tests and studies, and a source of samples that are already in memory."""

import numpy as np

from drivers.sources.base import Block
from edge.analysis import analyze
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines


class Samples:
    origin = "replayed"
    duration_s = None

    def __init__(self, samples, rate_hz):
        self._samples, self._rate_hz = np.atleast_2d(samples), rate_hz

    def open(self):
        self._blocks = iter([Block(self._samples)])
        return self._rate_hz

    def read(self):
        return next(self._blocks, None)

    def close(self):
        pass


def learned(machine, sources, options=None):
    """Baselines from healthy sources, as `learn` makes them, ready for judging."""
    baselines = Baselines(Policy("vouched"))
    for source in sources:
        analyze(source, machine, options, baselines)
    baselines.policy.mode = "fixed"
    return baselines


def found(analysis):
    return {(finding.fault, finding.component) for finding in analysis.findings}

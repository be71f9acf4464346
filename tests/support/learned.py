"""Baselines for tests and studies."""

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.offline.analysis import analyze


def learned(machine, sources, options=None):
    """Baselines from healthy sources, as `learn` makes them, ready for judging."""
    baselines = Baselines(Policy("vouched"))
    for source in sources:
        analyze(source, machine, options, baselines)
    baselines.policy.mode = "fixed"
    return baselines


def found(analysis):
    return {(finding.fault, finding.component) for finding in analysis.findings}

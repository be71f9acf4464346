"""Currents written straight from their formulas: a check that shares no code with sim/."""

import numpy as np
from scipy.signal import lfilter

from drivers.sources.base import Block
from edge.offline.analysis import analyze


class ArraySource:
    origin = "simulated"

    def __init__(self, samples, rate_hz, block=8192):
        self.samples, self.rate_hz, self.block = np.atleast_2d(samples), rate_hz, block
        self.duration_s = self.samples.shape[1] / rate_hz

    def open(self):
        self.at = 0
        return self.rate_hz

    def read(self):
        block = self.samples[:, self.at : self.at + self.block]
        self.at += self.block
        return Block(block) if block.shape[1] else None

    def close(self):
        pass


def judged(machine, samples, rate_hz, **options):
    return analyze(ArraySource(samples, rate_hz), machine, **options)


def named(analysis):
    return [finding.fault for finding in analysis.findings]


def wander(rng, times_s, memory_s, smooth_s=2.0):
    """Smooth noise of unit variance that forgets itself in `memory_s`."""
    step_s = 0.02
    lead = int(5 * memory_s / step_s)
    values = rng.standard_normal(lead + int(times_s[-1] / step_s) + 2)
    for time_constant_s in (memory_s, smooth_s, smooth_s / 4):
        keep = np.exp(-step_s / time_constant_s)
        values = lfilter([1 - keep], [1, -keep], values)
    values = values[lead:] / np.sqrt(step_s / 2 / (memory_s + smooth_s))
    return np.interp(times_s, np.arange(len(values)) * step_s, values)


def shaft_angle(speed_hz, rate_hz):
    return 2 * np.pi * np.cumsum(speed_hz) / rate_hz


def phases(angle, count=3, amplitude=1.0, negative=0.0):
    """`count` phase currents of electrical `angle`; `negative` is a complex phasor."""
    shifts = 2 * np.pi / 3 * np.arange(count)[:, np.newaxis]
    unbalance = np.abs(negative) * np.cos(angle + shifts + np.angle(negative))
    return amplitude * np.cos(angle - shifts) + unbalance

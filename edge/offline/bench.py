"""Measures whether this computer keeps up with a config."""

import resource
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.config.schema import Config
from edge.config.sources import simulators_for
from edge.offline.together import Together
from edge.pipeline import Pipeline

LEAST_MARGIN = 3.0  # the rest is for acquisition, storage, and a processor that throttles when hot


@dataclass(frozen=True)
class Bench:
    sample_rate_hz: float
    signal_s: float
    cpu_s: float
    longest_step_s: float  # of real time, for one block
    peak_memory_mb: float
    detectors: list[str]
    rates_hz: dict[str, float] = field(default_factory=dict)  # by source, where there are several

    @property
    def margin(self) -> float:
        """How many times faster than real time the analysis runs."""
        return self.signal_s / self.cpu_s

    @property
    def keeps_up(self) -> bool:
        return self.margin >= LEAST_MARGIN


def bench(config: Config, signal_s: float, progress: Callable[[float, float], None]) -> Bench:
    """Times the service's own analysis on the described machine, simulated at top speed.

    Top speed gives the most frames a second, and the detectors rest as little as when a fault
    stands. The simulator's own work is not counted.
    """
    top_rpm = config.machine.speed_rpm[1]
    simulators = simulators_for(
        config, hold_rpm=top_rpm, hold_load=0.9, faults=(), stops=(), duration_s=signal_s
    )
    together = Together(config, simulators) if config.more_sources else None
    source = together or simulators[""]
    rate_hz = source.open()
    feeds = together.feeds if together else []
    learning = Baselines(Policy("unattended"))
    pipeline = Pipeline(config.machine, rate_hz, config.options, learning, feeds=feeds)
    cpu_s = longest_s = 0.0
    while (block := source.read()) is not None:
        cpu_start_s, start_s = time.process_time(), time.perf_counter()
        pipeline.feed(block)
        cpu_s += time.process_time() - cpu_start_s
        longest_s = max(longest_s, time.perf_counter() - start_s)
        progress(pipeline.time_s, signal_s)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    rates_hz = {feed.name: feed.rate_hz for feed in feeds}
    return Bench(
        rate_hz, pipeline.time_s, cpu_s, longest_s, peak_mb, list(pipeline.detectors), rates_hz
    )

"""What the service writes in a day and keeps in a year, and what its loop costs.

python -m tests.studies.writes [--hours 6] [--preset NAME] [--folder DIR]

The service runs flat out, but its clock is made to follow the signal, so that it writes as often
as it would in real time. Give a folder on a real disk: a tmpfs counts no blocks.
It starts with nothing learned, so the baselines are written as often as they ever are.
"""

import argparse
import math
import random
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from drivers.sources.recording import BLOCK_S
from edge.alarms.book import AlarmBook
from edge.clock import stamp
from edge.config.load import load_config, parse_config
from edge.config.presets import preset_text
from edge.config.sources import simulator_for
from edge.pipeline import Pipeline
from edge.service import Service
from edge.service.waveforms import Waveforms
from edge.store.baselines import BaselineKeeper
from edge.store.log import Log
from edge.store.reader import read_log
from edge.store.retention import size_bytes
from edge.store.trends import Period
from tests.support import simulated
from tests.support.service import BEARING, site


def written():
    counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counts["write_bytes"])


def measure_writes(folder, hours, preset):
    now_s, marks, apart = [0.0], {}, Counter()

    def watch(step):
        now_s[0] = step.time_s
        if step.time_s >= 1:  # making the log is no steady write, nor is closing it
            marks.setdefault("first", written() - apart.total())
            marks["last"], marks["apart"] = written() - apart.total(), apart.copy()

    def counted(owner, name):
        work = getattr(owner, name)

        def run(*arguments):
            before = written()
            work(*arguments)
            apart[owner] += written() - before

        return patch.object(owner, name, run)

    path = site(folder, "stops_per_day = 6\n" + BEARING)
    config = replace(
        parse_config(preset_text(preset), path) if preset else load_config(path), relays=()
    )
    with (
        patch("time.monotonic", lambda: now_s[0]),
        patch.object(BaselineKeeper.__init__, "__defaults__", (lambda: now_s[0],)),
        counted(BaselineKeeper, "_save"),
        counted(Waveforms, "_write_routine"),
    ):
        source = simulator_for(config)
        Service(config, fast=True, duration_s=hours * 3600, watch=watch, source=source).run()
    print(f"the log: {(marks['last'] - marks['first']) / 1e6 * 24 / hours:.1f} MB a day")
    print(f"baselines: {marks['apart'][BaselineKeeper] / 1e6:.2f} MB in these {hours:g} hours")
    days = math.ceil(hours / 24)
    print(f"the routine capture: {marks['apart'][Waveforms] / 1e6 / days:.2f} MB a day")


def measure_loop(folder, seconds=1800):
    """CPU of the whole run, less that of the source and the pipeline, in blocks like a file's."""
    config = load_config(site(folder, BEARING))
    source = simulated.source(config.machine, block_s=BLOCK_S, rate_hz=10_000)
    others_s, marks = [0.0], []

    def timed(work):
        def run(*arguments):
            start_s = time.thread_time()
            result = work(*arguments)
            others_s[0] += time.thread_time() - start_s
            return result

        return run

    def read():
        marks.append(time.process_time() - others_s[0])
        return timed_read()

    timed_read, source.read = timed(source.read), read
    with patch.object(Pipeline, "feed", timed(Pipeline.feed)):
        Service(config, fast=True, duration_s=seconds, source=source).run()
    loop_ms = 1000 * (marks[-1] - marks[10]) / (len(marks) - 11) / BLOCK_S
    print(f"the loop's own CPU, flat out: {loop_ms:.3f} ms for each second of signal")


def measure_years(folder):
    """The log's size as the trends of `measure_writes` go on. Only the last week is by minutes."""
    with read_log(folder / "state") as reader:
        names = reader.series()
    log, draw = Log(folder / "years", AlarmBook()), random.Random(1)
    for day in range(1, 731):
        span_s = 60 if -day % 365 < 8 else 3600
        for start_s in range(int(log.time_s), day * 86400, span_s):
            values = {name: (draw.random(), draw.random(), draw.random(), 60) for name in names}
            log.add_period(Period(stamp(), start_s, span_s, "simulated", values))
        log.time_s = day * 86400
        assert log.commit() and log.tidy(500e6)
        if day % 365 == 0:
            print(f"{len(names)} series after {day} days: {size_bytes(log.directory) / 1e6:.1f} MB")
    log.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=6)
    parser.add_argument("--preset", help="of one source; by default three currents and a bearing")
    parser.add_argument("--folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure_loop(Path(folder))
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure_writes(Path(folder), arguments.hours, arguments.preset)
        measure_years(Path(folder))


if __name__ == "__main__":
    main()

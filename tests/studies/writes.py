"""What the service writes in a day and keeps in a year, and what its loop costs.

python -m tests.studies.writes [--hours 6] [--folder DIR]

The service runs flat out, but its clock is made to follow the signal, so that it writes as often
as it would in real time. Give a folder on a real disk: a tmpfs counts no blocks.
"""

import argparse
import random
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from drivers.sources.recording import BLOCK_S
from edge.alarms import AlarmBook
from edge.clock import stamp
from edge.config.load import load_config
from edge.pipeline import Pipeline
from edge.service import Service
from edge.store.log import Log
from edge.store.reader import read_log
from edge.store.retention import size_bytes
from edge.store.trends import Period
from tests.support import simulated
from tests.support.service import BEARING, site


def written():
    counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counts["wchar"]), int(counts["write_bytes"])


def measure_writes(folder, hours):
    now_s, marks = [0.0], {}

    def watch(step):
        now_s[0] = step.time_s
        if step.time_s >= 1:  # making the log is no steady write
            marks.setdefault("first", written())
            marks["last"] = written() if step.time_s >= hours * 3600 else None

    config = load_config(site(folder, "stops_per_day = 6\n" + BEARING))
    with patch("time.monotonic", lambda: now_s[0]):
        Service(config, fast=True, duration_s=hours * 3600, watch=watch).run()
    handed, blocks = ((b - a) / 1e6 * 24 / hours for a, b in zip(*marks.values(), strict=True))
    print(f"MB a day: {handed:.1f} handed to the kernel, {blocks:.1f} in disk blocks")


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
    parser.add_argument("--folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure_loop(Path(folder))
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure_writes(Path(folder), arguments.hours)
        measure_years(Path(folder))


if __name__ == "__main__":
    main()

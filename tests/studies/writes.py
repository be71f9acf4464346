"""What the service writes in a day, and what its loop costs beside the analysis.

python -m tests.studies.writes [--hours 24] [--folder DIR]

The service runs flat out, but its clock is made to follow the signal, so that it writes as often
as it would in real time. Give a folder on a real disk: a tmpfs counts no blocks.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from edge.config.load import load_config
from edge.pipeline import Pipeline
from edge.service import Service
from edge.sources import build_source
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


def measure_loop(folder, seconds=3600):
    """CPU of the whole run, less that of the source and the pipeline."""
    config = load_config(site(folder, BEARING))
    source, others_s, marks = build_source(config), [0.0], []

    def timed(work):
        def run(*arguments):
            start_s = time.thread_time()
            result = work(*arguments)
            others_s[0] += time.thread_time() - start_s
            return result

        return run

    def watch(step):
        if step.time_s in (10, seconds):
            marks.append(time.process_time() - others_s[0])

    source.read = timed(source.read)
    with patch.object(Pipeline, "feed", timed(Pipeline.feed)):
        Service(config, fast=True, duration_s=seconds, watch=watch, source=source).run()
    loop_ms = 1000 * (marks[-1] - marks[0]) / (seconds - 10)
    print(f"the loop's own CPU, flat out: {loop_ms:.3f} ms for each second of signal")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure_loop(Path(folder))
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure_writes(Path(folder), arguments.hours)


if __name__ == "__main__":
    main()

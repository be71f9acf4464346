"""The CPU time of a verdict on 10 s at 25.6 kHz, against openconmo's plain envelope spectrum.

    pip install --target /tmp/peer openconmo==0.0.6
    OPENBLAS_NUM_THREADS=1 PYTHONPATH=/tmp/peer python -m tests.studies.vibration_cost

The peer serves this comparison only. Our time is that of the whole analysis, from building the
pipeline to the verdict, with levels and the findings' plots. Much of the peer's time can go on
page faults; to leave them out of both, also set MALLOC_MMAP_THRESHOLD_ and
MALLOC_TRIM_THRESHOLD_ to 1000000000.
"""

import time
import tracemalloc

import numpy as np

from drivers.sources.base import Block
from edge.pipeline import Pipeline
from tests.support.vibration import RATE_HZ, Parts, judged, named, rig


def cpu_ms(job, *arguments):
    start = time.process_time()
    job(*arguments)
    return 1000 * (time.process_time() - start)


def against_peer(title, samples, envelope):
    pairs = [(cpu_ms(judged, samples), cpu_ms(envelope, samples, RATE_HZ)) for _ in range(41)]
    ours, theirs = np.median(pairs[1:], axis=0)
    found = named(judged(samples))
    print(f"{title} {found}: {ours:.1f} ms against {theirs:.1f} ms, {ours / theirs:.2f} times")


def in_the_service(rate_hz):
    seconds = Parts(seconds=30, rate_hz=rate_hz).ma(2).reshape(30, 1, rate_hz)
    pipeline = Pipeline(rig(), rate_hz, live=True)
    hops_ms = [cpu_ms(pipeline.feed, Block(second)) for second in seconds]
    tracemalloc.start()
    pipeline = Pipeline(rig(), rate_hz, live=True)
    for second in seconds:
        pipeline.feed(Block(second))
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(
        f"live at {rate_hz} Hz: {np.mean(hops_ms):.1f} ms a second, "
        f"longest step {max(hops_ms):.1f} ms, {peak_mb:.1f} MB at most"
    )


def main():
    from openconmo.benchmark_methods import envelope

    against_peer("two faults", Parts().ma(2), envelope)
    against_peer("healthy", Parts().healthy(), envelope)
    for rate_hz in (25600, 51200):
        in_the_service(rate_hz)


if __name__ == "__main__":
    main()

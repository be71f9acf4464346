"""Runs the demo of every fault in other weather, and reports its delays and failures."""

import logging
import statistics
import tempfile
import time
from pathlib import Path

from drivers.errors import RunError
from edge.demo.run import Demo
from edge.faults import FAULTS

SEEDS = range(10)


def unseen(*_):
    pass


def main():
    logging.disable()
    print("| Fault | Passed | Median delay, s | Worst, s | CPU a run, s |\n|---|---|---|---|---|")
    for fault in FAULTS:
        delays_s, started = [], time.process_time()
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                demo = Demo(fault, seed, Path(folder))
                try:
                    if demo.case.learn_s:
                        demo.learn(unseen)
                    delays_s.append(demo.run(unseen).delay_s)
                except RunError as error:
                    print(f"{fault}, seed {seed}: {error}")
        cpu_s = (time.process_time() - started) / len(SEEDS)
        delays = f"{statistics.median(delays_s):.0f} | {max(delays_s):.0f}" if delays_s else "- | -"
        print(f"| {fault} | {len(delays_s)} of {len(SEEDS)} | {delays} | {cpu_s:.1f} |", flush=True)


if __name__ == "__main__":
    main()

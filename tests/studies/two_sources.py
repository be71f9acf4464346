"""A day of the service on two emulated DAQ HATs whose clocks are 100 ppm apart.

    python -m tests.studies.two_sources [--hours 24] [--cpu-minutes 25]

A bearing fails after 20 minutes. Each board is pulled for two minutes in every hour. It prints
each change of the monitor's state, and its memory and clocks every half hour.
"""

import argparse
import signal
import tempfile
import time
from pathlib import Path

import pytest

from edge.config.load import load_config
from edge.service import Service
from tests.support.service import relay
from tests.support.two_hats import two_hats

ONSET_S = 1200.0
PULLED_S = {0: (1500, 1620), 1: (2100, 2220)}  # by address, within each hour


def memory_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--cpu-minutes", type=float, default=float("inf"))
    given = parser.parse_args()
    seen = {"state": None, "report_s": 0.0, "look_s": 0.0}

    def say(time_s, text):
        print(f"{time_s / 3600:8.4f} h  {text}", flush=True)

    def watch(step):
        for address, (start_s, end_s) in PULLED_S.items():
            pulled = start_s <= step.time_s % 3600 < end_s
            if pulled != bool(hats.boards[address].pulled):
                (hats.pull if pulled else hats.put_back)(address)
                say(step.time_s, f"board {address} {'pulled' if pulled else 'put back'}")
        for event in step.events:
            say(
                step.time_s,
                f"{event.kind} {event.alarm.id} {event.alarm.subject} {event.alarm.seen_by}",
            )
        if step.time_s < seen["look_s"]:
            return
        status, seen["look_s"] = service.status(), step.time_s + 5
        state = status["monitor"]["state"], relay(status, "system")
        if state != seen["state"]:
            seen["state"] = state
            say(step.time_s, f"{state[0]}, system relay {state[1]} {status['monitor']['problems']}")
        if step.time_s >= seen["report_s"]:
            seen["report_s"] += 1800
            ppm = [round(source["clock_ppm"], 1) for source in status.get("sources", ())]
            say(step.time_s, f"{memory_mb():.1f} MB, {time.process_time():.0f} CPU-s, ppm {ppm}")
        if step.time_s >= 3600 * given.hours or time.process_time() >= 60 * given.cpu_minutes:
            service.stop()

    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        hats, path = two_hats(Path(folder), patch, ONSET_S)
        service = Service(load_config(path), watch=watch)
        signal.signal(signal.SIGTERM, lambda *_: service.stop())
        service.run()
        status = service.status()
        alarms = [(a["id"], a["fault"], a["component"], a["seen_by"]) for a in status["alarms"]]
        say(status["time_s"], f"end: {memory_mb():.1f} MB, {time.process_time():.0f} CPU-s")
        print(f"alarms {alarms}, gaps {status['gaps']}")


if __name__ == "__main__":
    main()

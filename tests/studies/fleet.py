"""200 simulated turbines report through one local Mosquitto. Is any message lost?

    python -m tests.studies.fleet [--turbines 200] [--seed 1]

Each turbine is the whole service, on its own simulated signal and its own log, and develops a
winding fault at a random time. They all run at once. The broker is stopped part of the way
through, and every service is restarted before it returns. What `mosquitto_sub` received is then
compared with the logs.
"""

import argparse
import logging
import multiprocessing
import os
import random
import shutil
import tempfile
import threading
import time
from pathlib import Path

from edge.config.load import load_config
from edge.service import Service
from edge.store.reader import read_log
from tests.support.broker import Mosquitto
from tests.support.output_sites import faulty_site, table
from tests.support.waiting import until

TURBINES_A_PROCESS = 25
PATIENCE_S = 1800


def make_site(folder, port, rng):
    folder.mkdir()
    mqtt = table("[mqtt]", host="127.0.0.1", port=port)
    site = faulty_site(folder, mqtt, onset_s=rng.uniform(10, 170))
    text = site.read_text().replace("WT07", folder.name)
    site.write_text(text.replace("seed = 1", f"seed = {rng.randrange(10**6)}"))
    return site


def turbine(site, barrier):
    config = load_config(site)

    def meet():
        """Wait for the whole fleet, and then for what is done to the broker."""
        barrier.wait(PATIENCE_S)
        barrier.wait(PATIENCE_S)

    def run(meet_at_s, until_connected):
        met = False

        def watch(step):
            nonlocal met
            if step.time_s >= meet_at_s and not met:
                met = True
                meet()
            if step.time_s >= 200 and not (
                until_connected and service.status()["monitor"]["problems"]
            ):
                service.stop()
            elif step.time_s >= 200:
                time.sleep(1)

        service = Service(config, fast=True, watch=watch)
        service.run()

    run(meet_at_s=90, until_connected=False)
    run(meet_at_s=200, until_connected=True)


def turbines(sites, barrier):
    logging.disable()
    threads = [threading.Thread(target=turbine, args=(site, barrier)) for site in sites]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def logged(sites):
    rows = {"alarms": set(), "trends": set()}
    for site in sites:
        with read_log(site.parent / "state") as log:
            rows["alarms"] |= {(site.parent.name, event.id) for event in log.events()}
            rows["trends"] |= {(site.parent.name, number) for number, _ in log.periods()}
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--turbines", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, path = random.Random(options.seed), os.environ["PATH"] + ":/usr/sbin"
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(lambda name: shutil.which(name, path=path), Path(folder, "broker")) as broker,
    ):
        collector = broker.subscribe()
        names = (f"WT{number:03}" for number in range(options.turbines))
        sites = [make_site(Path(folder, name), broker.port, rng) for name in names]
        barrier = multiprocessing.Barrier(len(sites) + 1)
        groups = [
            sites[i : i + TURBINES_A_PROCESS] for i in range(0, len(sites), TURBINES_A_PROCESS)
        ]
        processes = [multiprocessing.Process(target=turbines, args=(g, barrier)) for g in groups]
        for process in processes:
            process.start()

        def heard_from():
            return {status["turbine"] for status in collector.payloads("status")}

        barrier.wait(PATIENCE_S)
        until(lambda: len(heard_from()) == len(sites), PATIENCE_S)
        print(f"{len(sites)} turbines connected; alarm events before the outage:", end=" ")
        print(len(collector.distinct("alarms")), flush=True)
        broker.stop()
        barrier.wait(PATIENCE_S)
        barrier.wait(PATIENCE_S)
        broker.start()
        barrier.wait(PATIENCE_S)
        for process in processes:
            process.join()
        time.sleep(15)  # for the broker to pass on what it has taken

        lost = 0
        for kind, rows in logged(sites).items():
            got = {(p["turbine"], p["sequence"]) for p in collector.distinct(kind)}
            repeats = len(collector.payloads(kind)) - len(got)
            lost += len(rows - got)
            print(
                f"{kind}: {len(rows)} logged by {len({name for name, _ in rows})} turbines, "
                f"{len(rows & got)} received, {len(rows - got)} lost, {repeats} repeats"
            )
        last = {s["turbine"]: s["monitor"]["state"] for s in collector.payloads("status")}
        print(f"final status received from {list(last.values()).count('stopped')} turbines")
    raise SystemExit(bool(lost))


if __name__ == "__main__":
    main()

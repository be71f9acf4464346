"""The whole service on sound machines, with random grids, winds, sensors and restarts.

python -m tests.studies.healthy_grids FIRST LAST [--hours H] [--setup voltages|bound] [--kind K]
python -m tests.studies.healthy_grids --sum OUTPUT...

Each seed from FIRST to LAST is one site, described by its nameplate, and gives a line of JSON.
Half measure voltages; the rest rely on the default bound on the grid's unbalance. One site in 51
runs for a day, and the others for two hours. Any alarm is a false one.
"""

import argparse
import json
import logging
import math
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.stats import chi2

from drivers.sources.base import Block
from edge.config.load import load_config
from edge.config.sources import scenario_for
from edge.service import Service
from edge.service.status import read_alarms
from edge.store.reader import read_log
from sim import Simulation
from tests.support.physical import ALL_KINDS, draw
from tests.support.service import SITE

BLOCK_S = 4
USUAL_HOURS, DAY_EVERY = 2.02, 51
RESTART_EVERY_S, OUTAGE_S = 2 * 3600, 40
NEAR_SYNCHRONOUS_SLIP, LIGHT_LOAD = 0.05, 0.3


class Turbine:
    """A source that runs on from one start of the service to the next."""

    origin, duration_s = "simulated", None

    def __init__(self, site):
        self._machine = site.machine
        scenario = scenario_for(site.machine, **site.options)
        self._simulation, self._rate_hz = Simulation(scenario), scenario.rate_hz
        self.seconds = Counter()

    def open(self):
        return self._rate_hz

    def read(self):
        machine, signal = self._machine, self._simulation.read(round(BLOCK_S * self._rate_hz))
        load = signal.samples[0, ::7].std() / machine.rated_current_a
        self.seconds["stopped" if load < 0.03 else "light" if load < LIGHT_LOAD else "loaded"] += (
            BLOCK_S
        )
        if machine.generator == "doubly-fed":
            slip = 1 - signal.speed_hz[0] * machine.pole_pairs / machine.grid_hz
            self.seconds["near synchronous"] += BLOCK_S * bool(abs(slip) < NEAR_SYNCHRONOUS_SLIP)
        return Block(signal.samples)

    def close(self):
        self._simulation.read(round(OUTAGE_S * self._rate_hz))


class AsGiven(Service):
    """The service's own copy of a config would lose the machine that was put into it."""

    def _own(self, config):
        return config


def watch(site, hours, folder):
    """What one site raised and suspected, and how it ran."""
    (folder / "site.toml").write_text(SITE)
    config = load_config(folder / "site.toml")
    vars(config)["machine"] = site.machine  # in place of writing it out as TOML
    turbine, rng = Turbine(site), np.random.default_rng([site.options["seed"], 1])
    left_s, restarts = hours * 3600, -1
    while left_s > 0:
        run_s = min(left_s, BLOCK_S * math.ceil(rng.exponential(RESTART_EVERY_S) / BLOCK_S))
        AsGiven(config, fast=True, duration_s=run_s, source=turbine).run()
        left_s, restarts = left_s - run_s, restarts + 1
    with read_log(config.storage.directory) as log:
        suspicions = [note.text for note in log.notes() if note.kind == "suspicion"]
        blind_s = sum(spell.duration_s for spell in log.spells("blind"))
    return {
        "hours": hours,
        "restarts": restarts,
        "spent": {name: round(s / 3600, 3) for name, s in turbine.seconds.items()}
        | {"blind": round(blind_s / 3600, 3)},
        "suspicions": suspicions,
        "alarms": [f"{a.fault}: {a.message}" for a in read_alarms(config.storage.directory)],
    }


def sum_up(rows):
    hours, alarms = (sum(row["hours"] for row in rows), sum(len(row["alarms"]) for row in rows))
    spent = sum((Counter(row["spent"]) for row in rows), Counter())
    print(f"{len(rows)} sites, {sum(row['setup'] == 'voltages' for row in rows)} with voltages")
    print(f"{sum(row['hours'] >= 24 for row in rows)} ran for a day or more")
    print(
        f"{sum(row['restarts'] for row in rows)} restarts; {dict(Counter(r['kind'] for r in rows))}"
    )
    print(f"{hours:.0f} h: " + ", ".join(f"{name} {h:.0f}" for name, h in spent.items()))
    print(f"{sum(len(row['suspicions']) for row in rows)} suspicions, {alarms} alarms")
    most = chi2.ppf(0.95, 2 * alarms + 2) / 2  # Poisson's upper bound
    print(f"With 95 % confidence, fewer than one alarm in {hours / most:.0f} h")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", metavar="FIRST LAST")
    parser.add_argument("--hours", type=float, help="for each site")
    parser.add_argument("--setup", choices=["voltages", "bound"])
    parser.add_argument("--kind", choices=ALL_KINDS, help="in place of all kinds in turn")
    parser.add_argument("--sum", nargs="+", type=Path, metavar="OUTPUT")
    args = parser.parse_args()
    if args.sum:
        lines = [line for path in args.sum for line in path.read_text().splitlines()]
        sum_up([json.loads(line) for line in lines])
        return
    logging.disable()
    for seed in range(args.seeds[0], args.seeds[-1] + 1):
        turn, place = divmod(seed, len(ALL_KINDS))
        kind, setup = args.kind or ALL_KINDS[place], args.setup or ("voltages", "bound")[turn % 2]
        hours = args.hours or (USUAL_HOURS if seed % DAY_EVERY else 24)
        started_s = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            row = watch(draw(seed, kind, setup == "voltages"), hours, Path(folder))
        row = {"seed": seed, "kind": kind, "setup": setup} | row
        print(json.dumps(row | {"cpu_s": round(time.process_time() - started_s)}), flush=True)


if __name__ == "__main__":
    main()

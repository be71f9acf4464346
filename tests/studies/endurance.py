"""Days of simulated running through the real service, with stops, gaps and reconnects.

python -m tests.studies.endurance [--days 7] [--seed 1]

The turbine is a slow direct drive at a low sample rate, which is cheap to simulate. Its source
poses as hardware, and only the waits between reconnects are skipped. A bearing fault starts six
hours before the end, to show that the monitor still sees.
"""

import argparse
import logging
import os
import tempfile
import threading
from pathlib import Path
from unittest.mock import patch

import numpy as np

from drivers.errors import RunError
from drivers.sources.base import Block
from edge.config.load import parse_config
from edge.config.sources import scenario_for
from edge.pipeline import Pipeline
from edge.service import Service
from edge.service.status import read_alarms
from edge.store import retention
from edge.store.reader import read_log
from sim import Fault, Simulation

DAY_S = 86400
RATE_HZ = 100
BLOCK_S = 10
SITE = """
[turbine]
name = "endurance"
generator = "synchronous"
pole_pairs = 16
speed_rpm = [12, 18]
[[channel]]
name = "ia"
kind = "current"
input = 1
[[bearing]]
name = "main"
rollers = 8
roller_diameter_mm = 8
pitch_diameter_mm = 33
[[relay]]
name = "alarm"
type = "simulated"
[[relay]]
name = "ok"
type = "simulated"
when = "running"
"""


class FailingAdc:
    """About once an hour it loses samples; about eight times a day it is away for minutes.

    It is also the clock of the service's acquisition: the turbine turns on while that sleeps.
    """

    origin, duration_s = "measured", None

    def __init__(self, scenario, seed):
        self.gaps = self.outages = self.count = 0
        self._simulation = Simulation(scenario)
        self._draw = np.random.default_rng(seed)
        self._back_s = 0.0
        self._file = None
        self._revs = np.zeros(6 * BLOCK_S * RATE_HZ)  # the shaft's true angle, lately

    def monotonic(self):
        return self.count / RATE_HZ

    def sleep(self, seconds):
        self._turn(max(1, round(seconds * RATE_HZ)))

    def open(self):
        if self.monotonic() < self._back_s:
            raise RunError("the ADC is away")
        self._file = os.open(os.devnull, os.O_RDONLY)  # a missing close would show
        return float(RATE_HZ)

    def close(self):
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def read(self):
        chance, lost = self._draw.random() / BLOCK_S, 0
        if chance < 8 / DAY_S:
            self.outages += 1
            self._back_s = self.monotonic() + self._draw.uniform(1, 600)
            raise RunError("the ADC is away")
        if chance < 32 / DAY_S:
            self.gaps += 1
            self._turn(lost := int(self._draw.integers(1, 5 * RATE_HZ)))
        return Block(self._turn(BLOCK_S * RATE_HZ), bool(lost), lost / RATE_HZ)

    def true_revs(self, times_s):
        places = times_s * RATE_HZ - (self.count - len(self._revs))
        return np.interp(places, np.arange(len(self._revs)), self._revs, left=np.nan)

    def _turn(self, count):
        signal = self._simulation.read(count)
        self.count += count
        self._revs = np.concatenate([self._revs[count:], signal.revs])
        return signal.samples


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def run(folder, days, seed):
    config = parse_config(SITE, folder / "site.toml")
    state, onset_s = config.storage.directory, days * DAY_S - 6 * 3600
    fault = Fault("bearing_outer", onset_s=onset_s, size=0.005)
    scenario = scenario_for(config.machine, RATE_HZ, seed=seed, stops_per_day=4, faults=[fault])
    adc, errors_deg, judge = FailingAdc(scenario, seed), [], Pipeline._judge_hop
    due_s = [min(days, 1) * DAY_S]

    def measure_phase(pipeline, lane, hop):
        """The shaft angle turned in a hop, against the truth at the times that the hop claims."""
        if hop.rotation and int(hop.start_s) % 10 == 0:
            error = np.diff(
                hop.rotation.revs[[0, -1]] - adc.true_revs(hop.rotation.times_s[[0, -1]])
            )
            errors_deg.append(360 * config.machine.pole_pairs * abs(error[0]))
        return judge(pipeline, lane, hop)

    def watch(step):
        if step.time_s >= due_s[0] - 0.01:
            due_s[0] += DAY_S
            files = len(os.listdir("/proc/self/fd")) - (adc._file is not None)
            print(
                f"{step.time_s / DAY_S:3.0f} {resident_mb():10.1f} {files:6} "
                f"{threading.active_count():8} {retention.size_bytes(state) / 1e6:9.2f} "
                f"{np.nanmedian(errors_deg):12.4f} {adc.gaps:5} {adc.outages:8}",
                flush=True,
            )
            errors_deg.clear()
        if step.time_s >= days * DAY_S:  # outages included, which a duration would leave out
            service.stop()

    print("day  memory MB  files  threads  state MB  phase error°  gaps  outages")
    with (
        patch("edge.service.acquisition.time", adc),
        patch.object(Pipeline, "_judge_hop", measure_phase),
    ):
        service = Service(config, watch=watch, source=adc)
        service.run()
    with read_log(state) as log:
        logged = sum(spell.times for spell in log.spells("gap"))
        blind_h = sum(spell.duration_s for spell in log.spells("blind")) / 3600
    print(f"{logged} of {adc.gaps + adc.outages} gaps and outages logged; {blind_h:.1f} h blind")
    for alarm in read_alarms(state):
        print(f"{alarm.fault} on {alarm.component}: {alarm.time_s - onset_s:+.0f} s from the onset")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder), arguments.days, arguments.seed)


if __name__ == "__main__":
    main()

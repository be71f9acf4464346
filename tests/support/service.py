"""Sites, findings and running services for tests.

`site(folder, WINDING_FAULT)` writes a config whose simulated turbine raises an alarm in seconds.
`seed_alarms(folder / "state", finding(...))` puts alarms in a log without running anything.
"""

import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np

from drivers.sources.base import Block
from edge.alarms.book import AlarmBook
from edge.findings import Judgement
from edge.service.status import read_status
from edge.store.log import Log
from tests.support.waiting import until

RATE_HZ = 1000
SITE = f"""
[turbine]
name = "WT07"
generator = "synchronous"
pole_pairs = 6
speed_rpm = [360, 780]
rated_current_a = 100

[[channel]]
name = "ia"
kind = "current"
input = 1
[[channel]]
name = "ib"
kind = "current"
input = 2
[[channel]]
name = "ic"
kind = "current"
input = 3

[[relay]]
name = "alarm"
type = "simulated"
[[relay]]
name = "ok"
type = "simulated"
when = "running"

[source]
type = "simulator"
sample_rate_hz = {RATE_HZ}
"""
WINDING_FAULT = '[[source.fault]]\nfault = "stator_winding"\nonset_s = 0\nsize = 0.3\n'
BEARING = (
    '[[bearing]]\nname = "main"\nrollers = 8\nroller_diameter_mm = 8\npitch_diameter_mm = 33\n'
)


def site(folder, more=""):
    """`more` continues the [source] table."""
    path = folder / "site.toml"
    path.write_text(SITE + more, encoding="utf-8")
    return path


def finding(severity="warning", time_s=0.0, fault="bearing_outer", component="main", **fields):
    """A judgement; with severity None, a healthy one."""
    fields = {"detector": "bearing_current", "score": 1.5 if severity else 0.1} | fields
    fields.setdefault("message", "the bearing is damaged; inspect it" if severity else "")
    return Judgement(fault, component, time_s=time_s, severity=severity, **fields)


def seed_alarms(directory, *findings, origin="simulated"):
    book = AlarmBook()
    log = Log(directory, book)
    log.add_events(book.judge(findings, origin))
    assert log.commit()
    log.close()


def relay(status, name):
    return next((r["energised"] for r in status["relays"] if r["name"] == name), None)


@contextmanager
def running(command, config, *arguments, **options):
    """`statorwatch run`, once it answers. Its messages go to run.log beside the config."""
    with (config.parent / "run.log").open("a") as messages:
        process = subprocess.Popen(
            [command, "run", "-c", config, *arguments], stderr=messages, **options
        )

    def answers():
        assert process.poll() is None, (config.parent / "run.log").read_text()
        state = read_status(config.parent / "state")["monitor"]["state"]
        return state not in ("stopped", "not_responding")

    try:
        until(answers)
        yield process
    finally:
        process.send_signal(signal.SIGCONT)
        process.terminate()
        process.wait(60)


class Hardware:
    """A source of three 60 Hz currents that follows a script, one entry for each read.

    An entry is a number of seconds of signal, an exception, a Block, or a function to call.
    `opens` has an entry for each open: a sample rate or an exception. The last one repeats.
    """

    duration_s = None

    def __init__(self, script, opens=(RATE_HZ,), origin="measured"):
        self.origin = origin
        self.unbalance = 0.0
        self.is_open = False
        self.opened_at = []
        self._script = iter(script)
        self._opens = list(opens)
        self._time_s = 0.0
        self._noise = np.random.default_rng(1)

    def open(self):
        assert not self.is_open
        self.opened_at.append(time.monotonic())
        outcome = self._opens.pop(0) if len(self._opens) > 1 else self._opens[0]
        if isinstance(outcome, Exception):
            raise outcome
        self._rate_hz, self.is_open = outcome, True
        return outcome

    def read(self):
        assert self.is_open
        while callable(entry := next(self._script, None)):
            entry()
        if isinstance(entry, Exception):
            raise entry
        return entry if entry is None or isinstance(entry, Block) else Block(self.samples(entry))

    def close(self):
        self.is_open = False

    def samples(self, seconds):
        times_s = self._time_s + np.arange(round(seconds * self._rate_hz)) / self._rate_hz
        self._time_s += seconds
        phase, thirds = 2 * np.pi * 60 * times_s, 2 * np.pi / 3 * np.arange(3)[:, None]
        currents = np.cos(phase - thirds) + self.unbalance * np.cos(phase + thirds)
        return 100 * (currents + 0.002 * self._noise.standard_normal(currents.shape))

    def short_circuit(self):
        self.unbalance = 0.3

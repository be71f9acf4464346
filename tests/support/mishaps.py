"""Sensors fail and speeds are misstated, in any order, while one gross fault follows another."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from edge.alarms.records import Request
from edge.config.load import load_config
from edge.config.sources import simulator_for
from edge.faults import FAULTS
from edge.service import Service
from edge.service.status import submit
from sim import Fault

RPM = 1530
PATIENCE_S = 200  # the `system` relay may take two minutes, after a doubt that takes one
PARTS = {
    "currents": "".join(
        f'[[channel]]\nname="i{n}"\nkind="current"\ninput={n}\n' for n in (1, 2, 3)
    ),
    "tacho": '[[channel]]\nname="tacho"\nkind="speed"\ninput=4\npulses_per_rev={pulses}\n',
    "accelerometer": '[[channel]]\nname="de"\nkind="vibration"\ninput=5\n'
    '[[bearing]]\nname="b"\norders={{outer=3.59,inner=5.41,ball_spin=2.37}}\n'
    "[vibration]\nvelocity_mm_s={{warning=20}}\n",
}
SITES = {
    "direct": (
        'generator="synchronous"\npole_pairs=2\nrated_current_a=100\nspeed_rpm=[900,1700]\n',
        ("currents", "accelerometer"),
    ),
    "cage": (
        'generator="induction"\npole_pairs=2\ngrid_hz=50\nrated_current_a=100\n'
        "speed_rpm=[1505,1545]\n",
        ("currents", "tacho", "accelerometer"),
    ),
    "tacho": ("speed_rpm=[900,1700]\n", ("tacho", "accelerometer")),
    "stated": ("speed_rpm={rpm}\n", ("accelerometer",)),
}
GROSS = {
    "currents": [
        Fault("stator_winding", size=0.25),
        Fault("converter", size=0.3),
        Fault("current_anomaly", size=0.2, order=7.3),
    ],
    "accelerometer": [
        Fault("bearing_outer", size=0.0, impact_m_s2=15),
        Fault("vibration_level", size=30),
    ],
}
FAILURES = {
    "killed": lambda x, rng: 0 * x,
    "frozen": lambda x, rng: 0 * x + 2.5,
    "clipped": lambda x, rng: x.clip(*np.quantile(x, [0.3, 0.7])),
    "detached": lambda x, rng: 0.005 * rng.standard_normal(len(x)),
}
RELAYS = (
    '[[relay]]\nname="system"\ntype="simulated"\nwhen="system"\n'
    '[[relay]]\nname="alarm"\ntype="simulated"\nwhen="warning"\n'
    f"faults={[name for name in FAULTS if name != 'sensor']}\n"
)


class Mishaps(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self._folder = tempfile.TemporaryDirectory()
        self.path = Path(self._folder.name, "site.toml")
        self.faults, self.failed, self.error = [], {}, 1.0
        self.untold = False  # a gross fault has come since the last acknowledgement
        self.runs, self.outcomes, self.last = 0, [], None

    def teardown(self):
        self._folder.cleanup()

    @initialize(site=st.sampled_from(list(SITES)), seed=st.integers(0, 10**6))
    def commission(self, site, seed):
        (self.turbine, self.parts), self.seed = SITES[site], seed
        self.site = site
        self._run(25)

    @rule(data=st.data(), how=st.sampled_from(list(FAILURES)))
    def fail_a_sensor_and_the_machine(self, data, how):
        names = [channel.name for channel in self._config(1.0).channels]
        groups = [[name] for name in names] + [names[:3]] * ("currents" in self.parts)
        self.failed |= dict.fromkeys(data.draw(st.sampled_from(groups)), how)
        self._add_a_fault(data)

    @precondition(lambda self: self.site != "direct")
    @rule(data=st.data(), error=st.sampled_from([0.5, 0.93, 1.05, 2.0]))
    def misstate_the_speed_and_fail(self, data, error):
        self.error = error
        self._add_a_fault(data)

    @rule(data=st.data())
    def acknowledge_and_fail_again(self, data):
        submit(self.path.with_name("state"), Request("acknowledge", "tech"), self.path)
        self.untold = False
        self._add_a_fault(data)

    @precondition(lambda self: self.failed)
    @rule()
    def replace_the_sensors(self):
        for name in self.failed:
            request = Request("repair", "tech", "new", component=name, kind="channel")
            submit(self.path.with_name("state"), request, self.path)
        self.failed = {}
        self._run(PATIENCE_S if self.untold else 15)

    @precondition(lambda self: not (self.faults or self.failed) and self.error == 1)
    @rule()
    def stand_in_a_calm(self):
        self._run(170, stops=[(15, 1000)])

    def _add_a_fault(self, data):
        have = {fault.fault for fault in self.faults}
        left = [f for part in self.parts for f in GROSS.get(part, ()) if f.fault not in have]
        left = [f for f in left if f.fault != "converter" or self.site == "direct"]
        if left:
            fault = data.draw(st.sampled_from(left))
            # Impacts are gross only if they stand out of what the machine already does.
            louder = 1 + sum(f.size for f in self.faults if f.fault == "vibration_level")
            impact_m_s2 = fault.impact_m_s2 and louder * fault.impact_m_s2
            self.faults.append(replace(fault, impact_m_s2=impact_m_s2))
            self.untold = True
        self._run(PATIENCE_S if self.untold else 15)

    def _run(self, duration_s, stops=()):
        self.runs += 1
        true = self._config(1.0)
        # The latest fault comes once the sensors have failed.
        faults = self.faults[:-1] + [replace(f, onset_s=14 * self.untold) for f in self.faults[-1:]]
        source = simulator_for(
            true, faults=faults, seed=self.seed + self.runs, hold_rpm=RPM, stops=stops
        )
        rng, read, done_s = np.random.default_rng(self.runs), source.read, [0.0]

        def spoilt():
            block = read()
            samples = block.samples.copy()
            for row, channel in enumerate(true.channels):
                # It fails while the monitor runs.
                if channel.name in self.failed and done_s[0] >= 12:
                    samples[row] = FAILURES[self.failed[channel.name]](samples[row], rng)
            done_s[0] += samples.shape[1] / true.source.sample_rate_hz
            return replace(block, samples=samples)

        def watch(step):
            self.relays = service.relays.states()
            if step.time_s >= duration_s - 2:
                self.last = [
                    (s["fault"], s["state"], s["reason"]) for s in service.status()["subjects"]
                ]
            if self.untold and step.time_s > 15 and self._is_told():
                service.stop()

        source.read = spoilt
        config = self._config(self.error)
        service = Service(config, fast=True, duration_s=duration_s, watch=watch, source=source)
        service.run()
        if self.untold:
            assert self._is_told(), self.last
            self.outcomes.append("alarm" if self.relays["alarm"] else "system")
        elif not (self.faults or self.failed) and self.error == 1:
            assert self.relays == {"system": True, "alarm": False}, service.status()["alarms"]

    def _is_told(self):
        return self.relays["alarm"] or not self.relays["system"]

    def _config(self, error):
        text = f'[turbine]\nname="t"\n{self.turbine}' + "".join(PARTS[p] for p in self.parts)
        text = text.format(rpm=RPM * error, pulses=4 / error)
        source = '[source]\ntype="simulator"\nsample_rate_hz=4000\n'
        self.path.write_text(text + source + RELAYS)
        return load_config(self.path)

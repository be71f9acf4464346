"""A turbine's whole life as a state machine: faults, people, edits and accidents in any order."""

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from drivers.errors import RunError
from edge.alarms.records import Request
from edge.config.load import load_config
from edge.config.sources import simulator_for
from edge.service import Service
from edge.service.status import read_status, submit
from edge.store.baseline_store import BaselineStore
from sim import Fault
from tests.support.disk import small_disk
from tests.support.service import BEARING, SITE

# By the part that `repaired` is told. Each needs a baseline, or to be seen arriving.
FAULTS = {
    "main": Fault("bearing_outer", onset_s=10, size=0.01),
    "generator": Fault("eccentricity", size=0.05),
    "stator": Fault("stator_winding", onset_s=10, size=0.035),
}
OWNERS = {"bearing_outer": {"main"}, "eccentricity": {"generator"}}
OWNERS["stator_winding"] = {"stator", "generator"}
RUN_S = 130  # enough to learn eccentricity's baseline, and then to call the part sound
QUICK = "[learning]\nminutes_per_point = 0.5\nquarantine_minutes = 0.5\n"


class Life(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self._stack = ExitStack()
        folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        self.disk = self._stack.enter_context(small_disk(folder / "disk"))
        self._stack.enter_context(patch("edge.alarms.book.RECOVERY_S", 15.0))
        self.path, self.state = folder / "site.toml", self.disk.folder / "state"
        self.settings = {"scale": 1.0, "bearing": "main"}
        self.faults = {}  # present in the machine, and whether each has been raised
        self.full = False
        self.runs = 0

    def teardown(self):
        self._stack.close()

    @initialize(part=st.sampled_from(list(FAULTS)))
    def commission_and_fail(self, part):
        self._write_config()
        self._run()
        self.fail(part)

    @rule(part=st.sampled_from(list(FAULTS)))
    def fail(self, part):
        self.faults.setdefault(part, False)
        self._run(60)

    @rule()
    def restart(self):
        self._run()

    @rule(at_s=st.integers(1, 40))
    def kill(self, at_s):
        """The files as they are at one moment of a run are all that a kill leaves."""
        left = self.path.with_name("left")

        def keep(service, step):
            if step.time_s >= at_s and not left.exists():
                shutil.copytree(self.state, left, ignore=shutil.ignore_patterns("*.sock", "*-shm"))
                service.stop()

        self._run(at_s + 2, keep)
        self.disk.free()
        shutil.rmtree(self.state)
        shutil.move(left, self.state)
        if self.full:
            self.disk.fill()

    @rule(action=st.sampled_from(["acknowledge", "shelve"]), running=st.booleans())
    def respond(self, action, running):
        self._request(Request(action, "tech", duration_s=20), running)

    @precondition(lambda self: self.faults)
    @rule(data=st.data(), running=st.booleans())
    def repair(self, data, running):
        part = data.draw(st.sampled_from(sorted(self.faults)))
        mended = {name: self.faults.pop(name) for name in self._mended_with(part)}
        names = [part]
        if part == "main":  # under each name that it has had an alarm by
            alarms = read_status(self.state)["alarms"]
            names = {a["component"] for a in alarms if "bearing" in a["fault"]}
            names |= {self.settings["bearing"]}
        for name in sorted(names):
            if not self._request(Request("repair", "tech", "replaced", component=name), running):
                self.faults |= mended

    @rule(running=st.booleans())
    def replace_a_clamp(self, running):
        self._request(Request("repair", "tech", "new clamp", component="ib"), running)
        self._run()

    @rule(change=st.sampled_from([{"scale": 1.02}, {"bearing": "front"}, {"scale": 1.0}]))
    def edit_the_config(self, change):
        self.settings |= change
        self._write_config()
        self._run()

    @precondition(lambda self: not self.full)
    @rule()
    def reset(self):
        store = BaselineStore(self.state)
        with store.editing():
            store.reset(None)
        self._run()

    @rule()
    def fill_or_free_the_disk(self):
        self.full = not self.full
        self.disk.fill() if self.full else self.disk.free()

    @precondition(lambda self: not self.full)
    @rule(
        pattern=st.sampled_from(["*.db", "*.db-wal", "*.json", "baselines/*.*", "baselines/**/*"]),
        harm=st.sampled_from(["empty", "cut", "remove"]),
    )
    def damage(self, pattern, harm):
        self._run(1)  # the log and its copy are both whole before one of them is harmed
        for path in filter(Path.is_file, list(self.state.glob(pattern))):
            data = path.read_bytes().rstrip(b" ")
            path.write_bytes(data[: len(data) // 2 * (harm == "cut")])
            if harm == "remove":
                path.unlink()
        self.never_healthy()
        self._run()

    @invariant()
    def never_healthy(self):
        if self.runs:
            self._check(read_status(self.state))

    def _check(self, status):
        for part, raised in self.faults.items():
            fault = FAULTS[part].fault
            if raised:
                assert status["machine"]["state"] in ("warning", "alarm"), (fault, status)
                assert any(
                    s["fault"] == fault and s["state"] == "fault" for s in status["subjects"]
                )

    def _mended_with(self, part):
        return [name for name in self.faults if part in OWNERS[FAULTS[name].fault]]

    def _request(self, request, running):
        if running:
            service = Service(self._config(), fast=True, duration_s=4, source=self._source())
            service._control.post(request)
            service.run()
            return True
        try:
            submit(self.state, request, self.path)
        except RunError:
            assert self.full
            return False
        return True

    def _run(self, duration_s=RUN_S, also=lambda service, step: None):
        def watch(step):
            for event in step.events:
                if event.kind == "raised":
                    part = next(name for name in FAULTS if FAULTS[name].fault == event.alarm.fault)
                    assert part in self.faults, f"a sound part raised {event.alarm}"
                    self.faults[part] = True
            if step.events or step.time_s % 10 < 1:
                self._check(service.status())
            also(service, step)

        source = self._source()
        service = Service(
            self._config(), fast=True, duration_s=duration_s, watch=watch, source=source
        )
        service.run()

    def _source(self):
        self.runs += 1
        # A fault that has been raised is there from the first sample of each later run.
        faults = [
            Fault(FAULTS[part].fault, size=FAULTS[part].size) if raised else FAULTS[part]
            for part, raised in self.faults.items()
        ]
        return simulator_for(self._config(), faults=faults, seed=self.runs, hold_rpm=600)

    def _config(self):
        return load_config(self.path)

    def _write_config(self):
        site = SITE.replace("input = 2\n", f"input = 2\nscale = {self.settings['scale']}\n")
        bearing = BEARING.replace("main", self.settings["bearing"])
        self.path.write_text(f'{site}{bearing}{QUICK}[storage]\ndirectory = "disk/state"\n')

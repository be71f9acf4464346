"""One judge of the voltages for each winding: a two-speed generator is two machines."""

from dataclasses import replace
from typing import Any

from edge.baseline.book import Baselines
from edge.dsp.signals import Hop
from edge.methods.base import Setup
from edge.methods.winding.voltages import VoltageJudge

_UNKNOWN = "unknown"


class Judges:
    def __init__(self, setup: Setup) -> None:
        self._machine = machine = setup.machine
        self._unlearned = replace(setup, baselines=Baselines())
        self._judges = {"only": VoltageJudge(setup)} if len(machine.windings) == 1 else {}
        if not self._judges:
            for winding in machine.windings:
                name = f"{winding.pole_pairs}_pole_pairs"
                self._judges[name] = VoltageJudge(setup, f"_{name}")
            self._judges[_UNKNOWN] = VoltageJudge(self._unlearned)
        self._in_use = next(iter(self._judges))

    @property
    def faulty(self) -> bool:
        return any(judge.faulty for judge in self._judges.values())

    def at(self, hop: Hop) -> VoltageJudge:
        """The winding can change only while no current flows."""
        if _UNKNOWN not in self._judges:
            return self._judges[self._in_use]
        name = self._in_use
        if not (hop.track and hop.track.follows):
            name = _UNKNOWN
            if not self._judges[name].faulty:
                self._judges[name] = VoltageJudge(self._unlearned)
        # A finding is followed to its end by the judge that holds its reference.
        if hop.rotation and not (name == _UNKNOWN and self._judges[name].faulty):
            name = f"{self._machine.winding_at(hop.rotation.speed_hz).pole_pairs}_pole_pairs"
        if name != self._in_use:
            self.pause()
        self._in_use = name
        return self._judges[name]

    def pause(self) -> None:
        self._judges[self._in_use].pause()

    def snapshot(self) -> dict[str, Any]:
        return {name: judge.snapshot() for name, judge in self._judges.items()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name in self._judges.keys() & snapshot.keys():
            self._judges[name].restore(snapshot[name])

"""A generator that is reconnected is two machines, each with its own law.

Two windings are told apart by their speeds. Star and delta have one speed, and are told apart by
the magnetising current, which differs threefold. A short hardly changes it.
"""

import math
from dataclasses import replace

from edge.baseline.book import Baselines
from edge.dsp.phasors import Phasors
from edge.dsp.signals import Hop, Track
from edge.methods.base import Setup
from edge.methods.winding import cage
from edge.methods.winding.unbalance import Unbalance
from edge.methods.winding.voltages import ByVoltages, VoltagesState

# The connection that was met first, whichever it is; a cage's other one; and a winding whose
# speed is not known.
_FIRST, _SECOND, _UNKNOWN = "only", "reconnected", "unknown"
# As a log ratio. The load moves the estimate of one connection's magnetising by up to a half.
ANOTHER_CONNECTION = math.log(2)


class ByConnection:
    def __init__(self, setup: Setup) -> None:
        self._machine = machine = setup.machine
        self._unlearned = replace(setup, baselines=Baselines())
        self._each: dict[str, ByVoltages] = {}
        if len(machine.windings) > 1:
            for winding in machine.windings:
                name = f"{winding.pole_pairs}_pole_pairs"
                self._each[name] = ByVoltages(setup, f"_{name}")
            self._each[_UNKNOWN] = ByVoltages(self._unlearned)
        else:
            self._each[_FIRST] = ByVoltages(setup)
            if machine.generator == "induction":
                self._each[_SECOND] = ByVoltages(setup, f"_{_SECOND}")
        self._name = next(iter(self._each))
        self._end_s = math.inf

    @property
    def in_use(self) -> ByVoltages:
        return self._each[self._name]

    @property
    def faulty(self) -> bool:
        return any(one.faulty for one in self._each.values())

    @property
    def state(self) -> dict[str, VoltagesState]:
        return {name: one.state for name, one in self._each.items()}

    @state.setter
    def state(self, state: dict[str, VoltagesState]) -> None:
        for name, one in self._each.items():
            one.state = state.get(name, one.state)
        if second := self._each.get(_SECOND):
            # Since this was saved, `learn` may have begun anew with the other connection.
            first = self._each[_FIRST]
            recent, learned = cage.magnetising(first.recent), cage.magnetising(first.known)
            if recent and learned and _apart(recent, learned) > ANOTHER_CONNECTION:
                first.state, second.state = second.state, first.state

    def pause(self) -> None:
        self.in_use.pause()

    def reconsider(self) -> None:
        for one in self._each.values():
            one.reconsider()

    def update(self, hop: Hop, track: Track) -> Unbalance | None:
        """The connection can change only while no current flows, or unseen."""
        follows = track.follows and math.isclose(hop.start_s, self._end_s)
        if _UNKNOWN in self._each:
            self._use(self._winding(hop, follows))
        elif _SECOND in self._each and hop.phasors and not (follows and self.in_use.settled):
            self._find_connection(hop.phasors)
        for one in self._each.values():
            one.age(max((hop.start_s if one is self.in_use else hop.end_s) - self._end_s, 0.0))
        self._end_s = hop.end_s
        return self.in_use.update(hop, track, hop.phasors)

    def _use(self, name: str) -> None:
        if name != self._name:
            self.pause()
        self._name = name

    def _winding(self, hop: Hop, follows: bool) -> str:
        name = self._name
        if not follows:
            name = _UNKNOWN
            if not self._each[name].faulty:
                self._each[name] = ByVoltages(self._unlearned)
        # A finding is followed to its end by the law that holds its reference.
        if hop.rotation and not (name == _UNKNOWN and self._each[name].faulty):
            name = f"{self._machine.winding_at(hop.rotation.speed_hz).pole_pairs}_pole_pairs"
        return name

    def _find_connection(self, phasors: Phasors) -> None:
        now = cage.magnetising_now(phasors)
        first, second = (cage.magnetising(self._each[name].known) for name in (_FIRST, _SECOND))
        if now and first:
            from_second = _apart(now, second) if second else ANOTHER_CONNECTION
            self._use(_FIRST if _apart(now, first) <= from_second else _SECOND)
        self.in_use.connect(now)
        if self._name == _SECOND and not second:
            gain = cage.DELTA_OVER_STAR if now > first else 1 / cage.DELTA_OVER_STAR
            self.in_use.borrow(self._each[_FIRST], gain)


def _apart(one: float, other: float) -> float:
    return abs(math.log(one / other))

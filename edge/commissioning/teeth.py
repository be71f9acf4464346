"""The teeth of the stages that are known by their ratio, as the gear detector hears them."""

from edge.dsp.signals import Hop
from edge.methods.base import Setup
from edge.methods.gear_vibration.evidence import proposal
from edge.methods.gear_vibration.front_end import FrontEnd


class ToothCounter:
    def __init__(self, setup: Setup) -> None:
        machine = setup.machine
        self._names = [gear.name for gear in machine.gears if not gear.mesh_order]
        self._front_ends = []
        for row in machine.rows("vibration") if self._names else ():
            heard = machine.gears_heard(machine.channels[row])
            if gears := [gear for gear in machine.gears if gear.name in heard]:
                self._front_ends.append(FrontEnd(setup, row, gears))

    def add(self, hop: Hop) -> None:
        for front_end in self._front_ends:
            front_end.update(hop)

    def proposals(self) -> list[str]:
        """One for each stage that a sensor listens to. Sensors that disagree propose nothing."""
        said = []
        for name in self._names:
            stages = [one.stages[name] for one in self._front_ends if name in one.stages]
            words = {proposal(name, stage.heard) for stage in stages} - {""}
            unknown = f'no mesh shows those of "{name}"; try analyze on a longer recording'
            said += [words.pop() if len(words) == 1 else unknown] * bool(stages)
        return said

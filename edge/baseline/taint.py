"""Which baselines would learn a fault as normal if they went on learning while it stands."""

from edge.baseline.spec import Spec
from edge.faults import CURRENTS, FAULTS, LEVEL, SENSOR
from edge.findings import Subject
from edge.machine import Machine
from edge.verdict.parts import is_described


def taints(subject: Subject, spec: Spec, machine: Machine) -> bool:
    fault, component = subject
    currents = [machine.channels[row].name for row in machine.rows("current")]
    sensors = spec.sensors or currents
    if not is_described(machine, subject):  # it may be any of today's parts under its old name
        return fault in (*spec.faults, SENSOR) or LEVEL in spec.faults
    if fault in (SENSOR, LEVEL):
        return component in sensors
    if FAULTS[fault].shakes == "nearby" and component in spec.parts:
        return True  # its harmonics and its level reach all that listens to the part
    if fault in spec.faults:
        return not spec.parts or component in spec.parts
    reached = FAULTS[fault].taints
    if CURRENTS in reached:
        return any(name in sensors for name in currents)
    return any(other in spec.faults for other in reached)

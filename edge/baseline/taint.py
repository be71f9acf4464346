"""Which baselines would learn a fault as normal if they went on learning while it stands."""

from edge.baseline.spec import Spec
from edge.findings import Subject
from edge.machine import Machine
from edge.verdict import is_described

# What a fault raises besides its own indicators, wherever it lies.
_ALSO_RAISES = {
    "gear": ("eccentricity",),  # a damaged pinion on the generator's shaft meshes once a turn
    "eccentricity": ("vibration_level",),
    "rotor_imbalance": ("vibration_level",),
}


def taints(subject: Subject, spec: Spec, machine: Machine) -> bool:
    fault, component = subject
    currents = [machine.channels[row].name for row in machine.rows("current")]
    sensors = spec.sensors or currents
    if fault == "converter":
        return any(name in sensors for name in currents)
    if not is_described(machine, subject):  # it may be any of today's parts under its old name
        return fault in (*spec.faults, "sensor") or "vibration_level" in spec.faults
    if fault in ("sensor", "vibration_level"):
        return component in sensors
    if fault.startswith(("bearing", "gear")) and component in spec.parts:
        return True  # its harmonics and its level reach all that listens to the part
    if fault in spec.faults:
        return not spec.parts or component in spec.parts
    return any(other in spec.faults for other in _ALSO_RAISES.get(fault, ()))

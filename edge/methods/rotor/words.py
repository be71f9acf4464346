"""What a rotor fault's default and published methods both call it, and advise."""

from edge.findings import Subject
from edge.machine import Machine

IMBALANCE = Subject("rotor_imbalance", "rotor")
IMBALANCE_ADVICE = (
    "Inspect the blades for ice, marine growth, water or damage, and check their pitch angles."
)
ASYMMETRY = Subject("rotor_asymmetry", "generator")
NEAR_SYNCHRONOUS = "too near synchronous speed, where the sidebands merge with the fundamental"


def asymmetry_advice(machine: Machine) -> str:
    if machine.generator == "induction":
        return "Check the rotor for broken bars, cracked end rings or unequal phase resistances."
    return "Check the brushes and slip rings, and compare the three rotor phases' resistances."

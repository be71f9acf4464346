"""Turbine physics and fault injection: describe a `Scenario`, then read a `Simulation`."""

from sim.faults import Fault
from sim.plant import Dip, Replay
from sim.scenario import Bearing, Gear, Line, Scenario, Sensor, Turbine, comb
from sim.simulation import Signal, Simulation

__all__ = [
    "Bearing",
    "Dip",
    "Fault",
    "Gear",
    "Line",
    "Replay",
    "Scenario",
    "Sensor",
    "Signal",
    "Simulation",
    "Turbine",
    "comb",
]

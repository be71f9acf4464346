"""Turbine physics and fault injection: describe a `Scenario`, then read a `Simulation`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sim.faults import Fault
    from sim.scenario import Scenario
    from sim.simulation import Simulation

__all__ = ["Fault", "Scenario", "Simulation"]
_MODULES = {"Fault": "sim.faults", "Scenario": "sim.scenario", "Simulation": "sim.simulation"}


def __getattr__(name: str) -> Any:
    """Loaded on use, so that `sim.faults` can be imported without numpy."""
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(_MODULES[name]), name)

"""Simulated machines for tests and studies.

    analysis = analyzed(PAPER, 300, seed=1, faults=[Fault("bearing_outer", onset_s=100)])

Options are the fields of the dataclasses in sim/scenario.py, all in one flat list.
"""

from dataclasses import replace

from drivers.sources.simulator import SimulatorSource
from edge.config.sources import scenario_for
from edge.machine import GENERATOR, Bearing, BearingOrders, Channel, Gear, Machine, Shaft
from sim import Simulation

ONE_CURRENT = (Channel("ia", "current"),)
THREE_CURRENTS = tuple(Channel(name, "current") for name in ("ia", "ib", "ic"))
ACCELEROMETER = Channel("de", "vibration")
TACHO = Channel("tacho", "speed", pulses_per_rev=4)
BEARING_6330 = Bearing("drive end", BearingOrders(3.59, 5.41, 2.37, 0.399))

# Nath et al. (2020). With PAPER_SIGNAL, current is in proportion to speed, as into a resistor.
PAPER = Machine(
    "paper",
    (360, 780),
    ONE_CURRENT,
    "synchronous",
    6,
    bearings=(Bearing("main", BearingOrders.from_geometry(8, 8, 33)),),
)
PAPER_SIGNAL = {"rate_hz": 2000, "noise": 0.02, "least_load": 6 / 13}
DIRECT_DRIVE = Machine(
    "direct drive",
    (9, 16),
    THREE_CURRENTS,
    "synchronous",
    48,
    bearings=(Bearing("main", BearingOrders.from_geometry(30, 80, 1000, 10)),),
)
# Li et al. (2020): 10 to 16 Hz. Simulate it with flow="tide".
TIDAL = Machine("tidal", (75, 120), ONE_CURRENT, "synchronous", 8)
# Brigham et al. (2020): slip and load rise together.
INDUCTION = Machine("induction", (1520, 1600), ONE_CURRENT, "induction", 2, 50)
# Ma et al. (2017): 28.13 Hz.
MA = Machine("Ma", (1687.8, 1687.8), (ACCELEROMETER,), bearings=(BEARING_6330,))

_MIDDLE, _ROTOR = Shaft("planetary", 23 / 97), Shaft("rotor", 23 / 97 / (1 + 89 / 19))
DOUBLY_FED = Machine(
    "doubly-fed",
    (1050, 1800),
    (*THREE_CURRENTS, TACHO),
    "doubly-fed",
    2,
    50,
    gear_ratio=1 / _ROTOR.ratio,
    grid_unbalance_percent=0,
    bearings=(BEARING_6330,),
    gears=(
        Gear("planetary", _ROTOR, _MIDDLE, 89, {"sun": 3 * 89 / 19, "planet": 89 / 35, "ring": 3}),
        Gear("fast", _MIDDLE, GENERATOR, 97, {"wheel": 1.0, "pinion": 97 / 23}),
    ),
)

# Options for a bare sinusoid, to which a test adds the one thing that it examines.
PURE = {
    "harmonics": {},
    "unbalance": 0,
    "shaft_lines": (),
    "rotor_ripple": 0,
    "blade_ripple": 0,
    "residual_asymmetry": 0,
    "mesh_lines": 0,
    "grid_drift_hz": 0,
    "noise": 0,
}


def is_finding(judgement):
    """Whether or not it has been confirmed yet."""
    return bool(judgement.severity or judgement.held)


def with_channels(machine, *channels):
    return replace(machine, channels=channels)


def source(machine, duration_s=None, block_s=2.0, **options):
    return SimulatorSource(scenario_for(machine, **options), duration_s, block_s)


def signal(machine, duration_s, **options):
    """The whole signal at once: `.samples`, and the shaft's true `.speed_hz` and `.revs`."""
    scenario = scenario_for(machine, **options)
    return Simulation(scenario).read(round(duration_s * scenario.rate_hz))


def analyzed(machine, duration_s, options=None, baselines=None, **simulated):
    """The `Analysis` of a simulated recording. `options` and `baselines` are the monitor's."""
    from edge.offline.analysis import analyze  # the simulator's own tests need no detectors

    return analyze(source(machine, duration_s, **simulated), machine, options, baselines)

"""Random gearboxes for the bearing detector: a planetary and a parallel stage, with a bearing on
the planet, the intermediate shaft and the generator, and one sensor that hears them all.

They are built from `Parts`, so they share nothing with the product's simulator.
"""

import numpy as np

from edge.config import turbine
from tests.support.vibration import Parts, judged

RATE_HZ = 8000
SHAFTS = {"planet": "low planet", "middle": "low", "fast": "generator"}


def gearbox(rng):
    sun, planet = int(rng.integers(17, 27)), int(rng.integers(30, 42))
    wheel, pinion = int(rng.integers(55, 80)), int(rng.integers(21, 30))
    gears = [
        turbine.Gear(
            name="low",
            type="planetary",
            sun_teeth=sun,
            planet_teeth=planet,
            ring_teeth=sun + 2 * planet,
            planets=3,
        ),
        turbine.Gear(name="high", input_teeth=wheel, output_teeth=pinion),
    ]
    bearings = [
        turbine.Bearing(
            name=name,
            shaft=shaft,
            rollers=int(rng.integers(9, 17)),
            roller_diameter_mm=rng.uniform(11, 18),
            pitch_diameter_mm=100.0,
        )
        for name, shaft in SHAFTS.items()
    ]
    channels = [
        turbine.Channel(name="case", kind="vibration", input=1),
        turbine.Channel(name="rpm", kind="speed", input=2),
    ]
    site = turbine.Turbine(name="geared", speed_rpm=[1400, 2000])
    return turbine.describe(site, channels, bearings, gears)


def sound(parts, machine):
    """Noise that every shaft modulates, knocks of the slower shafts, and meshes with sidebands."""
    shafts = [machine.rotor.ratio, machine.gears[0].output.ratio, 1.0]
    swell = np.prod([1 + parts.rng.uniform(0, 0.4) * parts.wave(r) for r in shafts], axis=0)
    signal = swell * (parts.noise() + parts.noise((500, 1500)))
    for gear in machine.gears:
        mesh = gear.mesh_order * gear.input.ratio
        swing = 1 + sum(0.15 * parts.wave(r * gear.input.ratio) for r in gear.tooth_orders.values())
        signal += 3 * swing * (parts.wave(mesh) + 0.5 * parts.wave(2 * mesh))
    for ratio in shafts:
        size, hz = parts.rng.choice([0, 5, 20]), parts.rng.uniform(800, 3300)
        signal += size * parts.impacts(ratio, hz, slip=0)
    return signal


def damage(parts, machine, bearing, fault):
    """Impacts of the same power on any shaft. A planet's come and go with the carrier."""
    ratio = bearing.shaft.ratio
    order = bearing.orders.by_fault()[fault] * ratio * parts.rng.uniform(0.99, 1.01)
    through_load = {f"bearing_{bearing.turning}": 1, "bearing_roller": bearing.orders.cage}
    impacts = parts.impacts(
        order, parts.rng.uniform(2000, 3400), through_load.get(fault, 0) * ratio
    )
    if bearing.turning == "outer":
        impacts *= 1 + 0.6 * parts.wave(machine.rotor.ratio)
    return impacts / impacts.std()


def gearbox_case(seed, component=None, fault=None, size=1.0, seconds=20):
    """The analysis of one gearbox whose speed swings by 10 %."""
    machine = gearbox(np.random.default_rng(seed))
    parts = Parts(seed, seconds, swing=0.1, rate_hz=RATE_HZ)
    signal = sound(parts, machine)
    for bearing in machine.bearings:
        if bearing.name == component:
            signal += size * damage(parts, machine, bearing, fault)
    return judged(np.array([signal, 60 * parts.speed_hz]), machine, RATE_HZ)

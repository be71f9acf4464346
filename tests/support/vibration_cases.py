"""Simulated vibration records that tests and studies share. Each is made from a seed."""

from dataclasses import replace

import numpy as np

from edge.machine import Channel
from sim import Fault
from tests.support.simulated import ACCELEROMETER, DOUBLY_FED, MA, TACHO, analyzed
from tests.support.vibration import MA_HZ, RATE_HZ, Parts, judged, rig

MA_RPM = 60 * MA_HZ
VARYING = replace(MA, speed_rpm=(0.85 * MA_RPM, 1.15 * MA_RPM))
REFERENCES = {
    "stated": MA,
    "pulses": replace(VARYING, channels=(ACCELEROMETER, TACHO)),
    "analogue": replace(VARYING, channels=(ACCELEROMETER, Channel("rpm", "speed"))),
    "current": replace(
        VARYING,
        channels=(ACCELEROMETER, Channel("ia", "current")),
        generator="synchronous",
        pole_pairs=2,
    ),
}
GEARED = replace(DOUBLY_FED, channels=(ACCELEROMETER, TACHO))


def swinging(times_s):
    return MA_RPM * (1 + 0.15 * np.sin(2 * np.pi * times_s / 8))


def ma_case(seed, reference="stated", impact_m_s2=4.0, seconds=10, **settings):
    """Both races damaged, under noise that the shaft modulates deeply and a knock every turn."""
    offsets = np.random.default_rng(seed).uniform(-0.015, 0.015, 2)
    faults = [
        Fault(fault, impact_m_s2=impact_m_s2, resonance_hz=hz, order_offset=offset)
        for fault, hz, offset in zip(
            ("bearing_outer", "bearing_inner"), (9000, 3500), offsets, strict=True
        )
    ]
    if reference != "stated":
        settings["hold_rpm"] = swinging
    shaft = {"shaft_modulation": 0.8, "knock_m_s2": 20}
    machine = REFERENCES[reference]
    return analyzed(
        machine, seconds, seed=seed, rate_hz=RATE_HZ, faults=faults, **shaft, **settings
    )


def healthy_case(seed):
    """Machine, speed reference, rate, and the size of each disturbance all change with the seed."""
    rng = np.random.default_rng(seed)
    machine = [*REFERENCES.values(), GEARED][seed % 5]
    settings = {"hold_rpm": MA_RPM * rng.uniform(0.985, 1.015)} if machine is MA else {}
    return analyzed(
        machine,
        10,
        seed=seed,
        rate_hz=rng.choice([12800, 25600, 51200]),
        shaft_modulation=rng.uniform(0, 0.9),
        knock_m_s2=rng.choice([0, 5, 30]),
        mesh_m_s2=rng.choice([1, 5, 30]),
        hum_m_s2=rng.choice([0.02, 0.5, 3]),
        **settings,
    )


def _hum(p, hz, harmonics=7):
    # By Horner's rule, which is far quicker than a cosine for each.
    turn, total = np.exp(2j * np.pi * hz * p.times_s), np.zeros(len(p.times_s), complex)
    phases = np.exp(2j * np.pi * p.rng.random(harmonics))
    for k in range(harmonics, 0, -1):
        total += phases[k - 1] / k
        total *= turn
    return total.real


def _spikes(p, hz):
    return p.ring(np.arange(0, p.times_s[-1], 1 / hz), 1.0, 4000, 2e-4)


def _rattles(p, count=50):
    return p.ring(p.rng.uniform(0, p.times_s[-1], count), p.rng.standard_normal(count), 2500)


def _mesh(p, order, sideband_order):
    swing = 1 + 0.5 * p.wave(sideband_order) + 0.3 * p.wave(2 * sideband_order)
    return swing * (p.wave(order) + 0.5 * p.wave(2 * order))


# What is not a bearing fault. At Ma's speed the outer race's line is 1 % from twice the mains.
IMPOSTORS = {
    "healthy": lambda p: p.healthy(),
    "white noise": lambda p: p.noise(),
    "hum alone": lambda p: _hum(p, 50) + 0.01 * p.noise(),
    "hum of many harmonics": lambda p: _hum(p, 50.03, 120) + 0.003 * p.noise(),
    "even harmonics of the mains": lambda p: _hum(p, 100, 40) + 0.01 * p.noise(),
    "hum on a running machine": lambda p: p.healthy() + 10 * _hum(p, 49.96, 30),
    "magnetic buzz": lambda p: p.noise() * (1 + 0.9 * p.tone(100)),
    "rectifier spikes": lambda p: p.healthy() + 30 * _spikes(p, 100),
    "converter tones": lambda p: (
        p.healthy() + sum(5 * p.tone(4000 + 100 * k) for k in (-4, -2, -1, 1, 2, 4))
    ),
    "one pure tone": lambda p: p.tone(1234.5) + 1e-4 * p.noise(),
    "a loud tone over noise": lambda p: 100 * p.tone(p.rng.uniform(500, 9000)) + p.noise(),
    "loud mesh": lambda p: 30 * _mesh(p, 97.3, 1) + p.noise(),
    "mesh with sidebands at a fault's order": lambda p: 10 * _mesh(p, 83, 3.59) + p.noise(),
    "a slow mesh at a fault's order": lambda p: (
        sum(10 * p.wave(3.6 * k) / k for k in range(1, 7)) + p.noise()
    ),
    "a knock each turn": lambda p: p.healthy() + 30 * p.impacts(1, 4000, slip=0),
    "a knock every second turn": lambda p: p.healthy() + 30 * p.impacts(0.5, 4000, slip=0),
    "a knock every third turn": lambda p: p.healthy() + 30 * p.impacts(1 / 3, 4000, slip=0),
    "a slower shaft's broken tooth": lambda p: p.noise() + 30 * p.impacts(0.718, 4000, slip=0),
    "rattling sensor": lambda p: 0.3 * p.healthy() + 40 * _rattles(p),
    "sensor that lifts off": lambda p: np.maximum(p.healthy(), -1) + 0.05 * p.noise(),
    "saturated sensor": lambda p: np.clip(p.healthy(), -1, 1),
    "lightly clipped mesh": lambda p: np.clip(10 * _mesh(p, 23, 1) + p.noise(), -22, 22),
    "cable that cuts out": lambda p: p.healthy() * (p.tone(0.7) > -0.5),
}


def impostor_case(name, seed, swing=0.0):
    """Speed is measured if it swings. Otherwise it is stated, for odd seeds 1.3 % off."""
    if swing:
        parts = Parts(seed, swing=swing)
        samples = np.array([IMPOSTORS[name](parts), 60 * parts.speed_hz])
        return judged(samples, REFERENCES["analogue"])
    stated_rpm = MA_RPM * (1, 1.013, 1, 0.987)[seed % 4]
    return judged(IMPOSTORS[name](Parts(seed)), rig(stated_rpm))

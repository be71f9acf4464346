"""Random machines, grids and winds for the physical model. A seed gives one site.

    site = draw(7, "doubly-fed", voltages=False)
    short = Fault("stator_winding", onset_s=1500, turns=0.01)
    analysis = analyzed(site.machine, 1800, **site.options, faults=[short])

`voltages` and `tachometer` change only what is measured: the seed's turbine stays the same.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.machine import GENERATOR, Bearing, BearingOrders, Channel, Gear, Machine, Shaft
from edge.pipeline import Pipeline
from tests.support.simulated import THREE_CURRENTS, is_finding, source

KINDS = ("doubly-fed", "cage", "direct-drive", "near-synchronous", "two-speed", "diode", "tidal")
ALL_KINDS = (*KINDS, "star-delta")  # seeds take only KINDS in turn
PHASE_VOLTAGES = tuple(Channel(name, "voltage") for name in ("va", "vb", "vc"))
LINE_VOLTAGES = tuple(Channel(n, "voltage", line_to_line=True) for n in ("vab", "vbc", "vca"))
BOUND_PERCENT = 2.0  # the most unbalance that any of these grids shows


@dataclass(frozen=True)
class Site:
    kind: str
    machine: Machine
    options: dict  # for `source`, `signal` and `analyzed` of support.simulated


def draw(seed, kind=None, voltages=True, tachometer=None):
    """Seeds take the kinds in turn. Each machine is described by its nameplate alone."""
    kind = kind or KINDS[seed % len(KINDS)]
    rng = np.random.default_rng([seed, ALL_KINDS.index(kind)])
    machine = _machine(rng, kind)
    options = {"model": "physical", "seed": seed}
    for part in (_flow, _rotor, _generator, _grid, _recorder):
        options |= part(rng, kind)
    if kind == "near-synchronous":
        # The torque law makes the speed's share of its top equal to the wind's share of rated.
        synchronous_rpm = 60 * machine.grid_hz / machine.pole_pairs
        options |= {"flow_m_s": 11 * synchronous_rpm / machine.speed_rpm[1], "weather": 0.01}
        options |= {"turbulence": rng.uniform(0.02, 0.08), "gusts_per_hour": 1}
    if kind == "star-delta":
        options |= {"star_delta": True, **_spells(rng)}

    channels = THREE_CURRENTS
    probes = LINE_VOLTAGES if rng.random() < 0.5 else PHASE_VOLTAGES
    tacho = Channel("tacho", "speed", pulses_per_rev=_pick(rng, 1, 2, 4, 8, None))
    if tachometer is None:
        tachometer = machine.grid_tied and rng.random() < 0.5
    channels += (probes if voltages else ()) + ((tacho,) if tachometer else ())
    return Site(kind, replace(machine, channels=channels), options)


def findings(site, hours):
    """All that the service's pipeline finds, whether or not it is confirmed."""
    feed = source(site.machine, hours * 3600, 10, **site.options)
    learning = Baselines(Policy("unattended"))
    pipeline = Pipeline(site.machine, feed.open(), None, learning, live=True)
    said = (judgement for block in iter(feed.read, None) for judgement in pipeline.feed(block))
    return [judgement for judgement in said if is_finding(judgement)]


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _spread(rng, low, high):
    """Even on a logarithmic scale."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _bearing(rng, name, rollers, shaft=GENERATOR):
    count = int(rng.integers(*rollers))
    filled = rng.uniform(0.55, 0.85)  # the share of the pitch circle that the rollers take
    orders = BearingOrders.from_geometry(count, filled * math.pi / count, 1, rng.uniform(0, 15))
    return Bearing(name, orders, shaft)


def _machine(rng, kind):
    if kind in ("direct-drive", "diode", "tidal"):
        top_rpm, pole_pairs, rollers, amperes = {
            "direct-drive": ((12, 22), (36, 80), (22, 40), (800, 3000)),
            "diode": ((200, 700), (4, 12), (8, 14), (10, 60)),
            "tidal": ((60, 150), (6, 20), (12, 22), (30, 400)),
        }[kind]
        top = rng.uniform(*top_rpm)
        return Machine(
            kind,
            (top * rng.uniform(0.45, 0.6), top),
            (),
            "synchronous",
            int(rng.integers(*pole_pairs)),
            rated_current_a=rng.uniform(*amperes),
            bearings=(_bearing(rng, "main", rollers),),
        )
    grid_hz, pole_pairs = _pick(rng, 50, 50, 60), 2 if kind == "two-speed" else _pick(rng, 2, 2, 3)
    synchronous = 60 * grid_hz / pole_pairs
    cage, bands = kind in ("cage", "two-speed", "star-delta"), ()
    speed_rpm = synchronous * rng.uniform(0.65, 0.75), synchronous * rng.uniform(1.15, 1.3)
    if cage:
        speed_rpm = synchronous, synchronous * (1 + rng.uniform(0.007, 0.02))
    if kind == "two-speed":
        slow = 2 / 3 * synchronous
        bands = (slow, slow * (1 + rng.uniform(0.008, 0.02))), speed_rpm
        speed_rpm = slow, speed_rpm[1]
    gears = _gearbox(rng)
    rotor = gears[0].input
    return Machine(
        kind,
        speed_rpm,
        (),
        "induction" if cage else "doubly-fed",
        pole_pairs,
        grid_hz,
        rated_current_a=rng.uniform(400, 3000),
        gear_ratio=1 / rotor.ratio,
        bearings=(_bearing(rng, "drive end", (8, 15)), _bearing(rng, "main", (20, 32), rotor)),
        gears=gears,
        speed_bands_rpm=bands,
    )


def _gearbox(rng):
    """A planetary stage and two parallel ones, from the rotor to the generator."""
    gears, output = [], GENERATOR
    for name in ("fast", "middle"):
        wheel, pinion = int(rng.integers(75, 110)), int(rng.integers(21, 30))
        shaft = Shaft(f"before {name}", output.ratio * pinion / wheel)
        gears.insert(0, Gear(name, shaft, output, wheel, {"wheel": 1.0, "pinion": wheel / pinion}))
        output = shaft
    sun, planet = int(rng.integers(18, 25)), int(rng.integers(30, 42))
    ring = sun + 2 * planet
    rotor = Shaft("rotor", output.ratio / (1 + ring / sun))
    teeth = {"sun": 3 * ring / sun, "planet": ring / planet, "ring": 3}
    return (Gear("planetary", rotor, output, ring, teeth), *gears)


def _flow(rng, kind):
    tide = kind == "tidal"
    return {
        "flow": "tide" if tide else "wind",
        "flow_m_s": rng.uniform(1.8, 3.0) if tide else rng.uniform(5, 14),
        "turbulence": rng.uniform(0.08, 0.2),
        "weather": 0.0 if tide else rng.uniform(0.05, 0.25),
        "waves": rng.uniform(0.02, 0.1) if tide or rng.random() < 0.25 else 0.0,
        "wave_period_s": rng.uniform(5, 12),
        "stops_per_day": _pick(rng, 0, 4, 12),
    }


def _spells(rng):
    """Light and fresh winds in turn, of 10 to 30 minutes each, for two days."""
    ranges = [(4.8, 6), (7.5, 12)][:: _pick(rng, 1, -1)]
    first, *flows = (rng.uniform(*ranges[spell % 2]) for spell in range(150))
    changes = zip(np.cumsum(rng.uniform(600, 1800, len(flows))).tolist(), flows, strict=True)
    return {"flow_m_s": first, "flow_changes": tuple(changes), "weather": rng.uniform(0.02, 0.08)}


def _rotor(rng, kind):
    small = kind in ("diode", "tidal")
    return {
        "inertia_s": rng.uniform(0.7, 2) if small else rng.uniform(2.5, 5),
        "torsion_hz": rng.uniform(1.2, 3.5),
        "torsion_damping": rng.uniform(0.02, 0.08),
        "generator_inertia": rng.uniform(0.08, 0.2),
        "blade_torque": rng.uniform(0.01, 0.06),
        "imbalance_torque": rng.uniform(0.001, 0.006),
        "mesh_torque": rng.uniform(0.003, 0.02),
    }


def _generator(rng, kind):
    passive = kind == "diode" or (kind == "tidal" and rng.random() < 0.5)
    grid_tied = kind not in ("direct-drive", "diode", "tidal")
    return {
        "resistance": rng.uniform(0.006, 0.02) if grid_tied else rng.uniform(0.015, 0.05),
        "leakage": rng.uniform(0.15, 0.22),
        "magnetising": rng.uniform(2.8, 4.2),
        "saturation": rng.uniform(0.0, 0.5),
        "reactance": rng.uniform(0.2, 0.45) if passive else rng.uniform(0.3, 0.8),
        "unbalance": rng.uniform(0.001, 0.007),
        "third_harmonic": _spread(rng, 0.0003, 0.0025),
        "shaft_lines": tuple(_spread(rng, 0.3 * s, 2 * s) for s in (0.003, 0.001, 0.0005)),
        "residual_asymmetry": rng.uniform(0.005, 0.04),
        "belt_lines": _spread(rng, 0.15, 1),
        "rotor_slots": _pick(rng, 28, 40, 44, 58),
        "converter": "diode" if passive else "active",
        "control_hz": _spread(rng, 30, 150) if grid_tied else _spread(rng, 60, 400),
        "integral_hz": _spread(rng, 1, 8) if grid_tied else _spread(rng, 2, 60),
        "dead_time": _spread(rng, 0.003, 0.025),
        "reactive": rng.uniform(-0.1, 0.1) * grid_tied,
        "reactive_steps_per_hour": rng.uniform(0.5, 4) * grid_tied,
        "reversed_order": bool(rng.random() < 0.2),
    }


def _grid(rng, kind):
    harmonics = {-5: 0.03, 7: 0.02, -11: 0.008, 13: 0.006, 3: 0.002, -3: 0.002}
    return {
        "grid_unbalance": rng.uniform(0.001, 0.018),
        "grid_unbalance_deg": rng.uniform(0, 360),
        "grid_unbalance_wander": rng.uniform(0.001, 0.005),
        "grid_unbalance_step": rng.uniform(0.002, 0.008),
        "grid_steps_per_hour": rng.uniform(0.5, 6),
        "grid_unbalance_limit": BOUND_PERCENT / 100,
        "grid_voltage_wander": rng.uniform(0.005, 0.02),
        "grid_harmonics": {n: most * _spread(rng, 0.1, 1) for n, most in harmonics.items()},
        "grid_reactance": _spread(rng, 0.01, 0.1),
        "grid_drift_hz": rng.uniform(0.01, 0.04),
        "dips_per_hour": rng.uniform(0.5, 4),
    }


def _recorder(rng, kind):
    return {
        "rate_hz": _pick(rng, 2000, 2500, 3000),
        "noise": _spread(rng, 0.001, 0.008),
        "offset": rng.uniform(-0.005, 0.005),
        "gain_error": rng.uniform(-0.01, 0.01),
        "phase_error_deg": rng.uniform(-0.5, 0.5),
        "voltage_gain_error": rng.uniform(-0.005, 0.005),
        "voltage_phase_error_deg": rng.uniform(-0.2, 0.2),
        "gain_drift": rng.uniform(0, 0.002),
        "offset_drift": rng.uniform(0, 0.003),
        "ac_coupled_hz": _pick(rng, 0.0, 0.0, 0.5),
        "adc_bits": _pick(rng, 12, 16, 24),
        "full_scale": rng.uniform(2, 3),
    }

"""Sites whose service stopped with alarms open and their faults still seen, for each detector."""

import json
import re
import shutil
from typing import NamedTuple

from edge.config.load import load_config
from edge.service import Service
from tests.releases.offer import command
from tests.releases.sites import BEARING, CURRENTS, learn, site

FAULT = "[[source.fault]]"
SOURCE = '[source]\ntype = "simulator"\nseed = 1\n'
DIRECT = f"""
[turbine]
name = "Direct"
generator = "synchronous"
pole_pairs = 6
speed_rpm = [360, 780]
rated_current_a = 100
{SOURCE}sample_rate_hz = 1000
hold_rpm = 700
{CURRENTS}"""
INDUCTION = """
[turbine]
name = "Induction"
generator = "induction"
pole_pairs = 2
grid_hz = 50
speed_rpm = [1520, 1560]
rated_current_a = 100
"""
ON_GRID = f"{INDUCTION}{SOURCE}sample_rate_hz = 2000\nhold_rpm = 1540\nhold_load = 0.8\n{CURRENTS}"
VOLTAGES = "".join(
    f'[[channel]]\nname = "v{n}"\nkind = "voltage"\ninput = {n + 3}\n' for n in (1, 2, 3)
)
GEAR = '[[gear]]\nname = "fast"\ninput_teeth = 61\noutput_teeth = 17\n'
ACCELEROMETER = '[[channel]]\nname = "de"\nkind = "vibration"\ninput = 1\n'
SHAKING = f"""
[turbine]
name = "Shaking"
speed_rpm = 1800
{SOURCE}sample_rate_hz = 8000
{ACCELEROMETER}"""
TWO_SOURCES = f"""
[turbine]
name = "Two sources"
generator = "synchronous"
pole_pairs = 3
speed_rpm = [900, 1800]
rated_current_a = 100
[[source]]
name = "currents"
type = "simulator"
sample_rate_hz = 1000
[[source]]
name = "vibration"
type = "simulator"
sample_rate_hz = 8000
seed = 1
{BEARING}""" + re.sub(
    r'kind = "(current|vibration)"\n',
    lambda kind: f'{kind[0]}source = "{kind[1].replace("current", "currents")}"\n',
    CURRENTS + ACCELEROMETER,
)


class Case(NamedTuple):
    text: str
    faults: list[dict]  # the keys of each [[source.fault]]
    detectors: set[str]  # that see them, and no others
    run_s: float
    learn_s: float = 0.0


CASES = {
    "sensor": Case(DIRECT, [{"fault": "sensor", "component": "i2"}], {"sensors"}, 15),
    "converter": Case(DIRECT, [{"fault": "converter", "size": 0.6}], {"converter"}, 15),
    # Too small to find but by its arrival, so only the saved evidence knows of it.
    "winding-sudden": Case(
        DIRECT, [{"fault": "stator_winding", "size": 0.03, "onset_s": 60}], {"winding"}, 80
    ),
    "winding-voltages": Case(
        ON_GRID + VOLTAGES, [{"fault": "stator_winding", "size": 0.03}], {"winding"}, 30, 90
    ),
    "winding-synchronous-voltages": Case(
        DIRECT.replace("seed", 'model = "physical"\nseed') + VOLTAGES,
        [{"fault": "stator_winding", "turns": 0.05}],
        {"winding"},
        30,
        90,
    ),
    "direct": Case(
        DIRECT + BEARING,
        [{"fault": "bearing_outer"}, {"fault": "eccentricity"}],
        {"bearing_current", "eccentricity"},
        60,
        120,
    ),
    "imbalance": Case(DIRECT, [{"fault": "rotor_imbalance"}], {"imbalance"}, 60, 120),
    "geared": Case(
        ON_GRID + GEAR,
        [
            {"fault": "rotor_asymmetry"},
            {"fault": "gear"},
            {"fault": "stator_winding", "size": 0.06},
        ],
        {"asymmetry", "gear", "winding"},
        90,
        120,
    ),
    "bearing-vibration": Case(
        SHAKING + BEARING,
        [{"fault": "bearing_outer", "impact_m_s2": 3}],
        {"bearing_vibration"},
        40,
        40,
    ),
    "gear-vibration": Case(
        SHAKING + GEAR,
        [{"fault": "gear", "wheel": "wheel", "impact_m_s2": 10}],
        {"gear_vibration"},
        30,
        40,
    ),
    "level-limit": Case(
        SHAKING + "[vibration]\nacceleration_m_s2 = { warning = 3 }\n",
        [{"fault": "vibration_level"}],
        {"vibration_level"},
        60,
    ),
    "level-growth": Case(SHAKING, [{"fault": "vibration_level"}], {"vibration_level"}, 140, 40),
    "two-sources": Case(
        TWO_SOURCES,
        [{"fault": "bearing_outer", "size": 0.01, "impact_m_s2": 3}],
        {"bearing_current", "bearing_vibration"},
        100,
    ),
}


def write(folder):
    """For each site, its open alarms."""
    return {
        f"alarms/{name}": _write(folder / "alarms" / name, case) for name, case in CASES.items()
    }


def _write(folder, case):
    tables = (
        FAULT + "".join(f"\n{key} = {json.dumps(value)}" for key, value in fault.items()) + "\n"
        for fault in case.faults
    )
    config = site(folder, case.text + "".join(tables))
    if case.learn_s:
        learn(config, case.learn_s)
    Service(config, fast=True, duration_s=case.run_s).run()
    shutil.rmtree(config.storage.directory / "captures", ignore_errors=True)
    left = alarms(config)
    assert len(left) == len(case.faults), left
    assert {name for alarm in left for name in alarm["seen_by"]} == case.detectors, left
    return left


def alarms(config):
    keys = "id", "fault", "component", "state", "seen_by", "returns", "held"
    listed = json.loads(command("alarms", "-c", config.path, "--json"))
    return [{key: alarm[key] for key in keys} for alarm in sorted(listed, key=lambda a: a["id"])]


def next_start(folder, to, faulty):
    """The config of a copy of a site, with other noise, and its faults gone or there at once."""
    path = shutil.copytree(folder, to) / "site.toml"
    text = path.read_text().replace("seed = 1", "seed = 2")
    path.write_text(re.sub("onset_s.*", "", text) if faulty else text.partition(FAULT)[0])
    return load_config(path)

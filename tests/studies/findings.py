"""What the monitor finds, and when, on every measured record and on seeded simulated machines.

python tests/studies/findings.py record OUT.jsonl [--only SUBSTRING]
python tests/studies/findings.py compare BEFORE.jsonl AFTER.jsonl

Record before and after a change, and compare. Only configs, the command and the names in
docs/python.md are used, so with PYTHONPATH set to another release's tree this records that release.
A healthy record is never judged against a baseline that holds it.
"""

import argparse
import csv
import io
import json
import logging
import os
import re
import sys
import tempfile
import time
import tomllib
from collections import defaultdict
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from functools import cache, partial
from importlib.metadata import entry_points
from pathlib import Path

# As in the command; it must be set before numpy is loaded.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import scipy.io

SHARED = Path(__file__).resolve().parents[3] / "shared"
RECORDS, FAILING = SHARED / "recordings", SHARED / "failing"
G_M_S2 = 9.81
STATORWATCH = entry_points(group="console_scripts")["statorwatch"]


# Running one case


def command(*arguments):
    """What `statorwatch` prints, and its errors. It runs in this process, to save the imports."""
    out, errors = io.StringIO(), io.StringIO()
    sys.argv = ["statorwatch", *map(str, arguments)]
    with redirect_stdout(out), redirect_stderr(errors), suppress(SystemExit):
        STATORWATCH.load()()
    return out.getvalue(), errors.getvalue().strip()


def new_folder():
    return Path(tempfile.mkdtemp(dir=Path.cwd()))


@cache
def site(text, healthy=()):
    """The path of this config, in a folder where it has learned the `healthy` recordings."""
    path = new_folder() / "site.toml"
    path.write_text(text)
    if healthy:
        command("learn", "-c", path, *healthy)
    return path


def brief(finding):
    keys = ("fault", "component", "severity", "detector")
    return {key: finding[key] for key in keys} | {"time_s": round(finding["time_s"], 2)}


def suspected(suspicions):
    return sorted({f"{one['fault']} ({one['component']})" for one in suspicions})


def analyzed(config, *recordings):
    out, errors = command("analyze", "--json", "-c", config, *recordings)
    if not out:
        return {"verdict": "refused", "reason": errors, "findings": []}
    result = json.loads(out)
    return {
        "verdict": result["verdict"],
        "coverage": result["coverage"],
        "reason": result["reason"],
        "findings": [brief(finding) for finding in result["findings"]],
        "suspicions": suspected(result["suspicions"]),
    }


def judged(text, recording, healthy=(), healthy_text=None):
    """`healthy_text` is the config of the healthy recordings, if their speed or scale differs."""
    config = site(healthy_text or text, tuple(healthy)).with_name("judged.toml")
    config.write_text(text)
    return analyzed(config, recording)


def logged(directory):
    """Each alarm at its worst, timed when it was raised, and every event in the log."""
    from edge.store.reader import read_log

    with read_log(directory) as log:
        events = log.events()
    alarms = {event.alarm.id: event.alarm for event in events}
    return {
        "findings": [brief(vars(alarm)) for alarm in alarms.values()],
        "events": [
            [e.kind, e.alarm.fault, e.alarm.component, e.alarm.severity, round(e.clock_s, 2)]
            for e in events
        ],
    }


def served(config_path):
    from edge.config.load import load_config
    from edge.service import Service

    config, last = load_config(config_path), {}
    # With a watcher the loop looks once in each second of signal, whatever the computer's speed.
    service = Service(config, fast=True, watch=lambda _: last.update(service.status()["machine"]))
    service.run()
    return {"verdict": last["state"], "coverage": last["coverage"]} | logged(
        config.storage.directory
    )


# Configs


def table(header, **keys):
    def value(one):
        if isinstance(one, dict):
            return "{ " + ", ".join(f"{key} = {value(v)}" for key, v in one.items()) + " }"
        return json.dumps(one)

    lines = [f"{key} = {value(one)}" for key, one in keys.items() if one is not None]
    return "\n".join([header, *lines, "\n"])


def turbine(speed_rpm, generator=None, pole_pairs=None, grid_hz=None, **keys):
    keys |= {"generator": generator, "pole_pairs": pole_pairs, "grid_hz": grid_hz}
    keys["grid_unbalance_percent"] = 0 if grid_hz else None
    return table("[turbine]", name="T", speed_rpm=speed_rpm, **keys)


def channels(kind, inputs, **keys):
    return "".join(
        table("[[channel]]", name=f"{kind} {number}", kind=kind, input=one, **keys)
        for number, one in enumerate(inputs, start=1)
    )


def bearing(outer, inner, ball_spin):
    orders = {"outer": outer, "inner": inner, "ball_spin": ball_spin}
    return table("[[bearing]]", name="b", orders=orders)


def stage(name, input_teeth, output_teeth):
    return table("[[gear]]", name=name, input_teeth=input_teeth, output_teeth=output_teeth)


def file_rate(rate_hz):
    return table("[source]", sample_rate_hz=rate_hz)


def rig(speed_rpm, orders, inputs=(1,), scale=None):
    return turbine(speed_rpm) + channels("vibration", inputs, scale=scale) + bearing(*orders)


CURRENTS = channels("current", (1, 2, 3))
BEARING_6330 = bearing(3.59, 5.41, 2.37)


# Measured records. Each function yields (name, a function that gives the result).


def alone_and_taught(records, healthy):
    """`records` maps each path to its config."""
    for path, text in records.items():
        name = f"{path.parent.name}/{path.name}"
        yield f"{name} alone", partial(judged, text, path)
        if lessons := [other for other in healthy if other != path]:
            yield f"{name} baseline", partial(judged, text, path, lessons)


def files(pattern):
    return sorted(RECORDS.glob(pattern))


def current_records():
    def doubly_fed(path):
        rpm = int(re.search(r"(\d+)rpm", path.name)[1])
        return turbine(rpm, "doubly-fed", 2, 50) + CURRENTS + BEARING_6330

    for path in files("dfig/*"):
        lessons = [other for other in files("dfig/h_1350*000w*") if other != path]
        yield f"dfig/{path.name} alone", partial(judged, doubly_fed(path), path)
        taught = partial(judged, doubly_fed(path), path, lessons, doubly_fed(lessons[0]))
        yield f"dfig/{path.name} baseline", taught

    cage = turbine(1795, "induction", 2, 60) + CURRENTS + file_rate(1000)
    yield from alone_and_taught(
        dict.fromkeys(files("cage_motor/*.csv"), cage), files("cage_motor/SC_HLT*")
    )
    phases = channels("current", ("19-Ia_gen", "21-Ib_gen", "23-Ic_gen"))
    generator = turbine(1800, "synchronous", 2) + phases
    yield from alone_and_taught(dict.fromkeys(files("synchronous/*.csv"), generator), [])
    shaft = turbine(750, "induction", 4, 50) + channels("current", ["high_res"]) + file_rate(12800)
    yield from alone_and_taught(
        dict.fromkeys(files("misalignment/*.csv"), shaft), files("misalignment/DAQ_1_*")
    )
    for path in files("inverter/*.csv"):
        yield f"inverter/{path.name} looped", partial(last_cycle_looped, path)


def last_cycle_looped(path):
    """The inverter's records last 0.13 s, which is too short to judge."""
    _, ia, ib, turns = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    start, end = np.flatnonzero(np.diff(turns) < -0.5)[-2:]
    cycle = np.column_stack([ia, ib, -ia - ib])[start:end]
    looped = new_folder() / "looped.csv"
    np.savetxt(looped, np.tile(cycle, (50_000 // len(cycle), 1)), "%.5f", ",")
    rpm = 60 * 10_000 / len(cycle)
    return judged(turbine(rpm, "synchronous", 1) + CURRENTS + file_rate(10_000), looped)


def listed(name):
    with open(RECORDS / name, newline="") as file:
        return list(csv.DictReader(file))


def row_config(row):
    """The config for a row of vibration.csv or more_vibration.csv."""
    orders = [float(row[key]) for key in ("outer", "inner", "ball_spin")]
    one = row.get("input", "1")
    gearbox = row["file"].startswith("gearbox")
    inputs = (1, 2) if gearbox else [int(one) if one.isdigit() else one]
    text = rig(float(row["speed_rpm"]), orders, inputs, float(row.get("scale", 1)))
    gears = stage("slow", 64, 48) + stage("fast", 80, 32) if gearbox else ""
    return text + gears + file_rate(float(row["sample_rate_hz"]))


def same_machine(row, other):
    rigs = [one["file"].split("/")[0] for one in (row, other)]
    if rigs == ["ims", "ims"]:  # each column is another bearing, and each year another run
        return row["input"] == other["input"] and row["file"][:8] == other["file"][:8]
    return rigs[0] == rigs[1] and abs(float(row["speed_rpm"]) / float(other["speed_rpm"]) - 1) < 0.1


def vibration_records():
    rows = listed("vibration.csv") + listed("more_vibration.csv")
    for row in rows:
        name = f"{row['file']} {row.get('input', '')}".strip()
        alone = partial(judged, row_config(row), RECORDS / row["file"])
        yield f"{name} alone", alone
        healthy = [r for r in rows if r["label"] == "healthy" and r is not row]
        if lesson := next((r for r in healthy if same_machine(row, r)), None):
            yield f"{name} baseline", partial(alone, [RECORDS / lesson["file"]], row_config(lesson))

    hours = files("ims_run/*.wav")
    ims = rig(2000, (7.0921, 8.9079, 4.1975), scale=6 * G_M_S2)
    thinned = sorted({*hours[16::6], *hours[82:94], *hours[-3:]})
    yield from alone_and_taught(dict.fromkeys(thinned, ims), hours[:16])

    for first in files("femto/*_005.wav"):
        run = files(f"femto/{first.stem[:-4]}_*.wav")
        rpm = {"1": 1800, "2": 1650, "3": 1500}[first.stem[7]]
        femto = rig(rpm, (5.6113, 7.3887, 3.5888), scale=50 * G_M_S2)
        yield from alone_and_taught(dict.fromkeys(run, femto), run[:2])

    for path in files("turbine/*.mat"):
        yield f"turbine/{path.name} alone", partial(wind_turbine, path)

    small = rig(1800, (3.048, 4.950, 1.992), (1, 2, 3), G_M_S2 / 0.02)
    for path in files("spectraquest/*.csv"):
        yield f"spectraquest/{path.name} as published", partial(judged, small, path)
        yield f"spectraquest/{path.name} alone", partial(trimmed_and_judged, small, path)
        if "GoB_GS_BaLo" not in path.name:
            lessons = files("spectraquest/*GoB_GS_BaLo*")
            taught = partial(trimmed_and_judged, small, path, lessons)
            yield f"spectraquest/{path.name} baseline", taught


def wind_turbine(path):
    """The speed is the mean of the tachometer's, which gives two pulses a turn."""
    pulses_s = scipy.io.loadmat(path)["tach"].ravel()
    rpm = round(30 / float(np.diff(pulses_s).mean()), 1)
    return judged(rig(rpm, (6.72, 9.46, 2.87), ["vibration"], G_M_S2) + file_rate(97_656), path)


def trimmed_and_judged(text, path, healthy=()):
    """The first row of a SpectraQuest file has three cells more than the rest."""

    def trimmed(original):
        copy = new_folder() / original.name
        copy.write_bytes(original.read_bytes().split(b"\n", 1)[1])
        return copy

    return judged(text, trimmed(path), map(trimmed, healthy))


def failing_inputs():
    """Each with the config that its README names, or a plain one where it names none."""
    doubly_fed = (FAILING / "doubly_fed.toml").read_text()
    bound = doubly_fed.replace("grid_unbalance_percent = 0", "grid_unbalance_percent = 2")
    voltages = doubly_fed + channels("voltage", (4, 5, 6), scale=1407)
    for name in ("unbalanced_grid.wav", "grid_dip.wav"):
        for title, text in {"currents": doubly_fed, "bound": bound, "voltages": voltages}.items():
            yield f"failing/{name} {title}", partial(judged, text, FAILING / name)

    grid = turbine(1510, "induction", 2, 50)
    three = ("time_column.csv", "never_closed.tdms", "zero_length.wav", "skewed.cfg")
    texts = dict.fromkeys(three, grid + CURRENTS) | {"record.uff": grid + channels("current", [1])}
    configs = {
        "open_switch.wav": "direct_drive.toml",
        "machines/star_delta.wav": "machines/star_delta.toml",
    }
    special = {
        "unit_g": "limits",
        "unit_velocity": "limits",
        "card_stalls": "limits",
        "unsigned_counts": "counts",
        "bare_rogowski": "currents",
        "low_rate": "limits_400hz",
    }
    for path in sorted((FAILING / "vibration").iterdir()):
        if path.suffix in (".wav", ".csv"):
            config = special.get(path.stem, "bearing")
            configs[f"vibration/{path.name}"] = f"vibration/{config}.toml"
    texts |= {name: (FAILING / config).read_text() for name, config in configs.items()}
    for name, text in texts.items():
        yield f"failing/{name}", partial(judged, text, FAILING / name)


# Simulated machines

DEMOS = (
    *("bearing_outer", "bearing_inner", "bearing_roller", "bearing_cage", "stator_winding"),
    *("rotor_imbalance", "rotor_asymmetry", "eccentricity", "gear", "vibration_level"),
    *("sensor", "converter"),
)


@cache
def demo(fault):
    """Its folder, and whether it passed its own check."""
    folder = new_folder()
    _, errors = command("demo", "--fault", fault, "--seed", 0, "--directory", folder)
    return folder, "failed" not in errors


def demo_served(fault):
    folder, passed = demo(fault)
    return {"verdict": "passed" if passed else "failed"} | logged(folder / "state")


def demo_analyzed(fault):
    """The demo's turbine for twice the time to its onset, with what the demo learned."""
    config = demo(fault)[0] / "site.toml"
    onset_s = tomllib.loads(config.read_text())["source"]["fault"][0]["onset_s"]
    return analyzed(config, *simulated(config, "--duration", 2 * onset_s))


def simulated(config, *flags):
    """The recordings, one for each source, in the order of their names."""
    folder = new_folder()
    _, errors = command("simulate", "-c", config, "-o", folder / "signal.wav", *flags)
    if not (recordings := sorted(folder.iterdir())):
        raise RuntimeError(errors)
    return recordings


VOLTAGES = channels("voltage", (4, 5, 6))
TACHOMETER = channels("speed", [7], pulses_per_rev=4)
ACCELEROMETER = channels("vibration", [8])
ONE_CURRENT = channels("current", [1])
GEARS = table(
    "[[gear]]",
    name="planetary",
    type="planetary",
    sun_teeth=19,
    planet_teeth=35,
    ring_teeth=89,
    planets=3,
) + stage("fast", 97, 23)
SMALL = turbine([360, 780], "synchronous", 6, rated_current_a=10) + bearing(3.03, 4.97, 1.94)
DIRECT = turbine([9, 16], "synchronous", 48, rated_current_a=1500)
TIDAL = turbine([75, 120], "synchronous", 8, rated_current_a=40)
CAGE = turbine([1503, 1560], "induction", 2, 50, rated_current_a=500, gear_ratio=55.6)
HIGH_SLIP = turbine([1520, 1600], "induction", 2, 50, rated_current_a=50)
TWO_SPEED = turbine([[1000, 1012], [1500, 1517]], "induction", 2, 50, rated_current_a=500)
DOUBLY_FED = turbine([1050, 1800], "doubly-fed", 2, 50, rated_current_a=1250)
BOUNDED = DOUBLY_FED.replace("grid_unbalance_percent = 0", "grid_unbalance_percent = 2")
STEADY = turbine(1688) + BEARING_6330 + ACCELEROMETER
VARYING = turbine([1050, 1800]) + BEARING_6330 + ACCELEROMETER
PUBLISHED = table("[methods]", bearing="published", imbalance="published", asymmetry="published")
PUBLISHED_VIBRATION = table("[vibration]", method="published")
LIMITS = table("[vibration]", velocity_mm_s={"warning": 4.5, "alarm": 7.1})
PHYSICAL = {"model": "physical"}
ROUGH_GRID = PHYSICAL | {"grid_unbalance": 0.012, "dips_per_hour": 40}
TIDE = {"flow": "tide", "turbulence": 0.08}
WINDY = {"flow_m_s": 10}


def machine(tables, rate_hz, duration_s, fault=None, *, learn_s=0, source=None, **fault_keys):
    """A fault starts after a third of the time, unless `onset_s` says otherwise."""
    keys = {"sample_rate_hz": rate_hz, "duration_s": duration_s, **(source or {})}
    if fault:
        fault_keys = {"fault": fault, "onset_s": duration_s // 3} | fault_keys
        tables += table("[[source.fault]]", **fault_keys)
    return keys, tables, learn_s


MACHINES = {
    "small sound": machine(SMALL + CURRENTS, 2000, 300, source={"stops": [[120, 40]]}),
    "small sound physical": machine(SMALL + CURRENTS + VOLTAGES, 2000, 180, source=PHYSICAL),
    "small sound diode": machine(
        SMALL + CURRENTS, 2000, 180, source=PHYSICAL | {"converter": "diode"}
    ),
    "small sound published": machine(SMALL + CURRENTS + PUBLISHED, 2000, 240, learn_s=240),
    "small outer one current": machine(SMALL + ONE_CURRENT, 2000, 180, "bearing_outer"),
    "small outer repaired": machine(
        SMALL + ONE_CURRENT, 1000, 1200, "bearing_outer", onset_s=30, end_s=90
    ),
    "small inner published late": machine(
        SMALL + ONE_CURRENT + table("[methods]", bearing="published"),
        1000,
        2200,
        "bearing_inner",
        source={"hold_rpm": 780},
        onset_s=900,
    ),
    "small roller growing": machine(
        SMALL + CURRENTS, 2000, 300, "bearing_roller", growth_s=200, modulation="phase"
    ),
    "small short voltages": machine(
        SMALL + CURRENTS + VOLTAGES, 2000, 300, "stator_winding", source=PHYSICAL, turns=0.05
    ),
    "small eccentric unattended": machine(
        SMALL + CURRENTS, 1000, 600, "eccentricity", source={"hold_rpm": 600}, onset_s=420
    ),
    "small clamp reversed": machine(SMALL + CURRENTS, 2000, 60, "sensor", failure="reversed"),
    "small clamp clipped": machine(SMALL + CURRENTS, 2000, 60, "sensor", failure="clipped"),
    "direct sound": machine(DIRECT + CURRENTS + VOLTAGES, 500, 600, source=PHYSICAL),
    "direct open switch": machine(DIRECT + CURRENTS, 500, 180, "converter", source=PHYSICAL),
    "tidal sound": machine(TIDAL + CURRENTS, 500, 400, learn_s=600, source=TIDE),
    "tidal imbalance": machine(
        TIDAL + ONE_CURRENT, 500, 400, "rotor_imbalance", learn_s=600, source=TIDE
    ),
    "tidal imbalance published": machine(
        TIDAL + CURRENTS + PUBLISHED, 500, 400, "rotor_imbalance", learn_s=600, source=TIDE
    ),
    "cage sound": machine(CAGE + CURRENTS + BEARING_6330, 2000, 240),
    "cage sound rough grid": machine(CAGE + CURRENTS + VOLTAGES, 2000, 240, source=ROUGH_GRID),
    "cage sound two speeds": machine(
        TWO_SPEED + CURRENTS,
        1000,
        400,
        source=PHYSICAL | {"flow_m_s": 5, "flow_changes": [[120, 10]]},
    ),
    "cage outer": machine(CAGE + CURRENTS + BEARING_6330, 2000, 240, "bearing_outer"),
    "cage short": machine(
        CAGE + CURRENTS + VOLTAGES, 2000, 120, "stator_winding", source=PHYSICAL, turns=0.03
    ),
    "cage asymmetry": machine(
        CAGE + CURRENTS + TACHOMETER, 2000, 240, "rotor_asymmetry", learn_s=400
    ),
    "cage asymmetry published": machine(
        HIGH_SLIP + CURRENTS + PUBLISHED, 5000, 180, "rotor_asymmetry", learn_s=240
    ),
    "cage eccentric": machine(CAGE + CURRENTS, 1000, 240, "eccentricity", learn_s=400),
    "doubly-fed sound no tachometer": machine(
        BOUNDED + CURRENTS + BEARING_6330, 4000, 180, source=ROUGH_GRID
    ),
    "doubly-fed sound geared": machine(
        DOUBLY_FED + CURRENTS + VOLTAGES + TACHOMETER + GEARS + BEARING_6330,
        4000,
        120,
        learn_s=180,
        source=PHYSICAL | WINDY,
    ),
    "doubly-fed inner": machine(
        DOUBLY_FED + CURRENTS + TACHOMETER + BEARING_6330, 2000, 180, "bearing_inner"
    ),
    "doubly-fed outer no tachometer": machine(
        DOUBLY_FED + CURRENTS + BEARING_6330, 4000, 180, "bearing_outer", source=PHYSICAL
    ),
    "doubly-fed short currents": machine(
        BOUNDED + CURRENTS + TACHOMETER, 2000, 180, "stator_winding", source=PHYSICAL, turns=0.1
    ),
    "doubly-fed asymmetry": machine(
        DOUBLY_FED + CURRENTS + TACHOMETER, 2000, 180, "rotor_asymmetry", learn_s=300
    ),
    "doubly-fed rotor switch": machine(
        DOUBLY_FED + CURRENTS + TACHOMETER, 2000, 180, "converter", source=PHYSICAL, side="rotor"
    ),
    "doubly-fed tachometer open": machine(
        DOUBLY_FED + CURRENTS + TACHOMETER, 2000, 90, "sensor", component="speed 1"
    ),
    "accelerometer sound": machine(STEADY + LIMITS, 12800, 45, learn_s=20),
    "accelerometer outer": machine(STEADY, 12800, 120, "bearing_outer", onset_s=15),
    "accelerometer inner published": machine(
        STEADY + PUBLISHED_VIBRATION, 12800, 60, "bearing_inner"
    ),
    "accelerometer level grown": machine(STEADY, 12800, 60, "vibration_level", learn_s=30),
    "accelerometer stuck": machine(STEADY, 12800, 60, "sensor", onset_s=10, failure="stuck"),
    "accelerometer roller tachometer": machine(
        VARYING + TACHOMETER, 12800, 45, "bearing_roller", onset_s=0
    ),
    "gearbox sound no tachometer": machine(VARYING + GEARS, 12800, 45, source=WINDY),
    "gearbox broken tooth": machine(
        VARYING + GEARS + TACHOMETER,
        12800,
        45,
        "gear",
        source=WINDY,
        onset_s=0,
        component="fast",
        wheel="pinion",
        impact_m_s2=10,
    ),
    "gearbox worn": machine(
        STEADY + GEARS, 12800, 60, "gear", learn_s=30, component="fast", damage="wear"
    ),
    "both kinds outer": machine(
        SMALL + CURRENTS + ACCELEROMETER, 12800, 60, "bearing_outer", onset_s=10
    ),
}
TWO_SOURCES = (
    SMALL
    + table("[[source]]", name="a", type="simulator", sample_rate_hz=2000, duration_s=60, seed=1)
    + table("[[source.fault]]", fault="bearing_inner", onset_s=10)
    + table("[[source]]", name="b", type="simulator", sample_rate_hz=12800, duration_s=60)
    + channels("current", (1, 2, 3), source="a")
    + channels("vibration", [1], source="b")
)


@cache
def simulated_site(text, learn_s):
    """Learns in other weather. The published asymmetry method needs faulty examples too."""
    config = site(text)
    if learn_s:
        flags = ("--seed", 1000, "--duration", learn_s)
        command("learn", "-c", config, *simulated(config, "--fault", "none", *flags))
        if PUBLISHED in text and "rotor_asymmetry" in text:
            fault = ("--fault", "rotor_asymmetry")
            command("learn", "-c", config, *fault, *simulated(config, *fault, *flags))
    return config


def simulated_machines():
    for fault in DEMOS:
        yield f"demo/{fault} service", partial(demo_served, fault)
        yield f"demo/{fault} analyze", partial(demo_analyzed, fault)

    def offline(*setup):
        config = simulated_site(*setup)
        return analyzed(config, *simulated(config))

    setups = {"two sources inner": (TWO_SOURCES, 0)}
    for seed, (name, (keys, tables, learn_s)) in enumerate(MACHINES.items()):
        setups[name] = table("[source]", type="simulator", seed=seed, **keys) + tables, learn_s
    for name, setup in setups.items():  # `analyze` first, since the service adds to the baselines
        yield f"simulated/{name} analyze", partial(offline, *setup)
        yield f"simulated/{name} service", lambda setup=setup: served(simulated_site(*setup))


def record(output, only):
    logging.disable()
    groups = current_records, vibration_records, failing_inputs, simulated_machines
    with open(output, "w") as file, tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, run in (case for group in groups for case in group() if only in case[0]):
            began_s = time.process_time()
            result = {"case": name, **run(), "cpu_s": round(time.process_time() - began_s, 2)}
            print(json.dumps(result), file=file, flush=True)
            print(f"{name}: {result['verdict']}", *map(in_words, result["findings"]), sep="; ")
            for recording in Path().glob("*/signal*.wav"):
                recording.unlink()


# Comparing two records


def in_words(finding):
    return "{severity} {fault} ({component}) by {detector} at {time_s:g} s".format(**finding)


def differences(old, new):
    """Yields (group, what moved)."""
    before, after = (
        {f"{f['fault']} ({f['component']})": f for f in reversed(result["findings"])}
        for result in (old, new)
    )
    yield from (("finding gained", in_words(f)) for key, f in after.items() if key not in before)
    yield from (("finding lost", in_words(f)) for key, f in before.items() if key not in after)
    for subject in (key for key in before if key in after):
        for key, group in (("severity", "severity"), ("time_s", "time"), ("detector", "detector")):
            if before[subject][key] != after[subject][key]:
                yield group, f"{subject} {before[subject][key]} -> {after[subject][key]}"
    for key in ("verdict", "coverage"):
        if old.get(key) != new.get(key):
            why = f" ({new['reason']})" if new.get("reason") else ""
            yield "verdict or coverage", f"{old.get(key)} -> {new.get(key)}{why}"
    for key, group in (("suspicions", "suspicions"), ("events", "later alarm events")):
        was, now = ([x for x in one.get(key, []) if x[0] != "raised"] for one in (old, new))
        moved = [f"- {x}" for x in was if x not in now] + [f"+ {x}" for x in now if x not in was]
        if moved:
            yield group, ", ".join(moved)


GROUPS = (
    *("finding gained", "finding lost", "severity", "verdict or coverage", "time"),
    *("detector", "later alarm events", "suspicions"),
)


def compare(before, after):
    old, new = (
        {result["case"]: result for result in map(json.loads, path.read_text().splitlines())}
        for path in (before, after)
    )
    both, moved = [name for name in old if name in new], defaultdict(list)
    for name in both:
        for group, text in differences(old[name], new[name]):
            moved[group].append((name, text))
    for group in filter(moved.get, GROUPS):
        print(f"{group.capitalize()}: {len(moved[group])}")
        print(*(f"  {name}: {text}\n" for name, text in moved[group]), sep="")
    names = {name for entries in moved.values() for name, _ in entries}
    print(
        f"{len(names)} of {len(both)} cases moved; {len(old.keys() ^ new.keys())} are in one file"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    actions = parser.add_subparsers(required=True)
    recording = actions.add_parser("record")
    recording.add_argument("output", type=Path)
    recording.add_argument("--only", default="", help="cases whose name holds this")
    recording.set_defaults(run=lambda given: record(given.output, given.only))
    comparing = actions.add_parser("compare")
    comparing.add_argument("files", nargs=2, type=Path)
    comparing.set_defaults(run=lambda given: compare(*given.files))
    given = parser.parse_args()
    given.run(given)


if __name__ == "__main__":
    main()

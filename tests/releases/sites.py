"""Small simulated sites whose state folders a release writes, and today's code opens."""

import hashlib
import json
import shutil
from dataclasses import replace

import numpy as np

from drivers.sources.recording import RecordingSource
from edge.alarms.records import Request
from edge.config.load import load_config
from edge.config.sources import simulator_for
from edge.offline.analysis import analyze
from edge.service import Service
from edge.service.status import submit
from edge.store.baselines import load_baselines
from edge.store.captures import read_captures
from edge.store.reader import read_log
from sim import Fault
from tests.releases.offer import command, exports

CURRENTS = "".join(
    f'[[channel]]\nname = "i{n}"\nkind = "current"\ninput = {n}\n' for n in (1, 2, 3)
)
BEARING = '[[bearing]]\nname = "main"\norders = { outer = 3.59, inner = 5.41, ball_spin = 2.37 }\n'
LOGGED = f"""
[turbine]
name = "Logged"
generator = "synchronous"
pole_pairs = 6
speed_rpm = [360, 780]
rated_current_a = 100
[source]
type = "simulator"
sample_rate_hz = 600
stops = [[30, 40]]
fault = [
    {{ fault = "sensor", component = "i2", onset_s = 10, end_s = 20 }},
    {{ fault = "stator_winding", onset_s = 130, end_s = 140, size = 0.2 }},
    {{ fault = "bearing_outer", onset_s = 220, size = 0.01 }},
]
{CURRENTS}{BEARING}"""
GEARED = f"""
[turbine]
name = "Geared"
generator = "induction"
pole_pairs = 2
grid_hz = 50
speed_rpm = [1520, 1560]
rated_current_a = 100
[source]
type = "simulator"
sample_rate_hz = 3000
hold_rpm = 1540
hold_load = 0.8
[[gear]]
name = "fast"
input_teeth = 61
output_teeth = 17
{CURRENTS}{BEARING}"""
SHAKING = f"""
[turbine]
name = "Shaking"
speed_rpm = 1800
[source]
type = "simulator"
sample_rate_hz = 12000
[[channel]]
name = "de"
kind = "vibration"
input = 1
{BEARING}"""
PUBLISHED = '[methods]\nimbalance = "published"\nasymmetry = "published"\n'
TIDAL = f"""
[turbine]
name = "Tidal"
generator = "synchronous"
pole_pairs = 8
speed_rpm = [75, 120]
[source]
type = "simulator"
sample_rate_hz = 1000
{CURRENTS}"""

# Each site's config, the seconds that it learns, and faults too small to find without that.
LEARNED = {
    "geared": (
        GEARED,
        90,
        [
            Fault("stator_winding", size=0.06),
            Fault("eccentricity"),
            Fault("gear"),
            Fault("rotor_imbalance", size=0.05),
            Fault("rotor_asymmetry"),
            Fault("bearing_outer"),
        ],
    ),
    "shaking": (SHAKING, 40, [Fault("bearing_outer", impact_m_s2=1.3)]),
    "brigham": (GEARED + PUBLISHED, 8, []),
    "li": (TIDAL + PUBLISHED, 4, []),
}
JUDGED_S = 20


def write_log(folder):
    """A closed, a shelved and an acknowledged alarm, with all that goes with them."""
    config = site(folder, LOGGED)
    source, reads = simulator_for(config), iter(range(10**6))
    read = source.read
    source.read = lambda: replace(read(), gap=True, lost_s=0.5) if next(reads) == 25 else read()
    Service(config, fast=True, duration_s=300, source=source).run()
    state = config.storage.directory
    submit(state, Request("close", "Ana", "clamp refitted", [1]))
    submit(state, Request("shelve", "Bo", "=wait for parts", [2], duration_s=86400))
    submit(state, Request("acknowledge", "Çem", "boat on Friday", [3]))
    command("repaired", "-c", config.path, "converter", "--note", "gate driver replaced")
    for capture in sorted((state / "captures").glob("*.npz"))[1:]:
        capture.unlink()
    return log_contents(config.path)


def log_contents(path):
    contents = {
        name: json.loads(command("export", "-c", path, name, "--json")) for name in exports()
    }
    with read_log(path.parent / "state") as log:
        alarms = log.alarms()
        plots = [vars(p) for a in alarms for some in log.plots(a.id).values() for p in some]
        contents |= {"status": log.saved("status"), "evidence": _digest(log.saved("evidence"))}
    captures = [c for alarm in alarms for c in read_captures(path.parent / "state", alarm)]
    return contents | {
        "plots": [_digest([plot["title"], plot["x"], plot["y"]]) for plot in plots],
        "captures": [vars(c) | {"samples": _digest(c.samples.tolist())} for c in captures],
        "routine": {
            capture.name: _digest(_replayed(capture, load_config(path)))
            for capture in (path.parent / "state/captures/routine").glob("*.npz")
        },
    }


def _replayed(capture, config):
    source = RecordingSource(capture, config.channels, None)
    rate_hz, blocks = source.open(), list(iter(source.read, None))
    source.close()
    return [rate_hz, np.hstack([block.samples for block in blocks]).tolist()]


def write_baselines(folder):
    """For each site: what each baseline holds, and the faults that are found only with them."""
    listing = {}
    for name, (text, learn_s, faults) in LEARNED.items():
        config = site(folder / name, text)
        learn(config, learn_s)
        needing = [
            fault.fault
            for fault in faults
            if finds(config, fault, load_baselines(config)) and not finds(config, fault, None)
        ]
        listing[name] = {"holds": baseline_contents(config), "needed_for": needing}
    for path in folder.glob("alarms/*/state/baselines/edition"):
        config = load_config(path.parents[2] / "site.toml")
        name = f"alarms/{config.path.parent.name}"
        listing[name] = {"holds": baseline_contents(config), "needed_for": []}
    return listing


def learn(config, seconds):
    healthy = config.path.with_name("healthy.wav")
    flags = "--fault", "none", "--seed", 7, "--duration", seconds
    command("simulate", "-c", config.path, "-o", healthy, *flags)
    command("learn", "-c", config.path, healthy)
    healthy.unlink()


def baseline_contents(config):
    baselines = load_baselines(config)
    analyze(simulator_for(config, duration_s=0.1), config.machine, config.options, baselines)
    return {
        b.spec.name: _digest(
            [[n.count, n.mean.tolist(), n.high.tolist()] for n in b.normals()]
            + b.examples().values.tolist()
        )
        for b in baselines.in_use.values()
        if b.normals()
    }


def finds(config, fault, baselines):
    source = simulator_for(config, seed=2, duration_s=JUDGED_S, faults=[fault])
    findings = analyze(source, config.machine, config.options, baselines).findings
    return fault.fault in [finding.fault for finding in findings]


def copied(folder, to):
    """The config of a copy, since opening a state folder may change it."""
    return load_config(shutil.copytree(folder, to / folder.name) / "site.toml")


def site(folder, text):
    folder.mkdir(parents=True)
    (folder / "site.toml").write_text(text)
    return load_config(folder / "site.toml")


def _digest(value):
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]

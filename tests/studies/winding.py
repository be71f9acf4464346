"""The winding, converter and sensor detectors on drawn machines, grids and winds.

python -m tests.studies.winding healthy FIRST_SEED SITES [MINUTES [KIND]]
python -m tests.studies.winding shorts FIRST_SEED SITES
python -m tests.studies.winding switches FIRST_SEED SITES
python -m tests.studies.winding reconnections FIRST_SEED SITES

healthy: as in the service, learning unattended; with voltages, and with the bound alone.
shorts: 1 % of a phase's turns on a grid and 3 % behind a converter, with voltages. Each is judged
as it arises with no baseline, and as it stands on another day, after learning 20 minutes.
switches: every detector is on, and must name the converter alone.
reconnections: a star-delta cage, with voltages and no baseline. 1 % of a phase's turns is shorted
on line and off line, before each connection; and 2 % before a connection that was never seen.
"""

import sys
from collections import Counter, defaultdict
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.methods import DETECTORS
from edge.pipeline import Pipeline
from sim import Fault
from tests.support.learned import learned
from tests.support.physical import BOUND_PERCENT, draw
from tests.support.simulated import analyzed, signal, source

RATE_HZ = 1000
OURS = {name: DETECTORS[name] for name in ("sensors", "winding", "converter")}


def site_of(seed, kinds=None):
    """Every third site with line voltages has only two of them."""
    site = draw(seed, kinds and kinds[seed % len(kinds)])
    channels = [c for c in site.machine.channels if c.name != "vca" or seed % 3]
    machine = replace(site.machine, channels=tuple(channels))
    return replace(site, machine=machine, options=site.options | {"rate_hz": RATE_HZ})


def without_voltages(machine):
    channels = tuple(c for c in machine.channels if c.kind != "voltage")
    return replace(machine, channels=channels, grid_unbalance_percent=BOUND_PERCENT)


def healthy(seeds, minutes=60, kind=None):
    minutes = int(minutes)
    raised, scores = Counter(), {"voltages": [], "bound": [], "converter": []}
    for seed in seeds:
        site = site_of(seed, kind and [kind])
        machine, baselines = site.machine, Baselines(Policy("unattended"))
        bare = without_voltages(machine)
        rows = [row for row, channel in enumerate(machine.channels) if channel.kind != "voltage"]
        with patch.dict(DETECTORS, OURS, clear=True):
            full = Pipeline(machine, RATE_HZ, baselines=baselines, live=True)
            bound = Pipeline(bare, RATE_HZ, baselines=Baselines(baselines.policy), live=True)
        stream = source(machine, 60 * minutes, 10, **site.options)
        stream.open()
        seen, found = defaultdict(list), {}
        while block := stream.read():
            said = [(j.detector.replace("winding", "voltages"), j) for j in full.feed(block)]
            alone = bound.feed(replace(block, samples=block.samples[rows]))
            for name, judgement in said + [("bound", j) for j in alone if j.detector == "winding"]:
                seen[name].append(judgement.score)
                if judgement.severity:
                    found.setdefault(name, judgement)
        raised.update(found.keys())
        for name, kept in scores.items():
            kept += seen.get(name, [])
        tops = ", ".join(f"{n} {max(seen[n]):.2f}" for n in scores if seen.get(n))
        print(seed, site.kind, tops, *(f"\n  {j.time_s:.0f} s {j.message}" for j in found.values()))
    print(f"{len(seeds) * minutes / 60:g} hours; sites with a finding: {dict(raised) or 'none'}")
    for name, kept in scores.items():
        if kept:
            print(f"{name}: median score {np.median(kept):.2f}, largest {max(kept):.2f}")


def outcome(analysis, onset_s):
    return ", ".join(f"{f.fault} {f.time_s - onset_s:.0f} s" for f in analysis.findings) or "MISSED"


def shorts(seeds):
    for seed in seeds:
        site = site_of(seed, ("doubly-fed", "cage", "direct-drive", "near-synchronous"))
        machine, options = site.machine, site.options | {"stops_per_day": 0}
        turns, phase = 0.01 if machine.grid_tied else 0.03, "abc"[seed % 3]
        short = Fault("stator_winding", onset_s=600, turns=turns, phase=phase)
        arising = analyzed(machine, 720, **options, faults=[short])
        baselines = learned(machine, [source(machine, 1200, **options)])
        # Another seed is another day: other weather, grid unbalance and drift of the sensors.
        later = options | {"seed": seed + 10**6}
        standing = analyzed(
            machine, 120, None, baselines, **later, faults=[replace(short, onset_s=0)]
        )
        sound = analyzed(machine, 120, None, baselines, **later)
        scores = [f"{a.findings[0].score:.1f}" if a.findings else "-" for a in (arising, standing)]
        print(
            seed,
            site.kind,
            outcome(arising, 600),
            outcome(standing, 0),
            sound.verdict,
            *scores,
            sep=" | ",
            flush=True,
        )


def switches(seeds):
    for seed in seeds:
        site = site_of(seed, ("direct-drive", "diode", "tidal", "doubly-fed"))
        rng = np.random.default_rng(seed)
        machine = site.machine if rng.random() < 0.5 else without_voltages(site.machine)
        where = {
            "phase": rng.choice(list("abc")),
            "half_wave": rng.choice(["positive", "negative"]),
        }
        if machine.grid_tied:
            where["side"] = "rotor"
        fault = Fault("converter", onset_s=120, size=rng.choice([0.6, 0.8, 1.0]), **where)
        analysis = analyzed(machine, 420, **site.options | {"stops_per_day": 0}, faults=[fault])
        named = [f.evidence for f in analysis.findings if f.fault == "converter"]
        print(
            seed,
            site.kind,
            fault.size,
            *where.values(),
            "|",
            outcome(analysis, 120),
            *named,
            flush=True,
        )


def on_line_again_s(machine, options, duration_s):
    """When the current comes back after each break."""
    amperes = signal(machine, duration_s, **options).samples[0].reshape(duration_s, -1).std(axis=1)
    return np.flatnonzero(np.diff((amperes > 0.04 * machine.rated_current_a).astype(int)) > 0) + 1


@patch.dict(DETECTORS, OURS, clear=True)
def reconnections(seeds):
    for seed in seeds:
        site = site_of(seed, ["star-delta"])
        (first, a), (second, b) = [("star", 5), ("delta", 8.5)][:: 1 if seed % 2 else -1]
        winds = {"flow_m_s": a, "flow_changes": [(240, b), (660, a)], "turbulence": 0.08}
        options = site.options | winds | {"stops_per_day": 0, "gusts_per_hour": 0, "weather": 0}
        there_s, back_s = on_line_again_s(site.machine, options, 1080)
        cases = {
            f"in {first}": (0.01, 200, 200),
            f"in {second}": (0.01, there_s + 180, there_s + 180),
            f"before {first}": (0.01, back_s - 5, back_s),
            f"before new {second}": (0.02, there_s - 5, there_s),
        }
        told = []
        for name, (turns, onset_s, shows_s) in cases.items():
            short = Fault("stator_winding", onset_s=onset_s, turns=turns, phase="abc"[seed % 3])
            analysis = analyzed(site.machine, shows_s + 36, **options, faults=[short])
            told.append(f"{name}: {outcome(analysis, shows_s)}")
        print(seed, len(site.machine.rows("voltage")), *told, sep=" | ", flush=True)


if __name__ == "__main__":
    study, first, count, *more = sys.argv[1:]
    run = {each.__name__: each for each in (healthy, shorts, switches, reconnections)}[study]
    run(range(int(first), int(first) + int(count)), *more)

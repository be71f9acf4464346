"""Every measured recording, with all detectors on: alone, and against a healthy baseline.

python -m tests.studies.recordings

A healthy record is never judged against a baseline that holds it.
"""

import re
from dataclasses import replace

from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from edge.machine import Machine
from edge.offline.analysis import analyze
from tests.conftest import SHARED
from tests.support import vibration
from tests.support.learned import learned
from tests.support.simulated import BEARING_6330, ONE_CURRENT, THREE_CURRENTS

FOLDER = SHARED / "recordings"


def read(path, inputs, rate_hz=None):
    channels = [Input(name=str(one), kind="current", input=one) for one in inputs]
    return RecordingSource(path, channels, rate_hz)


def outcome(analysis):
    found = [
        f"{f.fault}" + (f" at {f.time_s:.1f} s" if f.time_s > 2 and f.detector == "winding" else "")
        for f in analysis.findings
    ]
    suspected = [s.fault for s in analysis.suspicions if s.fault == "stator_winding"]
    return ", ".join(found) or analysis.verdict + "".join(f" ({s} suspected)" for s in suspected)


def rows(paths, healthy, machine_for, inputs, rate_hz=None):
    for path in sorted(paths):
        machine = machine_for(path)
        lessons = [read(other, inputs, rate_hz) for other in healthy if other != path]
        alone = outcome(analyze(read(path, inputs, rate_hz), machine))
        taught = "no healthy record"
        if lessons:
            baselines = learned(machine_for(healthy[0]), lessons)
            taught = outcome(analyze(read(path, inputs, rate_hz), machine, baselines=baselines))
        name = re.sub(r"_350v_200vdc|_0var|FAULT_GER_TYPE_|_POS.*", "", path.stem)
        print(f"| {path.parent.name}/{name} | {alone} | {taught} |", flush=True)


def dfig(path):
    rpm = int(re.search(r"(\d+)rpm", path.name)[1])
    return Machine(
        "rig",
        (rpm, rpm),
        THREE_CURRENTS,
        "doubly-fed",
        2,
        50,
        bearings=(BEARING_6330,),
        grid_unbalance_percent=0,
    )


if __name__ == "__main__":
    print("| Current record | No baseline | With one |\n|---|---|---|")
    rows(FOLDER.glob("dfig/*"), sorted(FOLDER.glob("dfig/h_1350*000w*")), dfig, (1, 2, 3))
    cage = Machine(
        "rig", (1795, 1795), THREE_CURRENTS, "induction", 2, 60, grid_unbalance_percent=0
    )
    healthy = sorted(FOLDER.glob("cage_motor/SC_HLT*"))
    rows(FOLDER.glob("cage_motor/*.csv"), healthy, lambda _: cage, (1, 2, 3), 1000)
    generator = Machine("rig", (1800, 1800), THREE_CURRENTS, "synchronous", 2)
    phases = ("19-Ia_gen", "21-Ib_gen", "23-Ic_gen")
    rows(FOLDER.glob("synchronous/*.csv"), [], lambda _: generator, phases)
    shaft = replace(cage, speed_rpm=(750, 750), channels=ONE_CURRENT, pole_pairs=4, grid_hz=50)
    aligned = sorted(FOLDER.glob("misalignment/DAQ_1_*"))
    rows(FOLDER.glob("misalignment/*.csv"), aligned, lambda _: shaft, ["high_res"], 12_800)

    print("\n| Vibration record | Label | No baseline |\n|---|---|---|")
    for record in vibration.records(SHARED):
        print(f"| {record.name} | {record.label} | {outcome(record.judged())} |", flush=True)

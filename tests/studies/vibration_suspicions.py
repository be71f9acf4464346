"""How many sound measured records carry a suspicion in `analyze`, on every rig, currents too.

python -m tests.studies.vibration_suspicions [RECORD.jsonl]

The cases are those of `findings`. Given what it has recorded, this only counts.
"""

import json
import logging
import re
import sys
import tempfile
from collections import defaultdict
from contextlib import chdir
from pathlib import Path

from tests.studies import findings

# Up to the 83rd hour of the IMS run, and the first fifth of a FEMTO bearing's life.
SOUND = re.compile(
    r"dfig/h_\d|cage_motor/SC_HLT|misalignment/DAQ_1_|spectraquest/1800_GoB"
    r"|ims_run/0([0-7]\d|8[0-3])|femto/.*_0(05|10|15|20)\."
)
WAYS = ("alone", "baseline")


def main():
    logging.disable()
    rows = findings.listed("vibration.csv") + findings.listed("more_vibration.csv")
    listed = {f"{r['file']} {r.get('input', '')}".strip() for r in rows if r["label"] == "healthy"}

    def is_sound(case):
        name, _, way = case.rpartition(" ")
        return way in WAYS and (name in listed or SOUND.match(name))

    if sys.argv[1:]:
        recorded = map(json.loads, Path(sys.argv[1]).read_text().splitlines())
        results = {one["case"]: one for one in recorded if is_sound(one["case"])}
    else:
        cases = [*findings.current_records(), *findings.vibration_records()]
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            results = {case: run() for case, run in cases if is_sound(case)}

    suspected = defaultdict(lambda: {way: [] for way in WAYS})
    for case, result in results.items():
        for rig in (case.split("/")[0], "total"):
            suspected[rig][case.split()[-1]].append(bool(result["suspicions"]))
        if said := [*result["suspicions"], *map(findings.in_words, result["findings"])]:
            print(case, *said, sep="; ")
    print("\n| Rig | No baseline | With a baseline |\n|---|---|---|")
    for rig in sorted(suspected, key="total".__eq__):
        print(f"| {rig} |", *(f"{sum(one)} of {len(one)} |" for one in suspected[rig].values()))


if __name__ == "__main__":
    main()

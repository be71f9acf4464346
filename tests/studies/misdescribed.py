"""What is said of the measured records when their description is wrong.

python -m tests.studies.misdescribed

Each is described with other bearings' orders, with its speed 5 % off either way, with a bearing
known only by name, and with no speed. A score of 1 is a finding of impacts, and 0.6 a suspicion.
"""

from collections import defaultdict
from unittest.mock import patch

from edge.methods.bearing_vibration import unnamed
from tests.conftest import SHARED
from tests.support import misdescribed, rigs
from tests.support.vibration import named, records

WAYS = {
    "rightly": lambda r: [r.judged()],
    "other orders": lambda r: [one.judged() for one in misdescribed.with_other_bearings(r)],
    "speed 5 % off": lambda r: [one.judged() for one in misdescribed.with_wrong_speeds(r)],
    "by name only": lambda r: [misdescribed.judged_bare(r)],
    "with no speed": lambda r: [misdescribed.judged_bare(r, spread=0.3)],
}


def by_rig():
    every = [*records(SHARED), *rigs.ims_run(SHARED), *misdescribed.spectraquest(SHARED)]
    every += [r for folder in ("uestc", "gearbox", "cwru_fan") for r in rigs.listed(SHARED, folder)]
    every += [r for run in rigs.femto(SHARED).values() for r in run.values()]
    every += [r for r in records(SHARED, far_sensors=True) if r.label == "healthy"]
    grouped = defaultdict(list)
    for record in [*every, *misdescribed.turbine(SHARED)]:
        grouped[record.name.split("/")[0]].append(record)
    return grouped


def damaged(rig, group):
    kept = [r for r in group if r.label in ("outer", "inner", "roller")]
    kept = [r for r in kept if r.label in named(r.judged())]
    for way, judge in WAYS.items() if kept else ():
        said = [analysis for record in kept for analysis in judge(record)]
        print(
            f"  {rig:13}{way:15}{len(said):4} cases:",
            f"{sum(bool(a.findings) for a in said):3} findings,",
            f"{sum(bool(a.findings or a.suspicions) for a in said):3} at least suspicions,",
            f"{sum(bool(impacts(a.findings)) for a in said):3} findings of impacts,",
            f"{sum(bool(a.speed_doubt) for a in said):3} speeds doubted",
        )


def impacts(judgements):
    return [j for j in judgements if j.cause == "impacts"]


def highest_score(judge, group):
    """Of impacts that would be a finding if they were strong enough."""
    scores, read = [0.0], unnamed.UnnamedImpacts.read

    def noting(self, *arguments):
        read(self, *arguments)
        if self.train and self.train.source not in unnamed.HARMLESS:
            scores.append(self.train.score)

    with (
        patch.multiple(unnamed, SUSPICION=0.2),
        patch.object(unnamed.UnnamedImpacts, "read", noting),
    ):
        for record in group:
            judge(record)
    return max(scores)


def sound(rig, group):
    kept = [r for r in group if r.label in ("healthy", "stopped", "imbalance")]
    for way, judge in WAYS.items() if kept else ():
        said = [analysis for record in kept for analysis in judge(record)]
        print(
            f"  {rig:13}{way:15}{len(said):4} cases:",
            f"{sum(bool(impacts(a.findings)) for a in said):2} findings of impacts,",
            f"{sum(bool(impacts(a.suspicions)) for a in said):2} suspicions of them,",
            f"highest score {highest_score(judge, kept):.2f},",
            f"{sum(bool(named(a)) for a in said):2} bearings named,",
            f"{sum(bool(a.speed_doubt) for a in said):2} speeds doubted",
        )


def main():
    groups = by_rig()
    for title, report in (("Damaged, and named when described rightly", damaged), ("Sound", sound)):
        print(title)
        for rig, group in groups.items():
            report(rig, group)


if __name__ == "__main__":
    main()

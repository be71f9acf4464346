"""One fault gives one finding: what a neighbouring fault explains is only a suspicion.

Detectors tell faults apart by themselves where the signal allows. These rules cover lines that
two faults truly share, where only one of the two has further evidence of its own.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from edge.findings import Judgement, Subject

# A cause that has not been judged for this long explains nothing.
MEMORY_S = 1800.0
WAKING_S = 90.0  # a finding ends the others' rests for so long, and they answer within it
WHOLE_ORDER = 0.01  # one bin of a frame
LOUD_S = 120.0  # a level speaks for the fault that explains it until the next few are due
OF_THE_CURRENT = ("winding", "bearing_current", "imbalance", "asymmetry", "eccentricity", "gear")
TONAL_FAULTS = ("rotor_imbalance", "eccentricity", "stator_winding", "rotor_asymmetry", "converter")


class Rule(NamedTuple):
    cause: str
    effect: str  # a fault's name, or its start
    ratio: float  # the effect is explained up to this many times the cause's score
    early: bool  # the shared line outgrows the cause's own, so it counts before it is a finding
    whole_orders: bool = False  # only an effect whose line lies on a multiple of shaft speed


RULES = (
    # A lost half-wave mixes with every line of the current.
    Rule("converter", "", math.inf, early=False),
    # Shorted turns distort the air-gap field, which raises the shaft's sidebands.
    Rule("stator_winding", "eccentricity", 1.0, early=False),
    # A damaged tooth of the pinion on the generator's shaft meshes once a turn.
    Rule("gear", "eccentricity", 3.0, early=True),
    # Misalignment raises higher multiples of shaft speed too, where a race's line may lie.
    Rule("eccentricity", "bearing_", 5.0, early=True, whole_orders=True),
    # So does imbalance, whose ripple mixes with blade passing and the shaft's own lines.
    Rule("rotor_imbalance", "bearing_", 5.0, early=False, whole_orders=True),
)


class Precedence:
    def __init__(self) -> None:
        self._latest: dict[tuple[str, Subject], Judgement] = {}
        self._loud_s: dict[Subject, float] = {}  # when each last explained a level of alarm

    def apply(self, judgements: list[Judgement]) -> list[Judgement]:
        """Give it every judgement, a hop's worth at a time."""
        for new in judgements:
            old = self._latest.get((new.detector, new.subject), new)
            # A standing finding counts at its recent best: its lines are not always in clear view.
            stands = old.severity and new.severity and new.time_s - old.time_s < MEMORY_S / 2
            if not (stands and old.score > new.score):
                self._latest[new.detector, new.subject] = new
        weighed = [self._weigh(j) if j.severity else j for j in judgements]
        return [self._with_level(j) if j.severity == "warning" else j for j in weighed]

    def forget(self, subject: Subject) -> None:
        self._latest = {key: j for key, j in self._latest.items() if key[1] != subject}
        self._loud_s.pop(subject, None)

    def _weigh(self, finding: Judgement) -> Judgement:
        if finding.fault == "vibration_level":
            return self._weigh_level(finding)
        for rule in RULES:
            if rule.cause == "converter" and finding.detector not in OF_THE_CURRENT:
                continue
            if not finding.fault.startswith(rule.effect) or (
                rule.whole_orders and not _on_shaft_harmonic(finding)
            ):
                continue
            for cause in self._latest.values():
                if cause.fault == rule.cause and _may_explain(cause, finding, rule):
                    why = f"The lines of {cause.fault} ({cause.component}) may explain this."
                    message = f"{why} {finding.message}"
                    return replace(finding, severity=None, suspicion=True, message=message)
        return finding

    def _weigh_level(self, level: Judgement) -> Judgement:
        recent = [j for j in self._latest.values() if level.time_s - j.time_s <= MEMORY_S]
        causes = [j for j in recent if j.severity and explains(j, level)]
        if not causes:
            return level
        cause = max(causes, key=lambda j: j.score)
        if level.severity == "alarm":
            self._loud_s[cause.subject] = level.time_s
        return yielded(level, cause)

    def _with_level(self, finding: Judgement) -> Judgement:
        """A fault is as grave as the vibration that it explains."""
        if finding.time_s - self._loud_s.get(finding.subject, -math.inf) > LOUD_S:
            return finding
        message = f"{finding.message} The vibration near it is at the level of an alarm."
        return replace(finding, severity="alarm", message=message)


def _may_explain(cause: Judgement, finding: Judgement, rule: Rule) -> bool:
    age_s, early = finding.time_s - cause.time_s, rule.early and cause.detector in OF_THE_CURRENT
    if early and cause.rest_s and age_s < cause.rest_s + WAKING_S:
        return True  # it has yet to look
    strong = finding.score <= rule.ratio * cause.score
    return bool(cause.severity or early) and age_s <= MEMORY_S and strong


def explains(cause: Judgement, level: Judgement) -> bool:
    """Whether a named fault accounts for a risen level. The site's own limits never yield."""
    seen = level.evidence
    if level.fault != "vibration_level" or seen.get("site_limit", True):
        return False
    if cause.fault.startswith(("bearing", "gear")):
        return cause.component in seen.get("hears", ())
    return cause.fault in TONAL_FAULTS and bool(seen.get("tones_only"))


def yielded(level: Judgement, cause: Judgement) -> Judgement:
    """Neither a finding nor a sound judgement."""
    return replace(
        level,
        severity=None,
        suspicion=True,
        message=f"The {cause.fault} fault ({cause.component}) explains this. {level.message}",
        evidence=level.evidence | {"explained_by": list(cause.subject), "trend_only": True},
    )


def _on_shaft_harmonic(finding: Judgement) -> bool:
    """Vibration's evidence for a bearing is its impacts, which misalignment does not mimic."""
    order = finding.evidence.get("order", 0.5)
    return finding.detector == "bearing_current" and bool(abs(order - round(order)) < WHOLE_ORDER)

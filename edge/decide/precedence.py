"""One fault gives one finding: what a neighbouring fault explains is only a suspicion.

Detectors tell faults apart by themselves where the signal allows. These rules cover lines that
two faults truly share, where only one of the two has further evidence of its own.
"""

import math
from dataclasses import replace

from edge.decide.schedule import WAKING_S
from edge.faults import FAULTS, IMPACTS, LEVEL, SENSOR, SITE_LIMIT, TONES, Explains
from edge.findings import RANK, Judgement, Subject
from edge.machine import Machine
from edge.methods import DETECTORS
from edge.options import ACCELERATION, VELOCITY

# A cause that has not been judged for this long explains nothing.
MEMORY_S = 1800.0
WHOLE_ORDER = 0.01  # one bin of a frame
# The most RMS vibration that a fault accounts for, for each m/s2 of its own measure. On the
# measured rigs, damaged bearings added up to 2.3 m/s2 and 0.11 mm/s. A tone at 30 Hz gives 4 mm/s.
BY_IMPACTS = {ACCELERATION: 4.0, VELOCITY: 0.5}
BY_TONES = {ACCELERATION: 4.0, VELOCITY: 4.0}
TONAL_MEASURES = ("mesh_m_s2", "sidebands_m_s2")
LOUD_S = 120.0  # a level speaks for the fault that explains it until the next few are due


class Precedence:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._latest: dict[tuple[str, Subject], Judgement] = {}
        self._loud_s: dict[Subject, float] = {}  # when each last explained a level of alarm
        self._explained: dict[Subject, dict[Subject, Judgement]] = {}  # by cause, and effect

    def apply(self, judgements: list[Judgement]) -> list[Judgement]:
        """Give it every judgement, a hop's worth at a time."""
        for new in judgements:
            old = self._latest.get((new.detector, new.subject), new)
            # A standing finding counts at its recent best: its lines are not always in clear view.
            stands = old.severity and new.severity and new.time_s - old.time_s < MEMORY_S / 2
            if not (stands and old.score > new.score) and (new.counts or not old.severity):
                self._latest[new.detector, new.subject] = new
        weighed = [self._weigh(j) if j.severity else j for j in judgements]
        weighed = [self._with_effects(j) if j.severity else j for j in weighed]
        return [self._with_level(j) if j.severity == "warning" else j for j in weighed]

    def forget(self, subject: Subject) -> None:
        self._latest = {key: j for key, j in self._latest.items() if key[1] != subject}
        self._loud_s.pop(subject, None)
        self._explained.pop(subject, None)

    def _weigh(self, finding: Judgement) -> Judgement:
        if finding.fault == LEVEL:
            return self._weigh_level(finding)
        for cause in self._latest.values() if in_current(finding) else ():
            rules = FAULTS[cause.fault].explains if cause.fault != finding.fault else ()
            if any(_may_explain(cause, finding, rule) for rule in rules):
                self._explained.setdefault(cause.subject, {})[finding.subject] = finding
                why = f"The lines of {cause.fault} ({cause.component}) may explain this."
                message = f"{why} {finding.message}"
                return replace(finding, severity=None, suspicion=True, message=message)
        return finding

    def _weigh_level(self, level: Judgement) -> Judgement:
        recent = [j for j in self._latest.values() if level.time_s - j.time_s <= MEMORY_S]
        causes = [j for j in recent if j.severity and explains(j, level, self._machine)]
        if not causes:
            return level
        cause = max(causes, key=lambda j: j.score)
        self._explained.setdefault(cause.subject, {})[level.subject] = level
        if level.severity == "alarm":
            self._loud_s[cause.subject] = level.time_s
        return yielded(level, cause)

    def _with_effects(self, finding: Judgement) -> Judgement:
        """What a fault explains is part of its signature: if it is false, so are they."""
        effects = self._explained.get(finding.subject, {}).values()
        recent = [s for j in effects if finding.time_s - j.time_s <= LOUD_S for s in j.signature]
        return replace(finding, signature=(*finding.signature, *recent)) if recent else finding

    def _with_level(self, finding: Judgement) -> Judgement:
        """A fault is as grave as the vibration that it explains."""
        if finding.time_s - self._loud_s.get(finding.subject, -math.inf) > LOUD_S:
            return finding
        message = f"{finding.message} The vibration near it is at the level of an alarm."
        return replace(finding, severity="alarm", message=message)


def in_current(judgement: Judgement) -> bool:
    """Whether it is of a fault of the machine, as the current shows it."""
    return judgement.fault != SENSOR and DETECTORS[judgement.detector].signal == "current"


def _may_explain(cause: Judgement, finding: Judgement, rule: Explains) -> bool:
    if not finding.fault.startswith(rule.effect):
        return False
    order = finding.evidence.get("order", 0.5)
    if rule.whole_orders and abs(order - round(order)) >= WHOLE_ORDER:
        return False
    age_s, early = finding.time_s - cause.time_s, rule.early and in_current(cause)
    if early and cause.rest_s and age_s < cause.rest_s + WAKING_S:
        return True  # it has yet to look
    strong = finding.score <= rule.ratio * cause.score
    if rule.by_size:
        own, other = _percent(cause), _percent(finding)
        strong = finding.fault != "stator_winding" and other <= rule.ratio * own
    return bool(cause.severity or early) and age_s <= MEMORY_S and strong


def _percent(judgement: Judgement) -> float:
    """Its size as a share of the current; 0 for the published methods, which give none."""
    measure = judgement.measure
    return measure.value if measure and measure.name.endswith("_percent") else 0.0


def explains(cause: Judgement, level: Judgement, machine: Machine) -> bool:
    """Whether a named fault accounts for a risen level. The site's own limits never yield."""
    if level.fault != LEVEL or level.cause == SITE_LIMIT:
        return False
    if level.cause == IMPACTS:  # they have a rate, so only a fault of that rate explains them
        return list(cause.subject) in level.evidence["matches"]
    shakes = FAULTS[cause.fault].shakes
    if shakes == "nearby":
        sensor = next(channel for channel in machine.channels if channel.name == level.component)
        heard = cause.component in (*machine.bearings_heard(sensor), *machine.gears_heard(sensor))
        return heard and _is_large_enough(cause, level)
    return shakes == "tones" and level.cause == TONES and _is_large_enough(cause, level)


def _is_large_enough(cause: Judgement, level: Judgement) -> bool:
    if cause.measure and cause.measure.name.endswith("_m_s2"):
        size, most = (
            cause.measure.value,
            BY_TONES if cause.measure.name in TONAL_MEASURES else BY_IMPACTS,
        )
        return all(added <= most[name] * size for name, added in level.excess.items())
    # The current tells nothing of how hard a fault shakes: a step more than its own grade at most.
    return level.score < 1 + RANK[cause.severity]


def yielded(level: Judgement, cause: Judgement) -> Judgement:
    """Neither a finding nor a sound judgement."""
    return replace(
        level,
        severity=None,
        suspicion=True,
        message=f"The {cause.fault} fault ({cause.component}) explains this. {level.message}",
        counts=False,
        explained_by=cause.subject,
    )

"""One fault gives one finding: what a neighbouring fault explains is only a suspicion.

Detectors tell faults apart by themselves where the signal allows. These rules cover lines that
two faults truly share, where only one of the two has further evidence of its own.
"""

from dataclasses import replace
from typing import NamedTuple

from edge.findings import Judgement, Subject

# A cause that has not been judged for this long explains nothing.
MEMORY_S = 1800.0
WHOLE_ORDER = 0.01  # one bin of a frame


class Rule(NamedTuple):
    cause: str
    effect: str  # a fault's name, or its start
    ratio: float  # the effect is explained up to this many times the cause's score
    early: bool  # the shared line outgrows the cause's own, so it counts before it is a finding
    whole_orders: bool = False  # only an effect whose line lies on a multiple of shaft speed


RULES = (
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

    def apply(self, judgements: list[Judgement]) -> list[Judgement]:
        """Give it every judgement, a hop's worth at a time."""
        for new in judgements:
            old = self._latest.get((new.detector, new.subject), new)
            # A standing finding counts at its recent best: its lines are not always in clear view.
            stands = old.severity and new.severity and new.time_s - old.time_s < MEMORY_S / 2
            if not (stands and old.score > new.score):
                self._latest[new.detector, new.subject] = new
        return [self._weigh(j) if j.severity else j for j in judgements]

    def _weigh(self, finding: Judgement) -> Judgement:
        for rule in RULES:
            if not finding.fault.startswith(rule.effect) or (
                rule.whole_orders and not _on_shaft_harmonic(finding)
            ):
                continue
            for cause in self._latest.values():
                if (
                    cause.fault == rule.cause
                    and (cause.severity or rule.early)
                    and finding.time_s - cause.time_s <= MEMORY_S
                    and finding.score <= rule.ratio * cause.score
                ):
                    why = f"The lines of {cause.fault} ({cause.component}) may explain this."
                    message = f"{why} {finding.message}"
                    return replace(finding, severity=None, suspicion=True, message=message)
        return finding


def _on_shaft_harmonic(finding: Judgement) -> bool:
    """Vibration's evidence for a bearing is its impacts, which misalignment does not mimic."""
    order = finding.evidence.get("order", 0.5)
    return finding.detector == "bearing_current" and bool(abs(order - round(order)) < WHOLE_ORDER)

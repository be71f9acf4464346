"""A person's word that an alarm was false: its signature, at its size, is normal here."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from edge.findings import Subject, Symptom

DOUBLED = 2.0


@dataclass(frozen=True)
class Waiver:
    id: int  # of the alarm
    fault: str
    component: str
    who: str
    note: str
    at: str
    origin: str
    symptoms: tuple[Symptom, ...]
    # Where it was seen; 0 for what was not known.
    top_rpm: float
    least_a: float
    most_a: float
    scales: dict[str, float]  # of the symptoms' channels

    @property
    def subject(self) -> Subject:
        return Subject(self.fault, self.component)

    def allowance(
        self, symptom: Symptom, speed_rpm: float | None, current_a: float | None
    ) -> float:
        """How much larger the same cause may look, beyond where it was seen. A share of the
        current may keep its size in amperes. All else rises with the square of speed, or with load.
        """
        if symptom.name.endswith("_percent"):
            return _over(self.least_a, current_a)
        return max(_over(speed_rpm, self.top_rpm) ** 2, _over(current_a, self.most_a))


class Growth(NamedTuple):
    """A symptom against the waiver that allows it the most."""

    ratio: float = math.inf
    waiver: Waiver | None = None

    @property
    def score(self) -> float:
        """0 at the size that was called false, and 1 at twice that."""
        return max(self.ratio - 1, 0.0) / (DOUBLED - 1)


def growth(
    symptom: Symptom, waivers: Iterable[Waiver], speed_rpm: float | None, current_a: float | None
) -> Growth:
    """Infinite if nobody has called it false."""
    growths = [
        Growth(symptom.size / (known.size * waiver.allowance(known, speed_rpm, current_a)), waiver)
        for waiver in waivers
        for known in waiver.symptoms
        if known.size > 0 and known.is_same(symptom)
    ]
    return min(growths, key=lambda one: one.ratio, default=Growth())


def _over(value: float | None, other: float | None) -> float:
    return max(value / other, 1.0) if value and other else 1.0

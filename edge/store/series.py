"""The trend series: what each is called, and the values that the pipeline gives it.

The service's log, the report on a recording and the forecast all take their values from here.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal, NamedTuple

from edge.faults import FAULTS
from edge.findings import Judgement, Subject

if TYPE_CHECKING:
    from edge.pipeline import Condition

UNTRENDED = ("value_sensors", "site_limits")  # their scores say no more than the values do


class Series(NamedTuple):
    kind: Literal["operating_point", "level", "score", "size"]
    quantity: str  # ends in its unit; of a score, it is the detector's name
    component: str = ""  # of all but the operating point
    fault: str = ""  # of a score or a size

    @property
    def name(self) -> str:
        """As docs/storage.md lists them."""
        if self.fault:
            return f"{self.kind}/{self.quantity}/{self.fault}/{self.component}"
        return f"{self.quantity}/{self.component}" if self.component else self.quantity

    @classmethod
    def named(cls, name: str) -> "Series":
        """The inverse of `name`. A component's name may hold slashes."""
        match name.split("/", 3):
            case [quantity]:
                return cls("operating_point", quantity)
            case ["score", detector, fault, component]:
                return cls("score", detector, component, fault)
            case ["size", quantity, fault, component]:
                return cls("size", quantity, component, fault)
        return cls("level", *name.split("/", 1))

    @property
    def subject(self) -> Subject:
        return Subject(self.fault, self.component)


def of_judgement(judgement: Judgement) -> Iterator[tuple[Series, float]]:
    fault, component, measure = judgement.fault, judgement.component, judgement.measure
    is_level = FAULTS[fault].is_level
    # A low score that vouches for nothing must not stand in the record as a sign of health.
    telling = judgement.counts or judgement.score >= 1 or is_level
    if telling and judgement.detector not in UNTRENDED:
        yield Series("score", judgement.detector, component, fault), judgement.score
    if measure and not is_level:
        yield Series("size", measure.name, component, fault), measure.value
    for quantity, value in judgement.trends.items():
        yield Series("level", quantity, component), value


def of_condition(condition: "Condition") -> Iterator[tuple[Series, float]]:
    for quantity, value in (
        ("speed_rpm", condition.speed_rpm),
        ("current_a", condition.current_a),
        ("frequency_hz", condition.frequency_hz),
    ):
        if value is not None:
            yield Series("operating_point", quantity), value

"""What detectors say. Plain values, shared by the alarm book, the log and the report."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal, NamedTuple

Severity = Literal["warning", "alarm"]
RANK: dict[Severity | None, int] = {None: 0, "warning": 1, "alarm": 2}
WEAKLY = "weakly watched"  # begins the reason of a part in which only severe damage would show
NO_SIGNAL = "no signal yet"  # why nothing can be judged before the first hop
SIGNAL_LOST = "no signal"  # each detector's reason, once samples have stopped coming
NO_SPEED = "the shaft's speed is not known"
SAME_PLACE = 0.03  # slip moves a bearing's line by 2 %, and a measured speed errs by a little more


def rounded(value: float, digits: int = 4) -> float:
    """To so many significant digits, for a number that is stored or sent."""
    return float(f"{value:.{digits}g}")


class Subject(NamedTuple):
    """What an alarm is about. There is one alarm for each, whichever detector sees it."""

    fault: str
    component: str


_subject = lru_cache(maxsize=1024)(Subject)  # asked for several times of every judgement


@dataclass(frozen=True)
class Measure:
    """The physical quantity behind a judgement. It rises with the damage, and never saturates."""

    name: str  # ends in its unit, such as "depth_percent" or "acceleration_m_s2"
    value: float
    smallest: float  # the least value that would be a finding here and now
    alarm: float | None = None  # the value that would be an alarm
    usual: float | None = None  # the healthy value at this operating point, if it is learned


class Symptom(NamedTuple):
    """One line or indicator of a finding. Together they are its signature."""

    subject: Subject
    name: str
    size: float  # in a physical unit, so that it doubles when the damage does
    score: float = 0.0
    sensor: str = ""  # if it is seen through one channel alone
    # Where it lies, if its name does not say: it may keep either as the speed changes.
    order: float | None = None
    hz: float | None = None

    def is_same(self, other: "Symptom") -> bool:
        places = [(a, b) for a, b in ((self.order, other.order), (self.hz, other.hz)) if a and b]
        near = not places or any(abs(a / b - 1) < SAME_PLACE for a, b in places)
        alike = (self.subject, self.name, self.sensor) == (other.subject, other.name, other.sensor)
        return alike and near

    def to_json(self) -> dict[str, Any]:
        numbers = {key: getattr(self, key) for key in ("size", "order", "hz")}
        short = {key: rounded(value) for key, value in numbers.items() if value is not None}
        return self.subject._asdict() | {"name": self.name, "sensor": self.sensor} | short

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> "Symptom":
        subject, place = (
            Subject(value["fault"], value["component"]),
            map(value.get, ("order", "hz")),
        )
        return cls(subject, value["name"], float(value["size"]), 0.0, value["sensor"], *place)


@dataclass(frozen=True)
class Sighting:
    """How a finding was seen, as far as its confirmation depends on that."""

    indicator: str = ""
    seen: str = ""  # in words, without advice
    gross: bool = False  # beyond any sound machine
    window: float = 0.0  # the change of speed, as a share, that takes a fixed line out of view
    keeps_its_order: bool = False  # the method itself has followed it through such a change


@dataclass(frozen=True)
class Suspicion:
    """A finding of slow damage that is waiting to be confirmed."""

    fault: str
    component: str
    detector: str
    message: str
    waiting: str  # what would confirm it, in words
    score: float
    evidence: dict[str, Any]

    @property
    def subject(self) -> Subject:
        return Subject(self.fault, self.component)


@dataclass(frozen=True)
class Basis:
    """What a judgement was held against, and where. The service adds it for the alarm book."""

    yardstick: str  # changes with the set-up, the baselines, or the loss of the evidence
    speed_rpm: float | None = None
    current_a: float | None = None


@dataclass(frozen=True)
class Judgement:
    """One detector's answer about one subject, given each time that it can judge.

    With a severity it is a finding, repeated for as long as the fault is seen. With none, the
    subject was examined and found sound, unless `suspicion` says that there is something short
    of a warning. A detector that cannot judge gives no judgement at all.
    """

    fault: str
    component: str
    detector: str
    time_s: float  # signal time
    score: float  # finite; evidence over what a warning needs, so 1 is the threshold
    severity: Severity | None = None
    suspicion: bool = False
    message: str = ""  # for findings and suspicions: what was seen, and what to do
    evidence: dict[str, Any] = field(default_factory=dict)  # strict JSON values
    measure: Measure | None = None
    since_s: float | None = None  # where the signal that went into it begins
    rest_s: float = 0.0  # a short rest that the detector now takes, for which this answer stands
    basis: Basis | None = None
    cause: str = ""  # which of the fault's kinds it is, as in the fault table's advice
    trends: dict[str, float] = field(default_factory=dict)  # other quantities worth a history
    # Of a risen level: how far each quantity that has passed its limit stands over the usual.
    excess: dict[str, float] = field(default_factory=dict)
    counts: bool = True  # False if it vouches for nothing, and only carries a score or trends
    explained_by: Subject | None = None  # the named fault that accounts for a risen level
    sighting: Sighting = Sighting()
    signature: tuple[Symptom, ...] = ()  # of a finding: all that shows it, and all that it explains
    held: bool = False  # a finding that is a suspicion only until it is confirmed

    @property
    def subject(self) -> Subject:
        return _subject(self.fault, self.component)


@dataclass(frozen=True)
class DetectorStatus:
    """`unavailable`: this set-up can never support it. `cannot_judge`: not at present."""

    name: str
    state: Literal["healthy", "fault", "cannot_judge", "unavailable"]
    reason: str = ""


@dataclass(frozen=True)
class Plot:
    """A picture of evidence as plain numbers, small enough to store with an alarm.

    A line of `y` against `x`; or, with `z`, a map whose rows follow `y` and columns `x`.
    """

    title: str
    x_label: str
    y_label: str
    x: list[float]
    y: list[float]
    z: list[list[float]] | None = None
    z_label: str = ""
    marks: dict[str, float] = field(default_factory=dict)  # named places on the x axis
    threshold: float | None = None  # a level on the y axis

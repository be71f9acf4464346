"""What a method is given, and what it gives.

A method's module has `build(setup)`, which yields each `Method` that this machine allows, and an
`Unwatched` for what it must leave out. It raises `UnavailableError` if it can do nothing.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from edge.baseline.book import Baselines
from edge.dsp.signals import Frame, Framing, Hop
from edge.dsp.vibration.accelerometer import Accelerometer
from edge.findings import Measure, Plot, Subject, Symptom
from edge.machine import FIXED_SPEED_SPREAD, Channel, Machine
from edge.options import Options

SECONDS_PER_YEAR = 365.25 * 86400
# The turbine's false-alarm budget is split evenly between this many statistical detectors.
BUDGET_SHARES = 6

# An array in a method's `state`.
SavedArray = Annotated[
    NDArray[np.float64],
    PlainValidator(lambda values: np.array(values, dtype=np.float64)),
    PlainSerializer(lambda array: array.tolist()),
]


class UnavailableError(Exception):
    """This machine and these channels cannot support a detector; the text says what it needs."""


class Unwatched(NamedTuple):
    """Something described that a detector leaves out, while it judges the rest."""

    reason: str


@dataclass(frozen=True)
class Setup:
    """One source's view of the machine."""

    machine: Machine
    rate_hz: float  # of Hop.samples
    options: Options
    baselines: Baselines
    accelerometers: Mapping[int, Accelerometer] = field(default_factory=dict)  # by row
    sampled: Sequence[Channel] | None = None  # the channels in its hops, if not all the machine's
    # What one detector has built for those after it, under a key of its own.
    shared: dict[object, Any] = field(default_factory=dict)

    def rows(self, kind: str) -> list[int]:
        """Where this source's own channels of one kind lie in a hop."""
        channels = self.machine.channels if self.sampled is None else self.sampled
        return [row for row, channel in enumerate(channels) if channel.kind == kind]

    @property
    def false_alarms_per_s(self) -> float:
        """One detector's share of the turbine's budget."""
        return self.options.false_alarms_per_year / BUDGET_SHARES / SECONDS_PER_YEAR

    def in_a_row(self, record_s: float, chance: float = 0.01) -> int:
        """How many records keep the budget, if a healthy one is over its limit by this chance."""
        budget = min(self.false_alarms_per_s * record_s, chance)
        return max(2, math.ceil(math.log(budget) / math.log(chance)))

    def require_speed(self) -> None:
        if not self.machine.speed_from:
            raise UnavailableError(
                "needs the shaft's speed: add a speed channel, describe the [[gear]] stages that "
                f"an accelerometer hears, or, if speed keeps within {FIXED_SPEED_SPREAD * 100:g} "
                "%, state it in speed_rpm"
                if self.machine.rows("vibration")
                else "needs a speed channel, or one fixed speed_rpm"
            )


class Persistence(NamedTuple):
    """What an observation needs before it can be believed. The trigger acts on it."""

    in_a_row: int = 1  # observations, against chance
    seconds: float = 0.0  # without a break, against what is harmless and passes, such as a dip
    spare: int = 0  # of those, how many may be under the limit
    at_end: int = 3  # the most that a recording must end with, since it cannot wait for more
    release: float = 0.8  # a finding stands down to this score, so that it does not flicker
    suspicion: float = 0.75  # a score that is worth a mention, once it has lasted as long


# For a method that gathers evidence over time by itself, as a CUSUM does.
AT_ONCE = Persistence(release=1.0, suspicion=1.0)


class Pace(NamedTuple):
    """How often a sound part needs a look. The schedule acts on it."""

    every_s: float = 0.0  # 0 for all the time
    quiet: float = 0.8  # a score under this leaves nothing in doubt
    accelerometer: Accelerometer | None = None  # the site's [vibration] table then sets the pace


@dataclass(frozen=True)
class Observation:
    """One measurement of one subject, against its limit."""

    subject: Subject
    since_s: float  # the signal that went into it
    time_s: float
    score: float = 0.0  # finite; 1 is the limit
    measure: Measure | None = None
    persistence: Persistence = AT_ONCE
    # Which of several lines or signs it is. Each must persist by itself, and only its own
    # observations can end its finding.
    indicator: str = ""
    alarm_share: float | None = None  # of what makes an alarm, if the measure does not tell
    seen: str = ""  # in words, for any score that may be mentioned
    cause: str = ""  # chooses among the fault table's advice
    evidence: dict[str, Any] = field(default_factory=dict)  # strict JSON values, for people
    trends: dict[str, float] = field(default_factory=dict)  # other quantities worth a history
    excess: dict[str, float] = field(default_factory=dict)  # as a judgement's
    doubt: bool = False  # something is there that may have another cause: a suspicion at the most
    blind: bool = False  # it looked, but could not have seen a fault; `sight` says why
    partial: bool = False  # it speaks for its indicator alone: the look is not yet over
    learning: bool = False  # its baseline needs more of these
    # These three are as in a `Sighting`.
    gross: bool = False
    window: float = 0.0
    keeps_its_order: bool = False
    symptoms: tuple[Symptom, ...] = ()  # if its indicator and measure do not say what was seen

    @property
    def signature(self) -> tuple[Symptom, ...]:
        if self.symptoms:
            return self.symptoms
        unit, size = (self.measure.name, self.measure.value) if self.measure else ("", self.score)
        name, sensor = f"{self.indicator} {unit}".strip(), self.evidence.get("channel", "")
        return (Symptom(self.subject, name, float(size), self.score, sensor),)

    @property
    def share_of_alarm(self) -> float:
        if self.alarm_share is not None:
            return float(self.alarm_share)
        measure = self.measure
        return float(measure.value / measure.alarm) if measure and measure.alarm else 0.0


class Sight(NamedTuple):
    """How well a method sees one of its subjects at present."""

    usual_s: float  # the running time that a first judgement takes, at the present speed
    blind: str = ""  # why it cannot judge it now, and what would mend that
    weak: str = ""  # what limits it even when it judges, and what would mend that


class Method:
    """One way to see some subjects, through one sensor or set of sensors."""

    subjects: Sequence[Subject] = ()
    needs: Sequence[Hashable] = ()  # shared work, such as a `Framing`; see `Hop.idle`
    pace = Pace()
    state: Any = None  # a dataclass of what must outlast a restart; the keeper saves it

    @property
    def note(self) -> str:
        """What limits it, for the monitor's own list of limits."""
        return ""

    def update(self, hop: Hop) -> list[Observation]:
        """Take the next hop, also while the machine stands. A rest looks like a gap."""
        raise NotImplementedError

    def sight(self, subject: Subject) -> Sight:
        """Called often, and before the first hop too."""
        raise NotImplementedError

    def plots(self, subject: Subject) -> list[Plot]:
        """Pictures of the present evidence."""
        return []

    def forget(self, subject: Subject) -> None:
        """Drop whatever it remembers of one subject beyond the signal that it is gathering."""

    def reconsider(self, subject: Subject) -> None:
        """Its alarm was closed with no repair, so fresh signal must show the fault again. A method
        that finds faults by their arrival keeps what it knows of the time before.
        """
        self.forget(subject)


class FrameFeed:
    """For methods that work on frames: which are theirs, and whether any are coming."""

    def __init__(self, framings: Sequence[Framing]) -> None:
        self._shortest_revs = {
            (f.shaft, f.frame_revs, f.fast): f.shortest_revs
            for f in sorted(framings, key=lambda f: -f.shortest_revs)
        }
        self._waiting = f"needs {framings[0].frame_revs} shaft revolutions of unbroken signal"
        self._revs = 0.0  # of the generator, since the last frame
        self._patience_revs = min(2 * f.frame_revs / f.shaft.ratio for f in framings)
        self._seen = False
        self.blind = self._waiting

    def select(self, hop: Hop) -> list[Frame]:
        frames = [frame for frame in hop.frames if self._is_ours(frame)]
        if frames:
            self._seen, self._revs = True, 0.0
        if hop.track and hop.rotation:
            # One gap does not blind a detector; gaps that never let a frame fill do.
            self._revs += hop.rotation.speed_hz * (hop.end_s - hop.start_s)
            judging = self._seen and self._revs < self._patience_revs
            self.blind = "" if judging else self._waiting
        else:
            self.blind = hop.trouble
        return frames

    def _is_ours(self, frame: Frame) -> bool:
        kind = frame.shaft, frame.frame_revs, frame.fast
        return frame.revs >= self._shortest_revs.get(kind, math.inf) - 1

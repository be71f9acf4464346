"""What goes into the search for a map's families of lines, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edge.dsp.signals import Real
from edge.findings import Subject
from edge.methods.vibration.known import KnownLines
from edge.methods.vibration.lines import Lines
from edge.methods.vibration.suspects import Suspect


class Limit(NamedTuple):
    """The size of line that merits a warning. See `Lines.weights` for what size means."""

    plain: float  # with nothing learned
    learned: Real  # the largest line that was learned, by band
    by_band: Real  # the plain limit, or more where a line was learned
    faint: float  # for sharp impacts that stand alone: less, where no line was ever heard


@dataclass(frozen=True)
class Scene:
    """What is known besides the map. Orders and speeds are of the bearings' own shaft."""

    suspects: Sequence[Suspect]
    stated: bool  # the speed is not measured, so the machine may even stand
    speed_error: float  # how far off the speed in use may be, as a share
    speeds_hz: tuple[float, float]  # the lowest and highest in use
    known: KnownLines
    mains: Sequence[tuple[float, int]]  # (mains frequency, harmonic)
    fixed_lines: Mapping[float, Real]  # coherence by band at mains harmonics, if speed is measured
    tonal_shares: Real  # of each band's power
    block_hz: float  # the whitener's
    nats_needed: float
    limits: Mapping[Subject, Limit]  # for the faults that this map is to judge
    plain_limit: Limit  # for the others
    published: bool = False  # use Ma's carrier slice, not the band with the best evidence


@dataclass(frozen=True)
class Family:
    subject: Subject
    band: int
    order: float  # on the map's own axis, which is off by `Reading.speed_factor`
    coherence: float
    score: float
    plain_score: float  # what it would be with nothing learned
    doubt: str = ""  # what else it may be, if that is too likely for a finding
    rivals: tuple[Subject, ...] = ()  # other bearings' faults that would give the same lines

    @property
    def named(self) -> bool:
        return self.score >= 1 and not self.doubt


@dataclass(frozen=True)
class Reading:
    lines: Lines
    speed_factor: float  # true speed over the speed in use
    turning: bool  # the shaft itself shows in the map
    families: list[Family]
    levels: dict[Subject, float]  # the highest weighted coherence near each order, fault or not
    sizes: dict[Subject, Real]  # of any line near each order, in each band

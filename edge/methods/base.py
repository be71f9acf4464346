"""What a detector is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from edge.baseline.book import Baselines
from edge.dsp.signals import Framing, Hop
from edge.findings import Judgement, Plot, Subject
from edge.machine import Machine
from edge.options import Options

SECONDS_PER_YEAR = 365.25 * 86400
# The turbine's false-alarm budget is split evenly between this many statistical detectors.
BUDGET_SHARES = 6


class UnavailableError(Exception):
    """This machine and these channels cannot support a detector; the text says what it needs."""


@dataclass(frozen=True)
class Setup:
    machine: Machine
    rate_hz: float  # of Hop.samples
    options: Options
    baselines: Baselines
    live: bool = False  # in the service, where no hop may take long; False for recordings
    sparing: bool = False  # in the service, also on a replay: a sound part need only be sampled

    @property
    def false_alarms_per_s(self) -> float:
        """One detector's share of the turbine's budget."""
        return self.options.false_alarms_per_year / BUDGET_SHARES / SECONDS_PER_YEAR


@dataclass(frozen=True)
class Sight:
    """How well a detector sees one of its subjects at present."""

    usual_s: float  # the running time that a first judgement takes, at the present speed
    blind: str = ""  # why it cannot judge it now, and what would mend that
    weak: str = ""  # what limits it even when it judges, and what would mend that


class Detector(Protocol):
    """Made by its module's `build(setup)`, which raises UnavailableError if it cannot work."""

    @property
    def subjects(self) -> Sequence[Subject]:
        """Everything that it may give a judgement on."""

    @property
    def framings(self) -> Sequence[Framing]:
        """The frames that it needs in `Hop.frames`."""

    @property
    def blind(self) -> str:
        """Why it cannot judge at present, or "" if it can."""

    def update(self, hop: Hop) -> list[Judgement]:
        """Take the next hop. Called for every hop, also while the machine stands still."""

    def plots(self, subject: Subject) -> list[Plot]:
        """Pictures of the present evidence."""

    def snapshot(self) -> dict[str, Any]:
        """The evidence that should outlast a restart, as strict JSON values."""

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Take back a snapshot that was made with the same machine and options."""


class Accountable(Detector, Protocol):
    """A detector that answers for each of its subjects apart. One that does not is taken to see
    them all alike, and loses its evidence on all of them when one is repaired.
    """

    def sight(self, subject: Subject) -> Sight:
        """Called often, and before the first hop too."""

    def forget(self, subject: Subject) -> None:
        """Drop what `restore` has just brought back on one subject, and leave the others."""

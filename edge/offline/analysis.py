"""Runs a source to its end through the pipeline, and sums up what was found."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

from drivers.sources.base import Block, Source, Sourced
from edge.baseline.book import Baselines
from edge.decide.precedence import explains, yielded
from edge.faults import LEVEL
from edge.findings import RANK, DetectorStatus, Judgement, Plot, Subject
from edge.machine import Machine
from edge.offline.together import Together
from edge.options import Options
from edge.pipeline import Pipeline
from edge.verdict.account import Account, Coverage, coverage_of

# Is shown each block with the judgements that it brought, and None with those of the end.
Observer = Callable[[Block | None, list[Judgement], Pipeline], None]


@dataclass
class Analysis:
    """The outcome of one recording."""

    sample_rate_hz: float
    duration_s: float = 0.0
    gaps: list[tuple[float, float]] = field(default_factory=list)  # (time_s, lost_s)
    detectors: list[DetectorStatus] = field(default_factory=list)
    reason: str = ""  # why the verdict is cannot_judge
    plots: dict[Subject, list[Plot]] = field(default_factory=dict)
    _found: dict[Subject, Judgement] = field(default_factory=dict)
    _suspected: dict[Subject, Judgement] = field(default_factory=dict)
    _judged_by: set[str] = field(default_factory=set)
    _machine_judged: bool = False
    _unreadable: str = ""
    subjects: list[Account] = field(default_factory=list)
    speed_doubt: str = ""  # how the signal contradicts the stated speed, or the speed channel
    speed_rpm: dict[str, float] | None = None  # its low, mean and high
    rates_hz: dict[str, float] = field(default_factory=dict)  # by source, where there are several
    finders: dict[Subject, list[str]] = field(default_factory=dict)  # all that found each

    @property
    def rates_in_words(self) -> str:
        rates_hz = self.rates_hz.values() or [self.sample_rate_hz]
        return " and ".join(f"{rate_hz:.6g}" for rate_hz in rates_hz) + " Hz"

    @property
    def coverage(self) -> Coverage:
        return coverage_of(self.subjects)

    @property
    def findings(self) -> list[Judgement]:
        """One for each subject, at its worst, timed when first raised; best supported first."""
        return sorted(self._found.values(), key=lambda f: (f.fault == LEVEL, -f.score))

    @property
    def suspicions(self) -> list[Judgement]:
        return [j for subject, j in self._suspected.items() if subject not in self._found]

    @property
    def verdict(self) -> Literal["healthy", "fault", "cannot_judge"]:
        if self._found:
            return "fault"
        return "healthy" if self._machine_judged and not self._unreadable else "cannot_judge"

    def add(self, judgements: list[Judgement], pipeline: Pipeline) -> None:
        for new in judgements:
            if new.detector == "sensors" and new.component in pipeline.unreadable:
                continue  # NaN in a recorded current is the file's trouble, not the sensor's
            if new.counts:
                self._judged_by.add(new.detector)
                self._machine_judged |= new.fault != "sensor"
            if new.suspicion:
                self._suspected[new.subject] = new
            if not new.severity:
                continue
            if new.detector not in (finders := self.finders.setdefault(new.subject, [])):
                finders.append(new.detector)
            old = self._found.get(new.subject)
            if not old or RANK[new.severity] > RANK[old.severity]:
                self.plots[new.subject] = pipeline.plots(new)
            if not old or (RANK[new.severity], new.score) > (RANK[old.severity], old.score):
                self._found[new.subject] = replace(new, time_s=(old or new).time_s)

    def close(self, pipeline: Pipeline) -> None:
        condition = pipeline.condition()
        self.duration_s = condition.time_s
        self._name_levels(pipeline.machine)
        finders = {name for subject in self._found for name in self.finders[subject]}
        for status in condition.detectors:
            if status.name in self._judged_by:
                state: Literal["fault", "healthy"] = (
                    "fault" if status.name in finders else "healthy"
                )
                status = DetectorStatus(status.name, state, pipeline.note(status.name))
            self.detectors.append(status)
        self.subjects = [self._with_finding(account) for account in pipeline.accounts(whole=True)]
        self.speed_rpm, self.speed_doubt = pipeline.speed_rpm, condition.speed_doubt
        if pipeline.unreadable:
            name, time_s = next(iter(pipeline.unreadable.items()))
            self._unreadable = (
                f"{name} holds values that are not numbers, first near {time_s:.0f} s; "
                "cut that part out, or record again"
            )
            self.subjects = [
                replace(a, state="cannot_judge", reason=self._unreadable)
                if a.state == "healthy"
                else a
                for a in self.subjects
            ]
        if self.verdict == "cannot_judge":
            self.reason = self._unreadable or condition.trouble or "the recording is too short"

    def _name_levels(self, machine: Machine) -> None:
        """A level can be raised before the fault that explains it has been named."""
        for level in list(self._found.values()):
            if cause := next((f for f in self.findings if explains(f, level, machine)), None):
                del self._found[level.subject]
                self._suspected[level.subject] = yielded(level, cause)
                severity = max(cause.severity, level.severity, key=RANK.__getitem__)
                self._found[cause.subject] = replace(cause, severity=severity)

    def _with_finding(self, account: Account) -> Account:
        if not (found := self._found.get(account.subject)):
            doubt = self._suspected.get(account.subject)
            return (
                replace(account, state="cannot_judge", reason=doubt.message)
                if doubt and doubt.explained_by
                else account
            )
        return replace(account, state="fault", reason=found.message, measure=found.measure)


def analyze(
    source: Source,
    machine: Machine,
    options: Options | None = None,
    baselines: Baselines | None = None,
    progress: Callable[[float, float | None], None] | None = None,
    observe: Observer = lambda *_: None,
) -> Analysis:
    """`progress` is told the seconds done, and the seconds in all where that is known."""
    try:
        rate_hz = source.open()
        feeds = source.feeds if isinstance(source, Together) else []
        pipeline = Pipeline(machine, rate_hz, options, baselines, feeds=feeds)
        analysis = Analysis(rate_hz)
        for feed in feeds:
            if isinstance(source, Together) and feed.name not in source.sources:
                pipeline.lose(feed.name, f'no recording of source "{feed.name}" was given')
            else:
                analysis.rates_hz[feed.name] = feed.rate_hz
        while (block := source.read()) is not None:
            if block.gap:
                analysis.gaps.append((_gap_s(block, pipeline), block.lost_s))
            analysis.add(judgements := pipeline.feed(block), pipeline)
            observe(block, judgements, pipeline)
            if progress:
                progress(pipeline.time_s, source.duration_s)
    finally:
        source.close()
    analysis.add(judgements := pipeline.finish(), pipeline)
    observe(None, judgements, pipeline)
    analysis.close(pipeline)
    return analysis


def _gap_s(block: Block, pipeline: Pipeline) -> float:
    """When the gap before this block began."""
    if isinstance(block, Sourced):
        return float(block.end_s - block.samples.shape[1] / block.rate_hz - block.lost_s)
    return pipeline.time_s

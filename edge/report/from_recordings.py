"""Gathers a report from recordings. It judges as `analyze` does, and writes no state."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from edge.baseline.book import Baselines
from edge.config.schema import Config
from edge.dsp.signals import Real
from edge.faults import SENSOR
from edge.findings import RANK, Judgement, Subject
from edge.machine import Machine
from edge.offline.analysis import Analysis, analyze
from edge.offline.takes import Take
from edge.offline.together import Together
from edge.report import archive, drivetrain, evidence, limits, subjects, trends, words
from edge.report.observer import BySeconds, ReportObserver
from edge.report.page import (
    WORST_FIRST,
    AlarmHistory,
    Assessment,
    Entry,
    Facts,
    Finding,
    State,
    Step,
)
from edge.report.timeline import Timeline, coverage
from edge.store.reader import Spell
from edge.store.series import Series
from edge.verdict.quantities import label_and_unit
from edge.verdict.words import Row

MOST_DRAWN = 6  # recordings whose charts are drawn
_NOT_KNOWN = "The machine could not be judged"


def assess_recording(
    take: Take,
    config: Config,
    baselines: Baselines,
    progress: Callable[[float, float | None], None] | None = None,
    machine: Machine | None = None,
) -> Assessment:
    """A `machine` is the config's, at the speed that this recording is said to have."""
    machine = machine or config.machine
    source = take.source if isinstance(take.source, Together) else BySeconds(take.source)
    observer = ReportObserver(machine, source)
    analysis = analyze(source, machine, config.options, baselines, progress, observer)
    findings = sorted(analysis.findings, key=lambda f: (f.fault == SENSOR, -RANK[f.severity]))

    timeline = Timeline("Time in the recording", 0.0, analysis.duration_s)
    gaps = [Spell("gap", "", *gap, 1, "a hole in the recording") for gap in analysis.gaps]
    raised = [trends.Raised(e.alarm.subject, e.time_s, e.alarm.severity) for e in observer.events]
    series, gaps_s = observer.series, timeline.stretches(gaps, "gap")
    tones = {finding.subject: finding.severity or "warning" for finding in findings}
    sheet = trends.Sheet(series, timeline, gaps_s, raised, (), dict.fromkeys(tones))
    seen = [finding.evidence for finding in findings]
    rows = _rows(analysis, findings, series, config)
    return Assessment(
        name=take.name,
        machine=_machine(analysis, findings),
        monitor=_signal(analysis, findings, [*take.notes, *dict.fromkeys(baselines.notices)]),
        steps=_steps(analysis, findings),
        readings=_ranges(series, "operating_point"),
        levels=_ranges(series, "level"),
        findings=[_finding(finding, analysis, observer) for finding in findings],
        suspicions=[suspicion.message for suspicion in analysis.suspicions],
        watched=subjects.watched(rows),
        drivetrain=drivetrain.stations(config.machine, rows),
        sensors=drivetrain.sensors(config.machine, rows),
        watched_note="Each score is the highest in the recording.",
        views=observer.views({finding.detector for finding in findings}),
        evidence=[
            one for end in observer.ending for one in archive.of_capture(config, end, tones, seen)
        ],
        trends=sheet.charts(config.options.vibration),
        history=[_history(finding, observer) for finding in findings],
        coverage=coverage(observer.blind + gaps, timeline),
        unwatched=limits.unwatched(analysis.detectors),
        limits=limits.of_detectors(analysis.detectors, rows),
    )


def unreadable(path: Path, error: Exception) -> Assessment:
    return Assessment(
        name=str(path),
        machine=State("unknown", _NOT_KNOWN, ["The recording could not be read."]),
        monitor=State("warning", "Not readable", [words.sentence(str(error))]),
        steps=[Step("Mend or replace the file, and make the report again.")],
    )


def worst_first(pages: list[Assessment]) -> list[Assessment]:
    """All keep their words; only the first few keep their charts, so the file stays small."""
    pages = sorted(pages, key=lambda page: WORST_FIRST.index(page.machine.tone))
    note = f"Only the first {MOST_DRAWN} recordings have charts; report on this one by itself."
    return pages[:MOST_DRAWN] + [
        replace(
            page,
            findings=[replace(finding, charts=[]) for finding in page.findings],
            views=[],
            evidence=[],
            trends=[],
            trends_note=note,
        )
        for page in pages[MOST_DRAWN:]
    ]


def _machine(analysis: Analysis, findings: list[Judgement]) -> State:
    if faults := [finding for finding in findings if finding.fault != SENSOR]:
        line = f"First found {words.duration(faults[0].time_s)} into the recording."
        headline = words.headline([fault.subject for fault in faults])
        return State(faults[0].severity or "warning", headline, [line])
    if findings:
        line = "No fault of the machine was found, but one may be hidden."
        return State("unknown", "A sensor has failed", [line])
    if analysis.verdict == "cannot_judge":
        return State("unknown", _NOT_KNOWN, [f"Why: {words.sentence(analysis.reason)}"])
    return subjects.sound_machine(analysis.coverage, [a.to_json() for a in analysis.subjects])


def _signal(analysis: Analysis, findings: list[Judgement], notes: list[str]) -> State:
    size = f"{words.duration(analysis.duration_s)} at {analysis.rates_in_words}."
    lines = [size, *map(words.sentence, filter(None, [*notes, analysis.speed_doubt]))]
    if failed := [finding.message for finding in findings if finding.fault == SENSOR]:
        return State("warning", "Not to be trusted in full", lines + failed)
    if analysis.verdict == "cannot_judge":
        return State("warning", "Not enough to judge by", lines)
    if analysis.gaps:
        return State("warning", f"Usable, with {words.count(len(analysis.gaps), 'gap')}", lines)
    return State("good", "Usable", lines)


def _steps(analysis: Analysis, findings: list[Judgement]) -> list[Step]:
    if findings:
        return [Step(job) for job in words.jobs([(f.subject, f.severity) for f in findings])]
    if analysis.verdict == "cannot_judge":
        return [Step("Record again, for longer, while the turbine is generating.")]
    if analysis.suspicions:
        return [Step("Record again later, and see whether the suspicion below has grown.")]
    unjudged = any(account.state == "cannot_judge" for account in analysis.subjects)
    return [Step("No repair is called for.")] + [Step(words.SEE_UNJUDGED)] * unjudged


def _ranges(series: dict[Series, Real], kind: str) -> Facts:
    readings = []
    for key, rows in series.items():
        if key.kind == kind:
            label, unit = label_and_unit(key.quantity)
            ends = rows[:, trends.MEAN].min(), rows[:, trends.MEAN].max()
            span = " to ".join(dict.fromkeys(words.number(end, 3) for end in ends))
            readings.append(
                (label + f", {key.component}" * bool(key.component), f"{span} {unit}".strip())
            )
    return readings


def _finding(finding: Judgement, analysis: Analysis, observer: ReportObserver) -> Finding:
    tone = finding.severity or "warning"
    facts = [
        ("First found", f"at {finding.time_s:.1f} s"),
        ("Seen by", ", ".join(map(words.detector, analysis.finders[finding.subject]))),
        *words.evidence({"score": finding.score} | finding.evidence),
    ]
    charts = evidence.charts(analysis.plots[finding.subject], finding.fault, tone, finding.evidence)
    charts += observer.waveforms.get(finding.subject, [])
    return Finding(words.title(finding.subject), tone, [], finding.message, facts, charts)


def _history(finding: Judgement, observer: ReportObserver) -> AlarmHistory:
    entries = [
        Entry(f"at {event.time_s:.1f} s", words.happening(event.kind, event.alarm))
        for event in observer.events
        if event.alarm.subject == finding.subject
    ]
    return AlarmHistory(words.title(finding.subject), finding.severity or "warning", [], entries)


def _rows(
    analysis: Analysis, findings: list[Judgement], series: dict[Series, Real], config: Config
) -> list[Row]:
    """The subjects, each with its highest score and its severity."""
    highest: dict[Subject, float] = {}
    for (_, subject), rows in trends.scores(series, config.options.vibration).items():
        highest[subject] = max(highest.get(subject, 0.0), rows[:, trends.HIGH].max())
    severities = {finding.subject: finding.severity for finding in findings}
    return [
        a.to_json() | {"score": highest.get(a.subject), "severity": severities.get(a.subject)}
        for a in analysis.subjects
    ]

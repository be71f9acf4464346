"""Gathers a report from the state directory, whether or not the service runs."""

from array import array
from collections import Counter, defaultdict

import numpy as np

from drivers.errors import InputError, RunError
from edge.alarms import Alarm
from edge.config.schema import Config
from edge.dsp.signals import Real
from edge.findings import RANK, DetectorStatus, Subject
from edge.report import evidence, log_state, trends, words
from edge.report.page import Assessment, Chart, Entry, Finding, History
from edge.report.timeline import DAY_S, Timeline, coverage
from edge.service.status import read_status
from edge.store.baseline_summary import summary_lines
from edge.store.captures import read_captures
from edge.store.reader import OUTAGE, LoggedEvent, LogReader, Spell, read_log
from edge.store.trends import KEPT_S
from edge.verdict import Part

MOST_DRAWN = 8  # open alarms whose evidence is drawn
MOST_CLOSED = 2
MOST_HISTORY = 40
MOST_ENTRIES = 12


def assess_log(config: Config, days: float | None = None) -> Assessment:
    """`days` limits the trends and the account of time to the latest days monitored."""
    status = read_status(config.storage.directory)
    alarms = [Alarm.from_json(alarm) for alarm in status["alarms"]]
    alarms.sort(key=lambda a: (a.fault == "sensor", a.origin != "measured", -RANK[a.severity]))
    detectors = [DetectorStatus(**detector) for detector in status["detectors"]]
    origins = [status["origin"], *(alarm.origin for alarm in alarms[:1])]
    page = Assessment(
        name="",
        machine=log_state.machine(status, alarms),
        monitor=log_state.monitor(status),
        origin=_origin(*origins),
        steps=log_state.steps(status, alarms, config.path),
        readings=log_state.readings(status),
        findings=[_finding(alarm, [], []) for alarm in alarms],
        unwatched=words.detectors(detectors, "unavailable"),
        baselines=summary_lines(status["baselines"]) if status["baselines"] else [],
    )
    scores: dict[tuple[str, Subject], Real] = {}
    try:
        with read_log(config.storage.directory) as log:
            raised = _add_alarms(page, log, config, alarms)
            scores = _add_trends(page, log, config, raised, days)
            page.repairs = [
                Entry(words.when(r.at), f"{Part(r.kind, r.component)} repaired", r.who, r.note)
                for r in reversed(log.repairs()[-MOST_HISTORY:])
            ]
            page.diary = [
                Entry(words.when(note.at), note.text)
                for note in reversed(log.notes()[-MOST_ENTRIES:])
            ]
    except RunError as error:  # the open alarms are still worth a report
        page.trends_note = page.history_note = words.sentence(str(error))

    last: dict[Subject, float] = {}
    for (_, subject), rows in scores.items():
        last[subject] = max(last.get(subject, 0.0), rows[-1, trends.HIGH])
    page.watched = log_state.watched(status, alarms, last)
    if log_state.is_judging(status):
        page.limits = words.detectors(detectors, "cannot_judge", "healthy", "fault")
    else:
        page.watched_note = "These scores are the last on record, not those of the present."
        scored = {name for name, _ in scores}
        page.limits = [
            (words.detector(d.name), "has judged nothing in the time that the trends cover.")
            for d in detectors
            if d.state != "unavailable" and d.name not in scored
        ]
    return page


def _origin(signal: str | None, worst_alarm: str | None = None) -> str:
    if worst_alarm in (None, signal) or not signal:
        return words.ORIGINS.get(worst_alarm or signal or "", "")
    return f"The first alarm came from a {worst_alarm} signal, but the latest run is {signal}."


def _add_alarms(
    page: Assessment, log: LogReader, config: Config, still_open: list[Alarm]
) -> list[LoggedEvent]:
    """Returns the events in which the listed alarms were raised or grew worse."""
    by_id = {alarm.id: alarm for alarm in (*log.alarms(), *still_open)}
    newest = sorted(by_id.values(), key=lambda alarm: (bool(alarm.closed_at), -alarm.id))
    listed = newest[: max(MOST_HISTORY, len(still_open))]
    events = {alarm.id: log.events(alarm.id) for alarm in (*listed, *still_open)}

    def drawn(alarm: Alarm) -> Finding:
        return _finding(alarm, *_evidence(log, config, alarm, events[alarm.id]))

    page.findings[:MOST_DRAWN] = map(drawn, still_open[:MOST_DRAWN])
    closed = [drawn(alarm) for alarm in [a for a in listed if a.closed_at][:MOST_CLOSED]]
    page.closed = [finding for finding in closed if finding.charts]
    page.history = [_history(alarm, events[alarm.id]) for alarm in listed]
    if len(newest) > len(listed):
        counts = Counter(alarm.subject for alarm in newest).most_common(3)
        page.history_note = (
            f"These are the latest {len(listed)} of {words.count(len(newest), 'alarm')}; "
            "statorwatch export gives them all. Most frequent: "
            + "; ".join(f"{words.title(subject)} ({times:,})" for subject, times in counts)
            + "."
        )
    rising = [e for own in events.values() for e in own if e.kind in ("raised", "worsened")]
    return sorted(rising, key=lambda event: event.id)


def _tags(alarm: Alarm) -> list[str]:
    return [f"#{alarm.id}", alarm.state] + [alarm.origin] * (alarm.origin != "measured")


def _finding(alarm: Alarm, charts: list[Chart], remarks: list[str]) -> Finding:
    facts = [
        ("Raised", words.when(alarm.raised_at)),
        ("Seen by", "; ".join(map(words.detector, alarm.detectors))),
        *words.evidence({"score": alarm.score} | alarm.evidence),
    ]
    people = []
    if alarm.acknowledged_at:
        people.append(
            f"Acknowledged by {alarm.acknowledged_by}, {words.when(alarm.acknowledged_at)}."
        )
    if alarm.shelved_until:
        people.append(f"Shelved by {alarm.shelved_by} until {words.when(alarm.shelved_until)}.")
    if alarm.note:
        people.append(f"Note: {alarm.note}")
    if alarm.held or alarm.outgrew is not None:
        people.append(alarm.standing)
    title = words.title(alarm.subject)
    return Finding(
        title, alarm.severity, _tags(alarm), alarm.message, facts, charts, people + remarks
    )


def _evidence(
    log: LogReader, config: Config, alarm: Alarm, events: list[LoggedEvent]
) -> tuple[list[Chart], list[str]]:
    """Each detector's latest pictures and the latest waveform, and remarks on them."""
    plots = log.plots(alarm.id)
    latest = {e.finding["detector"]: e for e in events if e.finding}
    charts, remarks = [], []
    for name, event in sorted(latest.items(), key=lambda item: item[0] != alarm.detector):
        seen = event.finding["evidence"] if event.finding else {}
        charts += evidence.charts(plots.get(event.id, []), alarm.fault, alarm.severity, seen)
        if name != alarm.detector and event.finding:
            remarks.append(f"{words.detector(name)}: {event.finding['message']}")
    try:
        captures = read_captures(config.storage.directory, alarm)
    except (RunError, InputError, OSError) as error:
        return charts, [*remarks, words.sentence(str(error))]
    if not captures:
        return charts, [*remarks, "No waveform is kept for this alarm."]
    heard_by = alarm.evidence.get("channel")
    names = evidence.channels_of(config.machine, alarm.detector, alarm.component, heard_by)
    return charts + evidence.waveform(captures[-1], config.machine, names, alarm.severity), remarks


def _history(alarm: Alarm, events: list[LoggedEvent]) -> History:
    # What people did comes before the comings and goings of a fault.
    telling = sorted(events, key=lambda e: (bool(e.who or e.finding), e.id))[-MOST_ENTRIES:]
    entries = [
        Entry(words.when(e.at), words.happening(e.kind, e.alarm), e.who, e.note)
        for e in sorted(telling, key=lambda event: event.id)
    ]
    if left_out := len(events) - len(entries):
        entries.append(Entry("", f"and {words.count(left_out, 'other event')}"))
    return History(words.title(alarm.subject), alarm.severity, _tags(alarm), entries)


def _add_trends(
    page: Assessment, log: LogReader, config: Config, raised: list[LoggedEvent], days: float | None
) -> dict[tuple[str, Subject], Real]:
    """Returns the series of scores."""
    since_s = max(log.before(min(days * DAY_S if days else KEPT_S, KEPT_S)), 0.0)
    series, stamps, page.trends_note = _read_series(log, since_s)
    end_s = log.before(0.0)
    # The time between runs is told by the wall clock, and is no part of the time monitored.
    spells = [s for s in log.spells() if s.reason != OUTAGE and s.clock_s <= end_s]
    # What the size cap has pruned is not known to have been judged.
    start_s = min([*stamps, *(s.clock_s for s in spells if _ends_after(s, since_s))], default=end_s)
    start_s = max(start_s, since_s)
    if start_s >= end_s:
        return {}
    spells = [_part_from(start_s, spell) for spell in spells if _ends_after(spell, start_s)]
    # A run that never had a signal leaves no trends to date it by.
    last_s = max(stamps, default=start_s)
    stamps |= {
        n.clock_s: n.at for n in log.notes() if n.kind == "start" and last_s < n.clock_s <= end_s
    }

    timeline = Timeline("Time monitored", start_s, end_s, stamps)
    marks = [trends.Raised(e.alarm.subject, e.clock_s, e.alarm.severity) for e in raised]
    vibration, gaps_s = config.options.vibration, timeline.stretches(spells, "gap")
    repairs = [(Part(r.kind, r.component), r.clock_s) for r in log.repairs()]
    page.coverage = coverage(spells, timeline)
    page.trends = trends.charts(series, timeline, gaps_s, marks, vibration, repairs)
    return trends.scores(series, vibration)


def _ends_after(spell: Spell, time_s: float) -> bool:
    return spell.clock_s + spell.duration_s >= time_s


def _part_from(time_s: float, spell: Spell) -> Spell:
    cut_s = max(time_s - spell.clock_s, 0.0)
    return spell._replace(clock_s=spell.clock_s + cut_s, duration_s=spell.duration_s - cut_s)


def _read_series(log: LogReader, since_s: float) -> tuple[dict[str, Real], dict[float, str], str]:
    """The series; the wall clock at each period's start; and what to say of their origin.

    A trial is left out of a real machine's trends.
    """
    values: dict[bool, dict[str, array[float]]] = defaultdict(
        lambda: defaultdict(lambda: array("d"))
    )
    stamps: dict[bool, dict[float, str]] = defaultdict(dict)
    origins = set()
    for at, clock_s, span_s, origin, name, low, mean, high in log.trends(None, since_s):
        measured = origin == "measured"
        values[measured][name].extend((clock_s, clock_s + span_s, low, mean, high))
        stamps[measured][clock_s] = at
        origins.add(origin)
    real, trials = "measured" in origins, " and ".join(sorted(origins - {"measured"}))
    note = f"Periods of {trials} signal are left out." if real else f"The signal was {trials}."
    series = {name: np.array(rows).reshape(-1, 5) for name, rows in values[real].items()}
    return series, stamps[real], note * bool(trials)

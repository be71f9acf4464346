"""What a set-up will watch, part by part, and what it cannot and why."""

from collections.abc import Iterable, Iterator, Mapping

from edge.baseline.book import Baselines
from edge.config.schema import Config
from edge.decide.coverage import unwatched
from edge.decide.detector import Detector
from edge.faults import FAULTS, SENSOR
from edge.findings import Subject
from edge.machine import Machine
from edge.methods import DETECTORS, OF_SENSORS
from edge.offline.together import feeds_of
from edge.pipeline import Pipeline
from edge.value_pipeline import ValuePipeline
from edge.verdict.words import label, quoted

_SIGNALS = {"current": "current", "vibration": "vibration", "values": "the controller"}
_OF_DESCRIBED_PARTS = ("bearing_current", "bearing_vibration", "gear", "gear_vibration")
NO_WAVEFORMS = "needs a vibration or a current channel, to find damage itself"

Watchers = Mapping[Subject, list[str]]  # the names of the detectors
Reasons = list[tuple[str, str]]  # what, and why


def watched_lines(config: Config) -> Iterator[str]:
    detectors: dict[str, Detector] = {}
    unavailable: dict[str, str] = {}
    notes: dict[str, str] = {}
    for pipeline in _pipelines(config):
        detectors |= pipeline.detectors
        unavailable |= pipeline.unavailable
        notes |= {name: pipeline.panel.note(name) for name in pipeline.detectors}
    watchers: dict[Subject, list[str]] = {}
    for name, detector in detectors.items():
        for subject in detector.subjects:
            watchers.setdefault(subject, []).append(name)
    missed = _missed(config.machine, detectors, unavailable)
    told = {why for _, why in missed}
    limits = _weak(watchers)
    limits += [(DETECTORS[name].title, why) for name, why in notes.items() if why not in told]

    given = not config.channels or all(source.sample_rate_hz for source in config.sources)
    yield "\nWatched" + (":" if given else " (if the sample rate is high enough):")
    yield from _table(watchers) if watchers else ["  nothing"]
    yield from _section("Limits", limits)
    yield from _section("Not watched", missed)


def _pipelines(config: Config) -> Iterator[Pipeline | ValuePipeline]:
    if config.channels:
        feeds = feeds_of(config, {})
        yield Pipeline(config.machine, feeds[0].rate_hz, config.options, feeds=feeds)
    if config.values:
        yield ValuePipeline(config.machine, config.options, Baselines())


def _table(watchers: Watchers) -> Iterator[str]:
    """A row for each part, and then one line for all the sensors."""
    parts: dict[str, list[Subject]] = {}
    for subject in sorted(watchers, key=lambda subject: list(FAULTS).index(subject.fault)):
        if subject.fault != SENSOR:
            parts.setdefault(label(*subject), []).append(subject)
    rows = [("Part", "For", "From")] if parts else []
    for part, subjects in parts.items():
        signals = (_SIGNALS[DETECTORS[name].signal] for s in subjects for name in watchers[s])
        rows.append((part, _once(FAULTS[s.fault].sought for s in subjects), _once(signals)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
    if sensors := [subject.component for subject in watchers if subject.fault == SENSOR]:
        yield f"  Sensors, for {FAULTS[SENSOR].sought}: {quoted(sensors)}"


def _weak(watchers: Watchers) -> Reasons:
    """One detector that sees a part well is enough."""
    return [
        (label(*subject), DETECTORS[names[0]].weak)
        for subject, names in watchers.items()
        if all(DETECTORS[name].weak for name in names)
    ]


def _missed(
    machine: Machine, detectors: Mapping[str, Detector], unavailable: Mapping[str, str]
) -> Reasons:
    """The described bearings and stages by name, and then whatever else cannot be looked for."""
    missed = [
        (label(*account.subject), account.reason if machine.channels else NO_WAVEFORMS)
        for account in unwatched(machine, detectors, unavailable)
    ]
    told = " ".join(why for _, why in missed)
    for name, why in unavailable.items():
        row = DETECTORS[name]
        # Where another kind of sensor would only be a second opinion, its lack is no gap.
        said = name in _OF_DESCRIBED_PARTS and (why in told or not machine.rows(row.signal))
        if not said and name not in OF_SENSORS:
            missed.append((row.title, why))
    return missed


def _section(title: str, reasons: Reasons) -> Iterator[str]:
    """All that have the same reason stand together, above it."""
    if distinct := dict.fromkeys(why for _, why in reasons if why):
        yield f"\n{title}:"
    for why in distinct:
        yield "  " + "; ".join(dict.fromkeys(what for what, its in reasons if its == why))
        yield f"    {why}"


def _once(words: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(words))

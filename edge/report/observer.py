"""Follows the analysis of a recording, and keeps what the service would have logged."""

import math
from array import array
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import replace

import numpy as np

from drivers.sources.base import Block, Source, Sourced
from edge.alarms.book import AlarmBook
from edge.alarms.records import Event
from edge.dsp.signals import Real
from edge.faults import SENSOR
from edge.findings import NO_SIGNAL, Judgement, Subject
from edge.machine import Machine
from edge.offline.together import Together
from edge.pipeline import Condition, Pipeline
from edge.report import evidence
from edge.report.page import Chart
from edge.report.spectra import LONGEST_S
from edge.report.timeline import kind_of
from edge.store.captures import Capture, Ring
from edge.store.reader import Spell
from edge.store.series import Series, of_condition, of_judgement


class BySeconds:
    """A source that gives another's blocks a second at a time, so that trends are that fine."""

    def __init__(self, source: Source) -> None:
        self.origin = source.origin
        self.duration_s: float | None = None
        self.rate_hz = 0.0
        self.middle: tuple[float, Real] | None = None  # a whole block from half way, and its time
        self._source = source
        self._pieces: deque[Block] = deque()
        self._time_s = 0.0

    def open(self) -> float:
        self.rate_hz = self._source.open()
        self.duration_s = self._source.duration_s
        return self.rate_hz

    def read(self) -> Block | None:
        while not self._pieces and (block := self._source.read()):
            self._time_s += block.lost_s
            if not self.middle or self._time_s <= (self.duration_s or 0) / 2:
                self.middle = self._time_s, block.samples.copy()
            self._time_s += block.samples.shape[1] / self.rate_hz
            size = math.ceil(self.rate_hz)
            for start in range(0, block.samples.shape[1], size):
                piece = block.samples[:, start : start + size]
                self._pieces.append(Block(piece) if start else replace(block, samples=piece))
        return self._pieces.popleft() if self._pieces else None

    def close(self) -> None:
        self._source.close()


class ReportObserver:
    """An `edge.offline.analysis.Observer`."""

    def __init__(self, machine: Machine, source: BySeconds | Together) -> None:
        self.events: list[Event] = []
        self.blind: list[Spell] = []
        self.waveforms: dict[Subject, list[Chart]] = {}
        self.nearest: dict[str, Judgement] = {}  # each detector's highest score
        self.ending: list[Capture] = []  # each source's last unbroken seconds
        self._machine = machine
        self._source = source
        self._book = AlarmBook()
        self._values: dict[Series, array[float]] = defaultdict(lambda: array("d"))
        self._pipeline: Pipeline | None = None
        self._rings: dict[str, Ring] = {}
        self._time_s = 0.0
        self._has_judged = False

    @property
    def series(self) -> dict[Series, Real]:
        """As `trends` wants them: each value is a period of no length."""
        pairs = {key: np.array(values).reshape(-1, 2) for key, values in self._values.items()}
        return {key: rows[:, [0, 0, 1, 1, 1]] for key, rows in pairs.items()}

    def __call__(self, block: Block | None, found: list[Judgement], pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._rings = self._rings or self._new_rings()
        self._judgements(found)
        if block is None:
            for ring in self._rings.values():
                self.ending += filter(None, [ring.latest(LONGEST_S)])
                self._draw_waveforms(ring, cut=True)
        else:
            several = block if isinstance(block, Sourced) else None
            ring = self._rings[several.source if several else ""]
            if block.gap:
                self._draw_waveforms(ring, cut=True)
            ring.add(block.samples, several.end_s if several else pipeline.time_s)
            self._draw_waveforms(ring)
        # Until a whole hop is in, the pipeline has nothing to say.
        if (condition := pipeline.condition()).trouble != NO_SIGNAL or block is None:
            lost_s = block.lost_s if block and not isinstance(block, Sourced) else 0.0
            self._condition(condition, lost_s)

    def views(self, except_by: set[str]) -> list[Chart]:
        """What the detectors that found nothing see at the end, and a piece of the current."""
        charts = []
        for name, judgement in self.nearest.items():
            if self._pipeline and name not in except_by:
                with suppress(LookupError, ValueError, AssertionError):  # it has nothing to show
                    plots = self._pipeline.plots(judgement)[:1]
                    charts += evidence.charts(plots, judgement.fault, None, {})
        return charts + ([] if self.waveforms else self._sample())

    def _new_rings(self) -> dict[str, Ring]:
        channels = self._machine.channels
        if not isinstance(self._source, Together):
            return {"": Ring(channels, self._source.rate_hz)}
        return {
            feed.name: Ring(tuple(channels[row] for row in feed.rows), feed.rate_hz, feed.name)
            for feed in self._source.feeds
        }

    def _add(self, series: Series, time_s: float, value: float) -> None:
        if math.isfinite(value):
            self._values[series].extend((time_s, value))

    def _judgements(self, judgements: list[Judgement]) -> None:
        for j in judgements:
            for series, value in of_judgement(j):
                self._add(series, j.time_s, value)
            nearest = self.nearest.get(j.detector, j)
            if j.counts and j.fault != SENSOR and j.score >= nearest.score:
                self.nearest[j.detector] = j
        for event in self._book.judge(judgements, self._source.origin):
            if event.finding:
                self.events.append(event)
            if event.kind in ("raised", "worsened"):
                for ring in self._rings.values():
                    ring.trigger(event)

    def _draw_waveforms(self, ring: Ring, cut: bool = False) -> None:
        for alarm, capture in ring.take(cut):
            heard_by = alarm.evidence.get("channel")
            names = evidence.channels_of(self._machine, alarm.detector, alarm.component, heard_by)
            charts = evidence.waveform(capture, self._machine, names, alarm.severity)
            if charts or alarm.subject not in self.waveforms:  # another source may hold them
                self.waveforms[alarm.subject] = charts

    def _sample(self) -> list[Chart]:
        machine, currents = self._machine, evidence.of_kind(self._machine, "current")
        if isinstance(self._source, Together):
            return [
                c for end in self.ending for c in evidence.waveform(end, machine, currents, None)
            ]
        if not self._source.middle:
            return []
        start_s, samples = self._source.middle
        names, scales = [c.name for c in machine.channels], [c.scale for c in machine.channels]
        with np.errstate(over="ignore"):
            single = samples.astype(np.float32)
        capture = Capture("", self._source.rate_hz, start_s, start_s, names, scales, single)
        return evidence.waveform(capture, machine, currents, None)

    def _condition(self, now: Condition, lost_s: float) -> None:
        start_s, self._time_s = self._time_s, now.time_s
        for series, value in of_condition(now):
            if series.quantity != "speed_rpm" or self._machine.speed_from != "stated":
                self._add(series, now.time_s, value)
        if lost_s:
            self._blind(start_s, lost_s, "samples are missing from the recording")
        if now.trouble:
            self._blind(start_s + lost_s, now.time_s - start_s - lost_s, now.trouble)
        elif not self._has_judged:
            self._has_judged = True
            # The first answer rests on all the signal before it, if that was usable throughout.
            if len(self.blind) == 1 and self._usable_from_the_start():
                self.blind.clear()

    def _usable_from_the_start(self) -> bool:
        if not self._machine.rows("current"):
            return True
        currents = self._values.get(Series("operating_point", "current_a"))
        return bool(currents and currents[0] <= self.blind[0].duration_s / 2)

    def _blind(self, start_s: float, duration_s: float, reason: str) -> None:
        last = self.blind[-1] if self.blind else None
        goes_on = last and last.clock_s + last.duration_s >= start_s - 1e-6
        if last and goes_on and kind_of(last.reason) == kind_of(reason):
            self.blind[-1] = last._replace(duration_s=last.duration_s + duration_s)
        else:
            self.blind.append(Spell("blind", "", start_s, duration_s, 1, reason))

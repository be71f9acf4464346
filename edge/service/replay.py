"""Takes dated recordings through the service, as if it had been there when they were made."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any

import numpy as np

from drivers.controllers.base import Readings
from drivers.errors import InputError
from drivers.sources.base import Block, Source, Sourced
from edge import clock
from edge.config.schema import Config
from edge.dsp.values.days import DAY_S, RECORD_S
from edge.offline.archive import Dated
from edge.offline.backlog import ROWS_A_FILE, Backlog, Tally, identity
from edge.offline.takes import Take, takes_of
from edge.offline.together import Together
from edge.offline.told_speed import at_speed
from edge.service.acquisition import MOST_VALUES, SourceState
from edge.service.actions import redo_repair
from edge.service.loop import Service
from edge.service.status import read_status
from edge.store.reader import Repair, Replayed
from edge.store.trends import MINUTE_S

SAVE_S = 10.0  # of real time: the most work that a kill can lose
MOST_UNSAVED = 1000  # periods of trends, which wait in memory
LONGEST_GAP_S = 3600.0  # in a table; a longer one is no time monitored


class Recordings:
    """In an `Acquisition`'s place. Its time is that of the signal, with nothing between files."""

    origin, trouble, problems = "replayed", "", ()
    length_s, duration_over, heard = None, False, False

    def __init__(self, config: Config, first_at: datetime) -> None:
        self.rate_hz = self.time_s = self.signal_s = 0.0
        self._rates_hz = dict.fromkeys(config.by_source, 0.0)
        self._source: Source | None = None
        self._rest: list[Block] = []
        self._at, self._start_s = first_at, 0.0  # of the present recording, by both clocks

    def now(self) -> datetime:
        return self._at + timedelta(seconds=self.time_s - self._start_s)

    def move_to(self, at: datetime) -> None:
        self._at, self._start_s = at, self.time_s

    def open(self, take: Take, at: datetime) -> None:
        self._source, self._rest = take.source, []
        self.rate_hz = take.source.open()
        self.move_to(at)
        self.signal_s, self.heard = self.time_s, True
        feeds = take.source.feeds if isinstance(take.source, Together) else ()
        own = {feed.name: feed.rate_hz for feed in feeds if feed.name in take.files}
        self._rates_hz = dict.fromkeys(self._rates_hz, 0.0) | (own or {"": self.rate_hz})

    def states(self) -> list[SourceState]:
        return [
            SourceState(name, hz, f'source "{name}" has no recording' * bool(name and not hz), "")
            for name, hz in self._rates_hz.items()
        ]

    def read(self) -> Block | None:
        """None at the end of each recording."""
        assert self._source
        if not (block := self._rest.pop() if self._rest else self._source.read()):
            return None
        if isinstance(block, Sourced):
            block = replace(block, end_s=self._start_s + block.end_s)
            self.time_s = self.signal_s = max(self.time_s, block.end_s)
            return block
        if block.samples.size > MOST_VALUES:  # an alarm's waveform must still be in its ring
            count = MOST_VALUES // len(block.samples)
            self._rest = [Block(block.samples[:, count:])]
            block = replace(block, samples=block.samples[:, :count])
        self.signal_s += block.lost_s + block.samples.shape[1] / self.rate_hz
        self.time_s = self.signal_s
        return block

    def close(self) -> None:
        if self._source:
            self._source.close()


class Replay(Service):
    """It switches no relay and sends nothing. `stop` takes effect between two recordings.

    `done` is told how much of the backlog's `size` has been dealt with; `skip`, why a file was
    left out.
    """

    def __init__(
        self,
        config: Config,
        backlog: Backlog,
        tally: Tally,
        skip: Callable[[str], None],
        done: Callable[[int], None] = lambda count: None,
    ) -> None:
        self._backlog, self._tally, self._skip, self._done = backlog, tally, skip, done
        self._recordings = Recordings(config, backlog.first_at)
        self._rows, self._taken = 0, backlog.taken  # of the tables: in this run, and in all
        self._earlier = read_status(config.storage.directory)["history"] or {}
        self.notes = dict.fromkeys(backlog.notes)  # what the readers assumed, each once
        super().__init__(replace(config, relays=(), outputs={}), fast=True)
        # Most of a short recording is judged at its end, so it is not looked at before.
        self._stride_s, self._report_s = MINUTE_S, math.inf

    def run(self) -> None:
        with clock.set_by(self._recordings.now):
            super().run()

    def _own(self, config: Config) -> Config:
        return config.for_replay()

    def _acquire(self, *_: object) -> Recordings:
        return self._recordings

    def _monitor(self) -> None:
        history = self._log.read(lambda log: log.replayed(), list[Replayed]())
        self._last, self._count = history[-1] if history else None, len(history)
        self._first_at = history[0].at if history else ""
        self.book.resume(self._log.saved("recovery") or ())
        self._reached_s = max(self._taken.last_s, self._last.end_s if self._last else -math.inf)
        self._passed_s = self._reached_s  # the repairs up to here have been carried out
        self._files, self._save_at = 0, time.monotonic() + SAVE_S
        for _, group in groupby(self._backlog.recordings, key=lambda one: clock.stamp(one.at)):
            self._take_rows((files := list(group))[0].at.timestamp())
            if self._stopping:
                break
            self._take_in(files)
            self._files += len(files)
            self._progress()
        self._take_rows(math.inf)
        if self._rows == len(self._backlog.readings.times_s):
            self._tally.new += self._backlog.tables
        self._sum_up()

    def _progress(self) -> None:
        self._done(self._files + self._rows // ROWS_A_FILE)
        if time.monotonic() >= self._save_at or len(self._recorder.periods) >= MOST_UNSAVED:
            self._save()
            self._save_at = time.monotonic() + SAVE_S

    def _take_rows(self, until_s: float) -> None:
        """The tables' rows up to a time, a day at a time; but a repair ends a piece too."""
        times_s, values = self._backlog.readings
        repairs_s = [clock.seconds_of(repair.at) for repair in self._repairs()]
        while not self._stopping and self._rows < np.searchsorted(times_s, until_s, "right"):
            first_s = float(times_s[self._rows])
            midnight_s = math.ceil(first_s / DAY_S) * DAY_S
            end_s = min(midnight_s, until_s, *(at_s for at_s in repairs_s if at_s >= first_s))
            rows = slice(self._rows, int(np.searchsorted(times_s, end_s, "right")))
            self._rows = rows.stop
            if end_s < midnight_s or rows.stop == len(times_s):
                end_s = float(times_s[rows.stop - 1])
            self._piece(Readings(times_s[rows], values[rows]), end_s)
            self._progress()

    def _piece(self, readings: Readings, end_s: float) -> None:
        assert self._judge.values
        first_s, intake = float(readings.times_s[0]), self._recordings
        start_s = max(first_s - RECORD_S, self._taken.last_s)
        if start_s < self._taken.last_s + LONGEST_GAP_S:
            start_s = self._taken.last_s
        intake.move_to(datetime.fromtimestamp(start_s, UTC))
        self._reach(start_s, first_s - 1)
        ahead_s, self._step_s = intake.time_s - start_s, math.inf
        for stretch in self._judge.values.pipeline.stretches(readings, end_s):
            intake.time_s, self._reached_s = stretch.end_s + ahead_s, stretch.end_s
            self._taken = self._taken.with_more(first_s, stretch.end_s, len(stretch.times_s))
            self._log.save("tables", self._taken)
            self._take_values(stretch, intake.time_s)
        self._recorder.condition(self._reporter.look(), intake.time_s)

    def _reach(self, start_s: float, until_s: float) -> None:
        """Let the time pass since whatever went in last. A repair may have been recorded before
        the history came to its date.
        """
        first = self._reached_s == -math.inf
        for repair in () if first else self._repairs():
            if self._passed_s < clock.seconds_of(repair.at) <= until_s:
                self._apply(done := redo_repair(repair, self.book, self._log, self._judge.keeper))
                self._record(done.events)
        self._passed_s = max(self._passed_s, until_s)
        pause_s = 0.0 if first else max(start_s - self._reached_s, 0.0)
        self.book.skip(pause_s)
        self._recorder.begin_recording(pause_s)

    def _repairs(self) -> list[Repair]:
        return self._log.read(lambda log: log.repairs(), list[Repair]())

    def _take_in(self, files: list[Dated]) -> None:
        """All of one moment: one file, or one for each source."""
        try:
            take, *others = takes_of(self.config, [one.path for one in files])
        except InputError as error:
            self._skip(str(error))
            return
        for other in others:
            self._skip(f"{other.name}: it has the same time as {take.name}; give each its own")
        first, before_s = files[0], self._input.time_s
        try:
            self._recording(take, first)
        except InputError as error:
            partly = self._input.time_s - before_s
            self._skip(f"{error}" + f" (its first {partly:.0f} s have gone in)" * bool(partly))
            if not partly:
                return
        else:
            self._tally.new += len(take.files)
        finally:
            self._recordings.close()
        for recording in take.recordings.values():
            seconds = self._input.time_s - before_s
            self._last = Replayed(clock.stamp(first.at), seconds, *identity(recording.path))
            self._log.add_replayed(self._last)
            self._reached_s = max(self._reached_s, self._last.end_s)
            self._count, self._first_at = self._count + 1, self._first_at or self._last.at

    def _recording(self, take: Take, dated: Dated) -> None:
        try:
            machine = at_speed(self.config.machine, dated.rpm)
        except InputError as error:
            raise InputError(f"{take.name}: {error}") from None
        if not machine:
            self._tally.standing += len(take.files)
            return
        self._recordings.open(take, dated.at)
        at_s = dated.at.timestamp()
        self._reach(at_s, at_s)
        pause_s = max(at_s - self._last.end_s, 0.0) if self._last else 0.0
        self._judge.begin_recording(machine, pause_s, at_s)
        self._step_s, start_s = self._input.time_s + self._stride_s, self._input.time_s
        try:
            while block := self._recordings.read():
                self._pass(self._analyse(block))
                self._recorder.operating_point(self._judge.condition())
        finally:
            if self._input.time_s > start_s:
                self._pass(self._judge.finish(final=True), last=True)
                self._recorder.end_recording()
        self.notes |= dict.fromkeys(n for one in take.recordings.values() for n in one.notes)

    def _sum_up(self) -> None:
        """The verdict on each part is that of the last recording, or row, that went in."""
        self._log.save("recovery", self.book.recovery())
        self._reporter.look()
        status, slow = self.status(), {channel.name for channel in self.config.values}

        def is_fresh(row: dict[str, Any]) -> bool:
            return bool(self._rows) if row["component"] in slow else self._recordings.heard

        kept = [row for row in self._earlier.get("subjects", ()) if not is_fresh(row)]
        coverages = (
            {status["machine"]["coverage"]} if self._rows or self._recordings.heard else set()
        )
        coverages |= {self._earlier["coverage"]} if kept else set()
        dates = [self._first_at, self._last.at] if self._last else []
        if self._taken.rows:
            span_s = self._taken.first_s, self._taken.last_s
            dates += [clock.stamp_of(s) for s in span_s]
        if dates:
            self._reporter.history = {
                "coverage": "partial" if len(coverages) > 1 else next(iter(coverages), "none"),
                "subjects": [*filter(is_fresh, status["subjects"]), *kept],
                "first_at": min(dates),
                "last_at": max(dates),
                "recordings": self._count,
                "rows": self._taken.rows,
            }

    def _save(self) -> None:
        self._sum_up()
        self._judge.keeper.save_soon()
        self._chores()
        self._log.save("evidence", self._judge.evidence())
        self._recorder.write_batch(self.status(), self._judge.evidence())
        self._reporter.report()

    def _why_ended(self) -> str:
        went_in = self._last or self._taken.rows
        return "its history has been replayed" if went_in else "no recording went in"

    def _check_signal_came(self) -> None:
        """Each file that could not be read has been named."""

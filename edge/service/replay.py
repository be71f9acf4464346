"""Takes dated recordings through the service, as if it had been there when they were made."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

from drivers.errors import InputError
from drivers.sources.base import Block, Source, Sourced
from edge import clock
from edge.config.schema import Config
from edge.offline.archive import Dated, Index, dated
from edge.offline.takes import Take, takes_of
from edge.offline.together import Together
from edge.offline.told_speed import at_speed
from edge.service.acquisition import MOST_VALUES, SourceState
from edge.service.actions import redo_repair
from edge.service.loop import Service
from edge.service.status import read_status
from edge.store.reader import Repair, Replayed, read_log
from edge.store.trends import MINUTE_S

SAVE_S = 10.0  # of real time: the most work that a kill can lose


@dataclass
class Tally:
    """What became of the files."""

    new: int = 0
    known: int = 0  # from an earlier replay
    standing: int = 0  # of the new ones: made at a standstill, by their stated speed
    skipped: int = 0


def whats_new(
    config: Config, files: Sequence[Path], index: Index, tally: Tally, skip: Callable[[str], None]
) -> list[Dated]:
    """Those that have yet to be replayed, oldest first. Raises InputError if the state directory
    holds anything but a history.
    """
    with read_log(directory := config.storage.directory) as log:
        done, origins = log.replayed(), log.origins()
    if "measured" in origins or (origins and not done):
        raise InputError(
            f"{directory} holds the record of a running monitor, which a history would spoil; give "
            "the history a folder of its own, with another [storage] directory"
        )
    seen, times = {(one.file, one.size) for one in done}, {one.at for one in done}
    last, new = max(times, default=""), []
    for path in files:
        try:
            one = None if _identity(path) in seen else dated(path, index)
        except (InputError, OSError) as error:
            skip(str(error))
            continue
        if not one or clock.stamp(one.at) in times:
            tally.known += 1
        elif clock.stamp(one.at) < last:
            skip(
                f"{path}: it was made before the last that has gone in, {last}; to have it too, "
                "replay them all into a new [storage] directory"
            )
        else:
            new.append(one)
    return sorted(new, key=lambda one: (one.at, one.path))


class Recordings:
    """In an `Acquisition`'s place. Its time is that of the signal, with nothing between files."""

    origin, trouble, problems = "replayed", "", ()
    length_s, duration_over = None, False

    def __init__(self, config: Config, first_at: datetime) -> None:
        self.rate_hz = self.time_s = self.signal_s = 0.0
        self._rates_hz = dict.fromkeys(config.by_source, 0.0)
        self._source: Source | None = None
        self._rest: list[Block] = []
        self._at, self._start_s = first_at, 0.0  # of the present recording, by both clocks

    def now(self) -> datetime:
        return self._at + timedelta(seconds=self.time_s - self._start_s)

    def open(self, take: Take, at: datetime) -> None:
        self._source, self._rest = take.source, []
        self.rate_hz = take.source.open()
        self._at, self._start_s = at, self.time_s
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

    `done` is told the number of files dealt with so far; `skip`, why one was left out.
    """

    def __init__(
        self,
        config: Config,
        archive: Sequence[Dated],
        tally: Tally,
        skip: Callable[[str], None],
        done: Callable[[int], None] = lambda count: None,
    ) -> None:
        self._archive, self._tally, self._skip, self._done = archive, tally, skip, done
        self._recordings = Recordings(config, archive[0].at)
        self._earlier = read_status(config.storage.directory)["history"] or {}
        self.notes: dict[str, None] = {}  # what the readers assumed, each once
        super().__init__(replace(config, relays=(), outputs={}), fast=True)
        # Most of a short recording is judged at its end, so it is not looked at before.
        self._stride_s, self._report_s = MINUTE_S, math.inf

    def run(self) -> None:
        with clock.set_by(self._recordings.now):
            super().run()

    def _acquire(self, *_: object) -> Recordings:
        return self._recordings

    def _monitor(self) -> None:
        history = self._log.read(lambda log: log.replayed(), list[Replayed]())
        self._last, self._count = history[-1] if history else None, len(history)
        self._first_at = history[0].at if history else ""
        self.book.resume(self._log.saved("recovery") or ())
        count, save_at = 0, time.monotonic() + SAVE_S
        for _, group in groupby(self._archive, key=lambda one: clock.stamp(one.at)):
            if self._stopping:
                break
            self._take_in(files := list(group))
            self._done(count := count + len(files))
            if time.monotonic() >= save_at:
                self._save()
                save_at = time.monotonic() + SAVE_S
        self._sum_up()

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
            self._last = Replayed(clock.stamp(first.at), seconds, *_identity(recording.path))
            self._log.add_replayed(self._last)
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
        since = self._last.at if self._last else ""
        self._repair_between(since, clock.stamp(dated.at))
        pause_s = self._last.pause_until_s(dated.at) if self._last else 0.0
        self._judge.begin_recording(machine, pause_s)
        self.book.skip(pause_s)
        self._recorder.begin_recording(pause_s)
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

    def _repair_between(self, since: str, until: str) -> None:
        """A repair may have been recorded before the history reached its date."""
        for repair in self._log.read(lambda log: log.repairs(), list[Repair]()):
            if since and since < repair.at <= until:
                self._apply(done := redo_repair(repair, self.book, self._log, self._judge.keeper))
                self._record(done.events)

    def _sum_up(self) -> None:
        self._log.save("recovery", self.book.recovery())
        status = self.status()
        verdict = {"coverage": status["machine"]["coverage"], "subjects": status["subjects"]}
        if not self._input.signal_s:  # none of the new ones was judged
            verdict |= self._earlier
        if self._last:
            span = {"first_at": self._first_at, "last_at": self._last.at}
            self._reporter.history = verdict | span | {"recordings": self._count}

    def _save(self) -> None:
        self._sum_up()
        self._judge.keeper.save_soon()
        self._chores()
        self._log.save("evidence", self._judge.evidence())
        self._recorder.write_batch(self.status(), self._judge.evidence())
        self._reporter.report()

    def _why_ended(self) -> str:
        return "its history has been replayed" if self._last else "no recording went in"

    def _check_signal_came(self) -> None:
        """Each file that could not be read has been named."""


def _identity(path: Path) -> tuple[str, int]:
    return path.resolve().as_uri(), path.stat().st_size

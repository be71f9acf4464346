"""Judges many recordings, each on its own, on all the processor's cores."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

from drivers.allocator import reuse_freed_memory
from drivers.errors import InputError, RunError
from drivers.progress import Jobs, Show
from edge.config.load import load_config
from edge.offline.analysis import Analysis, analyze
from edge.offline.takes import takes_of
from edge.offline.told_speed import told
from edge.store.baselines import load_baselines

NICENESS = 10  # the service may be running on the same computer
SHOW_EVERY_S = 0.2


class Result(NamedTuple):
    name: str
    files: dict[str, str]  # by source
    outcome: Analysis | InputError  # one bad file must not cost the verdicts on the others
    notes: list[str]  # what the readers assumed
    notices: list[str]  # of the baselines


class Batch:
    """Raises InputError if the config is wrong, or it is not plain whose each recording is."""

    def __init__(self, config_path: Path, recordings: Sequence[str], rpm: float | None) -> None:
        reuse_freed_memory()
        self._arguments = config_path, recordings, rpm
        self._config = load_config(config_path)
        self._baselines = load_baselines(self._config)
        self.machine = told(self._config.machine, rpm)
        self._takes = takes_of(self._config, recordings)

    def results(self) -> Iterator[Result]:
        """In the order in which the recordings were given."""
        count, jobs = len(self._takes), Jobs(len(self._takes))
        if count == 1:
            with jobs.begin(self._takes[0].name) as show:
                result = self.result(0, show)
            yield result
            return
        shares = multiprocessing.RawArray("d", count)  # how far each has come
        arguments = shares, *self._arguments
        pool = ProcessPoolExecutor(min(count, _cores()), initializer=_begin, initargs=arguments)
        try:
            pending = deque(pool.submit(_result, place) for place in range(count))
            for place, take in enumerate(self._takes):
                with jobs.begin(take.name) as show:
                    while wait([pending[0]], SHOW_EVERY_S).not_done:
                        show(shares[place], 1.0)
                    show(1.0, 1.0)
                yield pending.popleft().result()
        except BrokenExecutor as error:
            remedy = "the computer may lack memory, so give fewer files at a time"
            raise RunError(f"the analysis was ended from outside; {remedy}") from error
        finally:
            pool.shutdown(cancel_futures=True)

    def result(self, place: int, show: Show) -> Result:
        take, config = self._takes[place], self._config
        try:
            analysis = analyze(take.source, self.machine, config.options, self._baselines, show)
        except InputError as error:
            return Result(take.name, take.files, error, [], [])
        notes = [note if config.more_sources else f"{take.name}: {note}" for note in take.notes]
        return Result(take.name, take.files, analysis, notes, list(self._baselines.notices))


# A worker's own.
_batch: Batch
_shares: Any


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _begin(shares: Any, config_path: Path, recordings: Sequence[str], rpm: float | None) -> None:
    global _batch, _shares
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # the parent says that it was interrupted
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.nice(NICENESS)
    _batch, _shares = Batch(config_path, recordings, rpm), shares


def _end_with_parent() -> None:
    """Or a worker whose parent is killed would wait for work for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _result(place: int) -> Result:
    def show(done: float, total: float | None) -> None:
        _shares[place] = done / total if total else 0.0

    return _batch.result(place, show)

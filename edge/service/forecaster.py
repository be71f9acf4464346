"""Keeps the service's forecast up to date, on a thread, so that the loop never waits for it."""

import logging
import threading
import time
from collections.abc import Collection, Iterable, Sequence

from edge.config.schema import Config
from edge.findings import Subject
from edge.forecast.from_log import from_log
from edge.forecast.history import Forecast
from edge.forecast.indicators import (
    Entry,
    Indicator,
    Scale,
    entry,
    indicator_of,
    scale_of,
    scales_in,
    worst_first,
)
from edge.verdict.account import Account

logger = logging.getLogger(__name__)

EVERY_S = 3600.0  # of signal
LEAST_PAUSE_S = 30.0  # of real time, when running flat out


class Forecaster:
    """`earlier` are the entries of the last run, which stand until they are worked out anew."""

    def __init__(self, config: Config, earlier: Sequence[Entry]) -> None:
        self._config = config
        self._entries = {indicator_of(row): row for row in earlier}
        self._scales = scales_in(earlier)
        self._worker: threading.Thread | None = None
        self._worked_out: dict[Indicator, Entry] = {}  # the worker's, until it has ended
        self._due_s = EVERY_S / 6
        self._not_before = time.monotonic() + LEAST_PAUSE_S

    def entries(self, accounts: Iterable[Account], time_s: float) -> list[Entry]:
        """The latest, worst first. `accounts` bring the detectors' present limits."""
        for account in accounts:
            if account.measure:
                key = Indicator(*account.subject, account.measure.name)
                self._scales[key] = scale_of(key, account.measure, self._config.options)
                if key not in self._entries:
                    self._entries[key] = entry(key, Forecast(), self._scales[key])
        if self._worker and not self._worker.is_alive():
            self._take()
        if not self._worker and time_s >= self._due_s and time.monotonic() >= self._not_before:
            self._due_s, self._not_before = time_s + EVERY_S, time.monotonic() + LEAST_PAUSE_S
            self._begin()
        return worst_first(self._entries.values())

    def restart(self, subjects: Collection[Subject]) -> None:
        """After a repair. What else it renews is found when the log is next read, which is soon."""
        self._entries = {k: e for k, e in self._entries.items() if k[:2] not in subjects}
        self._worker, self._due_s, self._not_before = None, 0.0, time.monotonic() + 2

    def finish(self) -> None:
        """Work it out once more and wait, at the end of a run that is not being stopped."""
        self._begin().join()
        self._take()

    def _begin(self) -> threading.Thread:
        self._worked_out = {}
        work = self._worked_out, dict(self._scales)
        self._worker = threading.Thread(target=self._work, args=work, name="forecast", daemon=True)
        self._worker.start()
        return self._worker

    def _take(self) -> None:
        self._entries, self._worker = self._worked_out or self._entries, None

    def _work(self, found: dict[Indicator, Entry], scales: dict[Indicator, Scale]) -> None:
        try:
            found |= {indicator_of(row): row for row in from_log(self._config, scales)}
        except Exception as error:  # the alarms do not depend on it
            logger.warning("cannot forecast: %s", error)

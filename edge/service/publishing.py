"""How the loop and the publishers (Modbus, MQTT) meet."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from edge.alarms import Request
from edge.config.schema import Config
from edge.store.log import Log
from edge.store.trends import Period

logger = logging.getLogger(__name__)


class Publisher(Protocol):
    """Called from the loop's thread only. No call may wait for a peer."""

    def update(self, status: dict[str, Any], trends: Sequence[Period]) -> None:
        """About once a second, and at once after an alarm event. Treat `status` as read-only.

        `trends` are the minutes that were completed since the last call.
        """

    def problems(self) -> Sequence[str]:
        """What is wrong at present, for the monitor's health."""

    def close(self) -> None:
        """Called after a last `update`, and before the last write to the log."""


class Publishers:
    """All of them. One that fails is reported, and stops neither the loop nor the others."""

    def __init__(self, config: Config, log: Log, request: Callable[[Request], bool]) -> None:
        self._all: Sequence[Publisher] = ()
        self.problems: list[str] = []
        if config.modbus or config.mqtt:
            from edge.scada import build_publishers

            self._all = build_publishers(config, log, request)

    def update(self, status: dict[str, Any], trends: Sequence[Period]) -> None:
        problems: list[str] = []
        for publisher in self._all:
            try:
                publisher.update(status, trends)
                problems += publisher.problems()
            except Exception as error:
                problems.append(f"{type(publisher).__name__} failed ({error!r})")
        for problem in problems:
            if problem not in self.problems:
                logger.error("%s", problem)
        if self.problems and not problems:
            logger.info("publishing works again")
        self.problems = problems

    def close(self) -> None:
        for publisher in self._all:
            try:
                publisher.close()
            except Exception as error:
                logger.error("%s did not close (%r)", type(publisher).__name__, error)

"""How the loop and the publishers (Modbus, MQTT, the live page) meet."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from edge.alarms import Request
from edge.config.schema import Config
from edge.scada import Publisher
from edge.store.captures import Capture
from edge.store.log import Log
from edge.store.trends import Period

__all__ = ["Latest", "PageMaker", "Publisher", "Publishers"]

# Gives the last seconds of raw signal. It may be called during `update`, and only then.
Latest = Callable[[float], list[Capture]]
# The live page is made from the report's parts, which lie above the service, so it is handed in.
PageMaker = Callable[[Config, Log, Latest], Publisher]

logger = logging.getLogger(__name__)


class Publishers:
    """All of them. One that fails is reported, and stops neither the loop nor the others."""

    def __init__(
        self,
        config: Config,
        log: Log,
        request: Callable[[Request], bool],
        latest: Latest = lambda _: [],
        page: PageMaker | None = None,
    ) -> None:
        self._all: list[Publisher] = []
        self.problems: list[str] = []
        if config.modbus or config.mqtt:
            from edge.scada import build_publishers

            self._all = build_publishers(config, log, request)
        if config.web and page:
            self._all.append(page(config, log, latest))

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

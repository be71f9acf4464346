"""Starts the outputs that the config asks for, and keeps their failures out of the loop."""

import importlib
import logging
from collections.abc import Sequence
from typing import Any

from edge.config.outputs import OUTPUTS, require_libraries
from edge.scada.base import Monitor, Output
from edge.store.trends import Period

logger = logging.getLogger(__name__)


class Outputs:
    """One that fails is reported, and stops neither the loop nor the others."""

    def __init__(self, monitor: Monitor) -> None:
        self.problems: list[str] = []
        tables = monitor.config.outputs
        for name in tables:  # before any has started a thread
            require_libraries(name)
        self._all: dict[str, Output] = {
            name: importlib.import_module(OUTPUTS[name].module).build(settings, monitor)
            for name, settings in tables.items()
        }

    def update(self, status: dict[str, Any], trends: Sequence[Period]) -> None:
        problems: list[str] = []
        for name, output in self._all.items():
            try:
                output.update(status, trends)
                problems += output.problems()
            except Exception as error:
                problems.append(f"[{name}] failed ({error!r})")
        for problem in problems:
            if problem not in self.problems:
                logger.error("%s", problem)
        if self.problems and not problems:
            logger.info("publishing works again")
        self.problems = problems

    def close(self) -> None:
        for name, output in self._all.items():
            try:
                output.close()
            except Exception as error:
                logger.error("[%s] did not close (%r)", name, error)

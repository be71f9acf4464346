"""Starts and stops the live page with the service."""

from collections.abc import Sequence
from typing import Any

from drivers.scada.http import HttpServer
from edge.config.outputs import Web
from edge.config.schema import Config
from edge.scada.base import Latest, Monitor
from edge.store.trends import Period
from edge.web.app import Application
from edge.web.board import StatusBoard
from edge.web.renderer import ChartRenderer
from edge.web.views import Views


def build(settings: Web, monitor: Monitor) -> "WebOutput":
    start_s = monitor.log.read(lambda log: log.clock_s, 0.0)
    return WebOutput(settings, monitor.config, monitor.latest, start_s)


class WebOutput:
    """The loop only leaves its news here. Pages are made in other threads, when asked for."""

    def __init__(self, settings: Web, config: Config, latest: Latest, start_s: float) -> None:
        self._settings = settings
        self._board = StatusBoard(latest, start_s)
        self._renderer = ChartRenderer()
        self._views = Views(config, self._board, self._renderer)
        self._server: HttpServer | None = None

    def update(self, status: dict[str, Any], trends: Sequence[Period]) -> None:
        self._board.post(status, trends)
        if not self._server:
            application = Application(self._settings, self._board, self._views)
            self._server = HttpServer(self._settings.host, self._settings.port, application)

    def problems(self) -> list[str]:
        problem = self._server and self._server.problem
        return [f"live page: {problem}"] if problem else []

    def close(self) -> None:
        self._renderer.close()
        if self._server:
            self._server.close()

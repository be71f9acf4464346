"""An HTTP server that no client can hold up or swell. Needs waitress, so import it on use."""

import errno
import logging
import os
import socket
import threading
import time
from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import create_server
from waitress.task import WSGITask

MOST_CLIENTS = 48  # one more pushes out the oldest, so that idle ones lock nobody out
LONGEST_VISIT_S = 30.0  # for a request and its answer, however they trickle
LARGEST_HEAD_BYTES = 8192
LARGEST_BODY_BYTES = 1024
# The interpreter runs one thread at a time. These keep a flood to a small share of it.
MOST_REQUESTS_PER_S = 100
_REST_S = 0.002
RETRY_S = 2.0
_THREADS = 3

_REMEDIES = {
    errno.EADDRINUSE: "stop the program that holds the port, or choose another in [web]",
    errno.EACCES: "a port below 1024 needs the shipped systemd unit; or choose a higher one",
}


class _Task(WSGITask):
    """One request a connection. A client that asked for many and read none would pile them up."""

    def execute(self) -> None:
        request: Any = self.request
        request.headers["CONNECTION"] = "close"
        super().execute()


class _Channel(HTTPChannel):
    task_class = _Task

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.opened_at = time.monotonic()
        super().__init__(*arguments, **options)


class HttpServer:
    """Serves a WSGI application from its own threads. It keeps trying to listen while it cannot."""

    def __init__(self, host: str, port: int, application: WSGIApplication) -> None:
        # waitress logs each bad request and each wait, so any client could fill the journal.
        logging.getLogger("waitress").setLevel(logging.CRITICAL)
        self.problem = ""
        self._address = host, port
        self._application = application
        self._turn = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="web server", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2.0)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with self._listen() as listener:
                    self.problem = ""
                    self._serve(listener)
            except OSError as error:
                (host, port), number = self._address, error.errno or 0
                cause = os.strerror(number) if number > 0 else error.strerror
                remedy = _REMEDIES.get(number, "set [web] host to an address of this computer")
                self.problem = f"cannot listen on {host} port {port} ({cause}); {remedy}"
            except Exception as error:
                self.problem = f"the server failed ({error!r}), and is started again"
            self._closing.wait(RETRY_S)

    def _listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET
        both = self._address[0] == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(self._address, family=family, dualstack_ipv6=both)

    def _serve(self, listener: socket.socket) -> None:
        sockets: dict[int, Any] = {}
        server: Any = create_server(
            self._paced,
            sockets,
            sockets=[listener],
            threads=_THREADS,
            ident="statorwatch",
            backlog=128,
            connection_limit=2 * MOST_CLIENTS,
            max_request_header_size=LARGEST_HEAD_BYTES,
            max_request_body_size=LARGEST_BODY_BYTES,
        )
        server.channel_class = _Channel
        try:
            while not self._closing.wait(_REST_S):
                wasyncore.loop(0.25, use_poll=True, map=sockets, count=1)
                _evict(server.active_channels.values())
        finally:
            server.task_dispatcher.shutdown(timeout=0.5)
            wasyncore.close_all(sockets, ignore_all=True)

    def _paced(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        with self._turn:
            time.sleep(1 / MOST_REQUESTS_PER_S)
        return self._application(environ, start)


def _evict(channels: Iterable[_Channel]) -> None:
    """Those whose answer is being made go last."""
    ranked = sorted(channels, key=lambda c: (bool(c.requests), c.opened_at), reverse=True)
    for place, channel in enumerate(ranked):
        if place >= MOST_CLIENTS or time.monotonic() - channel.opened_at > LONGEST_VISIT_S:
            channel.handle_close()

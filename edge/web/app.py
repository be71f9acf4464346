"""Answers requests. Nothing here changes anything, and no path leads to a file."""

import ipaddress
import logging
import re
import socket
from collections.abc import Iterable
from http import HTTPStatus
from importlib.resources import files
from typing import NamedTuple
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

from edge.config.outputs import Web
from edge.scada.metrics import Metrics
from edge.store.schema import encode
from edge.web.board import StatusBoard
from edge.web.views import Views

logger = logging.getLogger(__name__)

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+?)\.?)(?::\d{1,5})?")
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    ("Cache-Control", "no-store"),
    ("Content-Security-Policy", _POLICY),
    ("Referrer-Policy", "no-referrer"),
    ("X-Content-Type-Options", "nosniff"),
    ("Allow", "GET, HEAD"),
]


class Answer(NamedTuple):
    body: bytes
    media_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


def _refusal(status: HTTPStatus, why: str) -> Answer:
    return Answer(f"{why}\n".encode(), status=status)


def _json(value: object) -> Answer:
    return Answer(encode(value).encode(), "application/json")


class Application:
    def __init__(self, settings: Web, board: StatusBoard, views: Views) -> None:
        own = socket.gethostname()
        names = ["localhost", own, f"{own}.local", settings.host, *settings.names]
        self._names = {name.lower().rstrip(".") for name in names}
        self._board = board
        self._views = views
        self._metrics = Metrics(board.metric_values)
        self._script = files("edge.web").joinpath("static/live.js").read_bytes()

    def __call__(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        try:
            body, media_type, status = self._answer(environ)
        except Exception as error:
            logger.error("the live page failed (%r)", error)
            why = "This could not be made; the journal says why."
            body, media_type, status = _refusal(HTTPStatus.INTERNAL_SERVER_ERROR, why)
        own = [("Content-Type", media_type), ("Content-Length", str(len(body)))]
        start(f"{status.value} {status.phrase}", own + _HEADERS)
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(self, environ: WSGIEnvironment) -> Answer:
        if not self._is_ours(environ.get("HTTP_HOST", "")):
            why = "The monitor is not known by this name. Use its address, or add to [web] names."
            return _refusal(HTTPStatus.BAD_REQUEST, why)
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return _refusal(HTTPStatus.METHOD_NOT_ALLOWED, "The live page is read-only.")
        path = environ["PATH_INFO"]
        if path == "/api/status":
            return _json(self._board.status())
        if path == "/metrics":
            return Answer(*self._metrics.encode(environ.get("HTTP_ACCEPT", "")))
        if path == "/live.js":
            return Answer(self._script, "text/javascript; charset=utf-8")
        if path not in self._views.paths:
            return _refusal(HTTPStatus.NOT_FOUND, "There is no such page.")
        query = dict(parse_qsl(environ.get("QUERY_STRING", "")))
        if "have" in query:
            return _json(self._views.news(path, query["have"].split(",")))
        return Answer(self._views.page(path).encode(errors="replace"), "text/html; charset=utf-8")

    def _is_ours(self, host: str) -> bool:
        """Another site can point its own name at this computer, and so read the page through a
        visitor's browser. It cannot do that with a bare address.
        """
        if not (match := _HOST.fullmatch(host.lower())):
            return False
        try:
            ipaddress.ip_address(match["v6"] or match["name"])
        except ValueError:
            return match["name"] in self._names
        return True

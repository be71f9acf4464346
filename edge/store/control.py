"""The socket in the state directory through which commands reach the running service.

Asking the service itself gives an answer that is never stale, costs no writes, and still works
when the disk is full. Each connection carries one line of JSON each way.
"""

import json
import os
import queue
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from edge.alarms import Request
from edge.store import schema
from edge.store.files import share

SOCKET_NAME = "control.sock"
VERSION = 1
REQUEST_WAIT_S = 10.0  # how long a request waits for the loop before it is withdrawn
_LONGEST_LINE = 1_000_000


class Pending:
    """A request on its way to the loop. Whoever claims it first, loop or asker, decides."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.answers: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._claim = threading.Lock()

    def claim(self) -> bool:
        return self._claim.acquire(blocking=False)


class Control:
    """Its threads only carry messages; the loop makes every decision."""

    def __init__(self, directory: Path) -> None:
        self.requests: queue.Queue[Pending] = queue.Queue(maxsize=64)
        self._directory = directory
        self._status: tuple[dict[str, Any] | None, float] = None, 0.0
        self._listener: socket.socket | None = None

    def show(self, status: dict[str, Any]) -> None:
        self._status = status, time.monotonic()

    def post(self, request: Request) -> bool:
        """Leave a request for the loop's next pass, from any thread. False if too many wait."""
        try:
            self.requests.put_nowait(Pending(request))
        except queue.Full:
            return False
        return True

    def listen(self) -> None:
        """Only for the holder of the lock. Call it again to mend a socket that has gone."""
        path = self._directory / SOCKET_NAME
        if self._listener and os.path.exists(path):
            return
        self.close()
        listener = socket.socket(socket.AF_UNIX)
        try:
            path.unlink(missing_ok=True)
            with _address(self._directory) as address:
                listener.bind(address)
            share(path)
            listener.listen()
        except OSError:  # a read-only disk, which the log reports
            listener.close()
            return
        self._listener = listener
        threading.Thread(target=self._accept, args=(listener,), name="control", daemon=True).start()

    def close(self) -> None:
        if self._listener:
            with suppress(OSError):
                self._listener.shutdown(socket.SHUT_RDWR)
            self._listener.close()
            self._listener = None
            with suppress(OSError):
                (self._directory / SOCKET_NAME).unlink()
        while not self.requests.empty():
            if (pending := self.requests.get()).claim():
                pending.answers.put({"withdrawn": True})

    def _accept(self, listener: socket.socket) -> None:
        while self._listener is listener:
            try:
                connection, _ = listener.accept()
            except OSError:
                time.sleep(0.1)
            else:
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        with connection, suppress(OSError, ValueError, TypeError, KeyError, OverflowError):
            connection.settimeout(5)
            with connection.makefile("rb") as lines:
                message = json.loads(lines.readline(_LONGEST_LINE))
            connection.sendall(schema.encode(self._answer(message)).encode() + b"\n")

    def _answer(self, message: dict[str, Any]) -> dict[str, Any]:
        if message["version"] != VERSION:
            return {"error": "the service is another release of statorwatch; restart it"}
        if message["request"] is None:
            status, shown_at = self._status
            return {"status": status, "age_s": time.monotonic() - shown_at}
        pending = Pending(_request(**message["request"]))
        if time.monotonic() < message["deadline"]:
            with suppress(queue.Full, queue.Empty):
                self.requests.put_nowait(pending)
                return pending.answers.get(timeout=REQUEST_WAIT_S)
        return {"withdrawn": True} if pending.claim() else pending.answers.get()


def _request(action: Any, who: Any, note: Any, ids: Any, fault: Any, duration_s: Any) -> Request:
    """Wrong types fail here, and not in the loop."""
    numbers = [int(number) for number in ids]
    return Request(str(action), str(who), str(note), numbers, fault, float(duration_s))


def ask(directory: Path, request: Request | None, timeout_s: float) -> dict[str, Any] | None:
    """The service's answer to a request, or with none its status. None if nothing listens.

    Raises PermissionError for a user outside the group, and TimeoutError if it is frozen.
    """
    message = {
        "version": VERSION,
        "request": asdict(request) if request else None,
        "deadline": time.monotonic() + timeout_s,  # a frozen service must not act on it later
    }
    try:
        with socket.socket(socket.AF_UNIX) as connection, _address(directory) as address:
            connection.settimeout(timeout_s)
            connection.connect(address)
            connection.sendall(json.dumps(message).encode() + b"\n")
            with connection.makefile("rb") as lines:
                line = lines.readline()
    except (FileNotFoundError, NotADirectoryError, ConnectionError):
        return None
    except BlockingIOError as error:  # it has not accepted anyone for a long time
        raise TimeoutError from error
    return json.loads(line) if line.endswith(b"\n") else None


@contextmanager
def _address(directory: Path) -> Iterator[str]:
    """A socket's address holds about 100 bytes, so a long path goes by way of /proc."""
    if len(os.fsencode(directory / SOCKET_NAME)) < 100:
        yield str(directory / SOCKET_NAME)
        return
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_NAME}"
    finally:
        os.close(descriptor)

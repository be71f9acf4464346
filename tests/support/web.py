"""A service with its live page, in a thread, and clients of it."""

import http.client
import socket
import threading
import time
from contextlib import contextmanager

from edge.config.load import load_config
from edge.service import Service
from tests.support.service import SITE, Hardware
from tests.support.waiting import free_port, listening, until


class Live:
    """Sound currents in real time, until a test says otherwise."""

    def __init__(self, folder, text=SITE, port=None):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        path = folder / "site.toml"
        web = f'\n[web]\nport = {self.port}\nnames = ["wt07.farm.example"]\n'
        path.write_text(text + web, encoding="utf-8")
        self.flowing = threading.Event()  # the loop stands while this is clear
        self.flowing.set()
        self.source = Hardware(self._script())
        self.service = Service(load_config(path), source=self.source)
        self._thread = threading.Thread(target=self.service.run)
        self._thread.start()

    def _script(self):
        yield from [1] * 130  # long enough for trends
        while True:
            yield self.flowing.wait
            yield lambda: time.sleep(0.25)
            yield 0.25

    def stop(self):
        self.service.stop()
        self.flowing.set()
        self._thread.join()


@contextmanager
def live(folder, text=SITE):
    site = Live(folder, text)
    try:
        until(lambda: listening(site.port))
        yield site
    finally:
        site.stop()


def get(port, path, method="GET", **headers):
    """The answer, with its body as `text`."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        answer.text = answer.read().decode()
        return answer
    finally:
        connection.close()


def stalled(port, sent=b""):
    """A client that sends this much, and then neither sends nor reads."""
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    client.settimeout(60)
    client.connect(("127.0.0.1", port))
    client.sendall(sent)
    return client

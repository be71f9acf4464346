"""Waiting for what another thread or process does."""

import socket
import time


def until(condition, timeout_s=60):
    """The condition's first true value. Asking costs, so a long wait asks less often."""
    began = time.monotonic()
    while not (value := condition()):
        waited_s = time.monotonic() - began
        assert waited_s < timeout_s, f"still not so after {timeout_s} s"
        time.sleep(min(max(waited_s / 20, 0.01), 0.1))
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0

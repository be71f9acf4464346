import os
import socket

import pytest

from drivers import notify


@pytest.fixture(params=["path", "abstract"])
def systemd(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "notify" if request.param == "path" else f"@statorwatch-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))
        listener.settimeout(10)
        monkeypatch.setenv("NOTIFY_SOCKET", name)
        yield listener


def test_each_message_arrives_and_a_status_stays_one_line(systemd):
    notify.ready()
    notify.watchdog()
    notify.status("Öst 7\nSTOPPING=1\udc80")
    notify.stopping()
    assert [systemd.recv(999).decode() for _ in range(4)] == [
        "READY=1",
        "WATCHDOG=1",
        "STATUS=Öst 7 STOPPING=1 ",
        "STOPPING=1",
    ]


def test_a_listener_that_never_reads_or_has_gone_stops_nothing(systemd):
    for _ in range(2000):  # more than the socket's queue holds
        notify.watchdog()
    assert systemd.recv(99) == b"WATCHDOG=1"
    systemd.close()
    notify.watchdog()


@pytest.mark.parametrize(("text", "seconds"), [("60000000", 60), ("0", None), ("soon", None)])
def test_watchdog_interval(monkeypatch, text, seconds):
    monkeypatch.setenv("WATCHDOG_USEC", text)
    assert notify.watchdog_interval_s() == seconds

"""Messages to systemd, as in sd_notify(3). None blocks or raises, with or without systemd."""

import contextlib
import os
import socket

_LONGEST_STATUS = 500


def ready() -> None:
    _send("READY=1")


def watchdog() -> None:
    _send("WATCHDOG=1")


def status(text: str) -> None:
    """The line that `systemctl status` shows."""
    # A line break would start a new assignment.
    _send("STATUS=" + "".join(c if c.isprintable() else " " for c in text[:_LONGEST_STATUS]))


def stopping() -> None:
    _send("STOPPING=1")


def watchdog_interval_s() -> float | None:
    """The longest that systemd waits for `watchdog`, or None if it is not waiting."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdecimal() and int(microseconds) else None


def _send(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address or not hasattr(socket, "AF_UNIX"):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.setblocking(False)
        link.sendto(message.encode(), address)

"""A thread that empties a serial port into a bounded queue, however busy the analysis is."""

import os
import select
import threading
import time
from contextlib import suppress

from drivers.errors import RunError
from drivers.serial_port import PORT_ERRORS, open_port, port_error

QUEUE_S = 30.0
QUEUE_LIMITS_BYTES = (1 << 20, 16 << 20)
# The kernel holds 4095 bytes for a reader, and then throttles a USB device, which overflows.
# Waking for a third of that costs little and leaves the rest for being late.
SIP_BYTES = 1400
LONGEST_NAP_S = 0.05


class DrainedPort:
    """Open from construction until `close`.

    The thread makes one system call for each read and parses nothing: after every call it has
    to win back the interpreter lock, which takes 5 ms while the analysis is running. With the
    queue full it stops reading; the device then loses samples, and its protocol shows the gap.
    """

    def __init__(self, name: str, baud: int, bytes_per_s: float) -> None:
        self.name = name
        least, most = QUEUE_LIMITS_BYTES
        self._capacity = min(most, max(least, QUEUE_S * bytes_per_s))
        self._nap_s = min(LONGEST_NAP_S, SIP_BYTES / bytes_per_s)
        self._lock = threading.Lock()
        self._queue = bytearray()
        self._failure: RunError | None = None
        self._closing = False
        self._port = open_port(name, baud)
        self._thread = threading.Thread(target=self._drain, name="serial-adc", daemon=True)
        self._thread.start()

    def take(self) -> bytes:
        """All that has arrived. Raises RunError once the port has failed and nothing is left."""
        with self._lock:
            data = bytes(self._queue)
            self._queue.clear()
            if self._failure and not data:
                raise self._failure
        return data

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except PORT_ERRORS as error:
            raise port_error(self.name, error) from error

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        with suppress(*PORT_ERRORS):
            self._port.close()

    def _drain(self) -> None:
        try:
            while not self._closing:
                due_at = time.monotonic() + self._nap_s  # a wait for the lock counts as napping
                full = len(self._queue) >= self._capacity
                chunk = b"" if full else self._read()
                with self._lock:
                    self._queue += chunk
                nap_s = due_at - time.monotonic()
                if nap_s > 0 and (full or 0 < len(chunk) < 2 * SIP_BYTES):
                    time.sleep(nap_s)
        except PORT_ERRORS as error:
            self._failure = port_error(self.name, error)

    def _read(self) -> bytes:
        descriptor = self._port.fileno()
        with suppress(BlockingIOError):
            if chunk := os.read(descriptor, 1 << 16):
                return chunk
            # An idle port and an unplugged one both read as empty; only the second stays ready.
            waiter = select.poll()
            waiter.register(descriptor, select.POLLIN)
            if waiter.poll(100) and not (chunk := os.read(descriptor, 1 << 16)):
                raise OSError("it was unplugged, or another program is reading it")
            return chunk
        return b""

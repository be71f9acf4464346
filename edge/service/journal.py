"""Log lines for the journal or a terminal: one line each, and few of the same kind."""

import logging
import os
import re
import sys
import threading
import time
from contextlib import suppress

from edge.alarms.records import one_line

BURST = 5
MOST_KINDS = 200
WINDOW_S = 600.0
UNLIMITED = "edge.alarms"  # the logger whose lines are never held back
_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4}


class Journal(logging.Handler):
    """Passes `BURST` lines of a kind in each window; the last of the rest follows at its end."""

    def __init__(self, window_s: float = WINDOW_S) -> None:
        super().__init__()
        self._window_s = window_s
        self._window_ends = 0.0
        self._counts: dict[str, int] = {}
        self._held: dict[str, logging.LogRecord] = {}
        self._to_journal = _is_journal()

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == UNLIMITED:
            self._write(record)
            return
        if time.monotonic() >= self._window_ends:
            self.flush()
            self._counts.clear()
            self._window_ends = time.monotonic() + self._window_s
        kind = re.sub(r"[\d.]+", "", record.getMessage())
        if kind not in self._counts and len(self._counts) >= MOST_KINDS:
            kind = ""
        self._counts[kind] = self._counts.get(kind, 0) + 1
        if self._counts[kind] <= BURST:
            self._write(record)
            return
        if not self._held:
            timer = threading.Timer(self._window_ends - time.monotonic(), self.flush)
            timer.daemon = True
            timer.start()
        # Kept in order, so that the last line always tells the present state.
        self._held.pop(kind, None)
        self._held[kind] = record

    def flush(self) -> None:
        assert self.lock
        with self.lock:
            held, self._held = self._held, {}
            for kind, record in held.items():
                self._write(record, f" (the last of {self._counts[kind] - BURST} more like it)")

    def _write(self, record: logging.LogRecord, tail: str = "") -> None:
        # The journal has its own time stamps, and reads the priority from the line's start.
        if self._to_journal:
            head = f"<{_PRIORITIES.get(record.levelno, 6)}>"
        else:
            head = time.strftime("%H:%M:%S ", time.localtime(record.created))
        with suppress(OSError, ValueError):  # a full disk or a closed terminal
            sys.stderr.write(f"{head}{one_line(record.getMessage())}{tail}\n")
            sys.stderr.flush()


def _is_journal() -> bool:
    with suppress(OSError):
        stream = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False


def start_logging() -> None:
    logging.basicConfig(handlers=[Journal()], level=logging.WARNING, force=True)
    for package in ("edge", "drivers"):
        logging.getLogger(package).setLevel(logging.INFO)

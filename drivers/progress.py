"""Progress on standard error: a bar on a terminal, and elsewhere a plain line now and then."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

Show = Callable[[float, float | None], None]  # is told how much is done, and of how much

FIRST_LINE_S = 15.0  # a shorter job leaves a log or a pipe alone
LINE_EVERY_S = 30.0
LONGEST_LABEL = 40  # so that the bar fits 80 columns


class Jobs:
    """Follows `count` jobs in turn. Many short ones are a long wait too."""

    def __init__(self, count: int = 1) -> None:
        self._count, self._begun = count, 0
        self._line_due_at = time.monotonic() + FIRST_LINE_S

    @contextmanager
    def begin(self, label: str) -> Iterator[Show]:
        self._begun += 1
        label += f" ({self._begun} of {self._count})" * (self._count > 1)
        label = "".join(c if c.isprintable() else "?" for c in label)
        if sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown"):
            with _bar(label) as show:
                yield show
        else:
            yield lambda done, total: self._line(label, done, total)

    def _line(self, label: str, done: float, total: float | None) -> None:
        if total and (now := time.monotonic()) >= self._line_due_at:
            self._line_due_at = now + LINE_EVERY_S
            with suppress(OSError):  # whoever read it has gone, but the result is still wanted
                print(f"{label}: {min(done / total, 1):.0%}", file=sys.stderr, flush=True)


def progress_bar(label: str) -> AbstractContextManager[Show]:
    """For a single job. Yields `show(done, total)`."""
    return Jobs().begin(label)


@contextmanager
def _bar(label: str) -> Iterator[Show]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    if len(label) > LONGEST_LABEL:
        label = "..." + label[3 - LONGEST_LABEL :]
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)

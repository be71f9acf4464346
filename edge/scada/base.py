"""What an output is, and what the service gives it. `edge.config.outputs` lists them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from edge.alarms.records import Request
from edge.config.schema import Config
from edge.store.captures import Capture
from edge.store.log import Log
from edge.store.trends import Period

# Gives the last seconds of raw signal. It may be called during `update`, and only then.
Latest = Callable[[float], list[Capture]]


class Monitor(NamedTuple):
    """The parts of the service that an output may use."""

    config: Config
    log: Log
    request: Callable[[Request], bool]  # leaves one for the loop; False if too many wait
    latest: Latest


class Output(Protocol):
    """Called from the loop's thread only. No call may wait for a peer."""

    def update(self, status: dict[str, Any], trends: Sequence[Period]) -> None:
        """About once a second, and at once after an alarm event. Treat `status` as read-only.

        `trends` are the minutes that were completed since the last call.
        """

    def problems(self) -> Sequence[str]:
        """What is wrong at present, for the monitor's health."""

    def close(self) -> None:
        """Called after a last `update`, and before the last write to the log."""

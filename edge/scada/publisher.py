"""What a publisher is."""

from collections.abc import Sequence
from typing import Any, Protocol

from edge.store.trends import Period


class Publisher(Protocol):
    """Called from the loop's thread only. No call may wait for a peer."""

    def update(self, status: dict[str, Any], trends: Sequence[Period]) -> None:
        """About once a second, and at once after an alarm event. Treat `status` as read-only.

        `trends` are the minutes that were completed since the last call.
        """

    def problems(self) -> Sequence[str]:
        """What is wrong at present, for the monitor's health."""

    def close(self) -> None:
        """Called after a last `update`, and before the last write to the log."""

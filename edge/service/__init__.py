"""The service: the loop, and the parts that it reads, judges, records and publishes with."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge.service.loop import Service

__all__ = ["Service"]


def __getattr__(name: str) -> Any:
    """Loaded on use, so that `edge.service.status` starts without numpy."""
    if name != "Service":
        raise AttributeError(name)
    from edge.service.loop import Service

    return Service

"""The simulated cases that `statorwatch demo` takes through the real service."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge.demo.run import AFTERMATH_S, Demo, Outcome

__all__ = ["AFTERMATH_S", "Demo", "Outcome"]


def __getattr__(name: str) -> Any:
    """Loaded on use, so that `--help` can list the cases without numpy."""
    if name not in __all__:
        raise AttributeError(name)
    from edge.demo import run

    return getattr(run, name)

"""What a relay is."""

from collections.abc import Hashable
from typing import Literal, Protocol

from pydantic import Field

from drivers.settings import Name, Table


class Relay(Protocol):
    """One contact. `set` opens the device when needed and raises RunError when it fails."""

    def set(self, energised: bool) -> None: ...

    def close(self) -> None: ...


class RelaySettings(Table):
    """The keys that every [[relay]] has."""

    name: Name = Field(description='a short name such as "alarm"')
    type: str
    when: Literal["warning", "alarm", "running", "heartbeat"] = Field(
        "warning", description="what energises the relay"
    )
    faults: list[str] | None = Field(
        None, description='the faults that it follows, such as ["stator_winding"]'
    )

    def contact(self) -> Hashable | None:
        """Equal for two tables that would switch the same physical contact."""
        return None

    def build(self) -> Relay:
        """The relay. Touches no hardware until its first `set`."""
        raise NotImplementedError

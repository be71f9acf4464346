"""What a relay is, and the board that carries it."""

from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, Literal, Protocol

from pydantic import Field

from drivers.settings import Name, Problem, Table


class Board(Protocol):
    """One device with any number of contacts. Only one thread uses it."""

    @property
    def caveat(self) -> str:
        """What a person who tests this board must know, if anything."""
        return ""

    def set(self, relay: Any, energised: bool) -> None:
        """Switch the contact that the table `relay` names, opening the device when needed.

        Disturbs no other contact. Raises RunError when it fails, and may then be called again.
        """

    def close(self) -> None:
        """Let go of the device without switching anything."""


class RelaySettings(Table):
    """The keys that every [[relay]] has."""

    name: Name = Field(description='a short name such as "alarm"')
    type: str
    when: Literal["warning", "alarm", "running", "heartbeat", "system", "system_heartbeat"] = Field(
        "warning", description="what energises the relay"
    )
    faults: list[str] | None = Field(
        None, description='the faults that it follows, such as ["stator_winding"]'
    )
    heartbeat_s: float = Field(
        1.0, ge=0.1, le=600, description="the seconds between a heartbeat's changes"
    )

    @property
    def fail_safe(self) -> bool:
        """Whether it vouches for the monitor, and so must drop when the monitor is gone."""
        return self.when not in ("warning", "alarm")

    @property
    def beats(self) -> bool:
        return self.when.endswith("heartbeat")

    def problems(self) -> Iterator[Problem]:
        if self.fail_safe and self.faults is not None:
            text = f'faults has no meaning with when = "{self.when}"; remove one of them'
            yield Problem("faults", text)
        elif self.faults == []:
            text = "faults is empty, so it would never switch; name some, or remove it for all"
            yield Problem("faults", text)
        if not self.beats and "heartbeat_s" in self.model_fields_set:
            yield Problem(
                "heartbeat_s",
                'heartbeat_s needs when = "heartbeat" or "system_heartbeat"; remove it',
            )

    def device(self) -> Hashable:
        """Equal for two tables of one type whose contacts are on the same board."""
        return None

    def contact(self) -> Hashable | None:
        """Equal for two tables that would switch the same physical contact."""
        return None

    def serial_port(self) -> Path | None:
        """The port that the board takes, if it is on one."""
        return None

    def build(self) -> Board:
        """The board that carries this relay. Touches no hardware until its first `set`."""
        raise NotImplementedError

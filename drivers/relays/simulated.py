"""A relay with no hardware, for demonstrations and for trying a config."""

import logging
from collections import deque

from pydantic import Field

from drivers.relays.base import Board, RelaySettings

log = logging.getLogger(__name__)


class Settings(RelaySettings):
    # Not used: they may stay, so that changing only the type tries a config without its board.
    port: str | int | None = Field(None, description="the port of the real relay, or leave it out")
    channel: str | int | None = Field(None, description="its channel, or leave it out")

    def build(self) -> "SimulatedBoard":
        return SimulatedBoard()


class SimulatedBoard(Board):
    """`history` holds the latest switches as (name, energised). Every contact starts open."""

    def __init__(self) -> None:
        self.history: deque[tuple[str, bool]] = deque(maxlen=1000)
        self._states: dict[str, bool] = {}

    def set(self, relay: Settings, energised: bool) -> None:
        if self._states.get(relay.name, False) == energised:
            return
        self._states[relay.name] = energised
        self.history.append((relay.name, energised))
        log.log(
            logging.DEBUG if relay.beats else logging.INFO,
            'simulated relay "%s" %s',
            relay.name,
            "closed (energised)" if energised else "opened (released)",
        )

    def close(self) -> None:
        pass

"""LCUS-1, -2, -4 and -8 USB relay boards. They take four-byte commands, and confirm nothing."""

import time

from pydantic import Field

from drivers.relays.serial_board import SerialBoard, SerialSettings

_START = 0xA0
_PAUSE_S = 0.05  # nothing tells when the board is ready again, so leave it time


class Settings(SerialSettings):
    channel: int = Field(1, ge=1, le=16, description="the relay's number on the board, from 1")

    def build(self) -> "LcusBoard":
        return LcusBoard()


class LcusBoard(SerialBoard):
    caveat = "an LCUS confirms nothing, so see or hear for yourself that the contact moved"

    def set(self, relay: Settings, energised: bool) -> None:
        command = [_START, relay.channel, int(energised)]
        with self.connection(relay) as port:
            port.write(bytes([*command, sum(command) % 256]))
        time.sleep(_PAUSE_S)

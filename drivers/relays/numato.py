"""Numato Lab USB relay boards with up to 32 relays. Each switch is read back."""

import re
import string
import time

from pydantic import Field

from drivers.errors import RunError
from drivers.relays.serial_board import TIMEOUT_S, SerialBoard, SerialSettings

_NUMBERS = string.digits + string.ascii_uppercase  # relay 10 is A
_PROMPT = b">"
_STATE = re.compile(rb"(?<!relay )\b(on|off)\b")  # not the echo of a command


class Settings(SerialSettings):
    channel: int = Field(0, ge=0, le=31, description="the relay's number on the board, from 0")

    def build(self) -> "NumatoBoard":
        return NumatoBoard()


class NumatoBoard(SerialBoard):
    def __init__(self) -> None:
        super().__init__()
        # The one-channel board wants three digits. For any relay but 0 that form is not tried,
        # since another board could take its first digit for the number.
        self._zeros = ["0", "000"]

    def set(self, relay: Settings, energised: bool) -> None:
        wanted = "on" if energised else "off"
        for number in [_NUMBERS[relay.channel]] if relay.channel else self._zeros:
            if self._switch(relay, number, wanted):
                if number == self._zeros[1]:
                    self._zeros.reverse()
                return
        raise RunError(
            f"the board on {relay.port} does not confirm that relay {relay.channel} is "
            f"{wanted}; check that it has this channel (Numato counts from 0)"
        )

    def _switch(self, relay: Settings, number: str, wanted: str) -> bool:
        with self.connection(relay) as port:
            port.write(f"relay {wanted} {number}\r".encode())
            reply = port.read_until(_PROMPT, 200)
            port.write(f"relay read {number}\r".encode())
            give_up = time.monotonic() + TIMEOUT_S
            while not (state := _STATE.search(reply)) and time.monotonic() < give_up:
                reply += port.read_until(_PROMPT, 200)
            if not reply:
                raise RunError(f"{relay.port} does not answer; check that it is the Numato board")
        return bool(state and state[1].decode() == wanted)

"""What relay boards on a serial port have in common."""

import contextlib
import os
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pydantic import AfterValidator, Field

from drivers.errors import RunError
from drivers.relays.base import Board, RelaySettings
from drivers.serial_port import PORT_ERRORS, open_port, port_error
from drivers.settings import ConfigPath

if TYPE_CHECKING:
    from serial import Serial

TIMEOUT_S = 1.0


def _printable(path: Path) -> Path:
    if not str(path).isprintable():
        raise ValueError("must be a path")
    return path


SerialPort = Annotated[ConfigPath, AfterValidator(_printable)]


class SerialSettings(RelaySettings):
    port: SerialPort = Field(description='the board\'s serial port, such as "/dev/ttyUSB0"')
    channel: int
    baud: int = Field(9600, ge=300, le=4_000_000, description="the board's speed, usually 9600")

    def device(self) -> Hashable:
        return os.path.realpath(self.port)

    def contact(self) -> Hashable:
        return self.device(), self.channel

    def serial_port(self) -> Path:
        return self.port


class SerialBoard(Board):
    def __init__(self) -> None:
        self._port: Serial | None = None

    @contextlib.contextmanager
    def connection(self, relay: SerialSettings) -> Iterator["Serial"]:
        """The port, with nothing left to read. After a failure it is opened afresh."""
        # By the name in the config: a link may lead elsewhere once the board is replugged.
        self._port = self._port or open_port(relay.port, relay.baud, timeout_s=TIMEOUT_S)
        try:
            self._port.reset_input_buffer()
            yield self._port
        except (RunError, *PORT_ERRORS) as error:
            with contextlib.suppress(*PORT_ERRORS):
                self._port.reset_output_buffer()  # a stale command must not arrive later
            self.close()
            if isinstance(error, RunError):
                raise
            raise port_error(relay.port, error) from error

    def close(self) -> None:
        if self._port:
            with contextlib.suppress(*PORT_ERRORS):
                self._port.close()
            self._port = None

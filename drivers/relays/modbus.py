"""A coil in a Modbus I/O module or controller, over TCP or a serial line (RTU)."""

import logging
import os
import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from drivers.errors import RunError, require
from drivers.relays.base import RelaySettings
from drivers.relays.serial_board import SerialPort
from drivers.scada.hosts import host_problems
from drivers.settings import Name, Problem

TIMEOUT_S = 1.5

_REFUSALS = {
    1: "it has no coils to write; check unit",
    2: "it has no such coil; addresses count from 0, so check channel",
    10: "the gateway has no path to it; check unit",
    11: "the gateway got no answer from it; check unit and its wiring",
}


class Settings(RelaySettings):
    host: Name | None = Field(None, description="the module's name or address, for Modbus TCP")
    port: int | SerialPort = Field(502, description='a TCP port, or a serial one: "/dev/ttyUSB0"')
    channel: int = Field(ge=0, le=65535, description="the coil's address, counted from 0")
    unit: int = Field(1, ge=0, le=255, description="the module's unit id")
    baud: int = Field(9600, ge=300, le=4_000_000, description="the serial line's speed")
    parity: Literal["none", "even", "odd"] = Field("none", description="the serial line's parity")

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if isinstance(self.port, Path):
            if self.host:
                yield Problem("port", "with a host, port is a number without quotes, such as 502")
            elif re.fullmatch(r"[\d.]+|[\w.-]+:\d+", self.port.name):
                yield Problem("port", 'for Modbus TCP, write host = "ADDRESS" and port = 502')
            return
        if not 1 <= self.port <= 65535:
            yield Problem("port", f"port = {self.port} must be from 1 to 65535")
        if self.host:
            yield from host_problems(self.host)
        else:
            yield Problem("", "host is missing; add the module's address, or give a serial port")

    def device(self) -> Hashable:
        return (self.host, self.port) if self.host else os.path.realpath(str(self.port))

    def contact(self) -> Hashable:
        return "modbus", self.device(), self.unit, self.channel

    def build(self) -> "ModbusModule":
        return ModbusModule(self)


class ModbusModule:
    def __init__(self, settings: Settings) -> None:
        clients = require("pymodbus.client", "modbus")
        # pymodbus would log every retry.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._failures = (require("pymodbus", "modbus").ModbusException, OSError)
        patience = {"timeout": TIMEOUT_S, "retries": 0}
        if settings.host:
            self._place = f"{settings.host} port {settings.port}"
            self._client = clients.ModbusTcpClient(settings.host, port=settings.port, **patience)
        else:
            self._place = str(settings.port)
            line = {"baudrate": settings.baud, "parity": settings.parity[0].upper()}
            self._client = clients.ModbusSerialClient(self._place, **line, **patience)

    def set(self, relay: Settings, energised: bool) -> None:
        # Modules close idle connections, so only a new one shows that the module is gone.
        reply = self._write(relay, energised) if self._client.connected else None
        if reply is None:
            if not self._client.connect():
                raise RunError(
                    f"cannot reach the Modbus module at {self._place}; "
                    "check its power, cable and address, and that this user may open a serial port"
                )
            reply = self._write(relay, energised)
        if reply is None:
            raise RunError(
                f"the Modbus module at {self._place} does not answer as unit {relay.unit}; "
                "check unit and, on a serial line, baud and parity"
            )
        if reply.isError():
            reason = _REFUSALS.get(reply.exception_code, "see the module's manual")
            raise RunError(
                f"the Modbus module at {self._place} refused coil {relay.channel} "
                f"(exception {reply.exception_code}): {reason}"
            )

    def close(self) -> None:
        self._client.close()

    def _write(self, relay: Settings, energised: bool) -> Any:
        try:
            return self._client.write_coil(relay.channel, energised, device_id=relay.unit)
        except self._failures:
            self.close()
            return None

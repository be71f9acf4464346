"""A coil in a Modbus I/O module or controller, over TCP or a serial line (RTU)."""

import logging
import os
import re
import time
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from drivers.errors import RunError, require
from drivers.relays.base import Board, RelaySettings
from drivers.relays.serial_board import SerialPort
from drivers.scada.hosts import host_problems
from drivers.serial_port import PORT_ERRORS
from drivers.settings import Name, Problem

TIMEOUT_S = 1.5
SERIAL_UNITS = range(1, 248)
READ_BACK_PAUSES_S = (0.0, 0.05, 0.2)  # a controller may take a write in only at its next scan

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
    stop_bits: int = Field(1, ge=1, le=2, description="the serial line's stop bits")

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        if isinstance(self.port, Path):
            if self.host:
                yield Problem("port", "with a host, port is a number without quotes, such as 502")
            elif re.fullmatch(r"[\d.]+|[\w.-]+:\d+", self.port.name):
                yield Problem("port", 'for Modbus TCP, write host = "ADDRESS" and port = 502')
            elif self.unit not in SERIAL_UNITS:
                why = "would switch every device on the line" if not self.unit else "is reserved"
                text = f"unit = {self.unit} {why}; give the module's, from 1 to 247"
                yield Problem("unit", text)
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

    def serial_port(self) -> Path | None:
        return self.port if isinstance(self.port, Path) else None

    def build(self) -> "ModbusModule":
        return ModbusModule(self)


class ModbusModule(Board):
    def __init__(self, settings: Settings) -> None:
        clients = require("pymodbus.client", "modbus")
        # pymodbus would log every retry.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._failures = (require("pymodbus", "modbus").ModbusException, *PORT_ERRORS)
        if settings.host:
            self._place = f"{settings.host} port {settings.port}"
            self._client = clients.ModbusTcpClient(
                settings.host, port=settings.port, timeout=TIMEOUT_S, retries=0
            )
        else:
            from drivers.relays.modbus_line import SerialLine

            self._place = str(settings.port)
            self._client = SerialLine(
                self._place,
                baudrate=settings.baud,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=TIMEOUT_S,
                retries=0,
            )
        self._serial = not settings.host
        self._deaf_to_reads: set[int] = set()  # units, on this connection

    def set(self, relay: Settings, energised: bool) -> None:
        # Modules close idle connections, so only a new one shows that the module is gone.
        reply = self._write(relay, energised) if self._client.connected else None
        if reply is None:
            self.close()
            if not self._client.connect():
                raise RunError(
                    f"cannot reach the Modbus module at {self._place}; "
                    "check its power, cable and address, and that this user may open a serial port"
                )
            reply = self._write(relay, energised)
        if reply is None:
            raise self._no_answer(relay)
        if reply.isError():
            reason = _REFUSALS.get(reply.exception_code, "see the module's manual")
            raise RunError(
                f"the Modbus module at {self._place} refused coil {relay.channel} "
                f"(exception {reply.exception_code}): {reason}"
            )
        if relay.unit not in self._deaf_to_reads:
            self._read_back(relay, energised)

    def close(self) -> None:
        self._deaf_to_reads.clear()
        self._client.close()

    def _write(self, relay: Settings, energised: bool) -> Any:
        if self._serial and self._client.echoes is None and self._read(relay) is None:
            if self._client.echoes is not False:
                return None
            # On a line that does not echo, the reply to a write can only be the module's own.
            self._deaf_to_reads.add(relay.unit)
        try:
            return self._client.write_coil(relay.channel, energised, device_id=relay.unit)
        except self._failures:
            return None

    def _read(self, relay: Settings) -> Any:
        try:
            reply = self._client.read_coils(relay.channel, count=1, device_id=relay.unit)
        except self._failures:
            return None
        # A reply holds one byte of coils. Anything else is our own request, come back.
        return reply if reply.isError() or len(reply.bits) == 8 else None

    def _read_back(self, relay: Settings, energised: bool) -> None:
        for pause_s in READ_BACK_PAUSES_S:
            time.sleep(pause_s)
            reply = self._read(relay)
            if reply is None and not self._serial:  # some hang up after each answer
                self.close()
                reply = self._read(relay)
            if reply is None:
                raise self._no_answer(relay)
            # A coil may be for writing only. The refusal still shows that a module is there.
            if reply.isError() or reply.bits[0] == energised:
                return
        raise RunError(
            f"the Modbus module at {self._place} took coil {relay.channel}, but it is still "
            f"{'off' if energised else 'on'}; check that no hand switch or program also sets it"
        )

    def _no_answer(self, relay: Settings) -> RunError:
        echo = (
            " (only the adapter's echo comes back)" if self._serial and self._client.echoes else ""
        )
        self.close()
        return RunError(
            f"the Modbus module at {self._place} does not answer as unit {relay.unit}{echo}; "
            "check unit and, on a serial line, the wiring, baud, parity and stop_bits"
        )

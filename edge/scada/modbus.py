"""Serves the monitor's status over Modbus TCP."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from drivers.errors import RunError
from drivers.scada.modbus import RegisterServer
from edge.alarms.records import Request
from edge.alarms.relays import FROZEN_S
from edge.config.outputs import Modbus
from edge.scada.base import Monitor
from edge.scada.registers import fault_acknowledged_at, registers
from edge.store.trends import Period


def build(settings: Modbus, monitor: Monitor) -> "ModbusOutput":
    return ModbusOutput(settings, monitor.request)


class ModbusOutput:
    """The loop only leaves its status here. Registers are worked out when a client asks."""

    def __init__(self, settings: Modbus, request: Callable[[Request], bool]) -> None:
        self._request = request
        self._started_at = time.monotonic()
        self._latest: tuple[dict[str, Any] | None, float] = (None, self._started_at)
        write = self._acknowledge if settings.remote_ack else None
        self._server = RegisterServer(settings.host, settings.port, self._read, write)

    def update(self, status: dict[str, Any], trends: Sequence[Period]) -> None:
        self._latest = (status, time.monotonic())

    def problems(self) -> list[str]:
        return [f"Modbus server: {problem}"] if (problem := self._server.problem) else []

    def close(self) -> None:
        self._server.close()

    def _read(self) -> list[int]:
        status, at = self._latest
        return registers(status, int(at - self._started_at), time.monotonic() - at > FROZEN_S)

    def _acknowledge(self, address: int, value: int) -> None:
        fault = fault_acknowledged_at(address)
        if value not in (0, 1):
            raise ValueError(value)
        if not value:
            return
        status, at = self._latest
        # Left waiting in a frozen loop, it could later acknowledge an alarm that nobody has seen.
        if not status or time.monotonic() - at > FROZEN_S:
            raise RunError("the monitor is not responding")
        waiting = {alarm["fault"] for alarm in status["alarms"] if not alarm["acknowledged_at"]}
        if not (fault in waiting if fault else waiting):
            return
        note = f"written to register {address}"
        if not self._request(Request("acknowledge", "Modbus client", note, fault=fault)):
            raise RunError("too many requests are waiting")

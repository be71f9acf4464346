"""A Modbus serial line whose adapter may echo. Needs pymodbus, so import it on use."""

from typing import Any

from pymodbus.client import ModbusSerialClient

_WRITE_COIL = 5


class SerialLine(ModbusSerialClient):
    """Many RS-485 adapters hear what they send. The reply to a write is a copy of the request,
    so only a read can show whether this one does. `echoes` is None until there has been one.
    """

    echoes: bool | None = None
    _sent = b""

    def close(self) -> None:
        self.echoes = None
        super().close()  # type: ignore[no-untyped-call]

    def send(self, request: bytes, addr: Any = None) -> int:
        self._sent = request
        return super().send(request, addr)

    def recv(self, size: int | None) -> bytes:
        sent, self._sent = self._sent, b""
        if not sent or (sent[1] == _WRITE_COIL and not self.echoes):
            return super().recv(size)
        heard = b""
        while heard != sent and sent.startswith(heard) and (more := super().recv(size)):
            heard += more
        if not heard.startswith(sent):
            self.echoes = bool(self.echoes)  # one spoilt echo does not show that there is none
            return heard
        self.echoes = True
        return heard[len(sent) :] or super().recv(size)

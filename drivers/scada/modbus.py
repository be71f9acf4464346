"""A Modbus TCP server for one block of registers. Needs pymodbus, so import it on use."""

import asyncio
import errno
import logging
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.errors import RunError

MOST_CLIENTS = 16
RETRY_S = 2.0
_LARGEST_BURST_BYTES = 4096  # some 300 requests at once
_REST_S = 0.005

_READS = (3, 4)  # holding and input registers, which are the same here
_WRITES = (6, 16)
_REMEDIES = {
    errno.EADDRINUSE: "stop the program that holds the port, or choose another in [modbus]",
    errno.EACCES: "a port below 1024 needs the shipped systemd unit; or choose a higher one",
    errno.EADDRNOTAVAIL: "set [modbus] host to an address of this computer",
}


class RegisterServer:
    """Serves what `read` returns. It goes on trying to listen for as long as it cannot.

    `read` and `write` are called in the server's thread. `write(address, value)` raises
    LookupError for an address and ValueError for a value that it refuses, and RunError when it
    cannot act at present. Without it, every write is refused.
    """

    def __init__(
        self,
        host: str,
        port: int,
        read: Callable[[], Sequence[int]],
        write: Callable[[int, int], None] | None = None,
    ) -> None:
        # pymodbus logs each bad request, so any client could fill the journal.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self.problem = ""
        self._address = (host, port)
        self._read = read
        self._write = write
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._serve())
        self._thread = threading.Thread(target=self._run, name="modbus server", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join(2.0)

    def _run(self) -> None:
        try:
            self._loop.run_until_complete(self._task)
        except asyncio.CancelledError:
            pass
        except Exception as error:
            self.problem = f"the server failed ({error!r}); restart the service"
        finally:
            self._loop.close()

    async def _serve(self) -> None:
        block = SimData(0, count=len(self._read()), values=0, datatype=DataType.REGISTERS)
        device = SimDevice(0, simdata=[block], action=self._answer)  # 0 answers to any unit id
        server = _Server(device, address=self._address)
        try:
            while not server.transport:
                try:
                    # What `listen` does, but that keeps the reason for a failure to itself.
                    server.transport = cast(Any, await server.call_create())
                    server.is_listener = True
                except OSError as error:
                    self.problem = self._cannot_listen(error.errno or 0)
                    await asyncio.sleep(RETRY_S)
            self.problem = ""
            await server.serving
        finally:
            server.close()
            await asyncio.sleep(0)  # lets the sockets close

    def _cannot_listen(self, code: int) -> str:
        host, port = self._address
        remedy = _REMEDIES.get(code, "check host and port in [modbus]")
        return f"cannot listen on {host} port {port} ({os.strerror(code)}); {remedy}"

    async def _answer(
        self,
        function: int,
        start: int,
        address: int,
        count: int,
        registers: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function in _READS:
            current = self._read()
            registers[: len(current)] = current
            return None
        if function not in _WRITES or self._write is None:
            return ExcCodes.ILLEGAL_FUNCTION
        if not values:  # pymodbus reads back what was written, for its reply
            return None
        if len(values) > 1:
            return ExcCodes.ILLEGAL_ADDRESS
        try:
            self._write(address, values[0])
        except LookupError:
            return ExcCodes.ILLEGAL_ADDRESS
        except ValueError:
            return ExcCodes.ILLEGAL_VALUE
        except RunError:
            return ExcCodes.DEVICE_BUSY
        return None


class _Client(ServerRequestHandler):
    """A connection that can use up neither the memory nor the processor."""

    heard_at = 0.0

    def callback_connected(self) -> None:
        super().callback_connected()
        # A peer that loses power never closes its connection. Those that never spoke go first.
        clients = self.server.active_connections.values()
        others = [client for client in clients if client.transport and client is not self]
        if len(others) >= MOST_CLIENTS:
            min(others, key=lambda client: client.heard_at).drop()

    def data_received(self, data: bytes) -> None:
        if len(data) > _LARGEST_BURST_BYTES:
            self.drop()
            return
        self.heard_at = self.loop.time()
        super().data_received(data)
        if transport := cast(asyncio.Transport | None, self.transport):
            transport.pause_reading()
            self.loop.call_later(_REST_S * (1 + len(data) // 12), transport.resume_reading)

    async def handle_request(self, pdu: ModbusPDU, addr: Any = None) -> None:
        if pdu.function_code in (*_READS, *_WRITES):
            await super().handle_request(pdu, addr)
            return
        # pymodbus would answer some by itself, with files, queues and counters that are made up.
        refusal = ExceptionResponse(
            pdu.function_code, ExcCodes.ILLEGAL_FUNCTION, pdu.dev_id, pdu.transaction_id
        )
        self.pdu_send(refusal, addr=addr)

    def pause_writing(self) -> None:
        self.drop()  # it asks, but has stopped reading the answers

    def drop(self) -> None:
        if self.transport:
            cast(asyncio.Transport, self.transport).abort()
            self.close()


class _Server(ModbusTcpServer):
    def callback_new_connection(self) -> _Client:
        return _Client(self, None, None, None)  # type: ignore[no-untyped-call]

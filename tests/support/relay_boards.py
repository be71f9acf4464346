"""Emulated relay boards. Each keeps `commands`, as (channel, energised), oldest first."""

import os
import select
import socket
import struct
import subprocess
import threading
import time
import tty
from contextlib import suppress
from pathlib import Path


class Board:
    def __init__(self):
        self.commands = []

    def switches(self, channel):
        """The changes of one contact, which starts released."""
        levels = [False] + [level for number, level in self.commands if number == channel]
        return [level for i, level in enumerate(levels[1:]) if level != levels[i]]

    def is_on(self, channel):
        return self.switches(channel)[-1:] == [True]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()


class SerialBoard(Board):
    """On a pseudo-terminal behind the link `port`, as a board is behind /dev/serial/by-id."""

    def __init__(self, port, on_command=lambda channel, energised: None):
        super().__init__()
        self.port = Path(port)
        self.on_command = on_command
        self.plug()

    def plug(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port.symlink_to(os.ttyname(self._slave))
        self._plugged = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self):
        """Takes in what was already sent first."""
        if self._plugged:
            self._plugged = False
            self._thread.join()
            self.port.unlink()
            os.close(self._master)
            os.close(self._slave)

    def _serve(self):
        data = b""
        while (ready := select.select([self._master], [], [], 0.02)[0]) or self._plugged:
            if ready:
                data = self._take(data + os.read(self._master, 1024))

    def _switch(self, channel, energised):
        self.on_command(channel, energised)
        self.commands.append((channel, energised))


class Lcus(SerialBoard):
    def _take(self, data):
        while len(data) >= 4:
            if data[0] == 0xA0 and data[2] < 2 and sum(data[:3]) % 256 == data[3]:
                self._switch(data[1], bool(data[2]))
                data = data[4:]
            else:
                data = data[1:]
        return data


class Numato(SerialBoard):
    relays = 16
    digits = 1
    half_typed = b""

    def _take(self, data):
        *lines, rest = data.split(b"\r")
        for line in lines:
            typed, self.half_typed, answer = self.half_typed + line, b"", b""
            match typed.decode().split():
                case ["relay", "on" | "off" as verb, n] if self._has(n):
                    self._switch(int(n, 36), verb == "on")
                case ["relay", "read", n] if self._has(n):
                    answer = b"on\n\r" if self.is_on(int(n, 36)) else b"off\n\r"
            os.write(self._master, line + b"\n\r" + answer + b">")
        return rest

    def _has(self, number):
        return len(number) == self.digits and int(number, 36) < self.relays


class ModbusRtuModule(SerialBoard):
    """Behind an RS-485 adapter."""

    unit = 7
    echo = None  # or how the adapter echoes: "at once", or "in pieces"
    present = True
    reads = "answered"  # or "refused", or "ignored"
    stuck = False

    def _take(self, data):
        while len(data) >= 8:
            frame, data = data[:8], data[8:]
            heard = (frame if self.echo else b"") + self._reply(frame)
            for piece in (
                (heard[:3], heard[3:10], heard[10:]) if self.echo == "in pieces" else [heard]
            ):
                os.write(self._master, piece)
                time.sleep(0.016 * (piece != heard))  # an FTDI adapter's batches
        return data

    def _reply(self, frame):
        unit, function, coil, value = struct.unpack(">BBHH", frame[:6])
        if not self.present or unit not in (0, self.unit) or _crc(frame):
            return b""
        if function == 5:
            if not self.stuck:
                self._switch(coil, value == 0xFF00)
            return frame if unit else b""  # nobody answers a broadcast
        if self.reads == "ignored" or not unit:
            return b""
        reply = bytes(
            [unit, *((1, 1, self.is_on(coil)) if self.reads == "answered" else (0x81, 1))]
        )
        return reply + struct.pack("<H", _crc(reply))


def _crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc


class ModbusTcpModule(Board):
    """Eight coils, written from the protocol's specification rather than on pymodbus."""

    silent = False
    echoes = False  # as a serial gateway does that has no module behind it
    hangs_up = False  # after each answer

    def __init__(self):
        super().__init__()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._serve, daemon=True).start()

    def unplug(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self):
        with suppress(OSError):
            while True:
                link, _ = self._listener.accept()
                with link, suppress(OSError):
                    while self._answer(link) and not self.hangs_up:
                        pass

    def _answer(self, link):
        frame = link.recv(12, socket.MSG_WAITALL)
        if frame and not self.silent:
            number, _, _, unit, function, coil, value = struct.unpack(">HHHBBHH", frame)
            if self.echoes:
                link.sendall(frame)
            elif function == 1 and coil < 8:
                link.sendall(struct.pack(">HHHBBBB", number, 0, 4, unit, 1, 1, self.is_on(coil)))
            elif function == 5 and coil < 8:
                self.commands.append((coil, value == 0xFF00))
                link.sendall(frame)
            else:
                link.sendall(struct.pack(">HHHBBB", number, 0, 3, unit, function | 0x80, 2))
        return frame


class GpioKernel:
    """The kernel's side of /dev/gpiochip*, for a process that is started with `env`."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir()
        library, source = self.folder / "kernel.so", Path(__file__).with_name("gpio_kernel.c")
        subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
        self.env = os.environ | {"LD_PRELOAD": str(library), "GPIO_KERNEL": str(self.folder)}

    def chips(self, **labels):
        """chips(gpiochip0="pinctrl-rp1"). The label "errno 1" makes opening fail with that."""
        for path in self.folder.glob("gpiochip*"):
            path.unlink()
        for name, label in labels.items():
            (self.folder / name).write_text(label)

    @property
    def levels(self):
        """Every level that a pin was driven to, as "label line high"."""
        path = self.folder / "levels"
        return path.read_text().splitlines() if path.exists() else []

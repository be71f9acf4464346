"""Serial ADCs emulated behind real pseudo-terminals, in real time."""

import fcntl
import os
import select
import termios
import threading
import time
import tty
from contextlib import suppress

import numpy as np


def three_phase(hz=50.0, volts=1.0, noise=0.001, skew_s=0.0):
    """signal(input, times_s) with inputs from 0. Each is offset by 0.1 V times its number."""
    rng = np.random.default_rng(1)

    def signal(number, times_s):
        wave = volts * np.cos(2 * np.pi * (hz * (times_s + number * skew_s) - number / 3))
        return wave + 0.1 * number + noise * rng.standard_normal(len(times_s))

    return signal


def played(samples, rate_hz):
    """A signal that loops over the rows of an array."""
    return lambda number, times_s: samples[number].take(
        np.rint(times_s * rate_hz).astype(int), mode="wrap"
    )


class PtyDevice:
    """A context manager. `port` is a link, so that the device can be plugged in again."""

    def __init__(self, port):
        self.port = port
        self._thread = None

    def __enter__(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port.symlink_to(os.ttyname(self._slave))
        self._plugged = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.unplug()

    def unplug(self):
        if self._thread:
            self._plugged = False
            self._thread.join()
            self._thread = None
            self.port.unlink()
            os.close(self._master)
            os.close(self._slave)

    def send(self, data):
        """How many of the bytes the port took."""
        with suppress(BlockingIOError):
            return os.write(self._master, data)
        return 0

    def hear(self, data):
        pass

    def tick(self):
        pass

    def _run(self):
        while self._plugged:
            if select.select([self._master], [], [], 0.005)[0]:
                with suppress(BlockingIOError):
                    self.hear(os.read(self._master, 4096))
            self.tick()


class LinesBoard(PtyDevice):
    """Prints "counter,v1,v2,v3". What the port cannot take is lost, as on a UART."""

    def __init__(self, port, rate_hz, signal=None, counter=0, wrap=1 << 16, values=3):
        super().__init__(port)
        self.rate_hz, self.signal = rate_hz, signal or three_phase()
        self._counter, self._wrap, self._values = counter, wrap, values
        self._started_at = time.monotonic()
        self._made = 0
        self._boot = self._asleep_s = None

    def rebooting_when_opened(self, silence_s):
        """Like an Uno. It stays off until then, and its signal begins when it has booted."""
        self._asleep_s = silence_s
        return self

    def reboot(self, silence_s):
        """Half a line, silence, the boot loader's noise and a banner, then a counter from 0."""
        self._boot = time.monotonic() + silence_s, b"17,0.2"

    def tick(self):
        now = time.monotonic()
        if self._asleep_s is not None:
            # A pseudo-terminal has no DTR line, but whoever opens it sets its baud.
            if termios.tcgetattr(self._slave)[4] != termios.B38400:
                self.reboot(self._asleep_s)
                self._started_at, self._asleep_s = now + self._asleep_s, None
            return
        # A pause of the emulator's own is made up gradually, so that it loses no lines.
        due = min((now - self._started_at) * self.rate_hz, self._made + 0.03 * self.rate_hz)
        first, self._made = self._made, int(due)
        if self._boot:
            until, half_line = self._boot
            self.send(half_line)
            self._boot = until, b""
            if now > until:
                self.send(np.random.default_rng(2).bytes(300) + b"ADC v1.2\r\n34,1,2,3\r\n")
                self._boot, self._counter = None, 0
            return
        times_s = np.arange(first, self._made) / self.rate_hz
        values = np.array(
            [self.signal(number, times_s) for number in range(self._values)]
        ).T.tolist()
        lines = [
            ("%d" + ",%.4f" * self._values + "\r\n") % ((self._counter + k) % self._wrap, *row)
            for k, row in enumerate(values)
        ]
        self._counter += len(lines)
        self.send("".join(lines).encode())


class Dataq(PtyDevice):
    """A DI-1100, DI-2108 or DI-4108.

    It overflows once 1024 samples wait in it. A pseudo-terminal holds some 20 kB for a slow
    reader, five times what a USB port does; with `tight`, no more than 4095 bytes lie unread.
    It starts with `deca` at 3, as the maker's example program leaves it.
    """

    RANGES_V = (10, 5, 2, 1, 0.5, 0.2)

    def __init__(self, port, model="2108", signal=None, knows_info_9=True, tight=False):
        super().__init__(port)
        self.model, self.signal = model, signal or three_phase()
        self.commands, self.refused = [], []
        self.overflows = self.starts = self.scans = 0
        self.lose_bytes = 0  # set these while it runs
        self.overflow_now = False
        self.scanning = False
        self._knows_info_9, self._tight = knows_info_9, tight
        self._heard = self._buffer = b""
        self._words, self._set = [0], {"srate": 60000, "dec": 1, "deca": 3, "ps": 0}
        self._epoch = None  # its signal begins with its first scan

    @property
    def rate_hz(self):
        return 60e6 / self._set["srate"] / self._set["dec"] / self._set["deca"]

    def hear(self, data):
        *commands, self._heard = (self._heard + data).split(b"\r")
        for command in commands:
            self._obey(command.decode("latin-1"))

    def _obey(self, command):
        self.commands.append(command)
        verb, *rest = command.split() or [""]
        if verb == "stop":
            self.scanning, self._buffer = False, b""
        elif self.scanning or (command == "info 9" and not self._knows_info_9):
            return
        elif verb == "start":
            self._started_at, self._made = time.monotonic(), 0
            self._epoch = self._epoch or self._started_at
            self._first = round((self._started_at - self._epoch) * self.rate_hz)
            self._ticked_at = self._started_at
            self.starts += 1
            self.scanning = True
            return
        elif verb == "info":
            command += " " + {"1": self.model, "9": "60000000"}[rest[0]]
        elif not self._accepts(verb, *map(int, rest)):
            self.refused.append(command)
        self.send(command.encode() + b"\r\0")

    def _accepts(self, verb, *numbers):
        small = self.model == "1100"
        if verb == "slist":
            place, word = numbers
            self._words = [*self._words[:place], word]
            ranges = 6 if self.model == "4108" else 1
            return word & 15 < (4 if small else 8) and word >> 8 < ranges
        if verb in self._set:
            self._set[verb] = numbers[0]
        least_srate = 1000 + 500 * len(self._words) if small else 375
        return {
            "encode": numbers == (0,),
            "srate": least_srate <= numbers[0] <= 65535,
            "dec": not small and 1 <= numbers[0] <= 512,
            "deca": 1 <= numbers[0] <= 40000,
            "filter": not small,
            "ps": 0 <= numbers[0] <= 7,
        }.get(verb, False)

    def tick(self):
        if self.scanning:
            now = time.monotonic()
            due = int((now - self._started_at) * self.rate_hz)
            # A real device sends no bursts, so a pause of the emulator's own is made up slowly.
            span_s, self._ticked_at = min(now - self._ticked_at, 0.02), now
            count = min(due - self._made, 1 + int(1.1 * span_s * self.rate_hz))
            self._buffer += self._convert(count)
        packet = 16 << self._set["ps"]
        room = 4095 - self._unread() if self._tight else len(self._buffer)
        size = min(len(self._buffer), max(0, room))
        size -= size % packet if self.scanning else 0
        if size:
            lost, self.lose_bytes = self.lose_bytes, 0
            self._buffer = self._buffer[lost + self.send(self._buffer[lost:size]) :]
        if self.scanning and (len(self._buffer) > 2048 or self.overflow_now):
            self.scanning = self.overflow_now = False
            self.overflows += 1
            self._buffer += b"stop 01"

    def _convert(self, count):
        times_s = (self._first + self._made + np.arange(count)) / self.rate_hz
        self._made += count
        self.scans += count
        shares = [self.signal(w & 15, times_s) / self.RANGES_V[w >> 8] for w in self._words]
        steps = 2048 if self.model == "1100" else 32768
        counts = np.clip(np.rint(np.array(shares) * steps), -steps, steps - 1).astype("<i2")
        if self.model == "1100":
            counts <<= 4
            counts[0] |= 3  # two digital inputs, both high
        return counts.T.tobytes()

    def _unread(self):
        return int.from_bytes(fcntl.ioctl(self._slave, termios.FIONREAD, bytes(4)), "little")

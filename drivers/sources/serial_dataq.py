"""DATAQ DI-1100, DI-2108 and DI-4108 in their USB serial (CDC) mode.

The stream is little-endian 16-bit words in the order of the scan list. It has no framing and no
checksum, so after one lost byte every later word is wrong until the scan is restarted.
"""

import logging
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from drivers.errors import InputError, RunError
from drivers.settings import Problem
from drivers.sources.base import Block, Input
from drivers.sources.sample_clock import SampleClock
from drivers.sources.serial_drain import DrainedPort

log = logging.getLogger(__name__)

CLOCK_HZ = 60_000_000
LARGEST_SRATE = 65535
OVERFLOW_NOTICE = b"stop 01"
ANSWER_S = 2.0
OPTIONAL_ANSWER_S = 0.3
PACKET_S = 0.02
LARGEST_PS = 5  # 512 bytes, a quarter of the device's buffer
USB_PACKET_BYTES = 64
USB_SAMPLES_PER_S = 19 * 1000 * USB_PACKET_BYTES // 2  # full-speed USB: 19 packets a millisecond
CHECKED_SCANS = 64  # the newest scans are held back until later ones vouch for them
ROUGHER = 0.8  # the logarithm of a ratio; chance stays under it even on full-scale noise


@dataclass(frozen=True)
class Model:
    least_srate: tuple[int, ...]  # for one input, for two, ...
    most_dec: int
    ranges_v: tuple[float, ...]  # in the order of their codes
    status_bits: int = 0  # low bits of a word that are no part of the count


MODELS = {
    "DI-1100": Model((1500, 2000, 2500, 3000), 1, (10,), status_bits=0xF),
    "DI-2108": Model((375,) * 8, 512, (10,)),
    "DI-4108": Model((375,) * 8, 512, (10, 5, 2, 1, 0.5, 0.2)),
}


def problems(
    name: str | None, inputs: Sequence[Input], rate_hz: float
) -> Iterator[tuple[int | None, Problem]]:
    """What this model cannot do; or, with no name, what none of them can."""
    model, device = MODELS[name or "DI-4108"], f"a {name or 'DATAQ'}"
    most = len(model.least_srate)
    for index, one in enumerate(inputs):
        if int(one.input) > most:
            text = f"input = {one.input} does not exist; {device} has inputs 1 to {most}"
            yield index, Problem("input", text)
        if one.range_v and one.range_v not in model.ranges_v:
            offered = ", ".join(f"{volts:g}" for volts in model.ranges_v)
            text = f"range_v = {one.range_v:g} is not offered; {device} has {offered}"
            yield index, Problem("range_v", text)
    given_hz = CLOCK_HZ / model.least_srate[min(len(inputs), most) - 1]
    carried_hz = USB_SAMPLES_PER_S // len(inputs)
    if rate_hz > (fastest_hz := min(given_hz, carried_hz)):
        limit = "USB carries" if carried_hz < given_hz else f"{device} gives"
        text = (
            f"sample_rate_hz = {rate_hz:g} is more than {limit} on {len(inputs)} "
            f"input(s); lower it to {fastest_hz:g} or less"
        )
        yield None, Problem("sample_rate_hz", text)


def dividers(model: Model, inputs: int, divisor: float) -> tuple[int, int]:
    """(srate, dec) whose product is nearest the divisor.

    Among equals the largest dec wins: the device filters over dec conversions, which is its
    only guard against aliasing. The converter is kept within one input's full rate in all.
    """
    least = model.least_srate[inputs - 1]
    most_dec = int(min(model.most_dec, max(1, divisor // (least * inputs))))
    choices = [
        (min(LARGEST_SRATE, max(least, round(divisor / dec))), dec)
        for dec in range(most_dec, 0, -1)
    ]
    return min(choices, key=lambda choice: abs(choice[0] * choice[1] - round(divisor)))


class DataqStream:
    """Sets the device up when it is made. Scanning starts once someone asks for samples."""

    def __init__(
        self, port: DrainedPort, inputs: Sequence[Input], rate_hz: float, expected: str | None
    ) -> None:
        self._port = port
        self._halt()
        name = self._identify(expected)
        if found := [p.text for _, p in problems(name, inputs, rate_hz)]:
            raise InputError(f"{port.name} is a {name}: {'; '.join(found)}")
        self._model = model = MODELS[name]
        self.ranges_v = ranges_v = [one.range_v or model.ranges_v[0] for one in inputs]
        self._volts_per_count = np.array(ranges_v)[:, None] / 32768
        self._scan_bytes = 2 * len(inputs)

        self._command("encode 0")
        for place, (one, range_v) in enumerate(zip(inputs, ranges_v, strict=True)):
            word = int(one.input) - 1 | model.ranges_v.index(range_v) << 8
            self._command(f"slist {place} {word}")
        clock_hz = self._clock_hz()
        srate, dec = dividers(model, len(inputs), clock_hz / rate_hz)
        self.rate_hz = clock_hz / (srate * dec)
        self._command(f"srate {srate}")
        if model.most_dec > 1:
            self._command(f"dec {dec}")
        # A further divider, which stays as the last program left it. Old firmware has none.
        self._ask("deca 1", b"deca 1", OPTIONAL_ANSWER_S)
        for one in inputs if dec > 1 else ():
            command = f"filter {int(one.input) - 1} 1"
            if not self._ask(command, command.encode(), OPTIONAL_ANSWER_S):
                log.warning('%s did not confirm "%s"; signals may alias', port.name, command)
        packet_bytes = PACKET_S * self.rate_hz * self._scan_bytes
        ps = int(np.clip(np.log2(packet_bytes / 16), 0, LARGEST_PS))
        self._command(f"ps {ps}")
        self._packet_bytes = min(16 << ps, USB_PACKET_BYTES)

        self._scanning = False
        self._trouble = ""  # why the scan was restarted, until samples flow again
        self._pending = b""
        self._clock = SampleClock(self.rate_hz)
        self._lost_s: float | None = None

    def decode(self, data: bytes) -> list[Block]:
        if not self._scanning:
            self._start()
            return []
        if not data:
            return []
        self._pending += data
        whole_packets = self._packets.add(len(data))
        if self._packets.broken or out_of_step(self._pending, self._scan_bytes // 2):
            self._restart("bytes were lost on the way")
            return []
        if OVERFLOW_NOTICE in self._pending[-2 * len(OVERFLOW_NOTICE) :]:
            blocks = self._release()
            self._restart("the device's buffer overflowed")
            return blocks
        return self._release() if whole_packets else []

    def advice(self) -> str:
        if self._trouble:
            return f"{self._trouble}; try a short USB cable with no hub, or a lower sample_rate_hz"
        return "the DATAQ does not scan; unplug it and plug it in again"

    def stop(self) -> None:
        with suppress(RunError):
            self._port.write(b"stop\r")

    def _release(self) -> list[Block]:
        scans = len(self._pending) // self._scan_bytes - CHECKED_SCANS
        if scans <= 0:
            return []
        words = np.frombuffer(self._pending, "<i2", scans * self._scan_bytes // 2)
        self._pending = self._pending[scans * self._scan_bytes :]
        counts = (words & ~self._model.status_bits).reshape(scans, -1)
        volts = np.multiply(counts.T, self._volts_per_count, order="C")
        self._clock.count(scans)
        lost_s, self._lost_s, self._trouble = self._lost_s, None, ""
        return [Block(volts, lost_s is not None, lost_s or 0.0)]

    def _restart(self, trouble: str) -> None:
        log.warning("%s: %s; restarting the scan", self._port.name, trouble)
        self._trouble = trouble
        self._halt()
        self._start()

    def _start(self) -> None:
        time.sleep(0.02)  # an echo may be followed by NULs, which must not pass for samples
        self._port.take()
        self._port.write(b"start 0\r")
        if self._scanning:
            self._lost_s = (self._lost_s or 0.0) + self._clock.missing_s()
        self._clock.reset()
        self._scanning, self._pending = True, b""
        self._packets = _Packets(self._packet_bytes)

    def _halt(self) -> None:
        """A program that was killed leaves the device scanning, so samples may precede the echo."""
        self._port.take()
        self._ask("stop", rb"stop\s*$", ANSWER_S)

    def _identify(self, expected: str | None) -> str:
        answer = self._ask("info 1", rb"info 1 +(\w+)\s", ANSWER_S)
        if not answer:
            raise RunError(
                f"{self._port.name} does not answer as a DATAQ; check port and protocol, and that "
                "the device is in its serial (CDC) mode, in which its light blinks yellow"
            )
        name = f"DI-{answer[1].decode()}"
        if name not in MODELS:
            raise InputError(f"{self._port.name} is a {name}; use one of {', '.join(MODELS)}")
        if expected not in (None, name):
            raise InputError(f"{self._port.name} is a {name}, not a {expected}; correct model")
        return name

    def _clock_hz(self) -> int:
        answer = self._ask("info 9", rb"info 9([^\r]*)\r", OPTIONAL_ANSWER_S)
        said = answer[1].strip() if answer else b""
        return int(said) if said.isdigit() and int(said) >= 1_000_000 else CLOCK_HZ

    def _command(self, command: str) -> None:
        if not self._ask(command, re.escape(command.encode()), ANSWER_S):
            raise RunError(
                f'{self._port.name} did not confirm "{command}"; unplug the DATAQ and plug it in '
                "again, and check that its firmware is 1.35 or later"
            )

    def _ask(self, command: str, pattern: bytes, wait_s: float) -> re.Match[bytes] | None:
        self._port.write(command.encode() + b"\r")
        heard, deadline = b"", time.monotonic() + wait_s
        while True:
            late = time.monotonic() > deadline
            heard = heard[-256:] + self._port.take().replace(b"\0", b"")
            if (answer := re.search(pattern, heard)) or late:
                return answer
            time.sleep(0.005)


def out_of_step(stream: bytes, inputs: int) -> bool:
    """True if the newest words are much smoother when read one byte further on.

    Out of step, a word's restless low byte is taken for its high one, which makes the signal
    up to 256 times rougher. Differences wrap at 16 bits, so a jump from rail to rail is small.
    A signal that is mostly clipped, or near full scale with under ten samples a cycle, is about
    as rough either way; the count of bytes in _Packets covers those.
    """
    scans = (len(stream) - 1) // (2 * inputs)
    if scans < CHECKED_SCANS // 2:
        return False
    newest = min(scans, CHECKED_SCANS)
    start = 2 * inputs * (scans - newest)
    both = np.ndarray((2, newest, inputs), "<i2", stream, start, (1, 2 * inputs, 2))
    bends = np.diff(both, 2, axis=1)
    as_read, shifted = np.log1p(np.abs(bends, dtype=np.float32)).mean(axis=(1, 2))
    # Clean pulses between two levels could be read either way, so they prove nothing.
    return bool(as_read - shifted > ROUGHER) and len(np.unique(bends[0])) > 8


class _Packets:
    """Finds lost whole words, which look smooth but move every sample to another channel.

    The device sends only full packets, so the count of bytes comes out even whenever the port
    has been emptied. That is relied on only once the link has shown it to be so. A count that
    stays uneven by the same few bytes shows it too, and that those were lost early on.
    """

    PROOFS = 8
    STRIKES = 3

    def __init__(self, packet_bytes: int) -> None:
        self._packet_bytes = packet_bytes
        self._over = 0
        self._proofs: int | None = 0
        self._strikes = 0

    @property
    def broken(self) -> bool:
        return self._strikes >= (self.PROOFS if self._proofs is None else self.STRIKES)

    def add(self, count: int) -> bool:
        """False while the bytes so far are in doubt."""
        self._over = (self._over + count) % self._packet_bytes
        if self._proofs is None:
            uneven_as_before = self._over and not count % self._packet_bytes
            self._strikes = self._strikes + 1 if uneven_as_before else 0
            return True
        if self._proofs < self.PROOFS:
            self._proofs = None if self._over else self._proofs + 1
            return True
        self._strikes = self._strikes + 1 if self._over else 0
        return not self._over

"""An ADC on a serial port. Each protocol has its own file; this one holds what they share."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
from pydantic import Field

from drivers.errors import RunError
from drivers.settings import ConfigPath, Problem
from drivers.sources import serial_dataq, serial_lines
from drivers.sources.base import MAX_RATE_HZ, PATIENCE_S, Adc, Block, Input, SourceSettings
from drivers.sources.deskew import Deskew
from drivers.sources.serial_drain import DrainedPort

BLOCK_S = 0.25  # the cost of a block hardly depends on its length
_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 1_000_000, 2_000_000)


class Stream(Protocol):
    """One protocol's conversation with an open port."""

    rate_hz: float

    @property
    def ranges_v(self) -> Sequence[float] | None:
        """Each input's full scale, where the protocol sets it."""

    def decode(self, data: bytes) -> list[Block]:
        """The sound samples that these bytes complete. Called often, also with no bytes."""

    def advice(self) -> str:
        """What to check when no samples come."""

    def stop(self) -> None: ...


class Settings(SourceSettings):
    port: ConfigPath = Field(description='the serial port, such as "/dev/ttyACM0"')
    protocol: Literal["dataq", "lines"] = Field(description="what the ADC speaks")
    sample_rate_hz: float = Field(
        ge=10, le=MAX_RATE_HZ, description="samples a second on each channel, such as 2000"
    )
    baud: int = Field(115200, ge=300, le=100_000_000, description="the ADC's baud, such as 921600")
    native_usb: bool = Field(False, description="true for a board whose USB port ignores baud")
    model: Literal["DI-1100", "DI-2108", "DI-4108"] | None = Field(
        None, description="the DATAQ model, so that its limits are checked beforehand"
    )
    skew_us: float = Field(
        0.0, ge=0, description="the time from one input's conversion to the next one's"
    )

    def problems(self) -> Iterator[Problem]:
        if self.model and self.protocol != "dataq":
            yield Problem("model", 'model belongs to protocol = "dataq"; remove it')

    def input_problems(self, inputs: Sequence[Input]) -> Iterator[tuple[int | None, Problem]]:
        found = [(i, p) for i, one in enumerate(inputs) for p in self._channel_problems(one)]
        yield from found
        if found:
            return
        if self.protocol == "dataq":
            yield from serial_dataq.problems(self.model, inputs, self.sample_rate_hz)
        elif self.native_usb:
            yield from super().input_problems(inputs)
        else:
            yield from self._baud_problems(max(_numbers(inputs)))
        most_us = 1e6 / self.sample_rate_hz / (1 + max(self.places(inputs)))
        if self.skew_us > most_us:
            text = (
                f"skew_us = {self.skew_us:g} does not fit in one scan; {most_us:.4g} at most does"
            )
            yield None, Problem("skew_us", text)

    def places(self, inputs: Sequence[Input]) -> list[int]:
        """Where each input comes in a scan."""
        if self.protocol == "dataq":
            return list(range(len(inputs)))
        return [number - 1 for number in _numbers(inputs)]

    def serial_port(self) -> Path:
        return self.port

    def build(self, inputs: Sequence[Input]) -> "SerialSource":
        return SerialSource(self, inputs)

    def _channel_problems(self, one: Input) -> Iterator[Problem]:
        if not isinstance(one.input, int):
            text = f"input = {one.input!r} must be a number: a serial ADC's inputs count from 1"
            yield Problem("input", text)
        elif one.input > serial_lines.MOST_VALUES:
            text = f"input = {one.input} is beyond the {serial_lines.MOST_VALUES} that can be read"
            yield Problem("input", text)
        if one.iepe:
            yield Problem("iepe", "a serial ADC has no IEPE supply; use a conditioner, and scale")
        if one.terminal != "default":
            yield Problem("terminal", 'terminal belongs to "nidaq" and "daqhat" sources; remove it')
        if one.range_v and self.protocol == "lines":
            yield Problem("range_v", 'protocol = "lines" cannot set range_v; remove it')

    def _baud_problems(self, values: int) -> Iterator[tuple[None, Problem]]:
        line_bytes = serial_lines.shortest_line_bytes(values)
        needed = 10 * line_bytes * self.sample_rate_hz  # 8N1 spends ten bits on a byte
        if needed <= self.baud:
            return
        faster = next((baud for baud in _BAUDS if baud >= needed), None)
        text = (
            f"sample_rate_hz = {self.sample_rate_hz:g} is more than baud = {self.baud} can carry: "
            f"with lines of {line_bytes} bytes or more, {self.baud // (10 * line_bytes)} a second "
            f"fit at best; lower the rate{f', raise baud to {faster} or more' if faster else ''}, "
            "or set native_usb = true if the board's USB port ignores baud, as a Teensy's does"
        )
        yield None, Problem("sample_rate_hz", text)


class SerialSource(Adc):
    def __init__(self, settings: Settings, inputs: Sequence[Input]) -> None:
        self._settings = settings
        self._inputs = inputs
        self.rate_is_believed = settings.protocol == "lines"  # nothing tells such a board its rate
        self._port: DrainedPort | None = None
        self._stream: Stream | None = None
        self._blocks: deque[Block] = deque()

    def open(self) -> float:
        self.close()
        settings, numbers = self._settings, _numbers(self._inputs)
        dataq = settings.protocol == "dataq"
        scan_bytes = (
            2 * len(numbers) if dataq else 2 * serial_lines.shortest_line_bytes(max(numbers))
        )
        rate_hz = settings.sample_rate_hz
        self._port = port = DrainedPort(str(settings.port), settings.baud, scan_bytes * rate_hz)
        try:
            self._stream = stream = (
                serial_dataq.DataqStream(port, self._inputs, rate_hz, settings.model)
                if dataq
                else serial_lines.LineStream(numbers, rate_hz)
            )
        except BaseException:
            self.close()
            raise
        self.ranges_v = stream.ranges_v
        step = settings.skew_us / 1e6 * stream.rate_hz
        self._deskew = Deskew(self._inputs, [step * k for k in settings.places(self._inputs)])
        self._due_at = 0.0
        self._empty_reads = 0
        return stream.rate_hz

    def read(self) -> Block:
        assert self._port and self._stream, "read before open"
        if not self._blocks:
            time.sleep(max(0.0, self._due_at - time.monotonic()))
            self._due_at = time.monotonic() + BLOCK_S
            self._blocks.extend(self._stream.decode(self._port.take()))
        if self._blocks:
            self._empty_reads = 0
            block = self._blocks.popleft()
            return Block(self._deskew.apply(block.samples, block.gap), block.gap, block.lost_s)
        # Counted rather than timed, so that a stall of our own is not held against the device.
        self._empty_reads += 1
        if self._empty_reads * BLOCK_S > PATIENCE_S:
            advice = self._stream.advice()
            raise RunError(f"{self._port.name} gave no samples for {PATIENCE_S:g} s: {advice}")
        return Block(np.empty((len(self._inputs), 0)))

    def close(self) -> None:
        if self._stream:
            self._stream.stop()
        if self._port:
            self._port.close()
        self._port = self._stream = None
        self._blocks.clear()


def _numbers(inputs: Sequence[Input]) -> list[int]:
    return [int(one.input) for one in inputs]

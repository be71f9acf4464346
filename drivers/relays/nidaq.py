"""A relay on one digital output line of an NI-DAQmx device."""

import re
from collections.abc import Hashable, Iterator
from typing import Any

from pydantic import Field

from drivers.errors import InputError, RunError
from drivers.nidaq_errors import close_task, new_task, nidaq_errors, nidaqmx_package
from drivers.relays.base import Board, RelaySettings
from drivers.settings import Name, Problem

TIMEOUT_S = 2.0
_EXAMPLE = 'one digital line, such as "Dev1/port0/line0"'


class Settings(RelaySettings):
    channel: Name = Field(description=_EXAMPLE)
    active_low: bool = Field(False, description="true if a low level energises the relay")

    def problems(self) -> Iterator[Problem]:
        yield from super().problems()
        # A range or a whole port would switch other lines too.
        if not re.fullmatch(r"/?[^/,:]+/(port\d+/)?line\d+", self.channel, re.IGNORECASE):
            yield Problem("channel", f'channel = "{self.channel}" must be {_EXAMPLE}')

    def device(self) -> Hashable:
        return self._parts()[0]

    def contact(self) -> Hashable:
        return "nidaq", *self._parts()

    def build(self) -> "NidaqLines":
        return NidaqLines()

    def _parts(self) -> list[str]:
        return self.channel.lower().strip("/").split("/")


class NidaqLines(Board):
    """Each line has a task of its own, apart from the task that samples."""

    def __init__(self) -> None:
        nidaqmx_package()
        self._tasks: dict[str, Any] = {}

    def set(self, relay: Settings, energised: bool) -> None:
        line = relay.channel
        try:
            with nidaq_errors(line):
                if line not in self._tasks:
                    self._tasks[line] = new_task()
                    self._tasks[line].do_channels.add_do_chan(line)
                # Never started by hand, so the task reserves the port only while it writes.
                self._tasks[line].write(energised != relay.active_low, timeout=TIMEOUT_S)
        except (RunError, InputError) as error:
            if line in self._tasks:
                close_task(self._tasks.pop(line))
            raise RunError(str(error)) from error

    def close(self) -> None:
        while self._tasks:
            close_task(self._tasks.popitem()[1])

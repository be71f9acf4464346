"""A relay on a GPIO line, through the kernel's character device and gpiod 2."""

import errno
import glob
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from pydantic import Field

from drivers.errors import RunError, require
from drivers.relays.base import Board, RelaySettings
from drivers.settings import Name

# The chip behind a Raspberry Pi's pin header: Pi 5, Pi 4, and earlier ones.
PI_HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
KERNEL_MODULES = Path("/sys/module")

_REMEDIES = {
    errno.EACCES: "add this user to the group that owns /dev/gpiochip*, usually gpio",
    errno.EPERM: "a systemd setting such as PrivateDevices or DeviceAllow blocks it; remove that",
    errno.EBUSY: "another program or a kernel driver holds the line; `gpioinfo` shows which",
}


class Settings(RelaySettings):
    channel: int = Field(
        ge=0, le=65535, description="the GPIO number, such as 17 for GPIO17; not the pin number"
    )
    chip: Name | None = Field(
        None, description="the chip's label from `gpiodetect`; leave it out on a Raspberry Pi"
    )
    active_low: bool = Field(False, description="true if a low level energises the relay")

    def device(self) -> Hashable:
        return None if self.chip in PI_HEADER_LABELS else self.chip

    def contact(self) -> Hashable:
        return "gpio", self.device(), self.channel

    def build(self) -> "GpioChip":
        return GpioChip()


class GpioChip(Board):
    def __init__(self) -> None:
        self._gpiod = require("gpiod", "gpio")
        self._requests: dict[int, Any] = {}

    @property
    def caveat(self) -> str:
        """Only Raspberry Pi's own kernels keep an output driven once its process has ended."""
        keeps = KERNEL_MODULES.glob("pinctrl_*/parameters/persist_gpio_outputs")
        if {path.read_text().strip() for path in keeps} == {"Y"}:
            return ""
        return "this kernel may let the pin go when the service ends, and drop an alarm relay"

    def set(self, relay: Settings, energised: bool) -> None:
        value = self._gpiod.line.Value(int(energised))
        try:
            if request := self._requests.get(relay.channel):
                request.set_value(relay.channel, value)
            else:
                self._requests[relay.channel] = self._request(relay, value)
        except OSError as error:
            if request := self._requests.pop(relay.channel, None):
                request.release()
            remedy = _REMEDIES.get(error.errno or 0, "check that the chip is still connected")
            raise RunError(f"GPIO {relay.channel}: {error.strerror}; {remedy}") from error

    def close(self) -> None:
        while self._requests:
            self._requests.popitem()[1].release()

    def _request(self, relay: Settings, value: Any) -> Any:
        # The level goes in with the request: set afterwards, the relay would pulse.
        line = self._gpiod.LineSettings(
            direction=self._gpiod.line.Direction.OUTPUT,
            active_low=relay.active_low,
            output_value=value,
        )
        with self._gpiod.Chip(self._find(relay.chip)) as chip:
            info = chip.get_info()
            if relay.channel >= info.num_lines:
                raise RunError(
                    f'GPIO chip "{info.label}" has lines 0 to {info.num_lines - 1}, '
                    f"not {relay.channel}; correct channel"
                )
            return chip.request_lines({relay.channel: line}, consumer="statorwatch")

    def _find(self, label: str | None) -> str:
        """The chip's path. Kernel updates renumber the paths, but keep the labels."""
        seen: dict[str, str] = {}
        refusal = None
        for path in sorted(glob.glob("/dev/gpiochip*")):
            try:
                with self._gpiod.Chip(path) as chip:
                    seen[path] = chip.get_info().label
            except OSError as error:
                refusal = error
                continue
            if seen[path] in ((label,) if label else PI_HEADER_LABELS) or path == label:
                return path
        if refusal:
            raise refusal
        if not seen:
            raise RunError(
                "there is no /dev/gpiochip*: this computer has no GPIO, or a systemd setting "
                "such as PrivateDevices hides it; use another type of relay, or remove the setting"
            )
        missing = f'no GPIO chip is labelled "{label}"' if label else "this is not a Raspberry Pi"
        labels = ", ".join(f'"{found}"' for found in dict.fromkeys(seen.values()))
        raise RunError(f"{missing}; set chip to one of {labels}")

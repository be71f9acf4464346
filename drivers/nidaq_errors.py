"""Words the failures of NI-DAQmx, for analogue inputs and relay lines alike."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from drivers.errors import InputError, RunError, require

OVERFLOWS = (-200279, -200361)  # of the computer's buffer, and of the device's own
TIMEOUT = -200284
UNSUPPORTED_VALUE = -200077
_UNKNOWN_DEVICE = -200220

_REMOVED = "the device was removed or reset; check its cable and its power"
_RESERVED = (
    "the device is in use by another program; stop that first "
    "(the statorwatch service, or an NI test panel)"
)
_ADVICE = {
    -88708: _REMOVED,
    -88709: _REMOVED,
    -200045: _REMOVED,
    -50405: "the USB transfer broke off; if this goes on, unplug the device and plug it in again",
    -50103: _RESERVED,
    -200022: _RESERVED,
    -200170: "the device has no such channel; check its number (NI counts from 0) and the module",
    -201003: "the device is known but cannot be reached; check its cable and its power",
}


@contextmanager
def nidaq_errors(channels: str) -> Iterator[None]:
    """Turns the package's exceptions into ours. `channels` is such as "Dev1/ai0, Dev1/ai1"."""
    errors = require("nidaqmx.errors", "all")
    try:
        yield
    except (errors.DaqNotFoundError, errors.DaqNotSupportedError) as error:
        raise RunError(_no_driver()) from error
    except errors.DaqError as error:
        kind = InputError if error.error_code == UNSUPPORTED_VALUE else RunError
        raise kind(f"{channels}: {_advice(error)} (NI-DAQmx error {error.error_code})") from error
    except (errors.Error, OSError) as error:
        raise RunError(
            f"the NI-DAQmx driver does not work ({_one_line(error)}); install it again"
        ) from error


def close_task(task: Any) -> None:
    """Release a task, even one whose device has gone. Clearing a task also stops it."""
    with suppress(Exception):
        task.close()


def _no_driver() -> str:
    machine = platform.machine()
    if machine.lower() in ("x86_64", "amd64"):
        return "the NI-DAQmx driver is not installed; install it from ni.com and restart the PC"
    return (
        f"the NI-DAQmx driver is not installed, and needs an x86-64 PC, whereas this is {machine}; "
        "use such a PC, or a serial ADC"
    )


def _advice(error: Any) -> str:
    if error.error_code in _ADVICE:
        return _ADVICE[error.error_code]
    if error.error_code == UNSUPPORTED_VALUE:
        return (
            "the device does not offer a setting; check sample_rate_hz, range_v, terminal and "
            f"iepe_ma against its data sheet. The driver says: {_one_line(error)}"
        )
    if error.error_code != _UNKNOWN_DEVICE:
        return _one_line(error)
    names = _device_names()
    if names is None:
        return 'no device has this name; plug it in, or correct the name ("nilsdev" lists them)'
    if names:
        return f"no device has this name; the driver sees {', '.join(names)}; correct the name"
    return "the driver sees no device at all; check the device's cable and its power"


def _device_names() -> list[str] | None:
    from nidaqmx.errors import Error
    from nidaqmx.system import System

    try:
        return [name for name in System.local().devices.device_names if name]
    except (Error, ValueError):
        return None


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:400]

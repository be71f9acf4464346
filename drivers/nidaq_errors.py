"""Words the failures of NI-DAQmx, for analogue inputs and relay lines alike."""

import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from drivers.errors import InputError, RunError, require
from drivers.vendor import try_library

OVERFLOWS = (-200279, -200361)  # of the computer's buffer, and of the device's own
TIMEOUT = -200284
UNSUPPORTED_VALUE = -200077
_UNKNOWN_DEVICE = -200220
_FIRST_CALLS = (
    "task = ctypes.c_void_p(); "
    "library.DAQmxCreateTask(b'', ctypes.byref(task)) or library.DAQmxClearTask(task)"
)
_TOO_FAST = "the device cannot convert this many inputs so fast; lower sample_rate_hz"
_WRONG_SETTINGS = {
    UNSUPPORTED_VALUE: (
        "the device does not offer a setting; check sample_rate_hz, range_v, terminal and "
        "iepe_ma against its data sheet"
    ),
    -200431: "the module does not measure this; check input, and iepe",
    -200081: _TOO_FAST,
    -200332: _TOO_FAST,
}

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


def nidaqmx_package() -> Any:
    """Imported from any folder. It looks for ".env" files from the working one upwards, and fails
    where it may not, as in the home folder that `sudo -u statorwatch` was typed in.
    """
    if "nidaqmx" in sys.modules or _env_files_readable():
        return require("nidaqmx", "all")
    here = None
    with suppress(OSError):  # a folder that cannot be entered again was of no use anyway
        here = os.open(".", os.O_PATH)
    os.chdir("/")
    try:
        return require("nidaqmx", "all")
    finally:
        if here is not None:
            os.fchdir(here)
            os.close(here)


def _env_files_readable() -> bool:
    try:
        files = [folder / ".env" for folder in (Path.cwd(), *Path.cwd().parents)]
        for file in files:
            with suppress(FileNotFoundError, IsADirectoryError):
                file.read_text("utf-8")
    except (OSError, ValueError):
        return False
    return True


def new_task() -> Any:
    """Call it under `nidaq_errors`."""
    remedy = (
        'after a kernel update, run "sudo dkms autoinstall" for NI\'s modules and restart the PC'
    )
    try_library("libnidaqmx.so.1", _FIRST_CALLS, remedy)
    return nidaqmx_package().Task()


@contextmanager
def nidaq_errors(channels: str) -> Iterator[None]:
    """Turns the package's exceptions into ours. `channels` is such as "Dev1/ai0, Dev1/ai1"."""
    errors = nidaqmx_package().errors
    try:
        yield
    except (errors.DaqNotFoundError, errors.DaqNotSupportedError) as error:
        raise RunError(_no_driver()) from error
    except errors.DaqError as error:
        kind = InputError if error.error_code in _WRONG_SETTINGS else RunError
        raise kind(f"{channels}: {_advice(error)} (NI-DAQmx error {error.error_code})") from error
    except (InputError, RunError):
        raise
    except Exception as error:  # whatever the package throws, the monitor goes on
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
    if error.error_code in _WRONG_SETTINGS:
        return f"{_WRONG_SETTINGS[error.error_code]}. The driver says: {_one_line(error)}"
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

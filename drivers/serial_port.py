"""Opens serial ports, for ADCs and relay boards alike, and says why one will not open."""

import errno
import os
import termios
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import RunError

if TYPE_CHECKING:
    from serial import Serial

# What any call on an unplugged port may raise. pyserial's own error is an OSError.
PORT_ERRORS = (OSError, termios.error)

_ADVICE = {
    errno.EACCES: (
        "may not be opened by this user (permission denied); add the user to the port's group, "
        'usually with "sudo usermod -aG dialout USER", and log in or start the service again'
    ),
    errno.EPERM: (
        "is blocked (operation not permitted); under systemd, look for PrivateDevices, "
        'DevicePolicy or DeviceAllow in "systemctl cat statorwatch" and allow this device'
    ),
    errno.EBUSY: (
        "is in use by another program; stop that first "
        "(the statorwatch service, a terminal program or ModemManager)"
    ),
    errno.ENOTTY: "is not a serial port; correct port in the config",
}
_ADVICE[errno.EAGAIN] = _ADVICE[errno.EBUSY]  # another program holds the lock
_ADVICE[errno.EISDIR] = _ADVICE[errno.ENOTTY]


def open_port(
    port: str | os.PathLike[str], baud: int, *, timeout_s: float = 1.0, exclusive: bool = True
) -> "Serial":
    """The port at 8N1, with `timeout_s` on reads and writes. Raises RunError with advice."""
    import serial

    try:
        return serial.Serial(
            os.fspath(port), baud, timeout=timeout_s, write_timeout=timeout_s, exclusive=exclusive
        )
    except PORT_ERRORS as error:
        raise port_error(port, error) from error
    except (ValueError, OverflowError) as error:
        raise RunError(
            f"{port} cannot be opened at {baud} baud ({error}); check port and baud in the config"
        ) from error


def port_error(port: str | os.PathLike[str], error: BaseException) -> RunError:
    """Words one of PORT_ERRORS, whether it came from opening the port or from using it."""
    number = _error_number(error)
    if number in _ADVICE:
        return RunError(f"{port} {_ADVICE[number]}")
    if number == errno.ENOENT:
        return RunError(f"{port} does not exist; plug the device in, or correct port ({_ports()})")
    return RunError(f"{port} stopped working ({error}); check the device's cable and its power")


def _error_number(error: BaseException | None) -> int | None:
    """pyserial often keeps the number only in the exception that it replaced."""
    while error is not None:
        if error.args and isinstance(error.args[0], int):
            return error.args[0]
        error = error.__context__
    return None


def _ports() -> str:
    dev = Path("/dev")
    found = sorted(dev.glob("serial/by-id/*")) or sorted(dev.glob("tty[AU][CS][MB]*"))
    return f"present: {', '.join(map(str, found))}" if found else "no USB serial port is present"

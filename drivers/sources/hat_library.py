"""Finds and claims a board through MCC's library, and words what goes wrong."""

import ctypes
import fcntl
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from drivers.errors import InputError, RunError, require
from drivers.sources.hat_models import MODELS
from drivers.vendor import try_library

LIBRARY = "libdaqhats.so.1"
SPI_DEVICE = Path("/dev/spidev0.0")
_INSTALL = 'get the latest daqhats from github.com/mccdaq/daqhats, and run its "sudo ./install.sh"'
_READ_EEPROMS = 'after any change to the stack, run "sudo daqhats_read_eeproms"'


def identify(address: int, expected: str | None) -> str:
    """The model at this address."""
    daqhats = require("daqhats", "daqhat")
    try_library(LIBRARY, "library.hat_list(0, None)", _INSTALL)
    try:
        library = ctypes.CDLL(LIBRARY)  # without it, the package finds no board and gives no reason
    except OSError as error:
        raise RunError(f"MCC's library is not installed ({error}); {_INSTALL}") from error
    names = {model.hat_id: name for name, model in MODELS.items()}
    found = {hat.address: names.get(hat.id, hat.product_name) for hat in daqhats.hat_list()}
    if address not in found:
        seen = ", ".join(f"an {name} at {place}" for place, name in found.items()) or "none at all"
        raise RunError(
            f"no DAQ HAT has address {address} (the library sees {seen}); check that the board "
            f"is seated and its jumpers match address; {_READ_EEPROMS}"
        )
    name: str = found[address]
    if name not in MODELS or expected not in (None, name):
        raise InputError(
            f"the board at address {address} is an {name}, not an "
            f"{expected or ' or '.join(MODELS)}; correct address or model; {_READ_EEPROMS}"
        )
    if not hasattr(library, f"mcc{name[-3:]}_open"):
        raise RunError(f"MCC's library is older than the {name}; {_INSTALL}")
    return name


def claim(address: int) -> int:
    """Holds the board's lock file until the descriptor is closed.

    The library lets a second program stop and restart a scan under the first one.
    """
    path = Path(os.environ.get("TMPDIR") or "/tmp", f".mcc_hat_lockfile_{address}")
    # Linux refuses O_CREAT on another user's file in /tmp, even to root.
    with suppress(FileExistsError):
        path.touch(exist_ok=False)
        path.chmod(0o666)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        raise RunError(
            f"the DAQ HAT at address {address} is in use; stop the statorwatch service first, "
            "and give each source a board of its own"
        ) from error
    return descriptor


@contextmanager
def hat_errors(label: str) -> Iterator[None]:
    """Turns the package's exceptions into ours. `label` is such as "MCC 128 at address 0"."""
    try:
        yield
    except (InputError, RunError):
        raise
    except OSError as error:
        raise RunError(f"{label}: {error}; remove that file, or let this user read it") from error
    except Exception as error:  # whatever the package throws, the monitor goes on
        # A board object closes its address when it is collected, even one that failed to open.
        # Left in a traceback, it would do so later, under its successor's scan.
        traceback.clear_frames(error.__traceback__)
        said = str(getattr(error, "value", error)).rstrip(".")
        raise RunError(f"{label}: {said}; {_remedy()}") from None


def _remedy() -> str:
    if not SPI_DEVICE.exists():
        return (
            "check that the board is seated, and turn SPI on with "
            f'"sudo raspi-config nonint do_spi 0", since there is no {SPI_DEVICE}'
        )
    if not os.access(SPI_DEVICE, os.R_OK | os.W_OK):
        return (
            f'this user may not open {SPI_DEVICE}; run "sudo usermod -aG spi,gpio USER", '
            "and log in or start the service again"
        )
    return f"check that the board is seated and that no other program uses it; {_READ_EEPROMS}"

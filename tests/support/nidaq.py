"""Compiles and steers the stand-in for NI's C library. nidaq_standin.c says what it models."""

import ctypes
import os
from pathlib import Path

import numpy as np

from tests.support.standins import compiled


def _library():
    return compiled("nidaq_standin.c", "libnidaqmx.so.1")


class NiStandIn:
    """Give `env` to a subprocess, or call `load` to use the stand-in in this process."""

    def __init__(self, folder, devices=("Dev1", "cDAQ1Mod1")):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._variables = {
            "LD_LIBRARY_PATH": str(_library().parent),
            "NIDAQ_STANDIN": str(self.folder),
        }
        self.env = os.environ | self._variables
        self.plug(*devices)

    def load(self, monkeypatch):
        # The loader read its search path at start-up, but it knows a loaded library by its soname.
        ctypes.CDLL(str(_library()))
        for name, value in self._variables.items():
            monkeypatch.setenv(name, value)
        return self

    def plug(self, *devices):
        """Exactly these devices are present from now on."""
        self.set("devices", ", ".join(devices))

    def fail(self, function, code, once=False):
        """fail("StartTask", -50103) makes DAQmxStartTask return that code."""
        self.set(f"{'once' if once else 'fail'}.{function}", code)

    def mend(self, function):
        (self.folder / f"fail.{function}").unlink()

    def play(self, volts):
        """Tasks started from now on read this (3, n) signal on ai0 to ai2."""
        np.asarray(volts, np.float64).T.tofile(self.folder / "signal")

    def set(self, name, value):
        draft = self.folder / "draft"
        draft.write_text(str(value))
        draft.replace(self.folder / name)

    @property
    def calls(self):
        return self._read("calls")

    @property
    def open_tasks(self):
        calls = self.calls
        return calls.count("create") - calls.count("clear")

    @property
    def line_writes(self):
        """[("Dev1/port0/line0", True), ...], oldest first."""
        return [(line[:-2], line[-1] == "1") for line in self._read("lines")]

    def _read(self, name):
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []

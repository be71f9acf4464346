"""One accelerometer's signal, made ready once for the listeners of all the shafts that it hears."""

from typing import NamedTuple

import numpy as np

from edge.dsp.signals import Hop, Real
from edge.dsp.vibration.levels import Spectrum
from edge.dsp.vibration.whiten import Single, Whitener
from edge.methods.base import Setup
from edge.methods.vibration import heard, hearing, life, sensor
from edge.methods.vibration.rest import Stir

LOUDEST = 1e4  # over the first RMS heard; a glitch beyond this could overflow


class Sound(NamedTuple):
    """One hop."""

    plain: Single
    white: Single
    lag: int  # so many of the white samples still belong to earlier hops
    at: Real  # sample positions through the hop
    revs: Real  # the generator's at each, since the hop's start


class Ear:
    def __init__(self, setup: Setup, row: int) -> None:
        self._rate_hz = setup.rate_hz
        self.row = row
        self._stated = setup.machine.speed_from == "stated"
        self._mains_hz = hearing.mains_hz(setup.machine)
        self.channel = setup.machine.channels[row].name
        self.watch = sensor.SensorWatch(row)
        self.whitener = Whitener(setup.rate_hz)
        self.blind = ""  # why the latest hop cannot be listened to
        self.stirred = False  # whether it was suddenly rougher
        self._stir = Stir(row) if setup.sparing else None
        self._unbroken = False
        self._offset, self._unit, self._lag = 0.0, 1.0, 0
        self._second = np.zeros(0, np.float32)  # the latest whole hop

    def check(self, hop: Hop) -> None:
        """For every hop, also while its listeners rest."""
        trouble = self.watch.trouble(hop)
        self.blind = f"{self.channel} {sensor.WORDS[trouble]}" if trouble else ""
        if not hop.rotation:
            self.blind = hop.trouble or "the shaft's speed is not known"
        self.stirred = bool(self._stir and not self.blind and self._stir.hear(hop))

    def hear(self, hop: Hop, wanted: bool) -> Sound | None:
        if self.blind or not wanted:
            self._unbroken = False
            return None
        if not self._unbroken:
            self.whitener, quality = Whitener(self._rate_hz), hop.quality[self.row]
            # Single precision is enough once the bias is gone and the unit is out of the way.
            self._offset, self._unit, self._lag = quality.mean, quality.rms or 1.0, 0
        self._unbroken = not hop.last
        plain = heard.rescaled(hop, self.row, self._offset, self._unit, LOUDEST)
        white, lag = self.whitener.feed(plain, hop.last), self._lag
        self._lag += len(plain) - len(white)
        if not hop.last or hop.first or not len(self._second):
            self._second = heard.standard(hop, self.row)
        return Sound(plain, white, lag, *heard.angles(hop))

    def powers(self, bands_hz: Real) -> Real:
        """The recent mean square in each band, without the tones, in the channel's unit."""
        return self._unit**2 * self.whitener.noise_powers(bands_hz)

    def why_no_machine(self, shaft_hz: float, modulated: bool) -> str:
        """For a signal in which no shaft shows. `modulated`: something else does."""
        second = self._second.astype(np.float64)
        if sensor.is_hum(second, self._rate_hz, self._mains_hz, shaft_hz):
            cause = "the machine seems to stand" if self._stated else "check it and its cable"
            return f"{self.channel} hears mains hum and no shaft; {cause}"
        if modulated:
            return ""
        spectrum = Spectrum.of(second, self._rate_hz)
        tones_hz = life.tones_hz(spectrum, life.foreign_mains(self._mains_hz, shaft_hz))
        alive = len(tones_hz) or life.has_resonance(spectrum)
        return "" if alive else f"{self.channel} {life.NOISE_ONLY}"

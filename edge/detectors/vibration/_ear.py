"""One accelerometer's signal, made ready once for the listeners of all the shafts that it hears."""

from typing import NamedTuple

import numpy as np

from edge.detectors.base import Setup
from edge.detectors.vibration import _hearing as hearing
from edge.detectors.vibration import _life as life
from edge.detectors.vibration import _sensor as sensor
from edge.dsp.levels import Spectrum
from edge.dsp.signals import Hop, Real, Rotation
from edge.dsp.whiten import Single, Whitener

LOUDEST = 1e6  # over the first RMS heard; a glitch beyond this could overflow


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
        self._unbroken = False
        self._offset, self._unit, self._lag = 0.0, 1.0, 0
        self._second = np.zeros(0)  # the latest whole hop

    def hear(self, hop: Hop, wanted: bool) -> Sound | None:
        trouble = self.watch.trouble(hop)
        self.blind = f"{self.channel} {sensor.WORDS[trouble]}" if trouble else ""
        if not hop.rotation:
            self.blind = hop.trouble or "the shaft's speed is not known"
        if self.blind or not wanted or not hop.rotation:
            self._unbroken = False
            return None
        samples, quality = hop.samples[self.row], hop.quality[self.row]
        if not self._unbroken:
            self.whitener = Whitener(self._rate_hz)
            # Single precision is enough once the bias is gone and the unit is out of the way.
            self._offset, self._unit, self._lag = quality.mean, quality.rms or 1.0, 0
        self._unbroken = not hop.last
        plain = ((samples - self._offset) * (1 / self._unit)).clip(-LOUDEST, LOUDEST).astype("f4")
        white, lag = self.whitener.feed(plain, hop.last), self._lag
        self._lag += len(plain) - len(white)
        if not hop.last or hop.first or not len(self._second):
            self._second = samples.copy()
        return Sound(plain, white, lag, *_angles(hop, hop.rotation, self._rate_hz))

    def powers(self, bands_hz: Real) -> Real:
        """The recent mean square in each band, without the tones, in the channel's unit."""
        return self._unit**2 * self.whitener.noise_powers(bands_hz)

    def why_no_machine(self, shaft_hz: float, modulated: bool) -> str:
        """For a signal in which no shaft shows. `modulated`: something else does."""
        if sensor.is_hum(self._second, self._rate_hz, self._mains_hz, shaft_hz):
            cause = "the machine seems to stand" if self._stated else "check it and its cable"
            return f"{self.channel} hears mains hum and no shaft; {cause}"
        if modulated:
            return ""
        spectrum = Spectrum.of(self._second - self._second.mean(), self._rate_hz)
        tones_hz = life.tones_hz(spectrum, life.foreign_mains(self._mains_hz, shaft_hz))
        alive = len(tones_hz) or life.has_resonance(spectrum)
        return "" if alive else f"{self.channel} {life.NOISE_ONLY}"


def _angles(hop: Hop, rotation: Rotation, rate_hz: float) -> tuple[Real, Real]:
    count = hop.samples.shape[1]
    at = np.linspace(0, count, 201)
    since_s = rotation.times_s - hop.start_s
    # Past its ends the rotation goes on at its mean speed.
    wander = np.interp(at / rate_hz, since_s, rotation.revs - rotation.speed_hz * since_s)
    revs = wander - wander[0] + rotation.speed_hz * at / rate_hz
    return at[1:], np.maximum.accumulate(revs)[1:]

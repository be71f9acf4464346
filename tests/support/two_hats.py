"""One turbine on two emulated DAQ HATs: three currents on an MCC 128, two accelerometers on a 172.

The signals are cheap functions of true time. The speed swings by 15 % every 17 s, so vibration
shows its bearing only if it is given the currents' angle of the same moment.
"""

import re

import numpy as np

from tests.support.daqhat import HatStandIn

OUTER_ORDER = 3.59
SITE = """
[turbine]
name = "WT07"
generator = "synchronous"
pole_pairs = 3
speed_rpm = [900, 1800]
rated_current_a = 100

[[source]]
name = "currents"
type = "daqhat"
address = 0
sample_rate_hz = {0}
[[source]]
name = "vibration"
type = "daqhat"
address = 1
sample_rate_hz = {1}

[[bearing]]
name = "front"
orders = {{ outer = 3.59, inner = 5.41, ball_spin = 2.37 }}
[[bearing]]
name = "rear"
orders = {{ outer = 4.31, inner = 6.69, ball_spin = 2.21 }}

[[relay]]
name = "alarm"
type = "simulated"
[[relay]]
name = "system"
type = "simulated"
when = "system"
"""
CURRENT = (
    '[[channel]]\nname = "i{}"\nkind = "current"\nsource = "currents"\ninput = "CH{}"\nscale = 50\n'
)
ACCELEROMETER = (
    '[[channel]]\nname = "{0}"\nkind = "vibration"\nsource = "vibration"\ninput = "CH{1}"\n'
    'iepe = true\nsensitivity_mv_per_g = 100\nbearings = ["{0}"]\n'
)
CHANNELS = "".join(map(CURRENT.format, "abc", "012"))
CHANNELS += "".join(map(ACCELEROMETER.format, ("front", "rear"), "01"))
_POOL = 2**20


def revs(times_s):
    return 22 * times_s + 0.15 * 22 * 17 / (2 * np.pi) * np.sin(2 * np.pi * times_s / 17)


def _turned(times_s):
    """`revs` in single precision, less whole hundreds: in those every order makes whole cycles."""
    since_s = (times_s - times_s[0]).astype(np.float32)
    swing = _cos(since_s / 17 + float((times_s[0] / 17 - 0.25) % 1))
    return 22 * since_s + float(22 * times_s[0] % 100) + 0.15 * 22 * 17 / (2 * np.pi) * swing


def _cos(cycles):
    return np.cos(2 * np.pi * (cycles - np.floor(cycles)))


class Turbine:
    """The front bearing's outer race is damaged from `onset_s` on."""

    def __init__(self, onset_s, seed=1):
        self.onset_s = onset_s
        self._rng = np.random.default_rng(seed)
        self._noise = self._rng.standard_normal(_POOL, np.float32)
        ring = np.exp(-np.arange(40) / 8) * np.cos(1.2 * np.arange(40))
        self._ringing = np.convolve(self._noise, ring, "same").astype(np.float32)

    def currents(self, number, times_s):
        turned = _turned(times_s)
        depth = 0.01 * bool(times_s[0] >= self.onset_s)
        size = 2 + 2 * depth * _cos(OUTER_ORDER * turned)
        return size * _cos(3 * turned - number / 3) + 0.01 * self._drawn(self._noise, times_s)

    def vibration(self, number, times_s):
        turned = _turned(times_s)
        volts = 0.005 * _cos(turned) + 0.002 * self._drawn(self._ringing, times_s)
        if number == 0 and times_s[0] >= self.onset_s:
            impacts = np.maximum(_cos(OUTER_ORDER * turned) - 0.8, 0)
            volts += 0.02 * impacts * self._drawn(self._ringing, times_s)
        return volts + 0.001 * self._drawn(self._noise, times_s)

    def _drawn(self, pool, times_s):
        start = self._rng.integers(_POOL - len(times_s))
        return pool[start : start + len(times_s)]


def two_hats(folder, monkeypatch, onset_s, rates_hz=(10_000, 25_600), ppm=(-50, 50)):
    """The stand-in, on a virtual clock, and the config's path."""
    hats = HatStandIn(folder / "hats", {0: 128, 1: 172}).load(monkeypatch).hurry(monkeypatch)
    turbine = Turbine(onset_s)
    for address, signal in enumerate((turbine.currents, turbine.vibration)):
        hats.boards[address].ppm = ppm[address]
        hats.generate(address, signal)
    (folder / "site.toml").write_text(SITE.format(*rates_hz) + CHANNELS)
    return hats, folder / "site.toml"


# The same turbine on two simulators. Each comment stands where that source's keys may go.
SIMULATED = re.sub(
    r'name = "(\w+)"\ntype = "daqhat"\n.*\n(.*)',
    r'name = "\1"\ntype = "simulator"\n\2\n# \1',
    SITE.format(2000, 12_800) + re.sub(r'"CH(\d)"', lambda m: str(int(m[1]) + 1), CHANNELS),
)

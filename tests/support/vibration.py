"""Vibration for tests and studies: the measured records, and signals built from their parts.

The parts are made apart from the product's simulator, and differently: impacts slip further
and further, and the shaft's noise fills the bands where Ma et al. (2017) found it.
"""

import csv
from dataclasses import dataclass

import numpy as np
import scipy.io
import scipy.signal

from edge.machine import Bearing, BearingOrders, Channel, Machine
from edge.offline.analysis import analyze
from tests.support.plain import ArraySource

RATE_HZ = 25600
MA_HZ = 28.13
MA_ORDERS = (3.59, 5.41, 2.37)


def bearing(orders=MA_ORDERS, name="b"):
    return Bearing(name, BearingOrders(*orders, orders[0] / (orders[0] + orders[1])))


def rig(speed_rpm=60 * MA_HZ, orders=MA_ORDERS):
    """One accelerometer, one bearing and a stated speed."""
    channels = (Channel("de", "vibration"),)
    return Machine("rig", (speed_rpm, speed_rpm), channels, bearings=(bearing(orders),))


def judged(samples, machine=None, rate_hz=RATE_HZ, options=None, baselines=None):
    return analyze(ArraySource(samples, rate_hz), machine or rig(), options, baselines)


def named(analysis):
    """The bearing faults found, best supported first: ["outer", "inner"]."""
    faults = [finding.fault for finding in analysis.findings]
    return [fault.removeprefix("bearing_") for fault in faults if fault.startswith("bearing_")]


@dataclass(frozen=True)
class Record:
    name: str
    samples: np.ndarray
    rate_hz: float
    speed_rpm: float
    orders: tuple[float, float, float]
    label: str

    @property
    def machine(self):
        return rig(self.speed_rpm, self.orders)

    def judged(self, **settings):
        return judged(self.samples, self.machine, self.rate_hz, **settings)


def records(shared, far_sensors=False):
    """The rows of vibration.csv, or else the other accelerometers in its CWRU files."""
    folder = shared / "recordings"
    with open(folder / "vibration.csv", newline="") as table:
        rows = list(csv.DictReader(table))
    for row in rows:
        path, inputs = folder / row["file"], [row["input"]]
        if path.suffix == ".mat":
            signals = scipy.io.loadmat(path, simplify_cells=True)
            signals["bearing.gs"] = signals.get("bearing", {}).get("gs")
        else:
            signals = {row["input"]: np.loadtxt(path, usecols=int(row["input"]) - 1)}
        if far_sensors:
            inputs = [name for name in signals if name.endswith(("FE_time", "BA_time"))]
        for name in inputs:
            yield Record(
                f"{row['file']} {name}",
                np.ravel(signals[name]).astype(float),
                float(row["sample_rate_hz"]),
                float(row["speed_rpm"]),
                (float(row["outer"]), float(row["inner"]), float(row["ball_spin"])),
                row["label"],
            )


class Parts:
    """Signals of one shaft, to be added together. Its speed swings by the share `swing`."""

    def __init__(self, seed=0, seconds=10, speed_hz=MA_HZ, swing=0.0, rate_hz=RATE_HZ):
        self.rng = np.random.default_rng(seed)
        self.rate_hz = rate_hz
        self.times_s = np.arange(round(seconds * rate_hz)) / rate_hz
        phase = 2 * np.pi * (self.times_s / 8 + self.rng.random())
        self.speed_hz = speed_hz * (1 + swing * np.sin(phase))
        self.revs = np.cumsum(self.speed_hz) / rate_hz

    def noise(self, band_hz=None):
        """Of unit RMS."""
        noise = self.rng.standard_normal(len(self.revs))
        if band_hz:
            design = scipy.signal.butter(4, band_hz, "band", fs=self.rate_hz, output="sos")
            noise = scipy.signal.sosfilt(design, noise)
        return noise / noise.std()

    def wave(self, order):
        return np.cos(2 * np.pi * (order * self.revs + self.rng.random()))

    def tone(self, hz):
        return np.cos(2 * np.pi * (hz * self.times_s + self.rng.random()))

    def ring(self, times_s, sizes, resonance_hz, decay_s=1e-3):
        kicks = np.zeros(len(self.revs) + 1)
        np.add.at(kicks, np.searchsorted(self.times_s, times_s), sizes)
        after_s = np.arange(round(8 * decay_s * self.rate_hz)) / self.rate_hz
        ring = np.exp(-after_s / decay_s) * np.sin(2 * np.pi * resonance_hz * after_s)
        return scipy.signal.oaconvolve(kicks[:-1], ring)[: len(self.revs)]

    def impacts(self, order, resonance_hz, load_order=0.0, slip=0.01, decay_s=1e-3):
        """Of unit peak, in the load zone."""
        steps = 1 + slip * self.rng.standard_normal(int(order * self.revs[-1]) + 1)
        revs = (np.cumsum(steps) - self.rng.random()) / order
        sizes = (1 + 0.8 * np.cos(2 * np.pi * load_order * revs)) / 1.8
        return self.ring(np.interp(revs, self.revs, self.times_s), sizes, resonance_hz, decay_s)

    def healthy(self):
        """Loud bands that the shaft modulates, a mesh with sidebands, and a floor of RMS 0.3."""
        loud = 2 * self.noise((1000, 3000)) + self.noise((5000, 6500))
        mesh = (self.wave(23) + 0.5 * self.wave(46)) * (1 + 0.3 * self.wave(1))
        return (loud + 0.3 * self.noise()) * (1 + 0.7 * self.wave(1)) + mesh + 0.5 * self.wave(1)

    def ma(self, size=1.0, **ringing):
        outer = self.impacts(3.59 * 0.996, 9000, **ringing)
        inner = self.impacts(5.41 * 1.003, 3500, load_order=1, **ringing)
        return self.healthy() + size * (outer + 2 * inner)

"""An analyst's spectra of one capture. No I/O.

Every capture of a sensor gives its spectra on the same few hundred cells, so that they can be laid
over each other, and a year of them costs little memory. A cell holds the highest line in it.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.dsp.chain import Chain
from edge.dsp.decimate import Decimator, factor_for
from edge.dsp.signals import Complex, Real
from edge.dsp.spectra import fast_length
from edge.machine import GENERATOR, Bearing, Channel, Machine, Shaft, SpeedFrom
from edge.store.captures import Capture

CELLS = 480
LONGEST_S = 10.0
LEAST_SAMPLES = 256
LEAST_REVS = 1.0  # of its shaft, for a spectrum in orders
USABLE = 0.4  # of the sample rate: above it, anti-alias filters begin to cut
# Impacts ring structures in the kilohertz, above the strong gear tones. The band is the same for
# every capture, since envelopes of different bands cannot be compared.
ENVELOPE_BAND_HZ = (2000.0, 10000.0)
HARMONICS = 3.3  # of the highest fault order, in an envelope spectrum
SHAFT_ORDERS = 12.0  # in a velocity spectrum, and in an envelope's where no bearing is described
GUST_ORDERS = 0.3
CURRENT_HARMONICS = 8
OVERSAMPLING = 8  # so that straight lines between samples lose under 5 % of the highest line

_GIVE_SPEED: dict[SpeedFrom | None, tuple[str, ...]] = {
    "channel": ("speed",),
    "current": ("current", "speed"),
    "stator": ("current", "vibration"),
    "vibration": ("vibration",),
}


class Spectrum(NamedTuple):
    top: float  # its cells divide 0 to this evenly
    amplitudes: Real  # RMS

    @property
    def x(self) -> Real:
        return (np.arange(CELLS) + 0.5) * self.top / CELLS


@dataclass(frozen=True)
class Spectra:
    """Of one sensor. `plain` is of velocity in mm/s, or of current in A. The envelope is in m/s²,
    or in per cent of the current. Those in orders are None if the speed is not known.
    """

    speed_hz: float | None  # of the generator, on average
    length_s: float
    band_hz: tuple[float, float]  # of the envelope
    plain_hz: Spectrum
    plain_orders: Spectrum | None  # of the generator
    envelope_hz: Spectrum
    envelope_orders: Spectrum | None  # of `shaft_of` the sensor


def sensors_of(machine: Machine) -> list[Channel]:
    """Every accelerometer, and one current."""
    return [
        machine.channels[row] for row in machine.rows("vibration") + machine.rows("current")[:1]
    ]


def bearings_of(machine: Machine, sensor: Channel) -> list[Bearing]:
    return [b for b in machine.bearings if b.name in sensor.bearings or not sensor.bearings]


def shaft_of(machine: Machine, sensor: Channel) -> Shaft:
    """The fastest that carries a bearing which it hears."""
    shafts = (bearing.shaft for bearing in bearings_of(machine, sensor))
    return max(shafts, key=lambda shaft: shaft.ratio, default=GENERATOR)


def as_captured(machine: Machine, capture: Capture) -> tuple[Machine, list[int]]:
    """The machine with only the channels that a capture holds, and their rows in it."""
    held = [channel for channel in machine.channels if channel.name in capture.channels]
    rows = [capture.channels.index(channel.name) for channel in held]
    scaled = (replace(c, scale=capture.scales[row]) for c, row in zip(held, rows, strict=True))
    return replace(machine, channels=tuple(scaled)), rows


def _speed_channels(machine: Machine, capture: Capture) -> tuple[Machine, list[int]]:
    """As `as_captured`, with only the channels that the shaft's speed is taken from."""
    own, rows = as_captured(machine, capture)
    used = sorted(row for kind in _GIVE_SPEED.get(own.speed_from, ()) for row in own.rows(kind))
    return replace(own, channels=tuple(own.channels[r] for r in used)), [rows[r] for r in used]


def needed_of(machine: Machine, capture: Capture, sensors: list[Channel]) -> Capture:
    """Only the channels that these sensors' spectra draw on, so that the rest can be freed."""
    names = {c.name for c in (*sensors, *_speed_channels(machine, capture)[0].channels)}
    rows = [row for row, name in enumerate(capture.channels) if name in names]
    channels, scales = [capture.channels[r] for r in rows], [capture.scales[r] for r in rows]
    return replace(capture, channels=channels, scales=scales, samples=capture.samples[rows])


def measure(
    machine: Machine, capture: Capture, sensors: list[Channel], band_hz: tuple[float, float]
) -> dict[str, Spectra]:
    """By sensor. `band_hz` is that of velocity."""
    count = min(capture.samples.shape[1], round(LONGEST_S * capture.rate_hz))
    if count < LEAST_SAMPLES:
        return {}
    # An FFT whose length has a large prime factor takes 20 MB. Those of n² are at most n.
    count = math.isqrt(count) ** 2
    capture = replace(capture, samples=capture.samples[:, -count:])
    revs = _revolutions(machine, capture)
    found = {}
    for sensor in sensors:
        if sensor.name in capture.channels:
            row = capture.channels.index(sensor.name)
            if np.isfinite(capture.samples[row]).all():
                factor = factor_for(capture.rate_hz, _top_hz(machine, sensor))
                samples = _decimated(capture.samples[row], factor) * capture.scales[row]
                signal = _Signal(samples, capture.rate_hz / factor, revs)
                found[sensor.name] = _spectra(machine, sensor, signal, band_hz)
    return found


def _top_hz(machine: Machine, sensor: Channel) -> float:
    """The highest frequency that any of its spectra draws on."""
    return CURRENT_HARMONICS * machine.fundamental_hz[1] if sensor.kind == "current" else math.inf


def _decimated(samples: NDArray[np.float32], factor: int) -> Real:
    """Of the same duration. A current that is sampled fast would cost megabytes to transform."""
    decimator = Decimator(factor)
    margin = np.zeros(decimator.delay * factor)
    pieces: list[NDArray[np.floating]] = [margin, *np.array_split(samples, 10), margin]
    return np.hstack([decimator.feed(piece[np.newaxis].astype(float))[0] for piece in pieces])


def _revolutions(machine: Machine, capture: Capture) -> Real | None:
    """The generator's, at even steps from the capture's start to its end."""
    length_s = capture.samples.shape[1] / capture.rate_hz
    times_s = np.linspace(0, length_s, 1001)
    # A chain on every channel would take as much memory again as the service's own.
    own, rows = _speed_channels(machine, capture)
    if rows:
        chain, step = Chain(own, capture.rate_hz), max(round(capture.rate_hz), 1)
        starts = range(0, capture.samples.shape[1], step)
        pieces = (capture.samples[rows, start : start + step].astype(float) for start in starts)
        turns = [hop.rotation for piece in pieces for hop in chain.feed(piece)]
        known = [turn for turn in (*turns, *(hop.rotation for hop in chain.flush())) if turn]
        if sum(np.ptp(turn.times_s) for turn in known) > length_s / 2:
            # Each hop counts from an origin of its own, so they are joined end to end.
            at_s, revs = known[0].times_s, known[0].revs
            for turn in known[1:]:
                start = revs[-1] + (turn.times_s[0] - at_s[-1]) * turn.speed_hz
                at_s = np.r_[at_s, turn.times_s]
                revs = np.r_[revs, turn.revs - turn.revs[0] + start]
            before = np.minimum(times_s - at_s[0], 0) * known[0].speed_hz
            after = np.maximum(times_s - at_s[-1], 0) * known[-1].speed_hz
            return np.asarray(np.interp(times_s, at_s, revs) + before + after)
    stated = machine.speed_from == "stated" and not machine.speed_bands_rpm
    rpm = capture.speed_rpm or (sum(machine.speed_rpm) / 2 if stated else None)
    return times_s * rpm / 60 if rpm else None


class _Signal:
    def __init__(self, samples: Real, rate_hz: float, revs: Real | None) -> None:
        self.rate_hz = rate_hz
        self.length_s = len(samples) / rate_hz
        self.revs = revs
        # float32 has the range, in half the memory. With another norm numpy works in float64.
        centred = (samples - samples.mean()).astype(np.float32)
        self.lines: Complex = np.fft.rfft(centred, norm="forward")
        self.hz = np.arange(len(self.lines)) / self.length_s

    def envelope(self, band_hz: tuple[float, float]) -> Complex:
        """The lines of the analytic signal's magnitude. The first is its mean."""
        band = self.lines[(band_hz[0] <= self.hz) & (self.hz <= band_hz[1])]
        count = fast_length(2 * len(band) + 2)
        return np.fft.rfft(np.abs(np.fft.ifft(2 * band, count, norm="ortho")), norm="ortho")

    def in_hertz(self, lines: Complex, top_hz: float) -> Spectrum:
        return _pooled(self._below(lines, top_hz, 2), self.length_s, top_hz)

    def in_orders(self, lines: Complex, shaft: Shaft, top: float) -> Spectrum | None:
        if self.revs is None or (total := shaft.ratio * np.ptp(self.revs)) < LEAST_REVS:
            return None
        samples = self._below(lines, 1.2 * top * total / self.length_s, OVERSAMPLING)
        places = np.arange(len(samples), dtype=float)
        steps = np.linspace(0, len(samples), len(self.revs))
        even = np.linspace(self.revs[0], self.revs[-1], len(samples), endpoint=False)
        return _pooled(np.interp(np.interp(even, self.revs, steps), places, samples), total, top)

    def _below(self, lines: Complex, top_hz: float, oversampling: int) -> Real:
        """The signal without its mean, or anything well above `top_hz`."""
        kept = lines[: round(top_hz * self.length_s) + 8]
        count = fast_length(oversampling * (round(top_hz * self.length_s) + 9))
        return np.fft.irfft(np.r_[0, kept[1:]], count) * count


def _pooled(samples: Real, length: float, top: float) -> Spectrum:
    """`length` is in seconds or revolutions. Padding keeps a line between bins within 4 %."""
    window = np.hanning(len(samples))
    rms = np.abs(np.fft.rfft(samples * window, 2 * len(samples))) * np.sqrt(2) / window.sum()
    at = np.arange(len(rms)) / (2 * length)
    spectrum = Spectrum(top, np.zeros(CELLS))
    spectrum.amplitudes[:] = np.interp(spectrum.x, at, rms)
    np.maximum.at(spectrum.amplitudes, (at[at < top] * CELLS / top).astype(int), rms[at < top])
    return spectrum


def _spectra(
    machine: Machine, sensor: Channel, signal: _Signal, band_hz: tuple[float, float]
) -> Spectra:
    usable_hz, shaft = USABLE * signal.rate_hz, shaft_of(machine, sensor)
    orders = [
        max(bearing.orders.by_fault().values()) * bearing.shaft.ratio / shaft.ratio
        for bearing in bearings_of(machine, sensor)
    ]
    top = HARMONICS * max(orders) if orders else SHAFT_ORDERS
    if sensor.kind == "current":
        top_hz = min(_top_hz(machine, sensor), usable_hz)
        ringing_hz, plain = (1 / signal.length_s, top_hz), signal.lines
        envelope = signal.envelope(ringing_hz)
        envelope *= 100 / (abs(envelope[0]) or 1.0)
    else:
        ringing_hz = min(ENVELOPE_BAND_HZ[0], usable_hz / 3), min(ENVELOPE_BAND_HZ[1], usable_hz)
        envelope, top_hz = signal.envelope(ringing_hz), min(band_hz[1], usable_hz)
        # Integration amplifies low-frequency noise by 1/f, so cut off just below the shaft's line.
        low_hz = max(min(band_hz[0], 0.7 * machine.shaft_hz[0]), 2 / signal.length_s)
        plain = 1000 * signal.lines * (signal.hz >= low_hz) / (2j * np.pi * signal.hz.clip(low_hz))
    # Gusts modulate the envelope more than damage does, but below the cage order: zero those lines.
    slowest = min((b.shaft.ratio for b in bearings_of(machine, sensor)), default=1.0)
    envelope[: round(GUST_ORDERS * slowest * machine.shaft_hz[0] * signal.length_s) + 1] = 0
    return Spectra(
        speed_hz=None if signal.revs is None else float(np.ptp(signal.revs)) / signal.length_s,
        length_s=signal.length_s,
        band_hz=ringing_hz,
        plain_hz=signal.in_hertz(plain, top_hz),
        plain_orders=signal.in_orders(plain, GENERATOR, SHAFT_ORDERS),
        envelope_hz=signal.in_hertz(envelope, 1.5 * top * shaft.ratio * machine.shaft_hz[1]),
        envelope_orders=signal.in_orders(envelope, shaft, top),
    )

"""What some seconds of signal say about the sensors, and what to fix. No I/O."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from statistics import median

import numpy as np

from drivers.sources.base import Block
from edge.dsp.chain import Chain
from edge.dsp.quality import usable
from edge.dsp.rotation import pulse_positions
from edge.dsp.signals import Hop, Real, SensorFault
from edge.machine import RANGE_MARGIN, Channel, Machine

SHORTEST_HOP = 32  # samples
CLEAR_SHARE = 0.5  # of a channel's power, in its strongest line
MOST_NOISE = 0.1  # of a current's level
MOST_SPREAD = 0.1  # between the phases' levels
MOST_OF_RATED = 1.5

_SENSOR_ADVICE: dict[SensorFault, str] = {
    "open": "carries nothing while the other phases do; check the clamp and its cable",
    "stuck": "never changes; check the sensor's supply, its cable and the input number",
    "clipped": "is clipping; choose a wider range_v, or a sensor with a larger range",
    "reversed": "is reversed; turn the clamp round, or change the sign of its scale",
    "invalid": "holds values that are not numbers; check the input for an overload",
}


@dataclass(frozen=True)
class Reading:
    """One channel, in scaled units."""

    channel: Channel
    rms: float  # about the mean
    mean: float
    peak: float
    noise: float  # RMS of white noise with the spectrum's median level
    line_hz: float | None  # the fundamental, if one line holds most of the power
    angle_deg: float | None  # of a current against the first one that has a fundamental
    rpm: float | None  # of the generator, by a speed channel
    fault: SensorFault | None


class Survey:
    """Feed it blocks; it keeps a few numbers for each hop."""

    def __init__(self, machine: Machine, rate_hz: float) -> None:
        self._machine = machine
        self._rate_hz = rate_hz
        self._chain = Chain(machine, rate_hz)
        self._hops: list[list[Reading]] = []
        self._speeds_rpm: list[float] = []
        self._troubles: list[str] = []
        self._tracked = 0

    def feed(self, block: Block) -> None:
        for hop in self._chain.feed(block.samples, block.gap, block.lost_s):
            self._add(hop)

    def finish(self) -> list[Reading]:
        """Each channel's typical hop. Empty if there was too little signal."""
        if not self._hops:
            for hop in self._chain.flush():
                self._add(hop)
        return [_typical(list(column)) for column in zip(*self._hops, strict=True)]

    @property
    def speed_rpm(self) -> float | None:
        return median(self._speeds_rpm) if self._speeds_rpm else None

    def advice(self, readings: list[Reading]) -> Iterator[str]:
        currents = [reading for reading in readings if reading.channel.kind == "current"]
        found = [f"{r.channel.name} {_SENSOR_ADVICE[r.fault]}" for r in readings if r.fault]
        sound = [reading for reading in currents if not reading.fault]
        found += _frequency_advice(self._machine, sound)
        if not found:
            found += _phase_advice(currents)
        if currents and not found and self._tracked <= len(self._hops) / 2:
            trouble = Counter(self._troubles).most_common(1)[0][0]
            found.append(
                f"the current cannot be followed ({trouble}); check again while the turbine "
                "generates, and if it does now, check the clamps and their scale"
            )
        elif self._tracked:
            found += _level_advice(self._machine, sound)
        yield from found
        for reading in readings:
            if reading.channel.kind == "speed" and not reading.fault:
                yield from _speed_advice(self._machine, reading)

    def _add(self, hop: Hop) -> None:
        if hop.samples.shape[1] < SHORTEST_HOP:
            return
        self._hops.append(_read_hop(self._machine, hop, self._rate_hz))
        self._tracked += hop.track is not None
        if hop.track is None:
            self._troubles.append(hop.trouble)
        if hop.rotation:
            self._speeds_rpm.append(60 * hop.rotation.speed_hz)


def phase_order(readings: list[Reading]) -> str | None:
    """Such as "A, B, C"; None unless three sound currents lie 120 degrees apart."""
    currents = [reading for reading in readings if reading.channel.kind == "current"]
    angles = [r.angle_deg for r in currents if r.angle_deg is not None and not r.fault]
    for order, second_deg in (("A, B, C", -120), ("A, C, B", 120)):
        if len(angles) == 3 and max(abs(angles[1] - second_deg), abs(angles[2] + second_deg)) < 30:
            return order
    return None


def _read_hop(machine: Machine, hop: Hop, rate_hz: float) -> list[Reading]:
    samples = usable(hop.samples)
    window = np.hanning(samples.shape[1])
    spectra = np.fft.rfft((samples - samples.mean(axis=1, keepdims=True)) * window)
    reference: tuple[int, complex] | None = None
    readings = []
    for row, (channel, quality) in enumerate(zip(machine.channels, hop.quality, strict=True)):
        power = np.abs(spectra[row]) ** 2
        line = None if quality.stuck or channel.kind == "speed" else _line(power)
        angle_deg = None
        if line and channel.kind == "current":
            reference = reference or (round(line), complex(spectra[row, round(line)]))
            angle_deg = math.degrees(cmath.phase(spectra[row, reference[0]] / reference[1]))
        readings.append(
            Reading(
                channel=channel,
                rms=quality.rms,
                mean=quality.mean,
                peak=max(quality.high, -quality.low),
                # A noise bin's power is exponential, with its median at ln 2 of its mean.
                noise=math.sqrt(np.median(power) / math.log(2) / (window @ window)),
                line_hz=line * rate_hz / len(window) if line else None,
                angle_deg=angle_deg,
                rpm=_rpm(channel, samples[row], rate_hz) if channel.kind == "speed" else None,
                fault=_fault(channel, hop, row),
            )
        )
    return readings


def _line(power: Real) -> float | None:
    """The strongest line's place in bins, if it stands clear. It may wander a little."""
    peak = int(power.argmax())
    width = 3 + peak // 50
    bins = np.arange(max(0, peak - width), min(len(power), peak + width + 1))
    if peak < 2 or not power[bins].sum() > CLEAR_SHARE * power.sum():
        return None
    return float(np.average(bins, weights=power[bins]))


def _fault(channel: Channel, hop: Hop, row: int) -> SensorFault | None:
    quality = hop.quality[row]
    if not quality.finite:
        return "invalid"
    if row in hop.sensor_faults:
        return hop.sensor_faults[row]
    if channel.kind == "speed":  # pulses have flat tops, and a steady speed is steady
        return None
    if quality.stuck:
        return "stuck"
    peaks_cut = channel.kind == "vibration" and _piles_up(hop.samples[row])
    return "clipped" if quality.clipped or peaks_cut else None


def _piles_up(samples: Real) -> bool:
    """Vibration clips in single samples, which gather at a value that should be the rarest."""
    counts = np.unique(samples, return_counts=True)[1]
    return len(counts) > 16 and any(
        counts[end] > 4 + 4 * counts[by] for end, by in ((0, 1), (-1, -2))
    )


def _rpm(channel: Channel, samples: Real, rate_hz: float) -> float | None:
    if not channel.pulses_per_rev:
        return abs(float(samples.mean())) / channel.shaft.ratio
    periods = np.diff(pulse_positions(samples))
    if not len(periods) or periods.max() > 1.5 * periods.min() + 1:
        return None
    return 60 * rate_hz / float(periods.mean()) / channel.pulses_per_rev / channel.shaft.ratio


def _typical(hops: list[Reading]) -> Reading:
    def usual(values: list[float | None]) -> float | None:
        known = sorted(value for value in values if value is not None)
        return known[len(known) // 2] if 2 * len(known) > len(values) else None

    faults = Counter(hop.fault for hop in hops if hop.fault).most_common(1)
    return Reading(
        channel=hops[0].channel,
        rms=median(hop.rms for hop in hops),
        mean=median(hop.mean for hop in hops),
        peak=max(hop.peak for hop in hops),
        noise=median(hop.noise for hop in hops),
        line_hz=usual([hop.line_hz for hop in hops]),
        angle_deg=usual([hop.angle_deg for hop in hops]),
        rpm=usual([hop.rpm for hop in hops]),
        fault=faults[0][0] if faults else None,
    )


def _frequency_advice(machine: Machine, currents: list[Reading]) -> Iterator[str]:
    lines_hz = [reading.line_hz for reading in currents if reading.line_hz]
    if not lines_hz:
        return
    line_hz, (low_hz, high_hz) = median(lines_hz), machine.fundamental_hz
    margin = 0.06 if machine.grid_tied else RANGE_MARGIN
    if (1 - margin) * low_hz <= line_hz <= (1 + margin) * high_hz:
        return
    seen = f"the current's fundamental is {line_hz:.4g} Hz"
    if machine.grid_tied:
        yield f"{seen}, but grid_hz = {low_hz:g}; check grid_hz and sample_rate_hz"
    else:
        yield (
            f"{seen}, but speed_rpm and pole_pairs give {low_hz:.4g} to {high_hz:.4g} Hz; check "
            "them, and that the clamps are on the generator's side of the converter"
        )


def _phase_advice(currents: list[Reading]) -> Iterator[str]:
    angles = {r.channel.name: r.angle_deg for r in currents if r.angle_deg is not None}
    for one, other in combinations(angles, 2):
        apart_deg = abs((angles[one] - angles[other] + 180) % 360 - 180)
        seen = f"{one} and {other} are {apart_deg:.0f}° apart, not 120°"
        if apart_deg < 30 or apart_deg > 150:
            yield f"{seen}; both clamps seem to be on one conductor: move one"
            return
        if apart_deg < 90:
            yield f"{seen}; one of the two seems reversed: turn its clamp round"
            return


def _level_advice(machine: Machine, currents: list[Reading]) -> Iterator[str]:
    rated_a = machine.rated_current_a
    for reading in currents:
        name = reading.channel.name
        if rated_a and reading.rms > MOST_OF_RATED * rated_a:
            yield f"{name} reads {reading.rms:.4g} A, but the rating is {rated_a:g} A; check scale"
        if reading.noise > MOST_NOISE * reading.rms:
            yield (
                f"{name} has a noise floor of {reading.noise / reading.rms:.0%} of its level; "
                "check the cable's screen and route, or choose a narrower range_v"
            )
    levels = [reading.rms for reading in currents]
    if levels and max(levels) > (1 + MOST_SPREAD) * min(levels):
        seen = ", ".join(f"{r.channel.name} {r.rms:.4g} A" for r in currents)
        yield (
            f"the phases differ ({seen}); check each scale and that each clamp is shut, "
            "and if they are right, have the generator examined"
        )


def _speed_advice(machine: Machine, reading: Reading) -> Iterator[str]:
    name, (low, high) = reading.channel.name, machine.speed_rpm
    key = "pulses_per_rev" if reading.channel.pulses_per_rev else "scale"
    if reading.rpm is None:
        yield f"{name} shows no steady pulses; if the shaft turns, check the sensor's gap and cable"
    elif not (1 - RANGE_MARGIN) * low <= reading.rpm <= (1 + RANGE_MARGIN) * high:
        yield (
            f"{name} gives {reading.rpm:.4g} rpm at the generator, outside speed_rpm "
            f"({low:g} to {high:g}); if the turbine generates, check {key} and shaft"
        )

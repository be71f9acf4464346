"""What some seconds of signal say about the sensors, and what to fix. No I/O."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

from drivers.sources.base import Block
from edge.baseline.book import Baselines
from edge.commissioning import advice
from edge.commissioning.reading import ChannelReading, Supply
from edge.commissioning.teeth import ToothCounter
from edge.dsp.chain import Chain
from edge.dsp.quality import usable
from edge.dsp.signals import Hop, Real
from edge.dsp.speed.rotation import pulse_positions
from edge.dsp.vibration.accelerometer import Accelerometer
from edge.faults import LEVEL, SENSOR
from edge.machine import Channel, Machine
from edge.methods import sensors, vibration_level
from edge.methods.base import Observation, Setup
from edge.options import Options

SHORTEST_HOP = 32  # samples
CLEAR_SHARE = 0.5  # of a channel's power, in its strongest line


class Survey:
    """Feed it blocks; it keeps a few numbers for each hop."""

    def __init__(
        self, machine: Machine, rate_hz: float, baselines: Baselines | None = None
    ) -> None:
        self._machine = machine
        self._rate_hz = rate_hz
        self._chain = Chain(machine, rate_hz)
        # The service's own checks of the sensors.
        accelerometers = {row: Accelerometer(row) for row in machine.rows("vibration")}
        setup = Setup(machine, rate_hz, Options(), baselines or Baselines(), accelerometers)
        methods = *sensors.build(setup), *vibration_level.build(setup)
        self._checks = [m for m in methods if any(s.fault == SENSOR for s in m.subjects)]
        self._checked: dict[str, list[Observation]] = defaultdict(list)  # by channel
        self._hops: list[list[ChannelReading]] = []
        self._speeds_rpm: list[float] = []
        self._troubles: list[str] = []
        self._tracked = 0
        self._supplies: list[Supply] = []
        self._speed_doubt = ""
        self._tooth_counter = ToothCounter(setup)

    def feed(self, block: Block) -> None:
        for hop in self._chain.feed(block.samples, block.gap, block.lost_s):
            self._add(hop)

    def finish(self) -> list[ChannelReading]:
        """Each channel's typical hop. Empty if there was too little signal."""
        measured = bool(self._hops)
        for hop in self._chain.flush(final=True):
            self._check(hop) if measured else self._add(hop)
        readings = [_typical(list(column)) for column in zip(*self._hops, strict=True)]
        return [replace(one, failure=self._failure(one.channel)) for one in readings]

    @property
    def speed_rpm(self) -> float | None:
        return median(self._speeds_rpm) if self._speeds_rpm else None

    @property
    def teeth(self) -> list[str]:
        """What the meshes say of each stage that is known by its ratio."""
        return self._tooth_counter.proposals()

    @property
    def supply(self) -> Supply | None:
        """In the hop of middling unbalance. None unless voltages and currents are sound."""
        if 2 * len(self._supplies) <= len(self._hops):
            return None
        return sorted(self._supplies, key=lambda one: one.unbalance)[len(self._supplies) // 2]

    def advice(self, readings: list[ChannelReading]) -> Iterator[str]:
        currents = [reading for reading in readings if reading.channel.kind == "current"]
        found = [text for reading in readings for text in advice.on_sensor(reading)]
        sound = [reading for reading in currents if not reading.failure]
        found += advice.on_frequency(self._machine, sound)
        if not found:
            found += advice.on_phase(currents)
        if currents and not found and self._tracked <= len(self._hops) / 2:
            trouble = Counter(self._troubles).most_common(1)[0][0]
            found.append(
                f"the current cannot be followed ({trouble}); check again while the turbine "
                "generates, and if it does now, check the clamps and their scale"
            )
        elif self._tracked:
            found += advice.on_level(self._machine, currents)
        if not found and self.supply:
            found += advice.on_supply(self._machine, self.supply)
        yield from dict.fromkeys(found)
        if self._speed_doubt:
            yield self._speed_doubt
        for reading in readings:
            if reading.channel.kind == "speed" and not reading.failure:
                yield from advice.on_speed(self._machine, reading)

    def _check(self, hop: Hop) -> None:
        """The check is made while the turbine generates, so every accelerometer must hear it. A
        want of current or of speed has advice of its own.
        """
        self._tooth_counter.add(hop)
        for method in self._checks:
            hears = any(subject.fault == LEVEL for subject in method.subjects)
            for seen in method.update(replace(hop, running=hears, working=hears)):
                if seen.subject.fault == SENSOR:
                    self._checked[seen.subject.component].append(seen)

    def _failure(self, channel: Channel) -> Observation | None:
        observations = self._checked[channel.name]
        failures = [seen for seen in observations if seen.score >= 1]
        return failures[0] if 2 * len(failures) > len(observations) else None

    def _add(self, hop: Hop) -> None:
        self._check(hop)
        if hop.samples.shape[1] < SHORTEST_HOP:
            return
        self._hops.append(_read_hop(self._machine, hop, self._rate_hz))
        self._tracked += hop.track is not None
        if hop.track is None:
            self._troubles.append(hop.trouble)
        self._speed_doubt = hop.speed_doubt
        phasors = hop.phasors
        failed = any(seen[-1].score >= 1 for seen in self._checked.values())
        if phasors and phasors.voltages.size and not failed:
            current_a = abs(phasors.harmonics[1, 0]) / math.sqrt(2)
            self._supplies.append(
                Supply(phasors.power_va, phasors.voltage_v, current_a, phasors.voltage_unbalance)
            )
        if hop.rotation:
            self._speeds_rpm.append(60 * hop.rotation.speed_hz)


def phase_order(readings: list[ChannelReading]) -> str | None:
    """Such as "A, B, C"; None unless three sound currents lie 120 degrees apart."""
    currents = [reading for reading in readings if reading.channel.kind == "current"]
    sound = [r for r in currents if not r.failure or r.failure.evidence["problem"] == "swapped"]
    angles = [r.angle_deg for r in sound if r.angle_deg is not None]
    for order, second_deg in (("A, B, C", -120), ("A, C, B", 120)):
        if len(angles) == 3 and max(abs(angles[1] - second_deg), abs(angles[2] + second_deg)) < 30:
            return order
    return None


def _read_hop(machine: Machine, hop: Hop, rate_hz: float) -> list[ChannelReading]:
    window = np.hanning(hop.samples.shape[1])
    reference: tuple[int, complex] | None = None
    readings = {}
    # The currents come first, so that one of them is the reference of phase.
    for row in sorted(range(len(hop.samples)), key=lambda row: row not in machine.rows("current")):
        channel, quality = machine.channels[row], hop.quality[row]
        samples = usable(hop.samples[row])
        spectrum = np.fft.rfft((samples - samples.mean()) * window)
        power = np.abs(spectrum) ** 2
        line = None if quality.stuck or channel.kind == "speed" else _line(power)
        angle_deg = None
        if line and channel.kind in ("current", "voltage"):
            reference = reference or (round(line), complex(spectrum[round(line)]))
            angle_deg = math.degrees(cmath.phase(spectrum[reference[0]] / reference[1]))
        readings[row] = ChannelReading(
            channel=channel,
            rms=quality.rms,
            mean=quality.mean,
            peak=max(quality.high, -quality.low),
            # A noise bin's power is exponential, with its median at ln 2 of its mean.
            noise=math.sqrt(np.median(power) / math.log(2) / (window @ window)),
            line_hz=line * rate_hz / len(window) if line else None,
            angle_deg=angle_deg,
            rpm=_rpm(channel, samples, rate_hz) if channel.kind == "speed" else None,
            clipped=_is_clipped(channel, hop, row),
        )
    return [readings[row] for row in sorted(readings)]


def _line(power: Real) -> float | None:
    """The strongest line's place in bins, if it stands clear. It may wander a little."""
    peak = int(power.argmax())
    width = 3 + peak // 50
    bins = np.arange(max(0, peak - width), min(len(power), peak + width + 1))
    if peak < 2 or not power[bins].sum() > CLEAR_SHARE * power.sum():
        return None
    return float(np.average(bins, weights=power[bins]))


def _is_clipped(channel: Channel, hop: Hop, row: int) -> bool:
    """Also by too little to spoil a judgement today. Pulses have flat tops anyway."""
    if channel.kind == "vibration":
        return _piles_up(hop.samples[row])
    return channel.kind != "speed" and hop.quality[row].clipped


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


def _typical(hops: list[ChannelReading]) -> ChannelReading:
    def usual(values: list[float | None]) -> float | None:
        known = sorted(value for value in values if value is not None)
        return known[len(known) // 2] if 2 * len(known) > len(values) else None

    return ChannelReading(
        channel=hops[0].channel,
        rms=median(hop.rms for hop in hops),
        mean=median(hop.mean for hop in hops),
        peak=max(hop.peak for hop in hops),
        noise=median(hop.noise for hop in hops),
        line_hz=usual([hop.line_hz for hop in hops]),
        angle_deg=usual([hop.angle_deg for hop in hops]),
        rpm=usual([hop.rpm for hop in hops]),
        clipped=2 * sum(hop.clipped for hop in hops) > len(hops),
    )

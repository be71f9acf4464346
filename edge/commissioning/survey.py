"""What some seconds of signal say about the sensors, and what to fix. No I/O."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator
from statistics import median

import numpy as np

from drivers.sources.base import Block
from edge.commissioning import advice
from edge.commissioning.reading import ChannelReading, Supply
from edge.dsp.chain import Chain
from edge.dsp.current.voltage_quality import VoltageFault, voltage_faults
from edge.dsp.quality import usable
from edge.dsp.signals import Hop, Real, SensorFault
from edge.dsp.speed.rotation import pulse_positions
from edge.machine import Channel, Machine

SHORTEST_HOP = 32  # samples
CLEAR_SHARE = 0.5  # of a channel's power, in its strongest line


class Survey:
    """Feed it blocks; it keeps a few numbers for each hop."""

    def __init__(self, machine: Machine, rate_hz: float) -> None:
        self._machine = machine
        self._rate_hz = rate_hz
        self._chain = Chain(machine, rate_hz)
        self._hops: list[list[ChannelReading]] = []
        self._speeds_rpm: list[float] = []
        self._troubles: list[str] = []
        self._tracked = 0
        self._supplies: list[Supply] = []
        self._speed_doubt = ""

    def feed(self, block: Block) -> None:
        for hop in self._chain.feed(block.samples, block.gap, block.lost_s):
            self._add(hop)

    def finish(self) -> list[ChannelReading]:
        """Each channel's typical hop. Empty if there was too little signal."""
        if not self._hops:
            for hop in self._chain.flush():
                self._add(hop)
        return [_typical(list(column)) for column in zip(*self._hops, strict=True)]

    @property
    def speed_rpm(self) -> float | None:
        return median(self._speeds_rpm) if self._speeds_rpm else None

    @property
    def supply(self) -> Supply | None:
        """In the hop of middling unbalance. None unless voltages and currents are sound."""
        if 2 * len(self._supplies) <= len(self._hops):
            return None
        return sorted(self._supplies, key=lambda one: one.unbalance)[len(self._supplies) // 2]

    def advice(self, readings: list[ChannelReading]) -> Iterator[str]:
        currents = [reading for reading in readings if reading.channel.kind == "current"]
        found = [advice.on_sensor(reading) for reading in readings if reading.fault]
        sound = [reading for reading in currents if not reading.fault]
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
            found += advice.on_level(self._machine, sound)
        if not found and self.supply:
            found += advice.on_supply(self._machine, self.supply)
        yield from found
        if self._speed_doubt:
            yield self._speed_doubt
        for reading in readings:
            if reading.channel.kind == "speed" and not reading.fault:
                yield from advice.on_speed(self._machine, reading)

    def _add(self, hop: Hop) -> None:
        if hop.samples.shape[1] < SHORTEST_HOP:
            return
        self._hops.append(_read_hop(self._machine, hop, self._rate_hz))
        self._tracked += hop.track is not None
        if hop.track is None:
            self._troubles.append(hop.trouble)
        self._speed_doubt = hop.speed_doubt
        phasors = hop.phasors
        if phasors and phasors.voltages.size and not any(r.fault for r in self._hops[-1]):
            current_a = abs(phasors.harmonics[1, 0]) / math.sqrt(2)
            self._supplies.append(
                Supply(phasors.power_va, phasors.voltage_v, current_a, phasors.voltage_unbalance)
            )
        if hop.rotation:
            self._speeds_rpm.append(60 * hop.rotation.speed_hz)


def phase_order(readings: list[ChannelReading]) -> str | None:
    """Such as "A, B, C"; None unless three sound currents lie 120 degrees apart."""
    currents = [reading for reading in readings if reading.channel.kind == "current"]
    angles = [r.angle_deg for r in currents if r.angle_deg is not None and not r.fault]
    for order, second_deg in (("A, B, C", -120), ("A, C, B", 120)):
        if len(angles) == 3 and max(abs(angles[1] - second_deg), abs(angles[2] + second_deg)) < 30:
            return order
    return None


def _read_hop(machine: Machine, hop: Hop, rate_hz: float) -> list[ChannelReading]:
    window = np.hanning(hop.samples.shape[1])
    reference: tuple[int, complex] | None = None
    faults: dict[int, SensorFault | VoltageFault] = {
        **hop.sensor_faults,
        **{row: it for row, it in voltage_faults(machine, hop).items() if it != "unsure"},
    }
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
            fault=faults.get(row) or _fault(channel, hop, row),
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


def _fault(channel: Channel, hop: Hop, row: int) -> SensorFault | None:
    quality = hop.quality[row]
    if not quality.finite:
        return "invalid"
    # Pulses have flat tops, and a steady speed is steady. Voltages are held against the currents.
    if channel.kind in ("speed", "voltage"):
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


def _typical(hops: list[ChannelReading]) -> ChannelReading:
    def usual(values: list[float | None]) -> float | None:
        known = sorted(value for value in values if value is not None)
        return known[len(known) // 2] if 2 * len(known) > len(values) else None

    faults = Counter(hop.fault for hop in hops if hop.fault).most_common(1)
    return ChannelReading(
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

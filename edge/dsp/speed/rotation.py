"""The generator shaft's angle, from a synchronous generator's current or a speed channel."""

import numpy as np

from edge.dsp.quality import LARGEST_VALUE, usable
from edge.dsp.signals import Real, Rotation, Sensed, Speed, Track
from edge.dsp.spectra import median
from edge.machine import RANGE_MARGIN, SPEED_ERROR, Machine

_ANALOGUE_POINTS = 200  # a hop; averaging between them removes the sensor's noise
_LONGEST_PULSE_MARGIN_S = 20.0
# Noise crosses the thresholds every few samples, at uneven times.
_FEWEST_PULSES, _SHORTEST_PERIOD = 6, 6.0


def from_track(track: Track, pole_pairs: int) -> Rotation:
    times_s = track.start_s + np.arange(len(track.phase_rad)) / track.rate_hz
    return Rotation(times_s, track.phase_rad / (2 * np.pi * pole_pairs))


def steady(start_s: float, end_s: float, speed_hz: float, error: float) -> Rotation:
    revs = np.array([0.0, (end_s - start_s) * speed_hz])
    return Rotation(np.array([start_s, end_s]), revs, error)


def within_range(rotation: Rotation, machine: Machine) -> bool:
    low_hz, high_hz = machine.shaft_hz
    return (1 - RANGE_MARGIN) * low_hz <= rotation.speed_hz <= (1 + RANGE_MARGIN) * high_hz


def if_in_range(rotation: Rotation, machine: Machine, source: str) -> Speed:
    if within_range(rotation, machine):
        return Speed(rotation, turning=True)
    too_fast = rotation.speed_hz > machine.shaft_hz[1]
    why = f"{source} shows a speed outside speed_rpm"
    return Speed(None, why, turning=too_fast, idling=not too_fast)


class SynchronousCurrent:
    """A synchronous generator's current is in step with its shaft."""

    margin_s = 0.0

    def __init__(self, machine: Machine) -> None:
        assert machine.pole_pairs
        self._pole_pairs = machine.pole_pairs

    def follow(self, sensed: Sensed) -> Speed:
        if not sensed.track:
            return Speed()
        return Speed(from_track(sensed.track, self._pole_pairs), turning=True)


class SpeedChannel:
    """A tachometer's pulses, or an analogue signal in rpm."""

    def __init__(self, machine: Machine, rate_hz: float) -> None:
        self._machine = machine
        self._rate_hz = rate_hz
        [self._row] = machine.rows("speed")
        self._channel = channel = machine.channels[self._row]
        self.margin_s = 0.0
        if channel.pulses_per_rev:  # room for a whole pulse period on each side of a hop
            slowest_hz = (1 - RANGE_MARGIN) * machine.shaft_hz[0]
            period_s = 1 / (channel.pulses_per_rev * channel.shaft.ratio * slowest_hz)
            self.margin_s = min(1.1 * period_s, _LONGEST_PULSE_MARGIN_S)

    def follow(self, sensed: Sensed) -> Speed:
        name, finite = self._channel.name, sensed.quality[self._row].finite
        if finite and (rotation := self._rotation(sensed)):
            return if_in_range(rotation, self._machine, name)
        if finite and self._misses_pulses(sensed):
            return Speed(None, f"{name} misses pulses, or gives extra ones", turning=True)
        return Speed(None, f"{name} shows no steady turning", False if finite else None)

    def _misses_pulses(self, sensed: Sensed) -> bool:
        """Whether most pulses come evenly, as at a working speed, though not all do."""
        if not (per_rev := self._channel.pulses_per_rev):
            return False
        periods = np.diff(pulse_positions(sensed.window.samples[self._row]))
        if len(periods) < _FEWEST_PULSES:
            return False
        period = median(periods)
        even = period >= _SHORTEST_PERIOD and np.mean(np.abs(periods / period - 1) < 0.1) >= 0.5
        speed_hz = self._rate_hz / (period * per_rev * self._channel.shaft.ratio)
        return bool(even) and within_range(steady(0.0, 1.0, speed_hz, 0.0), self._machine)

    def _rotation(self, sensed: Sensed) -> Rotation | None:
        channel, rate_hz = self._channel, self._rate_hz
        samples, core = sensed.window.samples[self._row], sensed.window.core
        if channel.pulses_per_rev:
            pulses = pulse_positions(samples)
            counted = _count_pulses(pulses, core) if len(pulses) > 1 else None
            if counted is None:
                return None
            positions, revs = counted[0], counted[1] / channel.pulses_per_rev
            # Each end of the hop is placed to within half a sample.
            error = 1 / (core.stop - core.start)
        else:
            rpm = samples[core]
            edges = np.linspace(0, len(rpm), min(_ANALOGUE_POINTS, len(rpm)) + 1).astype(np.intp)
            turned = np.add.reduceat(rpm, edges[:-1]) / (60 * rate_hz)
            turned *= np.sign(turned.sum())
            if not turned.min() > 0:
                return None
            positions, revs = edges.astype(np.float64) + core.start, np.append(0.0, turned.cumsum())
            error = SPEED_ERROR  # that of a common class 0.5 transducer
        times_s = sensed.start_s + (positions - core.start) / rate_hz
        return Rotation(times_s, revs / channel.shaft.ratio, error + channel.shaft.error)


def pulse_positions(signal: Real) -> Real:
    """Where each pulse rises, in fractional samples. Hysteresis keeps noise from counting."""
    low, high = signal.min(), signal.max()
    if not -LARGEST_VALUE < low <= high < LARGEST_VALUE:
        return pulse_positions(usable(signal))
    upper, lower = low + 0.6 * (high - low), low + 0.35 * (high - low)
    is_high, is_low = signal > upper, signal < lower
    ups = np.flatnonzero(is_high[1:] > is_high[:-1]) + 1
    # A rise counts if the signal has been low since the rise before.
    last_lows = np.flatnonzero(is_low[:-1] > is_low[1:])
    lows_before = np.append(0, last_lows.searchsorted(ups))
    rises = ups[lows_before[1:] > lows_before[:-1]]
    positions: Real = rises - (signal[rises] - upper) / (signal[rises] - signal[rises - 1])
    return positions


def _count_pulses(pulses: Real, core: slice) -> tuple[Real, Real] | None:
    """Positions that span the core exactly, and the pulse count at each."""
    periods = np.diff(pulses)
    changes = periods[1:] / periods[:-1]
    # One sample of timing error is normal; more is a missed pulse, an extra one, or noise.
    slack = 1.35 + 1 / periods.min()
    if len(changes) and (changes.max() > slack or changes.min() < 1 / slack):
        return None
    if periods.min() < 2.5:
        return None
    before, after = 1.5 * periods[0], 1.5 * periods[-1]
    knots = np.concatenate([[pulses[0] - before], pulses, [pulses[-1] + after]])
    if knots[0] > core.start or knots[-1] < core.stop:
        return None
    counts = np.concatenate([[-1.5], np.arange(len(pulses)), [len(pulses) + 0.5]])
    inside = pulses[(pulses > core.start) & (pulses < core.stop)]
    positions = np.concatenate([[core.start], inside, [core.stop]])
    return positions, np.interp(positions, knots, counts)

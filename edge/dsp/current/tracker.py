"""Decides, hop by hop, whether there is a current to follow, and demodulates it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.dsp.current.demodulate import MIN_CYCLES, SETTLING_CYCLES, Carrier, demodulate
from edge.dsp.decimate import Decimator, factor_for
from edge.dsp.phasors import SLICE_CYCLES, SLICE_S, sequences
from edge.dsp.quality import current_faults, usable
from edge.dsp.signals import Complex, Quality, Real, SensorFault, Track, Window
from edge.dsp.spectra import hann
from edge.machine import RANGE_MARGIN, Machine

MIN_POWER_SHARE = 0.35  # of the fundamental in the measured signal; an open phase leaves 0.5
MIN_SHARE_OF_RATED = 0.05
MIN_SHARE_OF_LARGEST = 0.03  # stands in for the rating: mains hum at rest is not a current
FAINTEST_SHARE = 0.003  # of full load: a few steps of a 12-bit converter
STEADY = 0.4  # the least of a hop's envelope over its most, unless it starts, stops or dips
# A gross fault makes the envelope beat as deeply: this often in a hop, hop after hop, under load.
BEATS, BEATING_HOPS, BEATING_LOAD = 2, 3, 0.25
HARMONICS = 3  # that the decimated currents keep, for the phasors

DROWNED = (
    "a steady one is there, but harmonics or noise outweigh it; check that a Rogowski coil has its "
    "integrator, and the sensors' wiring and screens"
)


class NoTrackError(Exception):
    """There is no current to follow in this hop; the text says why."""

    def __init__(self, why: str = "", running: bool | None = None, silent: bool = False) -> None:
        super().__init__(why)
        self.running = running  # whether a working current flows all the same; None if unknown
        self.silent = silent  # there is no trace of one


class Tracker:
    def __init__(self, machine: Machine, rate_hz: float, top_hz: float) -> None:
        self._rows = machine.rows("current")
        self._names = [machine.channels[row].name for row in self._rows]
        self._rated_a = math.sqrt(2) * (machine.rated_current_a or 0.0)
        low_hz, high_hz = machine.fundamental_hz
        margin = 0.06 if machine.grid_tied else RANGE_MARGIN
        self._band_hz = (1 - margin) * low_hz, (1 + margin) * high_hz
        self._decimator = Decimator(factor_for(rate_hz, max(top_hz, HARMONICS * high_hz)))
        self.factor = self._decimator.factor
        self.rate_hz = rate_hz / self.factor
        self._settling = math.ceil(SETTLING_CYCLES * self.rate_hz / low_hz)
        self.margin = (self._settling + self._decimator.delay) * self.factor
        self._largest_a = 0.0
        self._previous: tuple[list[int], bool] | None = None
        self.faults: dict[int, SensorFault] = {}  # by row, as of the latest hop
        # The latest hop's track, also where it was too weak to be given but went on unbroken.
        self.faint: Track | None = None
        self._was_strong = False
        self._beating_hops = 0

    def follow(self, window: Window, quality: Sequence[Quality], start_s: float) -> Track:
        """Raises NoTrackError."""
        previous, self._previous = self._previous, None
        was_strong, self._was_strong = self._was_strong, False
        self.faults, self.faint = {}, None
        if self.rate_hz < 2.5 * self._band_hz[1]:
            raise NoTrackError(f"the sample rate is too low for {self._band_hz[1]:.3g} Hz")
        quality = [quality[row] for row in self._rows]
        currents, core, late_s = self._decimate(window)
        if currents.shape[1] * self._band_hz[1] < MIN_CYCLES * self.rate_hz or not (
            core.stop - core.start > 1
        ):
            raise NoTrackError("the signal is too short")
        faults = current_faults(currents, quality)
        # These two are certain whether or not the machine runs; the others only if it does.
        self.faults = {self._rows[i]: f for i, f in faults.items() if f in ("invalid", "clipped")}
        sound = [index for index in range(len(quality)) if index not in faults]
        if not sound:
            index, fault = next(iter(faults.items()))
            what = "is clipped" if fault == "clipped" else "holds values that are not numbers"
            raise NoTrackError(f"{self._names[index]} {what}", fault == "clipped" or None)
        used = sound if len(sound) == 3 else sound[:1]
        chosen = currents[used[0] : used[-1] + 1]
        band = self._band_hz[0] / self.rate_hz, self._band_hz[1] / self.rate_hz
        carrier = demodulate(chosen, core, self._settling, band)
        if carrier is None or all(quality[index].stuck for index in used):
            raise NoTrackError(
                "there is no signal: the machine is stopped or a sensor is off", False, silent=True
            )
        amplitude_a = float(carrier.envelope.mean())
        turned_rad = carrier.phase_rad[-1] - carrier.phase_rad[0]
        frequency_hz = float(turned_rad / (2 * np.pi) / len(carrier.steps) * self.rate_hz)
        power = sum(quality[index].rms ** 2 for index in used) / len(used)
        self._check_clear(carrier, frequency_hz, power, window.samples[self._rows[used[0]]])

        # Rises over some hops, so that one surge cannot make normal currents look small.
        largest_a = max(self._largest_a, min(amplitude_a, 1.5 * self._largest_a or math.inf))
        made_from = used, carrier.reversed_order
        track = Track(
            start_s=start_s + late_s,
            rate_hz=self.rate_hz,
            follows=previous == made_from and not window.first,
            currents=currents[:, core],
            phase_rad=carrier.phase_rad[1:],
            steps=carrier.steps,
            frequency_hz=frequency_hz,
            amplitude_a=amplitude_a,
            phases=len(used),
            reversed_order=carrier.reversed_order,
            full_load_a=self._rated_a or largest_a,
            sequences=self._sequences(chosen[:, core], carrier, frequency_hz),
        )
        weakness = self._weakness(carrier, track.full_load_a)
        lasts = track.follows and carrier.envelope.min() > FAINTEST_SHARE * track.full_load_a
        if lasts or not weakness:
            self.faint, self._previous = track, made_from
        if weakness:
            raise weakness
        self.faults = {self._rows[index]: fault for index, fault in faults.items()}
        self._largest_a, self._was_strong = largest_a, True
        return track if was_strong else replace(track, follows=False)

    def _decimate(self, window: Window) -> tuple[Real, slice, float]:
        """The decimated window, its core, and how much later than the hop that core begins."""
        factor, delay = self.factor, self._decimator.delay
        skipped = (window.core.start - window.index) % factor  # so that all hops share one grid
        samples = window.rows(self._rows)[:, skipped:]
        with np.errstate(over="ignore", invalid="ignore"):
            currents = self._decimator.apply(samples)
            sound = np.vdot(currents, currents) < 1e30
        if not sound:  # the next hop's trouble, in the margin
            currents = self._decimator.apply(usable(samples))
        start = max(-((skipped - window.core.start) // factor) - delay, 0)
        stop = min(-((skipped - window.core.stop) // factor) - delay, currents.shape[1])
        late = (start + delay) * factor + skipped - window.core.start
        return currents, slice(start, stop), late / (factor * self.rate_hz)

    @property
    def _least_a(self) -> float:
        return MIN_SHARE_OF_RATED * self._rated_a or MIN_SHARE_OF_LARGEST * self._largest_a

    def _check_clear(
        self, carrier: Carrier, frequency_hz: float, power: float, samples: Real
    ) -> None:
        (low_hz, high_hz), envelope = self._band_hz, carrier.envelope
        amplitude_a, in_band = float(envelope.mean()), low_hz <= frequency_hz <= high_hz
        if amplitude_a**2 / 2 < MIN_POWER_SHARE * power or not in_band:
            flows = 2 * power > self._least_a**2 and _is_tone(samples)
            why = "the machine is stopped, unloaded or outside its speed range"
            # Noise has no steady envelope, and hum at rest is not so large.
            steady = in_band and envelope.min() > STEADY * envelope.max()
            if steady and amplitude_a > self._least_a and not flows:
                why = DROWNED if self._least_a else f"{why}; or else {DROWNED}"
            raise NoTrackError(
                f"no clear current between {low_hz:.3g} and {high_hz:.3g} Hz: {why}",
                # With no size to hold it against, a clear tone may be a current or mains hum.
                None if flows and not self._least_a else flows,
                silent=not flows,
            )

    def _weakness(self, carrier: Carrier, full_load_a: float) -> NoTrackError | None:
        """Why a current that can be followed is not fit to be judged."""
        if carrier.envelope.mean() < self._least_a:
            why = f"too little current (under {self._least_a / math.sqrt(2):.3g} A)"
            faintest_a = FAINTEST_SHARE * (self._rated_a or self._largest_a)
            return NoTrackError(
                why, running=False, silent=bool(carrier.envelope.mean() < faintest_a)
            )
        unsteady = carrier.envelope.min() < STEADY * carrier.envelope.max()
        beats = unsteady and _beats(carrier.envelope, full_load_a)
        self._beating_hops = (self._beating_hops + 1) * beats
        if unsteady and self._beating_hops < BEATING_HOPS:
            return NoTrackError("the current is starting, stopping or unsteady", running=True)
        return None

    def _sequences(self, currents: Real, carrier: Carrier, frequency_hz: float) -> Complex:
        """Positive, negative and zero sequence phasors, for each slice of the hop."""
        length = currents.shape[1]
        wanted = max(SLICE_S, SLICE_CYCLES / frequency_hz) * self.rate_hz
        count = int(length / wanted + 0.3)
        if len(currents) != 3 or not count:
            return np.empty((0, 3), dtype=np.complex128)
        size = length // count
        weights = carrier.unturn[1 : count * size + 1].reshape(count, size) * hann(size)
        sliced = currents[:, : count * size].reshape(3, count, size).transpose(1, 0, 2)
        parts = sliced @ weights.view(np.float64).reshape(count, size, 2)
        return sequences(parts.view(np.complex128)[..., 0] * (4 / size), carrier.reversed_order)


def _beats(envelope: Real, full_load_a: float) -> bool:
    mean = envelope.mean()
    high = envelope[np.abs(envelope - mean) > mean / 4] > mean
    return bool(mean > BEATING_LOAD * full_load_a and np.diff(high).sum() >= 2 * BEATS - 1)


def _is_tone(samples: Real) -> bool:
    """Whether most of the power lies within a tenth of one frequency, as noise's does not."""
    samples = usable(samples)
    power = np.abs(np.fft.rfft((samples - samples.mean()) * hann(len(samples)))) ** 2
    peak = int(power.argmax())
    near = power[max(int(0.9 * peak) - 1, 0) : int(1.1 * peak) + 2]
    return peak > MIN_CYCLES and bool(near.sum() > 0.5 * power.sum())

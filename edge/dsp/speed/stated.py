"""A stated speed: which of two it is, and whether the signal bears it out.

A cage generator can only run near a synchronous speed, so there are few to choose from. The
shaft's own line and blade passing say which.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from edge.dsp.decimate import Decimator, factor_for
from edge.dsp.quality import usable
from edge.dsp.signals import Real, Sensed, Speed
from edge.dsp.spectra import fast_length, hann, row_medians
from edge.dsp.speed.rotation import steady
from edge.machine import NAMEPLATE_ERROR, Machine

Band = tuple[float, float]  # of the generator's speed, in hertz

# Heights over the median of the neighbouring bins. The best of a dozen bins of noise passes the
# first now and then, and the second about once in 10,000 spectra; the third it does not reach.
_ABSENT_DB, _SEEN_DB, _SURE_DB = 10.0, 14.0, 18.0
# Of a spectrum. The short follows a change of winding; the long shows weak lines and blade passing.
_SPANS_S = (8.0, 64.0)
_LEAST_CYCLES = 24  # with fewer, a line has too few neighbouring bins for a noise floor
_NEIGHBOURS = 0.3  # how far they reach each side, as a share of the line's frequency
_MOST_SLIP = 0.03  # of a cage
_CHECK_EVERY_S = 4.0  # once the speed has been borne out


class StatedSpeed:
    margin_s = 0.0

    def __init__(self, machine: Machine) -> None:
        self._windings = machine.windings
        self._bands = [_widened(winding.shaft_hz, NAMEPLATE_ERROR) for winding in self._windings]
        self._others = _other_speeds(machine, self._bands)
        self._grid_hz = machine.grid_hz if machine.grid_tied else None
        self._two = len(self._bands) > 1
        self._lines = _ShaftLines(machine, max(high for _, high in self._bands + self._others))
        self._chosen = None if self._two else 0
        self._doubt = ""
        self._due_s = -np.inf

    def follow(self, sensed: Sensed) -> Speed:
        before = self._chosen
        if self._two or self._others:
            if not self._lines.add(sensed) and self._two:
                self._chosen, self._due_s = None, -np.inf  # the winding may change in a break
            if sensed.end_s >= self._due_s:
                self._check(sensed.end_s)
        if self._doubt:
            return Speed(trouble=self._doubt, doubt=self._doubt)
        if self._chosen is None:
            why = "neither the shaft's line nor blade passing shows which of the two it is"
            return Speed(trouble=f"the speed is not known: {why}")
        winding = self._windings[self._chosen]
        speed_hz, error = sum(winding.shaft_hz) / 2, winding.speed_spread / 2
        if self._grid_hz and sensed.track:
            # The shaft follows the grid, so a clock that misreads one misreads the other alike.
            clock = sensed.track.frequency_hz / self._grid_hz
            speed_hz *= clock if abs(clock - 1) > NAMEPLATE_ERROR else 1
        rotation = steady(sensed.start_s, sensed.end_s, speed_hz, error)
        return Speed(rotation, changed=self._chosen != before)

    def _check(self, now_s: float) -> None:
        for heights_db, speeds_hz in self._lines.heights(self._bands + self._others):
            stated_db, others_db = np.split(heights_db, [len(self._bands)])
            present = np.flatnonzero(stated_db >= _ABSENT_DB)
            if len(present) == 1 and stated_db[present[0]] >= _SEEN_DB:
                self._chosen, self._doubt = int(present[0]), ""
                self._due_s = now_s + _CHECK_EVERY_S * (not self._two)
                return
            if len(present):
                return  # a line is there, so a less reliable spectrum must not overrule it
            if others_db.max(initial=0) >= _SURE_DB:
                rpm = 60 * speeds_hz[len(self._bands) + others_db.argmax()]
                self._doubt = self._doubt or (
                    f"the current shows the shaft at about {rpm:.0f} rpm, and nothing at "
                    "speed_rpm; correct it, or give both ranges of a two-speed generator"
                )
                return


class _ShaftLines:
    """The last minute of the current's modulation, or else of vibration, at a low rate."""

    def __init__(self, machine: Machine, top_hz: float) -> None:
        self._rows = [] if machine.rows("current") else machine.rows("vibration")
        geared = machine.gear_ratio != 1
        self._orders = [1.0, machine.blades / machine.gear_ratio] if geared else [1.0]
        self._top_hz = (1 + _NEIGHBOURS) * top_hz
        self._decimator: Decimator | None = None
        self._rate_hz = 1.0
        self._buffer = np.empty((0, 0))

    def add(self, sensed: Sensed) -> bool:
        """False if the signal broke, and the buffer has been emptied."""
        track, window = sensed.track, sensed.window
        if self._rows:
            rows = usable(window.samples[self._rows, window.core])
            rate_hz, follows = rows.shape[1] / (sensed.end_s - sensed.start_s), not window.first
        elif track:
            rows = np.array([track.steps.real, track.steps.imag])
            rate_hz, follows = track.rate_hz, track.follows
        else:
            self._buffer = np.empty((0, 0))
            return False
        if not self._decimator:
            self._decimator = Decimator(factor_for(rate_hz, self._top_hz))
            self._rate_hz = rate_hz / self._decimator.factor
        if not follows:
            self._decimator.reset()
            self._buffer = np.empty((len(rows), 0))
        self._buffer = np.hstack([self._buffer, self._decimator.feed(rows)])
        self._buffer = self._buffer[:, -round(_SPANS_S[-1] * self._rate_hz) :]
        return follows

    def heights(self, bands: Sequence[Band]) -> Iterator[tuple[Real, Real]]:
        """Each band's strongest line in decibels, and its speed; most reliable spectrum first."""
        for order in self._orders:
            for span_s in _SPANS_S:
                rows = self._buffer[:, -round(span_s * self._rate_hz) :]
                count = rows.shape[1]
                lowest_hz = order * min(low for low, _ in bands)
                if count * lowest_hz < _LEAST_CYCLES * self._rate_hz:
                    continue
                size = fast_length(2 * count)
                centred = rows - rows.mean(axis=1, keepdims=True)
                power = np.abs(np.fft.rfft(centred * hann(count), size)) ** 2
                bins = order * size / self._rate_hz  # for a hertz of speed
                lines = np.array(
                    [_strongest_line(power, low * bins, high * bins) for low, high in bands]
                )
                yield lines[:, 0], lines[:, 1] / bins


def _strongest_line(power: Real, low: float, high: float) -> tuple[float, float]:
    """The height and the bin of the strongest line between two bins, in any row."""
    first, last = int(low), int(high) + 2
    below = power[:, int((1 - _NEIGHBOURS) * low) : first]
    above = power[:, last : int((1 + _NEIGHBOURS) * high)]
    if not (below.size and above.size):
        return 0.0, low
    # The higher side, since gusts and resonances make the floor slope.
    floor = np.maximum(row_medians(below), row_medians(above)) + 1e-300
    ratios = (power[:, first:last] / floor[:, np.newaxis]).max(axis=0)
    return float(10 * np.log10(ratios.max() + 1e-12)), first + float(ratios.argmax())


def _other_speeds(machine: Machine, stated: Sequence[Band]) -> list[Band]:
    """Where else a cage generator could be running: on this winding or one of the next."""
    if machine.generator != "induction" or not (machine.grid_hz and machine.rows("current")):
        return []
    pairs = round(machine.grid_hz / machine.shaft_hz[1])
    # One pole pair is left out: its speed is the grid's frequency, where every offset shows.
    synchronous_hz = [machine.grid_hz / p for p in (pairs - 1, pairs, pairs + 1) if p > 1]
    bands = [_widened((hz, hz), _MOST_SLIP) for hz in synchronous_hz]
    return [b for b in bands if not any(b[0] < high and low < b[1] for low, high in stated)]


def _widened(band: Band, share: float) -> Band:
    return (1 - share) * band[0], (1 + share) * band[1]

"""Holds a live source's sample rate against two witnesses: the computer's clock and the grid.

Every frequency is read through the sample rate. With that 4 % out, a bearing's lines lie beside
the bands that watch them, and a damaged bearing reads as sound.
"""

import logging
import time
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.sources.base import Block
from edge.machine import Machine

logger = logging.getLogger(__name__)

WINDOW_S = 5.0
AGREEING = 4  # windows in a row that must tell the same; a stall and its catching up do not
# A crystal is within 0.01 %, and a bearing's line is sought within 2 % of its order.
CLOCK_TOLERANCE = 0.005
GRID_TOLERANCE = 0.02  # what EN 50160 allows even an island's grid
MOST_CORRECTION = 0.1  # no oscillator is further out; the setting is wrong, or the link too slow
GRID_CYCLES = 25  # in each look at the grid
GRID_SAMPLES_PER_CYCLE = 40
GRID_SHARE = 0.6  # of the power, in one line; a generator that is off the grid shows less


class _Mark(NamedTuple):
    clock_s: float
    signal_s: float


class Pace:
    """`rate_hz` is the rate to work with, and `problem` says why it cannot be trusted.

    Only a rate that was `believed`, because the config stated it, is corrected. A device that was
    told its rate and keeps another has a fault, which may be lost samples and not a slow clock.
    """

    def __init__(self, rate_hz: float, machine: Machine | None, believed: bool = False) -> None:
        self.stated_hz = self.rate_hz = rate_hz
        self._believed = believed
        self._clock_problem = self._grid_problem = ""
        self._steps: deque[_Mark] = deque(maxlen=AGREEING)  # from each mark to the next
        self._grid = _Grid(machine, rate_hz) if machine and _on_grid(machine) else None
        self._signal_s = 0.0
        self._last: _Mark | None = None
        self._promptest: _Mark | None = None
        self._window_ends_s = 0.0

    @property
    def problem(self) -> str:
        return self._clock_problem or self._grid_problem

    def feed(self, block: Block) -> None:
        """Call it with each block as soon as it has been read."""
        now_s = time.clock_gettime(time.CLOCK_MONOTONIC_RAW)  # which no time service slews
        if block.gap:
            self._last = self._promptest = None
        if self._grid and self._grid.feed(block):
            self._judge_grid(self._grid)
        self._signal_s += block.samples.shape[1] / self.stated_hz
        # Delivery only adds delay, so the block with the least delay is the best time mark.
        mark, best = _Mark(now_s, self._signal_s), self._promptest
        if best is None:
            self._window_ends_s = now_s + WINDOW_S
        if best is None or mark.clock_s - mark.signal_s < best.clock_s - best.signal_s:
            self._promptest = best = mark
        if now_s >= self._window_ends_s:
            self._promptest = None
            self._step_to(best)

    def _step_to(self, mark: _Mark) -> None:
        if self._last and mark.clock_s - self._last.clock_s < WINDOW_S / 2:
            return  # too near to give a slope
        last, self._last = self._last, mark
        if last:
            self._steps.append(_Mark(mark.clock_s - last.clock_s, mark.signal_s - last.signal_s))
            if len(self._steps) == AGREEING:
                self._judge_clock()

    def _judge_clock(self) -> None:
        clock_s, signal_s = np.transpose(self._steps)
        seen_hz = float(self.stated_hz * signal_s.sum() / clock_s.sum())
        errors = self.stated_hz * signal_s / clock_s / self.rate_hz - 1
        if abs(seen_hz / self.rate_hz - 1) < CLOCK_TOLERANCE:
            self._clock_problem = ""
        elif (errors > CLOCK_TOLERANCE).all() or (errors < -CLOCK_TOLERANCE).all():
            if np.ptp(errors) < 2 * CLOCK_TOLERANCE and self._may_correct(seen_hz):
                self._correct(seen_hz)
            else:
                self._clock_problem = self._clock_words(seen_hz)

    def _may_correct(self, seen_hz: float) -> bool:
        if not self._believed or abs(seen_hz / self.stated_hz - 1) > MOST_CORRECTION:
            return False
        if not self._grid or not self._grid.readings:
            return True
        # The grid must come nearer to its own frequency, or the samples were lost and not slow.
        per_hz = median(self._grid.readings) / self._grid.nominal_hz
        return abs(per_hz * seen_hz - 1) < abs(per_hz * self.rate_hz - 1)

    def _correct(self, seen_hz: float) -> None:
        self.rate_hz = float(f"{seen_hz:.4g}")
        self._clock_problem = self._grid_problem = ""
        logger.warning(
            "the source gives %g samples a second, not %g, and that rate is used from now on; "
            "set sample_rate_hz to it, so that it holds from the start",
            self.rate_hz,
            self.stated_hz,
        )

    def _clock_words(self, seen_hz: float) -> str:
        if self._clock_problem:  # one text for one spell, so that it is logged once
            return self._clock_problem
        remedy = "check the ADC's clock and settings, and restart it"
        if self._believed:
            remedy = "correct sample_rate_hz, or raise baud if the link holds the board back"
        elif seen_hz < self.rate_hz:
            remedy += "; lower sample_rate_hz if this computer cannot keep up"
        return (
            f"the source gives about {seen_hz:.5g} samples a second, not {self.rate_hz:.5g}, "
            f"so frequencies read wrong and faults may be missed; {remedy}"
        )

    def _judge_grid(self, grid: "_Grid") -> None:
        errors = np.array(grid.readings) * self.rate_hz / grid.nominal_hz - 1
        if np.median(np.abs(errors)) < GRID_TOLERANCE:
            self._grid_problem = ""
        # A generator that runs up or down off the grid gives readings that differ.
        elif len(errors) == AGREEING and np.ptp(errors) < GRID_TOLERANCE / 2:
            self._grid_problem = self._grid_problem or (
                f"the grid reads {median(grid.readings) * self.rate_hz:.1f} Hz, not "
                f"{grid.nominal_hz:g}, so faults may be missed; check grid_hz, sample_rate_hz "
                "and the ADC's clock"
            )


def _on_grid(machine: Machine) -> bool:
    return machine.grid_tied and bool(machine.rows("current"))


class _Grid:
    """Reads the frequency of one phase now and then. `readings` are in cycles a sample.

    The pipeline's own tracker would not do: it looks only near the frequency that it expects.
    """

    def __init__(self, machine: Machine, rate_hz: float) -> None:
        assert machine.grid_hz
        self.nominal_hz = machine.grid_hz
        self.readings: deque[float] = deque(maxlen=AGREEING)
        self._row = [*machine.rows("voltage"), *machine.rows("current")][0]
        self._stride = max(1, int(rate_hz / self.nominal_hz / GRID_SAMPLES_PER_CYCLE))
        self._look = np.empty(round(GRID_CYCLES * rate_hz / self.nominal_hz))
        self._rest = round(WINDOW_S * rate_hz)
        self._filled = 0  # below zero while resting

    def feed(self, block: Block) -> bool:
        """True when there is a new reading."""
        if block.gap:
            self._filled = 0
        samples = block.samples[self._row]
        start = max(0, self._filled)
        part = samples[start - self._filled :][: len(self._look) - start]
        self._look[start : start + len(part)] = part
        self._filled += len(samples)
        if self._filled < len(self._look):
            return False
        self._filled = len(self._look) - self._rest
        if cycles := _strong_line(self._look[:: self._stride]):
            self.readings.append(cycles / self._stride)
        return bool(cycles)


def _strong_line(samples: NDArray[np.float64]) -> float | None:
    """The frequency, in cycles a sample, of a line that holds most of the power."""
    if not np.isfinite(samples).all():
        return None
    sizes = np.abs(np.fft.rfft((samples - samples.mean()) * np.hanning(len(samples))))
    peak = int(sizes[:-1].argmax())
    if peak < 3 or (sizes[peak - 1 : peak + 2] ** 2).sum() <= GRID_SHARE * (sizes**2).sum():
        return None
    below, top, above = sizes[peak - 1 : peak + 2]
    return float(peak + 2 * (above - below) / (below + 2 * top + above)) / len(samples)

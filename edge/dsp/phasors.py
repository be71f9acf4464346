"""Phasors of each phase's current and voltage, for slices of a hop.

Every channel of a slice is weighed with the same window and tone, so a linear law between
voltage and current holds between their phasors even while the frequency moves.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from edge.machine import Machine

SLICE_S = 0.2
SLICE_CYCLES = 4  # under a Hann window, the fewest that keep the harmonics apart
HIGHEST = 0.45  # of the sample rate; anti-alias filters close beyond it
# In cycles a slice. A tone so near the true one loses 0.02 %, alike in all channels; and on a grid
# it then stays the same from hop to hop.
_TUNING = 1 / 32
OPEN = 0.1  # of the largest phase's current
# A third harmonic, over the fundamental. Three wires that share the load carry next to none, and
# a measured inverter with one leg open carries 0.15.
SINGLE_PHASE_THIRD = 0.08
_ORDERS = np.arange(4)
_A = np.exp(2j * np.pi / 3)
# From the three phases to their positive, negative and zero sequence; and to the space vector's
# real and imaginary part.
_SEQUENCES = np.array([[1, _A, _A**2], [1, _A**2, _A], [1, 1, 1]]).T / 3
CLARKE = 2 / 3 * np.array([[1, -0.5, -0.5], [0, 3**0.5 / 2, -(3**0.5) / 2]])

_Complex = NDArray[np.complex128]


@dataclass(frozen=True)
class Phasors:
    """Peak values, timed from the crest of the currents' positive sequence in each slice."""

    # (slices, 4, 3): the mean and the first three harmonics of phases A, B and C. With two
    # sensors, the third phase is what makes the sum zero.
    currents: _Complex
    voltages: _Complex  # (slices, channels): the fundamental, as each sensor reads it
    reversed_order: bool  # the currents run A, C, B
    line_to_line: bool

    def sequences(self, phases: _Complex) -> _Complex:
        """Positive, negative and zero sequence of the last axis; positive as the currents turn."""
        return sequences(phases, self.reversed_order)

    @cached_property
    def harmonics(self) -> _Complex:
        """(4, 3): the sequences of the currents' mean and harmonics, over the whole hop."""
        return self.sequences(self.currents.sum(axis=0) / len(self.currents))

    @cached_property
    def even_a(self) -> float:
        """The second harmonic that one phase carries and the others carry back, as it does when
        that phase loses a half-wave. Zero if it is a sensor's, which nothing carries back.
        """
        forward, backward, zero = map(abs, self.harmonics[2].tolist())
        pulsating: float = 2 * min(forward, backward)
        return pulsating if zero < pulsating / 4 else 0.0  # one clipped sensor gives a half

    @cached_property
    def open_phase(self) -> int | None:
        """The phase that carries nothing, while the other two return each other's current."""
        sizes, zero = np.abs(self.currents[:, 1]).sum(axis=0), abs(self.harmonics[1, 2])
        is_open = sizes.min() < OPEN * sizes.max() and zero < OPEN * abs(self.harmonics[1, 0])
        return int(sizes.argmin()) if is_open else None

    @property
    def is_single_phase(self) -> bool:
        """Whether the current's shape alone shows that it flows in two wires."""
        first, third = np.abs(self.currents[:, [1, 3]]).sum(axis=0).max(axis=1)
        return bool(third > SINGLE_PHASE_THIRD * first)

    @cached_property
    def supply(self) -> _Complex:
        """(slices, 3): the positive and negative sequence of the phase voltages, and the negative
        sequence that the sensors would add if wrong gains were the cause of their zero sequence.
        """
        read = self.voltages
        if read.shape[1] == 2:
            read = np.column_stack([read, -read.sum(axis=1)])
        found = self.sequences(read)
        found[:, 2] = found[:, 2].conj() * np.exp(2j * np.angle(found[:, 0]))
        if self.line_to_line:
            ahead = 1 - (_A if self.reversed_order else _A.conjugate())  # AB over A
            found /= [ahead, ahead.conjugate(), ahead.conjugate()]
        return found

    @property
    def power_va(self) -> complex:
        """Active and reactive. The machine generates, whichever way its clamps face."""
        power = 1.5 * complex(self.supply[:, 0].mean() * self.harmonics[1, 0].conjugate())
        return power if power.real >= 0 else -power

    @property
    def voltage_v(self) -> float:
        """RMS, between phases."""
        return float(abs(self.supply[:, 0].mean())) * math.sqrt(1.5)

    @property
    def voltage_unbalance(self) -> float:
        return float(abs(self.supply[:, 1].sum() / self.supply[:, 0].sum()))


def sequences(phases: _Complex, reversed_order: bool) -> _Complex:
    matrix: _Complex = _SEQUENCES[:, [1, 0, 2]] if reversed_order else _SEQUENCES
    return phases @ matrix


def lost_share(even_a: float, positive_a: float) -> float:
    """Losing a share d of a half-wave gives a second harmonic of 2d / 3π of the current, and
    leaves 1 - d / 4 of its positive sequence.
    """
    ratio = 1.5 * math.pi * even_a / positive_a
    return ratio / (1 + ratio / 4)


def measure(
    machine: Machine, samples: NDArray[np.float64], rate_hz: float, frequency_hz: float
) -> Phasors | None:
    """`samples` is a hop of all channels; or with no voltages, of the currents alone at any rate.

    None with one current, or too few cycles.
    """
    currents, voltages = machine.rows("current"), machine.rows("voltage")
    wanted = max(SLICE_S, SLICE_CYCLES / frequency_hz) * rate_hz
    count = int(samples.shape[1] / wanted + 0.3)
    if len(currents) < 2 or not count:
        return None
    size = samples.shape[1] // count
    kernel = _kernel(size, round(size * frequency_hz / rate_hz / _TUNING) * _TUNING)
    sliced = samples[:, : count * size].reshape(len(samples), count, size)
    if voltages or len(currents) < len(samples):
        parts = np.array([sliced[row] @ kernel for row in currents + voltages])
    else:
        parts = sliced @ kernel
    found = parts.view(np.complex128).transpose(1, 2, 0)
    amperes, volts = found[:, :, : len(currents)], found[:, 1, len(currents) :]
    if len(currents) == 2:
        amperes = np.dstack([amperes, -amperes.sum(axis=2)])
    turning = amperes[:, 1] @ _SEQUENCES[:, :2]
    forward, backward = np.abs(turning).sum(axis=0)
    reversed_order = bool(backward > 1.02 * forward)  # an open phase makes the two equal
    unturn = np.exp(-1j * np.angle(turning[:, int(reversed_order), np.newaxis]) * _ORDERS)
    return Phasors(
        amperes * unturn[:, :, np.newaxis],
        volts * unturn[:, 1:2],
        reversed_order,
        any(machine.channels[row].line_to_line for row in voltages),
    )


@lru_cache(maxsize=2)
def _kernel(size: int, cycles: float) -> NDArray[np.float64]:
    """(size, 8): a Hann window times each harmonic's tone, as real and imaginary parts."""
    turns = np.arange(0.5, size, dtype=np.float32) * np.float32(2 * math.pi / size)
    window = (1 - np.cos(turns)) * np.float32(2 / size)
    kernel = np.zeros((2 * len(_ORDERS), size))
    kernel[0] = window / 2
    for order in (1, 2, 3):
        if order == 1 or order * cycles < HIGHEST * size:
            angles = turns * np.float32(-order * cycles)
            kernel[2 * order] = window * np.cos(angles)
            kernel[2 * order + 1] = window * np.sin(angles)
    return kernel.T

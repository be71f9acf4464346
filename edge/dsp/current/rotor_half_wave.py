"""A half-wave that is lost in a doubly-fed rotor, as its stator shows it.

The rotor's currents run at slip frequency, sf. Their mean reaches the stator at f - sf, and their
second harmonic, which turns both ways, at f + sf and f - 3sf. The first is the strongest line
beside the fundamental, so it gives the slip, and no speed is needed.
"""

import math

import numpy as np

from edge.dsp.phasors import CLARKE
from edge.dsp.signals import Real
from edge.dsp.spectra import HANN_BINS, hann
from edge.machine import RANGE_MARGIN, Machine

NEAREST_BINS = 4  # a line that is nearer to the fundamental lies under its window
SAMPLES_A_CYCLE = 10
LEAST_MEAN = 1.5  # times the second harmonic's lines; a lost half-wave gives 3
MOST_MIRRORED = 0.4  # a ripple of torque gives lines of one size at f - 3sf and f + 3sf


def second_harmonic(machine: Machine, samples: Real, rate_hz: float) -> tuple[float, float]:
    """The rotor's pulsating second harmonic and the fundamental, in the stator's peak amperes."""
    grid_hz = machine.fundamental_hz[0]
    step = max(1, int(rate_hz / (SAMPLES_A_CYCLE * grid_hz)))
    count = samples.shape[1] // step
    rows = [samples[row, : count * step] for row in machine.rows("current")]
    alpha, beta = CLARKE @ [row.reshape(count, step) @ np.ones(step) for row in rows]
    vector = alpha + 1j * beta
    power = np.abs(np.fft.fft(vector * hann(count))) ** 2 * (2 / (count * step)) ** 2 / HANN_BINS
    bins_per_hz = count * step / rate_hz
    near = np.arange(int(0.94 * grid_hz * bins_per_hz), int(1.06 * grid_hz * bins_per_hz) + 2)
    if power[-near].sum() > power[near].sum():  # the phases run A, C, B
        power = np.roll(power[::-1], 1)

    def line(place: float, width: int) -> tuple[float, float]:
        """Its amplitude and its middle, in bins."""
        bins = np.arange(round(place) - width, round(place) + width + 1)
        part = power[bins % count]
        return math.sqrt(part.sum()), float(part @ bins / (part.sum() or 1))

    fundamental_a, grid = line(near[power[near].argmax()], 2)
    low, high = (hz * (machine.pole_pairs or 1) * bins_per_hz for hz in machine.shaft_hz)
    places = np.arange(int((1 - RANGE_MARGIN) * low), int((1 + RANGE_MARGIN) * high) + 1)
    places = places[np.abs(places - grid) >= NEAREST_BINS]
    if not len(places):
        return 0.0, fundamental_a
    mean_a, place = line(places[power[places % count].argmax()], 2)
    slip = grid - place
    forward_a, backward_a = line(grid + slip, 2)[0], line(grid - 3 * slip, 3)[0]
    if mean_a < LEAST_MEAN * forward_a or line(grid + 3 * slip, 3)[0] > MOST_MIRRORED * backward_a:
        return 0.0, fundamental_a
    return 2 * min(forward_a, backward_a), fundamental_a

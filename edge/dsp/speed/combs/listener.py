"""What the combs share between a hop's samples and the search."""

from collections.abc import Callable
from typing import Any

import numpy as np

from edge.dsp.decimate import Decimator
from edge.dsp.quality import usable
from edge.dsp.signals import Complex, Real, Rotation, Sensed
from edge.dsp.speed.combs.comb import Comb, Found, Tooth
from edge.dsp.speed.combs.tones import Chooser, without_tones
from edge.machine import RANGE_MARGIN, Machine

SLICE_S = 0.25  # short enough for a line to stay within a few bins in a gust
_EAGER_HOPS, _ONE_HOP_IN = 12, 5
TONE_TOLERANCE_HZ = 0.6  # how far a standing tone may seem to move: a bin of a hop's spectrum
_USABLE = 0.45  # of the sample rate


class Listener:
    """What the two combs share: thinning out the samples, and sparing the processor."""

    def __init__(
        self, machine: Machine, rate_hz: float, teeth: list[Tooth], slice_s: float, shift_hz: float
    ) -> None:
        """The comb is centred on `shift_hz`."""
        low_hz, high_hz = machine.shaft_hz
        highest_hz = max(abs(tooth.order) for tooth in teeth) * high_hz + shift_hz
        self._decimator = Decimator(max(1, int(rate_hz / (2.8 * highest_hz))))
        self._source_hz, self.rate_hz = rate_hz, rate_hz / self._decimator.factor
        top_hz = min(_USABLE * self.rate_hz, (1 + RANGE_MARGIN) * highest_hz)
        band_hz = -top_hz - shift_hz, top_hz - shift_hz
        working_hz = (1 - RANGE_MARGIN) * low_hz, (1 + RANGE_MARGIN) * high_hz
        self.comb = Comb(teeth, working_hz, self.rate_hz, band_hz, slice_s)
        self._vain_hops = 0

    def sparingly(
        self, search: Callable[[Sensed], Rotation | None], sensed: Sensed
    ) -> Rotation | None:
        """Where there has long been nothing to find, most hops go unsearched."""
        if sensed.window.first:
            self._vain_hops = 0
        resting = self._vain_hops > _EAGER_HOPS and self._vain_hops % _ONE_HOP_IN
        rotation = None if resting else search(sensed)
        self._vain_hops = 0 if rotation else self._vain_hops + 1
        return rotation

    def samples(self, sensed: Sensed, rows: list[int]) -> Real:
        """Scaled to about 1, so that single precision holds whatever the units."""
        samples = self._decimator.apply(usable(sensed.window.samples[rows]))
        if samples.size:
            samples -= samples.mean(axis=1, keepdims=True)
            samples /= np.abs(samples).max() or 1.0
        return samples

    def find(
        self, sensed: Sensed, signals: Real | Complex, standing: Chooser, tones: bool = False
    ) -> Found | None:
        if signals.shape[1] < 2 * SLICE_S * self.rate_hz or signals.shape[1] < 64:
            return None
        moving: Any = np.array([without_tones(row, self.rate_hz, standing) for row in signals])
        return self.comb.find(moving, self.first_s(sensed), sensed.start_s, sensed.end_s, tones)

    def first_s(self, sensed: Sensed) -> float:
        """The time of the first of `samples`."""
        lead_s = sensed.window.core.start / self._source_hz
        return float(sensed.start_s - lead_s + self._decimator.delay / self.rate_hz)


def off_multiple(lines_hz: Real, base_hz: float) -> Real:
    off_hz: Real = np.abs(lines_hz - base_hz * np.rint(lines_hz / base_hz))
    return off_hz

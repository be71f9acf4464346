"""Which teeth a stage has, of those that its ratio allows, by the mesh that is heard.

A mesh lies at a whole order of both its shafts. So do a shaft's own harmonics and those of a
knock, but they are no higher than the orders next to them.
"""

from collections.abc import Sequence

import numpy as np

from edge.dsp.signals import Real, Single
from edge.dsp.spectra import fast_length, hann, median
from edge.dsp.vibration.mesh import HARMONICS, HEARD, NOISE_REACH, combs_of, wheels_of
from edge.machine import GRID_WANDER, Gear

SAME_LINE = 0.002  # as a share: two counts whose meshes are found this close rest on one line
NEIGHBOURS = (-3, -2, 2, 3)  # in orders of the output; run-out may lift the next ones as high
OVER_NEIGHBOURS = 4.0  # in power
SMEAR = 0.001  # as a share: over this, a line that wanders counts as much as a steady one


class OrderSpectrum:
    """Of a signal with `per_rev` samples for each turn of the generator, as the speed counts."""

    def __init__(self, signal: Single, per_rev: float, hum: Real) -> None:
        """`hum` are the orders of the mains' harmonics, which may be whole ones too."""
        self._hum = hum
        length = fast_length(2 * len(signal))
        self._power = np.abs(np.fft.rfft(signal * hann(len(signal)), length)) ** 2 + 1e-60
        self._sums = np.append(0.0, self._power.cumsum())
        self._per_order = length / per_rev  # bins

    def scales(self, error: float) -> tuple[float, float]:
        """Between which the true speed lies, over the counted one, which may be out by `error`.
        The generator shaft's own line narrows that, if it is heard.
        """
        bins = np.arange(*(round(self._per_order * end) for end in (1 - error, 1 + error)))
        bins = bins[bins < len(self._power)]
        if len(bins) < 2 or self._power[bins].max() < HEARD * self._noise(1.0):
            return 1 - error, 1 + error
        top = int(bins[self._power[bins].argmax()])
        return (top - 1) / self._per_order, (top + 1) / self._per_order

    def meshing(self, possible: Sequence[Gear], scales: tuple[float, float]) -> list[Gear]:
        """Those that fit the clearest mesh: one, unless the ratio or the speed is too loose."""
        fits = [(*fit, gear) for gear in possible if (fit := self._fit(gear, scales))]
        if not fits:
            return []
        best, clearest, _ = max(fits, key=lambda fit: fit[0])
        # A mesh's even harmonics may be the clearer ones, so half the teeth cannot be ruled out.
        return [
            gear
            for score, order, gear in fits
            if any(abs(k * order / clearest - 1) < SAME_LINE for k in (1, 2)) and score > best / 2
        ]

    def _fit(self, gear: Gear, ends: tuple[float, float]) -> tuple[float, float] | None:
        """How clear its mesh is, and the order at which it is found."""
        wheel = wheels_of(gear)[0]
        count = int((ends[1] - ends[0]) * HARMONICS * wheel.mesh_order * self._per_order) + 3
        scales, best = np.linspace(*ends, count), None
        for comb in combs_of(wheel):
            orders = wheel.mesh_order * comb
            noise = np.array([self._noise(order) for order in orders])
            scale = scales[np.log1p(self._near(np.outer(scales, orders)) / noise).sum(1).argmax()]
            beside = np.add.outer(gear.output.ratio * np.array(NEIGHBOURS), orders)
            shaft = np.median(self._near(scale * beside), axis=0)
            clear = self._near(scale * orders) / np.maximum(HEARD * noise, OVER_NEIGHBOURS * shaft)
            own = (clear > 1) & (
                abs(np.divide.outer(scale * orders, self._hum) - 1) > GRID_WANDER
            ).all(1)
            # A higher harmonic alone may be the first of other teeth.
            if own[0] or (own.any() and (clear > 1).sum() > 1):
                fit = float(np.log1p(clear).sum()), float(scale * wheel.mesh_order)
                best = max(best or fit, fit)
        return best

    def _near(self, orders: Real) -> Real:
        """The mean power round each."""
        at = np.rint(orders * self._per_order).astype(np.intp)
        reach = (SMEAR * at).astype(np.intp)
        low, high = (self._sums.take(end, mode="clip") for end in (at - reach, at + reach + 1))
        power: Real = (high - low) / (2 * reach + 1)
        return power

    def _noise(self, order: float) -> float:
        low, high = (round(order * self._per_order * (1 + s * NOISE_REACH)) for s in (-1, 1))
        return median(self._power[low : high + 1])

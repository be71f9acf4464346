"""The lines that the faults found so far account for."""

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Real
from edge.methods.vibration.known import Mask
from edge.methods.vibration.lines import LINE_WIDTH, Indices, Lines
from edge.methods.vibration.suspects import Suspect

# In a band where a fault rings, a family this much weaker may be only its by-product. Any other
# damage brings cage lines with it.
BY_PRODUCT = 1 / 3
CAGE_BY_PRODUCT = 2.0
# Far sidebands, and those mirrored at order 0, are weaker than the near ones. The other race's
# line lies on one of them, since the two orders add up to the number of rollers.
FAR_SHARE = 0.5
NEAR_SIDEBANDS = 3
LOAD_ZONE_SIDEBANDS = 6  # a narrow load zone makes many


class Claims:
    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        # For each band and bin, the strongest line that something already found could put there.
        self._heights: NDArray[np.float32] = np.zeros(lines.ratio.shape, "f4")
        self._strongest = np.zeros(len(lines.ratio))
        self.faults = 0

    def add(self, suspect: Suspect, order: float, speed_factor: float, fault: bool) -> None:
        """A line claims its harmonics and their sidebands, in each band up to its own strength.

        `fault`: it is strong enough to be named.
        """
        lines, shaft = self._lines, suspect.shaft * speed_factor
        cage, carrier = suspect.cage * order / suspect.order, suspect.carrier * speed_factor
        bands = np.arange(len(lines.ratio))
        strengths = lines.strength(bands, np.full(len(bands), order))
        near = np.arange(-NEAR_SIDEBANDS, NEAR_SIDEBANDS + 1.0)
        sidebands = np.outer([shaft, cage], near).ravel()
        if suspect.carried_by == "shaft":
            sidebands = shaft * np.arange(-LOAD_ZONE_SIDEBANDS, LOAD_ZONE_SIDEBANDS + 1.0)
            every = shaft * np.arange(-4 * round(order / shaft), 2 * order / shaft)
            self._mark(order * np.arange(1.0, 3), every, FAR_SHARE * strengths)
        if carrier:  # a planet's damage comes and goes as the carrier takes it past the sensor
            sidebands = np.add.outer(sidebands, carrier * near[1:-1]).ravel()
        self._mark(order * np.arange(lines.top_order / order + 1), sidebands, strengths)
        if fault:
            self._strongest = np.maximum(self._strongest, strengths)
            self.faults += 1

    def cover(self, bands: Indices, bins: Indices) -> Mask:
        return np.asarray(self._heights[bands, bins] >= self._lines.map.coherence[bands, bins])

    def by_product(self, fault: str, bands: Indices, strengths: Real) -> Mask:
        share = CAGE_BY_PRODUCT if fault == "bearing_cage" else BY_PRODUCT
        return np.asarray(strengths < share * self._strongest[bands])

    def _mark(self, harmonics: Real, sidebands: Real, strengths: Real) -> None:
        revs, marked = self._lines.revs, np.zeros(self._heights.shape[1], bool)
        for harmonic in harmonics:
            # Slip widens each harmonic in proportion, and its sidebands with it.
            reach = max(1, round(LINE_WIDTH * harmonic * revs / 2))
            middles = np.rint(np.abs(harmonic + sidebands) * revs).astype(np.intp)
            bins = np.add.outer(middles, np.arange(-reach, reach + 1)).ravel()
            marked[bins[(bins >= 0) & (bins < len(marked))]] = True
        self._heights[:, marked] = np.maximum(self._heights[:, marked], strengths[:, None])

"""The lines in a coherence map: where they are, how strong, and how far above chance."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge.dsp.signals import Indices, Real
from edge.dsp.spectra import HANN_BINS, hann_offset, row_medians
from edge.dsp.vibration.cyclic import OrderMap

FLOOR_BINS = 96  # the floor is a median over this many
FLOOR_WORTH = 24  # independent values: Hann bins are correlated, and a median wastes some
CLEAR_NATS = 9.0  # a line that chance gives about once in 8000 tries
LINE_WIDTH = 0.004  # slip spreads a bearing line this far each way, as a share of its order
REACH_BINS = 0.75  # two lines nearer than this cannot be told apart
# Waviness sings in one narrow band, and damage in many. So coherence counts for more in a band
# wider than one resonance: nearly by the root of its width, and up to a point.
RESONANCE_HZ = 800.0
WIDTH_POWER = 0.4
MOST_WEIGHT = 2.5


class Lines:
    def __init__(self, spectrum: OrderMap) -> None:
        self.map = spectrum
        self.revs = spectrum.revs
        power = np.square(spectrum.coherence)
        # The median of a mean of exponential variables lies this far below their mean.
        self.floor = _running_median(power) / (1 - 1 / (9 * spectrum.averages)) ** 3 + 1e-12
        self.ratio = power / self.floor
        self.top_order = (power.shape[1] - 3) / self.revs
        # A line's size is its coherence times its band's weight.
        widths = np.diff(spectrum.bands_hz)[:, 0] / RESONANCE_HZ
        self.weights: Real = np.clip(widths**WIDTH_POWER, 1, MOST_WEIGHT)

    def nats(self, ratio: ArrayLike, count: int = 1) -> Real:
        """Minus the logarithm of the chance that noise lifts `count` bins to this mean ratio.

        It is Chernoff's bound for an F law, so it allows for the floor being an estimate.
        """
        r, n = np.maximum(np.asarray(ratio, dtype=np.float64), 1.0), FLOOR_WORTH
        # Frames that half overlap are not quite independent.
        shape = 0.95 * self.map.averages * count
        nats: Real = shape * ((n + 1) * np.log((n + r) / (n + 1)) - np.log(r))
        return nats

    def peaks(self, low: float, high: float) -> tuple[Indices, Real]:
        """The band and order of every clear peak between two orders."""
        first = max(math.floor(low * self.revs), 2)
        last = math.ceil(min(high, self.top_order) * self.revs)
        part = self.map.coherence[:, first - 1 : last + 2]
        is_top = (part[:, 1:-1] > part[:, :-2]) & (part[:, 1:-1] >= part[:, 2:])
        bands, bins = np.nonzero(is_top & (self.ratio[:, first : last + 1] > 2))
        bins += first
        clear = self.nats(self.ratio[bands, bins]) >= CLEAR_NATS
        bands, bins = bands[clear], bins[clear]
        below, top, above = (self.map.coherence[bands, bins + side] for side in (-1, 0, 1))
        orders = (bins + hann_offset(below, top, above)) / self.revs
        inside = (orders >= low) & (orders <= high)
        return bands[inside], orders[inside]

    def bins_near(self, bands: Indices, orders: Real) -> Indices:
        """The highest of the three bins round each order."""
        bins = np.minimum(np.rint(orders * self.revs).astype(np.intp), self.ratio.shape[1] - 2)
        around = self.map.coherence[bands[..., None], bins[..., None] + np.arange(-1, 2)]
        highest: Indices = bins + around.argmax(axis=-1) - 1
        return highest

    def height(self, bands: Indices, orders: Real) -> Real:
        """The coherence at the top of each line; 0 beyond the map, and in the skirt of order 0."""
        seen = (orders * self.revs >= 3) & (orders < self.top_order)
        bins = self.bins_near(bands, np.where(seen, orders, 1.0))
        height: Real = (seen * self.map.coherence[bands, bins]).astype(np.float64)
        return height

    def strength(self, bands: Indices, orders: Real) -> Real:
        """The coherence of whole lines: their power above the floor, over their width."""
        reach = max(2, round(LINE_WIDTH * float(orders.max(initial=0)) * self.revs))
        bins = np.rint(orders * self.revs).astype(np.intp)[..., None] + np.arange(-reach, reach + 1)
        where = bands[..., None], np.clip(bins, 0, self.ratio.shape[1] - 1)
        excess = (self.map.coherence[where] ** 2 - self.floor[where]).sum(axis=-1, dtype=np.float64)
        strength: Real = np.sqrt(np.clip(excess / HANN_BINS, 0, 1))
        return strength

    def by_band(self, order: float) -> Real:
        """The strength of one line in every band."""
        bands = np.arange(len(self.ratio))
        return self.strength(bands, np.full(len(bands), order))

    def in_band(self, band: int, order: float) -> float:
        """The strength of one line in one band; 0 beyond the map."""
        return float(self.comb(band, [order])[0][0])

    def comb(self, band: int, orders: ArrayLike) -> tuple[Real, Real]:
        """The strength and the nats at each of these orders, in one band."""
        at = np.asarray(orders, dtype=np.float64)
        bands = np.full(at.shape, band)
        seen = (at > 0) & (at < self.top_order)
        at = np.where(seen, at, 1.0)
        nats = self.nats(self.ratio[bands, self.bins_near(bands, at)])
        return seen * self.strength(bands, at), seen * nats


def _running_median(power: NDArray[np.float32]) -> NDArray[np.float32]:
    """The medians of stretches along each row, joined by straight lines."""
    length = power.shape[1]
    width = min(FLOOR_BINS, length)
    starts = np.linspace(0, length - width, math.ceil(length / width)).astype(np.intp)
    medians = row_medians(power[:, starts[:, None] + np.arange(width)])
    shares = [np.interp(np.arange(length), starts + width / 2, one) for one in np.eye(len(starts))]
    floor: NDArray[np.float32] = medians @ np.array(shares, "f4")
    return floor

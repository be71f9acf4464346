"""Lines at known orders of a shaft: how strong they are, and whether others lie on them."""

import math
from dataclasses import dataclass

import numpy as np

from edge.dsp.signals import Frame, Real
from edge.dsp.spectra import HANN_BINS, noise_floor

FLOOR_BINS = 41  # resolution bins round a line, whose median gives its noise floor
# A median is worth about half as many bins as a mean, and windowed bins are not independent.
FREEDOM_PER_BIN = 0.5 / HANN_BINS
SHARP = 10.0  # in power; a line that sweeps through a window leaves as much beside it
FLANK = 0.15  # of a line's order: as far as a line fixed in hertz moves within one baseline point


@dataclass(frozen=True)
class OrderLine:
    name: str
    order: float
    tolerance: float  # how far it may lie from its order, as a share

    def reach(self, revs: float) -> float:
        """How many orders away another line may lie and still show in this one's window."""
        return self.order * self.tolerance + 2 / revs


@dataclass(frozen=True)
class LineLevels:
    """Shape (spectra, lines), as depths of modulation."""

    level: Real  # of all that lies in the line's window, less the noise expected there
    flanks: Real  # (2, spectra, lines): the same for all that lies just below it, and just above
    floor: Real  # RMS noise of one resolution bin
    bins: Real  # independent bins in each line's window
    freedom: float  # independent bins behind the floor

    def noise_limit(self, probability: float) -> Real:
        """What noise adds to a level no more often than this, the floor being an estimate."""
        ratio = self.freedom * (probability ** (-1 / self.freedom) - 1)
        limit: Real = self.floor * np.sqrt(ratio + np.sqrt(2 * (self.bins - 1) * ratio))
        return limit


class LineWindows:
    """Where some lines lie in frames of one length. Summing the power in a window gives the same
    level for a short record as for a long one, and for a line that wanders as for a sharp one.
    """

    def __init__(self, lines: list[OrderLine], top_order: float, frame: Frame) -> None:
        self.revs = frame.revs
        self._padding = frame.frame_revs / frame.revs
        self._orders = np.array([line.order for line in lines])
        self._reach = np.array([line.reach(frame.revs) for line in lines])
        self._half = self._reach - 0.6 / self.revs
        # Only so much is used, whatever other detectors have asked of the same frames.
        self.length = min(len(frame.amplitude), math.ceil(top_order * frame.frame_revs) + 1)
        top = self.length - 1
        self._low = np.ceil((self._orders - self._half) * frame.frame_revs).astype(int).clip(1, top)
        self._end = ((self._orders + self._half) * frame.frame_revs).astype(int).clip(1, top) + 1
        self._bins = np.maximum((self._end - self._low) / self._padding / HANN_BINS, 1.0)
        # Rows: where the lower flank, the window and the upper flank start, and where that ends.
        low, end = (np.round(self._orders * frame.frame_revs * (1 + s * FLANK)) for s in (-1, 1))
        edges = [np.minimum(low, self._low), self._low, self._end, np.maximum(end, self._end)]
        self._edges = np.array(edges).astype(int).clip(1, top + 1)
        self._widths = np.diff(self._edges, axis=0)
        width = self._end - self._low
        near = [self._low - width, self._low, self._end, self._end + width]
        self._near_edges = np.array(near).clip(1, top + 1)
        # The floor comes from the nearest resolution bins that lie in no line's window.
        spaced = np.round(np.arange(2, top / self._padding) * self._padding).astype(int)
        taken = ((spaced >= self._low[:, None]) & (spaced < self._end[:, None])).any(axis=0)
        free = spaced[~taken] if (~taken).sum() >= FLOOR_BINS / 4 else spaced
        nearest = np.abs(free - self._orders[:, None] * frame.frame_revs).argsort(axis=1)
        self._beside = free[nearest[:, :FLOOR_BINS]]

    def measure(self, power: Real) -> LineLevels:
        """`power` has a row for each spectrum."""
        count = self._beside.shape[1]
        floor = noise_floor(power[:, self._beside])
        sums = np.diff(power.cumsum(axis=1)[:, self._edges - 1], axis=1)
        excess = (sums - floor[:, None] * self._widths) / (HANN_BINS * self._padding)
        levels = np.sqrt(np.maximum(excess, 0)).swapaxes(0, 1)
        return LineLevels(
            levels[1], levels[::2], np.sqrt(floor), self._bins, count * FREEDOM_PER_BIN
        )

    def sharp(self, power: Real) -> Real:
        """1 for each line that, in its stronger spectrum, stands far over its neighbours."""
        sums = np.diff(power.cumsum(axis=1)[:, self._near_edges - 1], axis=1)
        stronger = sums[sums[:, 1].argmax(axis=0), :, np.arange(sums.shape[2])]
        return np.asarray(stronger[:, 1] > SHARP * stronger[:, ::2].max(axis=1), dtype=np.float64)

    def share_under(self, orders: Real) -> Real:
        """For each line, the largest share of a frame that any rival spends in its window.

        `orders` is (places, rivals, 2): their ranges at places that have equal weight in the frame.
        """
        low, high = orders[..., :1], orders[..., 1:]
        inside = (low <= self._orders + self._reach) & (high >= self._orders - self._reach)
        share: Real = inside.mean(axis=0).max(axis=0, initial=0.0)
        return share

    def clear_of(self, rivals: Real) -> Real:
        """1 for each line whose window takes in none of these (low, high) ranges of order."""
        above = rivals[:, :1] > self._orders + self._reach
        below = rivals[:, 1:] < self._orders - self._reach
        return np.asarray((above | below).all(axis=0), dtype=np.float64)

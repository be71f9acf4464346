"""The CUSUM of every bin in which a fault is sought on one shaft, stepped all at once.

The last axis of each array is the column: the windows' bins with their surrounds, end to end.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Real
from edge.methods.bearing import cusum
from edge.methods.bearing.history import History
from edge.methods.bearing.lines import LEAST_FRAMES
from edge.methods.bearing.windows import SURROUND, Explained, Window

CEILING = 1.5  # of the threshold, so that a line that has gone is soon forgotten
RECENT_FRAMES = 8  # over which a sound bearing's size is taken
FILLED = 4.0  # in power over the floor, which noise reaches in one frame of 35


class Reading(NamedTuple):
    """Of one window, leaving out the bins that hold a healthy machine's lines."""

    total: float  # of its candidates
    excess: float  # the power of its strongest line
    amplitude_floor: float
    phase_floor: float


class Evidence:
    def __init__(self, windows: list[Window], explained: Explained, log_a: float) -> None:
        self.log_a = log_a
        self.bins = np.concatenate(
            [np.arange(w.low - SURROUND, w.high + SURROUND) for w in windows]
        )
        self._widths = np.array([w.high - w.low for w in windows])
        ends = np.cumsum(self._widths + 2 * SURROUND) - SURROUND
        edges = np.column_stack([ends - self._widths, ends])
        self.columns, self._edges = [slice(*edge) for edge in edges.tolist()], edges.ravel()
        revs, shape = windows[0].revs, (2, len(self.bins))
        self.history = History(self.bins, revs)
        # The drivetrain's own lines say nothing of a bearing's health.
        self.taken = np.array([explained.takes(b / revs, cusum.LOBE / revs) for b in self.bins])
        self.turned_down = np.zeros(shape, dtype=bool)  # examined, and found to be no fault's
        self.log_c = np.zeros((len(cusum.GAINS), *shape))
        self.power, self.floor = np.zeros(shape), np.zeros(shape)  # of the latest frame
        self.covered = np.zeros(shape, dtype=bool)  # by an electrical line, in the latest frame
        self.mostly_covered = [False] * len(windows)
        self.recent_excess, self._recent_floor = np.zeros(shape), np.zeros(shape)
        self._in_view = np.ones(len(self.bins), dtype=bool)

    def observe(self, power: Real, floor: Real, speeds_hz: Real, hidden: NDArray[np.bool_]) -> None:
        """`hidden` marks the bins in which the catalogue puts a line during this frame."""
        self.power, self.floor, self._in_view = power[:2], floor[:2], ~hidden
        self.history.add(power, floor, speeds_hz, self._in_view)
        # A hidden bin gives no evidence; but if it is empty, no fault is being missed there.
        self.covered = hidden & (self.power > FILLED * self.floor)
        counts = np.add.reduceat(self.covered[0] | self.covered[1], self._edges, dtype=np.intp)[::2]
        self.mostly_covered = (2 * counts > self._widths).tolist()
        share = 1 / min(self.history.count, RECENT_FRAMES)
        excess = (self.power - self.floor) * self._in_view
        self.recent_excess += share * (excess - self.recent_excess)
        self._recent_floor += share * (self.floor - self._recent_floor)

    def accumulate(self, held: list[slice]) -> None:
        """Add the latest frame's evidence, except in the `held` columns."""
        steps = np.minimum(cusum.frame_evidence(self.power / self.floor), self.log_a / LEAST_FRAMES)
        steps *= self._in_view
        for columns in held:
            steps[..., columns] = 0
        self.log_c = np.minimum(cusum.step(self.log_c, steps), CEILING * self.log_a)
        self.turned_down &= self.log_c[0] > 0

    def close(self) -> None:
        """A recording has ended. If it was too short for the CUSUM, each frame counts in full."""
        if 0 < self.history.count <= LEAST_FRAMES:
            power, floor, in_view = self.history.read(slice(None))
            log_ratios = (
                cusum.floor_log_ratios(power[:, :2] / floor[:, :2]) * in_view[:, np.newaxis]
            )
            weight = cusum.OVERLAP_WEIGHT if self.history.count > 1 else 1.0
            self.log_c = np.clip(weight * log_ratios.sum(axis=1), self.log_c, CEILING * self.log_a)

    def forget(self, columns: slice) -> None:
        self.log_c[..., columns] = self.recent_excess[:, columns] = 0
        self.turned_down[:, columns] = False
        self.history.forget(columns)

    def crossed(self) -> list[int]:
        """The windows whose sum has reached the threshold."""
        if self.log_c.max() < self.log_a - math.log(self.log_c.size):
            return []
        totals = self._by_window(np.add, np.exp(self.log_c).sum(axis=(0, 1)))
        return [i for i, total in enumerate(np.log(totals).tolist()) if total >= self.log_a]

    def readings(self) -> list[Reading]:
        counted = ~(self.turned_down | self.taken)
        totals = self._by_window(np.add, np.exp(self.log_c * counted).sum(axis=(0, 1)))
        excess = self._by_window(np.maximum, (self.recent_excess * counted).max(axis=0))
        floors = self._by_window(np.add, self._recent_floor) / self._widths
        return list(map(Reading, totals.tolist(), excess.tolist(), *floors.tolist()))

    def _by_window(self, how: np.ufunc, values: Real) -> Real:
        reduced: Real = how.reduceat(values, self._edges, axis=-1)[..., ::2]
        return reduced

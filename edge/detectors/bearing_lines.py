"""Tells a bearing's line from the many that a healthy machine has.

The CUSUM only says that a bin stands over its floor. A bearing's line is also sharp, lies on
both sides of the fundamental, and cannot be a line fixed in hertz: either it kept its order
while the speed moved, or it was absent earlier at the same speed.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge.detectors import cusum
from edge.detectors.bearing_windows import FRAME_REVS, SURROUND
from edge.dsp.signals import Real

AMPLITUDE, PHASE, UPPER, LOWER = range(4)
REMEMBERED_FRAMES = 256
PROOF = 9.0  # log likelihood ratio that rules out another explanation
_FRAME_PROOF = 5.0  # the most that one frame may add to it
_ONE_SIDED = 1 / 16  # power of the weaker sideband over the stronger


class History:
    """The latest frames round the candidate bins, oldest first when read."""

    def __init__(self, bins: int) -> None:
        self._power = np.zeros((REMEMBERED_FRAMES, 4, bins), dtype=np.float32)
        self._floor = np.ones_like(self._power)
        self._speeds: list[Real] = []
        self._electrical: list[Real] = []
        self._count = 0

    def __len__(self) -> int:
        return min(self._count, REMEMBERED_FRAMES)

    def add(self, power: Real, floor: Real, speeds_hz: Real, electrical_orders: Real) -> None:
        slot = self._count % REMEMBERED_FRAMES
        self._power[slot], self._floor[slot] = power, np.maximum(floor, 1e-20)
        self._speeds = [*self._speeds[1 - REMEMBERED_FRAMES :], speeds_hz]
        self._electrical = [*self._electrical[1 - REMEMBERED_FRAMES :], electrical_orders]
        self._count += 1

    def read(self, columns: slice, frames: int = REMEMBERED_FRAMES) -> tuple[Real, Real]:
        """Power and floor, each (frames, 4, columns)."""
        slots = np.arange(self._count - min(frames, len(self)), self._count) % REMEMBERED_FRAMES
        return (
            self._power[slots, :, columns].astype(np.float64),
            self._floor[slots, :, columns].astype(np.float64),
        )

    def speeds_hz(self) -> Real:
        return np.array(self._speeds)

    def electrical_orders(self) -> Real:
        return np.array(self._electrical)


@dataclass(frozen=True)
class Line:
    """A line in the latest `frames` frames of one kind of modulation."""

    order: float
    depth: float  # share of the amplitude, or radians
    over_floor: float  # power
    frames: int
    sharp: bool
    two_sided: bool


class Inspection:
    """Looks back at one bin, at `column` of the history, whose CUSUM has crossed."""

    def __init__(self, history: History, column: int, bin_: int, kind: int) -> None:
        self._history = history
        self._order = bin_ / FRAME_REVS
        power, floor = history.read(slice(column - SURROUND, column + SURROUND + 1))
        self._power, self._floor = power[:, kind], floor[:, kind, SURROUND]
        self._ratios = self._power / self._floor[:, np.newaxis]
        own = self._ratios[:, SURROUND]

        # The line began where the evidence, summed back from now, is greatest. A first pass
        # with the CUSUM's own scales gives its strength; a second, at that strength, its start.
        start = _best_start(cusum.floor_log_ratios(own))
        strength = max(float(np.median(own[start:])) - 0.7, 0.3)
        evidence = np.minimum(cusum.line_log_ratios(own, strength / 2), 3 * _FRAME_PROOF)
        self._start = start = _best_start(np.maximum(evidence, -9 * _FRAME_PROOF)[np.newaxis])

        # Frames count by their line's share of the bin, so that one transient cannot shape it.
        weights = 1 / np.maximum(own[start:], 2 * strength + 2)
        weights /= weights.sum()
        self._excess = excess = weights @ self._ratios[start:] - 1
        sides = weights @ (power[start:, UPPER:, SURROUND] - floor[start:, UPPER:, SURROUND])
        side_noise = weights @ floor[start:, UPPER:, SURROUND] * float(weights @ weights) ** 0.5
        peak = max(float(excess[SURROUND]), 1e-9)
        left, right = np.maximum(excess[[SURROUND - 1, SURROUND + 1]], 0)
        # For a Hann window the larger neighbour's share of the peak gives the line's offset.
        share = min((max(left, right) / peak) ** 0.5, 1.0)
        offset = max((2 * share - 1) / (share + 1), 0.0) * (1 if right > left else -1)
        scalloping = np.sinc(offset) / (1 - offset**2)
        depth2 = weights @ (self._power[start:, SURROUND] - self._floor[start:])
        self.line = Line(
            order=self._order + offset / FRAME_REVS,
            depth=float(max(depth2, 0.0) ** 0.5 / scalloping),
            over_floor=peak,
            frames=len(own) - start,
            sharp=_is_sharp(excess),
            two_sided=bool((sides > np.maximum(_ONE_SIDED * sides.max(), 1.5 * side_noise)).all()),
        )

    def under_electrical_line(self) -> bool:
        return bool(self._masked()[self._start :].mean() > 0.5)

    def proof(self, *, keeping_order_counts: bool) -> Literal["arrived", "keeps its order", ""]:
        """How it is known not to be fixed in hertz, whichever frequency one supposes."""
        start = self._start
        expected = self.line.depth**2 / self._floor / 2  # halved, as lines vary with load
        own = self._ratios[:, SURROUND]
        present = cusum.OVERLAP_WEIGHT * cusum.line_log_ratios(own, expected)
        present = np.clip(present, -_FRAME_PROOF, _FRAME_PROOF)
        present[self._masked()] = 0
        # The frame before the first may hold the onset.
        absent_before = np.where(np.arange(len(own)) < start - 1, -present, 0.0)
        if not keeping_order_counts:
            quiet = own[: max(start - 1, 0)]
            never_seen = len(quiet) >= 4 and quiet.mean() < 1 + self.line.over_floor / 8
            return "arrived" if never_seen and absent_before.sum() >= 2 * PROOF else ""

        # A fixed line shows in this bin only while the speed dwells within a bin of one value.
        places = np.log(self._history.speeds_hz()) * self._order * FRAME_REVS
        supposed = np.quantile(places[start:], np.linspace(0.02, 0.98, 25), method="nearest")
        distance = np.abs(places - supposed[:, np.newaxis, np.newaxis])
        there = (distance < 1).mean(axis=2)
        elsewhere = (distance[:, start:] < 1.5).mean(axis=2) < 0.3
        kept = elsewhere @ np.minimum(present[start:], self._sharp_evidence())
        arrived = (there > 0.7) @ absent_before if not self._moved_here() else 0 * kept
        total = np.maximum(kept, 0) + np.maximum(arrived, 0)
        if total.min() < PROOF:
            return ""
        return "keeps its order" if kept.min() >= arrived.min() else "arrived"

    def _sharp_evidence(self) -> Real:
        """Each frame's evidence against the bin's shoulders, which a smeared line raises too."""
        ratios = self._ratios[self._start :]
        left, right = ratios[:, SURROUND - 6 : SURROUND - 1], ratios[:, SURROUND + 2 : SURROUND + 7]
        shoulders = np.maximum(np.median(left, axis=1), np.median(right, axis=1))
        sharpness = ratios[:, SURROUND] / np.maximum(shoulders, 1.0)
        evidence: Real = cusum.line_log_ratios(sharpness, min(self.line.over_floor / 2, 8.0))
        return cusum.OVERLAP_WEIGHT * evidence

    def _moved_here(self) -> bool:
        """Whether a like line stood close by until this one appeared, as slip lines wander."""
        earlier = self._ratios[max(self._start - 8, 0) : self._start]
        if len(earlier) < 2:
            return False
        vanished = earlier.mean(axis=0) - 1 - 2 * np.maximum(self._excess, 0)
        return bool(vanished.max() > max(self.line.over_floor / 4, 3.0))

    def _masked(self) -> Real:
        distance = np.abs(self._history.electrical_orders() - self.line.order).min(axis=1)
        masked: Real = distance < 1.0 / FRAME_REVS
        return masked


def _best_start(evidence: Real) -> int:
    """The frame from which to the end some row of `evidence` has its largest sum."""
    sums = evidence[:, ::-1].cumsum(axis=1).max(axis=0)
    return len(sums) - 1 - int(sums.argmax())


def _is_sharp(excess: Real) -> bool:
    """A peak of the window's own width: neither a hump nor the skirt of a stronger line."""
    peak = excess[SURROUND]
    distance = np.abs(np.arange(len(excess)) - SURROUND)
    skirts = excess[distance > 1] * 0.3 / distance[distance > 1] ** 3
    if peak < excess[distance == 1].max() or peak < skirts.max():
        return False
    # Another line may stand close on one side, but a hump rises on both.
    left, right = excess[SURROUND - 4 : SURROUND - 1], excess[SURROUND + 2 : SURROUND + 5]
    return bool(min(left.mean(), right.mean()) < 0.25 * peak)

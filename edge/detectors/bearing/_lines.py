"""Looks back at a bin whose CUSUM has crossed: when its line began, how deep it is, its shape."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from edge.detectors.bearing import cusum
from edge.detectors.bearing._windows import SURROUND
from edge.dsp.signals import Real

AMPLITUDE, PHASE, UPPER, LOWER = range(4)
REMEMBERED_FRAMES = 256  # enough for a line as strong as the noise to be proved twice over
LEAST_FRAMES = 3.5  # no frame may give more of the threshold than 1 / this; a jolt touches three
FAR_WEAKER = 1 / 4  # in power: half the depth
# A line that swells and fades has skirts; one bin away they reach this share of its power, and
# they fall as the square of the distance.
SKIRT = 0.08
NOISE_SIGMAS = 1.5  # what noise may add to a level that is compared with another
CLEAR = 3.0  # in power over the floor, which noise reaches in one frame of twenty
DISTANCE = np.abs(np.arange(-SURROUND, SURROUND + 1))


class History:
    """The latest frames round the candidate bins, oldest first when read."""

    def __init__(self, bins: int, revs: int) -> None:
        self.revs = revs  # of each frame, and so the bins in one order
        self._levels = np.ones((REMEMBERED_FRAMES, 2, 4, bins), dtype=np.float32)
        self._count = 0
        self.speeds_hz: deque[Real] = deque(maxlen=REMEMBERED_FRAMES)
        self.hidden: deque[NDArray[np.bool_]] = deque(maxlen=REMEMBERED_FRAMES)

    def __len__(self) -> int:
        return len(self.hidden)

    def add(self, power: Real, floor: Real, speeds_hz: Real, hidden: NDArray[np.bool_]) -> None:
        """`hidden` marks the bins in which the catalogue puts a line during this frame."""
        self._levels[self._count % REMEMBERED_FRAMES] = power, floor
        self.speeds_hz.append(speeds_hz)
        self.hidden.append(hidden)
        self._count += 1

    def read(self, columns: slice) -> tuple[Real, Real]:
        """Power and floor, each (frames, 4, columns)."""
        slots = np.arange(self._count - len(self), self._count) % REMEMBERED_FRAMES
        levels = self._levels[slots, :, :, columns].astype(np.float64)
        return levels[:, 0], levels[:, 1]


class Line:
    """What stands in one kind of modulation at `column` of the history, which is bin `bin_`.

    `cleared` says that shaft harmonics have been cancelled from the bins next to their own.
    """

    def __init__(self, history: History, column: int, bin_: int, kind: int, cleared: bool) -> None:
        power, floor = history.read(slice(column - SURROUND, column + SURROUND + 1))
        self.revs, self.kind = history.revs, kind
        self.speeds_hz = np.array(history.speeds_hz)
        self.in_view = ~np.array(history.hidden)[:, column]
        self.floor = floor[:, kind, SURROUND]
        self.ratios = power[:, kind] / self.floor[:, np.newaxis]  # (frames, surround)
        self.own = own = self.ratios[:, SURROUND]

        # The line began where the evidence, summed back from now, is greatest. A first pass
        # with the CUSUM's own scales gives its strength; a second, at that strength, its start.
        start = _best_start(cusum.floor_log_ratios(own) * self.in_view)
        strength = max(float(middle(own[start:])), 1.0)
        evidence = np.minimum(cusum.line_log_ratios(own, strength / 2), strength)
        self.start = start = _best_start((evidence * self.in_view)[np.newaxis])
        self.frames = len(own) - start

        # A frame far above the line's strength counts less, so that no transient shapes it.
        weights = self.in_view[start:] / np.maximum(own[start:], 2 * strength + 1) + 1e-12
        weights /= weights.sum()
        self.excess = excess = weights @ self.ratios[start:] - 1
        self.over_floor = max(float(excess[SURROUND]), 1e-9)
        lines = (power - floor)[start:, :, SURROUND]
        levels = weights @ lines
        noise = NOISE_SIGMAS * weights @ floor[start:, :, SURROUND] * np.linalg.norm(weights)

        # A lone tone beside the fundamental moves amplitude and phase alike, and has no partner.
        self.pure = bool(levels[1 - kind] < FAR_WEAKER * levels[kind] + noise[1 - kind])
        # A change of power factor turns an old line from phase into amplitude, or back. So one
        # is not new if the other kind held as much before, clear of its noise.
        before = slice(start if start >= LEAST_FRAMES else 0)
        old = (power - CLEAR * floor)[before, 1 - kind, SURROUND]
        self.turned = bool(len(old) and middle(old) > FAR_WEAKER * levels[kind])
        # Frame by frame, as a tone may lie above at one speed and below at another.
        partner = weights @ lines[:, UPPER:].min(axis=1)
        least = max(FAR_WEAKER**2 * levels[UPPER:].max(), noise[UPPER:].mean())
        self.two_sided = self.pure or bool(partner > least)
        self.above = bool(levels[UPPER] > max(levels[LOWER] / 2, noise[UPPER]))

        skirt = float(np.max(SKIRT * excess[DISTANCE > 0] / DISTANCE[DISTANCE > 0] ** 2))
        to_harmonic = round(bin_ / self.revs) * self.revs - bin_
        if cleared and 0 < abs(to_harmonic) <= SURROUND // 2:
            # A shaft harmonic's skirts are alike on both sides; a bearing's line has no mirror.
            harmonic, mirror = SURROUND + to_harmonic, SURROUND + 2 * to_harmonic
            skirt = max(skirt, max(self.ratios[:, mirror].mean() - 1, excess[mirror]) / FAR_WEAKER)
            self.ratios[:, harmonic], excess[harmonic] = 1, 0
        self.sharp = self.over_floor > skirt and _is_peak(excess)
        offset = 0.0 if cleared and abs(to_harmonic) < 2 else _offset(excess)
        self.order = (bin_ + offset) / self.revs
        self.depth = float(max(levels[kind], 0.0) ** 0.5 * (1 - offset**2) / np.sinc(offset))

    @property
    def error(self) -> float:
        """How far noise may have put `order` from the truth: never far outside its own bin."""
        return float(
            min(0.15 + NOISE_SIGMAS / (self.over_floor * self.frames) ** 0.5, 0.6) / self.revs
        )


def middle(values: Real) -> Real:
    """The median along the last axis, at a tenth of np.median's cost on short rows."""
    return np.sort(values)[..., values.shape[-1] // 2]


def _best_start(evidence: Real) -> int:
    """The frame from which to the end some row of `evidence` has its largest sum."""
    sums = evidence[:, ::-1].cumsum(axis=1).max(axis=0)
    return len(sums) - 1 - int(sums.argmax())


def _offset(excess: Real) -> float:
    """From the middle bin to the line, in bins. For Hann, the larger neighbour's share tells."""
    left, peak, right = np.maximum(excess[SURROUND - 1 : SURROUND + 2], 1e-9).tolist()
    share = min((max(left, right) / peak) ** 0.5, 1.0)
    return float(max((2 * share - 1) / (share + 1), 0.0) * (1 if right > left else -1))


def _is_peak(excess: Real) -> bool:
    """Of the window's own width. Another line may stand close on one side; a hump rises on both."""
    left, right = excess[SURROUND - 4 : SURROUND - 1], excess[SURROUND + 2 : SURROUND + 5]
    highest = excess[SURROUND] >= excess[DISTANCE == 1].max()
    return bool(highest and min(left.mean(), right.mean()) < FAR_WEAKER * excess[SURROUND])

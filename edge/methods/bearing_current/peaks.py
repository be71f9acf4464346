"""Looks back at a bin whose CUSUM has crossed: when its line began, how deep it is, its shape."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from edge.dsp.signals import Real
from edge.dsp.spectra import hann_offset, median, row_medians
from edge.methods.bearing_current import cusum
from edge.methods.bearing_current.windows import LOWER, RAW, SURROUND, UPPER

REMEMBERED_FRAMES = 256  # enough for a line as strong as the noise to be proved twice over


class FrameHistory:
    def __init__(self, bins: NDArray[np.intp], revs: int) -> None:
        self.bins, self.revs = bins, revs  # each column's bin, and the bins in one order
        self.count = 0  # of all frames so far
        self._power = np.empty((REMEMBERED_FRAMES, RAW + 2, len(bins)), dtype=np.uint16)
        self._floor = np.empty((REMEMBERED_FRAMES, RAW, len(bins)), dtype=np.uint16)
        self._in_view = np.zeros((REMEMBERED_FRAMES, len(bins)), dtype=bool)
        self._speeds_hz: deque[Real] = deque(maxlen=REMEMBERED_FRAMES)

    def __len__(self) -> int:
        return len(self._speeds_hz)

    def add(self, power: Real, floor: Real, speeds_hz: Real, in_view: NDArray[np.bool_]) -> None:
        slot = self.count % REMEMBERED_FRAMES
        self._power[slot], self._floor[slot] = _packed(power), _packed(floor)
        self._in_view[slot] = in_view
        self._speeds_hz.append(speeds_hz)
        self.count += 1

    def forget(self, columns: slice) -> None:
        self._in_view[:, columns] = False

    def read(self, columns: slice) -> tuple[Real, Real, NDArray[np.bool_]]:
        """Power and floor by frame (oldest first), kind and column; and what was not hidden."""
        slots = np.arange(self.count - len(self), self.count) % REMEMBERED_FRAMES
        power, floor = (_unpacked(a[slots, :, columns]) for a in (self._power, self._floor))
        return power, floor, self._in_view[slots, columns]

    def speeds_hz(self) -> Real:
        """Through each frame. Smoothed, or a coarse tachometer's jitter would pass for a change."""
        raw = np.array(self._speeds_hz)
        smoothed: Real = (raw[:, :-2] + raw[:, 1:-1] + raw[:, 2:]) / 3
        return smoothed


def _packed(values: Real) -> NDArray[np.integer]:
    """The upper half of a float32: all its range, and within 0.4 %, in half the memory."""
    return values.astype(np.float32).view(np.uint32) >> 16


def _unpacked(halves: NDArray[np.uint16]) -> Real:
    return (halves.astype(np.uint32) << 16 | 0x8000).view(np.float32).astype(np.float64)


LEAST_FRAMES = 3.5  # no frame may give more of the threshold than 1 / this; a jolt touches three
FAR_WEAKER = 1 / 4  # in power: half the depth
# A line that swells and fades has skirts; one bin away they reach this share of its power, and
# they fall as the square of the distance.
SKIRT = 0.08
NOISE_SIGMAS = 1.5  # what noise may add to a level that is compared with another
CLEAR = 3.0  # in power over the floor, which noise reaches in one frame of twenty
DISTANCE = np.abs(np.arange(-SURROUND, SURROUND + 1))


class Peak:
    """What stands in one kind of modulation at one column of the history.

    `cleared` says that shaft harmonics have been cancelled from the bins next to their own.
    """

    def __init__(self, history: FrameHistory, column: int, kind: int, cleared: bool) -> None:
        self.bin, self.revs, self.kind = int(history.bins[column]), history.revs, kind
        self.history = history
        power, floor, self.in_view = history.read(slice(column - SURROUND, column + SURROUND + 1))
        self.floor = floor[:, kind, SURROUND]
        self.ratios = power[:, kind] / self.floor[:, np.newaxis]  # (frames, surround)
        self.own = self.ratios[:, SURROUND]
        self.start, weights = _since(self.own, self.in_view[:, SURROUND])
        self.frames, self._counted = len(self.own) - self.start, weights > 1e-6 * weights.max()
        self._excess = weights @ self.ratios - 1
        self.over_floor = max(float(self._excess[SURROUND]), 1e-9)

        # What lies under a shaft harmonic nearby cannot be seen.
        to_harmonic = round(self.bin / self.revs) * self.revs - self.bin
        self._to_harmonic = to_harmonic if cleared and abs(to_harmonic) <= SURROUND // 2 else 0
        if self._to_harmonic:
            self.in_view[:, SURROUND + to_harmonic] = False
            self._excess[SURROUND + to_harmonic] = 0

        raw = power[:, RAW + kind] / self.floor[:, np.newaxis] - 1
        offset = usual = 0.0
        if abs(self._to_harmonic) != 1:
            offset = float(_offset(weights @ raw))
            usual = median(_offset(raw[self._counted]))
        self.order = (self.bin + offset) / self.revs
        # How far the order may be from the truth: by noise, or by a strong line that swept past in
        # a few of the frames and drew their mean aside. It is never far outside its own bin.
        noise = NOISE_SIGMAS / (self.over_floor * self.frames) ** 0.5
        bins_off = min(0.15 + max(noise, abs(offset - usual)), 0.6)
        self.error = bins_off / self.revs

        self._floors = floor[..., SURROUND]  # by frame, and kind
        self._powers = power[:, :RAW, SURROUND] - self._floors
        self._levels = weights @ self._powers
        self._noise = NOISE_SIGMAS * weights @ self._floors * np.linalg.norm(weights)
        self.depth = float(max(self._levels[kind], 0) ** 0.5 * (1 - offset**2) / np.sinc(offset))

    def is_sharp(self) -> bool:
        """A peak of the window's own width, and no mere skirt of a stronger line."""
        excess, others = self._excess, DISTANCE > 0
        skirt = np.max(SKIRT * excess[others] / DISTANCE[others] ** 2)
        if self._to_harmonic:
            # A shaft harmonic's skirts are alike on both sides; a bearing's line has no mirror.
            at = SURROUND + 2 * self._to_harmonic
            skirt = max(skirt, max(self.ratios[:, at].mean() - 1, excess[at]) / FAR_WEAKER)
        # Another line may stand close on one side; a hump rises on both.
        left, right = excess[SURROUND - 4 : SURROUND - 1], excess[SURROUND + 2 : SURROUND + 5]
        hump = min(left.mean(), right.mean()) / FAR_WEAKER
        return bool(self.over_floor > max(skirt, hump, *excess[DISTANCE == 1]))

    def is_pure(self) -> bool:
        """In one kind only. A lone tone beside the fundamental moves amplitude and phase alike."""
        levels, other = self._levels, 1 - self.kind
        return bool(levels[other] < FAR_WEAKER * levels[self.kind] + self._noise[other])

    def is_two_sided(self) -> bool:
        # Frame by frame, as a tone may lie above at one speed and below at another; and in most
        # frames, as a second tone may pass the partner's place.
        partner = median(self._powers[self._counted, UPPER:].min(axis=1))
        least = max(FAR_WEAKER**2 * self._levels[UPPER:].max(), self._noise[UPPER:].mean())
        return self.is_pure() or bool(partner > least)

    def is_above(self) -> bool:
        return bool(self._levels[UPPER] > max(self._levels[LOWER] / 2, self._noise[UPPER]))

    def has_turned(self) -> bool:
        """A change of power factor turns an old line from phase into amplitude, or back. So one
        is not new if the other kind held as much before, clear of its noise.
        """
        old = (self._powers - (CLEAR - 1) * self._floors)[: self.start, 1 - self.kind]
        return bool(
            len(old) >= LEAST_FRAMES and row_medians(old) > FAR_WEAKER * self._levels[self.kind]
        )


def _since(ratios: Real, in_view: NDArray[np.bool_]) -> tuple[int, Real]:
    """The frame in which a line began, and each frame's weight in its description."""
    # A first pass gives its strength. A second, at that strength, parts it from a fainter past.
    start = _best_start(cusum.floor_log_ratios(ratios) * in_view)
    strength = max(float(row_medians(ratios[start:])), 1.0)
    evidence = np.minimum(cusum.line_log_ratios(ratios, strength / 2), strength)
    start = _best_start((evidence * in_view)[np.newaxis])
    # A frame far above the line's strength counts less, so that no transient shapes it.
    weights = (in_view + 1e-12) / np.maximum(ratios, 2 * strength + 1)
    weights[:start] = 0
    return start, weights / weights.sum()


def _best_start(evidence: Real) -> int:
    """The frame from which to the end some row of `evidence` has its largest sum."""
    sums = evidence[:, ::-1].cumsum(axis=1).max(axis=0)
    return len(sums) - 1 - int(sums.argmax())


def _offset(excess: Real) -> Real:
    """From each row's middle bin to the line, in bins. Exact for Hann; 0 for a line that swells."""
    left, peak, right = np.sqrt(np.maximum(excess[..., SURROUND - 1 : SURROUND + 2], 1e-9)).T
    offsets: Real = np.clip(hann_offset(left, peak, right), -0.5, 0.5)
    return offsets

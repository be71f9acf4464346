"""Tells a bearing's line from the many that a healthy machine has.

The CUSUM only says that a bin stands over its floor. A bearing's line is also sharp, lies on
both sides of the fundamental, and cannot be a line fixed in hertz: either it kept its order
while the speed moved, or it was absent earlier.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from edge.detectors.bearing import cusum
from edge.detectors.bearing._windows import FRAME_REVS, SURROUND
from edge.dsp.signals import Real

AMPLITUDE, PHASE, UPPER, LOWER = range(4)
REMEMBERED_FRAMES = 256
LEAST_FRAMES = 3.5  # no frame may give more of the threshold than 1 / this; a jolt touches three
PROOF = 9.0  # log likelihood ratio that rules out another explanation
_KEPT_SHARE = 0.55  # of the threshold, from frames at other speeds
_OWN_SHARE = 0.85  # of the threshold, from the frames since a line arrived
_FRAME_PROOF = 5.0  # the most that one frame may add to it
_ONE_SIDED = 1 / 16  # power of the weaker sideband over the stronger
_DISTANCE = np.abs(np.arange(-SURROUND, SURROUND + 1))


class History:
    """The latest frames round the candidate bins, oldest first when read."""

    def __init__(self, bins: int) -> None:
        self._levels = np.ones((REMEMBERED_FRAMES, 2, 4, bins), dtype=np.float32)
        self._speeds: list[Real] = []
        self._electrical: list[Real] = []
        self._count = 0

    def __len__(self) -> int:
        return len(self._speeds)

    def add(self, power: Real, floor: Real, speeds_hz: Real, electrical_orders: Real) -> None:
        levels = self._levels[self._count % REMEMBERED_FRAMES]
        levels[0], levels[1] = power, floor
        self._speeds = [*self._speeds[1 - REMEMBERED_FRAMES :], speeds_hz]
        self._electrical = [*self._electrical[1 - REMEMBERED_FRAMES :], electrical_orders]
        self._count += 1

    def read(self, columns: slice) -> tuple[Real, Real]:
        """Power and floor, each (frames, 4, columns)."""
        slots = np.arange(self._count - len(self), self._count) % REMEMBERED_FRAMES
        levels = self._levels[slots, :, :, columns].astype(np.float64)
        return levels[:, 0], levels[:, 1]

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
    above: bool  # the upper sideband is clearly there, whatever the lower does
    pure: bool  # amplitude or phase alone, which two unrelated tones do not keep up


class Inspection:
    """Looks back at one bin, at `column` of the history, whose CUSUM has crossed.

    `cleared` says that shaft harmonics have been cancelled from the bins next to their own.
    """

    def __init__(self, history: History, column: int, bin_: int, kind: int, cleared: bool) -> None:
        self._history = history
        self._bin = bin_
        power, floor = history.read(slice(column - SURROUND, column + SURROUND + 1))
        self._floor = floor[:, kind, SURROUND]
        self._ratios = power[:, kind] / self._floor[:, np.newaxis]
        self._own = own = self._ratios[:, SURROUND]

        # The line began where the evidence, summed back from now, is greatest. A first pass
        # with the CUSUM's own scales gives its strength; a second, at that strength, its start.
        start = _best_start(cusum.floor_log_ratios(own))
        strength = max(float(_middle(own[start:])) - 0.7, 0.3)
        evidence = cusum.line_log_ratios(own, strength / 2)
        self._start = start = _best_start(np.clip(evidence, -45, 15)[np.newaxis])

        # A frame far above the line's strength counts less, so that no transient shapes it.
        weights = 1 / np.maximum(own[start:], 2 * strength + 2)
        weights /= weights.sum()
        self._excess = excess = weights @ self._ratios[start:] - 1
        levels = weights @ (power[start:, :, SURROUND] - floor[start:, :, SURROUND])
        noise = weights @ floor[start:, :, SURROUND] * float(weights @ weights) ** 0.5
        # Amplitude or phase alone means two equal sidebands, even where gusts bury the other kind.
        pure = bool(levels[1 - kind] < 0.3 * levels[kind] + 1.5 * noise[1 - kind])
        # Frame by frame, as an added tone may lie above at one speed and below at another.
        sides = power[start:, UPPER:, SURROUND] - floor[start:, UPPER:, SURROUND]
        least_side = max(_ONE_SIDED * levels[UPPER:].max(), 1.5 * noise[UPPER:].mean())
        peak = max(float(excess[SURROUND]), 1e-9)

        skirt = 0.0
        to_harmonic = round(bin_ / FRAME_REVS) * FRAME_REVS - bin_
        if cleared and 0 < abs(to_harmonic) <= SURROUND // 2:
            # A harmonic that swells and fades spreads evenly to both sides; a bearing does not.
            harmonic, mirror = SURROUND + to_harmonic, SURROUND + 2 * to_harmonic
            mirrored = max(self._ratios[:, mirror].mean() - 1, excess[mirror])
            skirt = 4 * max(mirrored, 0.02 * excess[harmonic] / to_harmonic**2)
            self._ratios[:, harmonic], excess[harmonic] = 1, 0
        offset = 0.0 if cleared and abs(to_harmonic) < 2 else _offset(excess)
        self.line = Line(
            order=(bin_ + offset) / FRAME_REVS,
            depth=float(max(levels[kind], 0.0) ** 0.5 * (1 - offset**2) / np.sinc(offset)),
            over_floor=peak,
            frames=len(own) - start,
            sharp=peak > skirt and _is_sharp(excess),
            two_sided=pure or bool(weights @ sides.min(axis=1) > least_side),
            above=bool(levels[UPPER] > max(levels[LOWER] / 2, 2.5 * noise[UPPER])),
            pure=pure,
        )

    def under_electrical_line(self) -> bool:
        return bool(self._masked[self._start :].mean() > 0.5)

    def depth_at(self, speed_hz: float, spread_hz: float) -> float:
        """The line's depth where a fixed line would lie as it does at that speed; 0 if unknown."""
        apart_hz = np.abs(self._history.speeds_hz().mean(axis=1) - speed_hz) + spread_hz
        there = ((apart_hz * self._bin < speed_hz) & ~self._masked)[self._start :]
        if there.mean() <= 0.5 and self._presence(self._own)[self._start :][there].sum() < PROOF:
            return 0.0
        excess = ((self._own - 1) * self._floor)[self._start :].clip(1e-30)
        share = min(float(_middle(excess[there]) / _middle(excess)), 1.0)
        return float(self.line.depth * share**0.5)

    def came_from_nothing(self) -> bool:
        """Whether the bin was empty for as long as is remembered, whatever the speed."""
        before = slice(max(self._start - 1, 0))  # the frame before the first may hold the onset
        quiet = self._own[before]
        if len(quiet) < 4 or quiet.mean() > 1 + self.line.over_floor / 8:
            return False
        return bool(-self._presence(self._own)[before].sum() >= 2 * PROOF)

    def proof(self, log_a: float, *, has_slip: bool) -> str:
        """How it is known not to be fixed in hertz, whichever frequency one supposes; or "".

        A fixed line crosses the threshold `log_a` at every return to its speed, so the frames at
        other speeds must carry much of the false-alarm budget by themselves.
        """
        start = self._start
        # Speed in bins: a line fixed in hertz falls by one bin as this rises by one.
        places = np.log(self._history.speeds_hz()) * self._bin
        supposed = np.sort(places[start:], axis=None)
        supposed = supposed[np.linspace(0, len(supposed) - 1, 25).astype(np.intp), np.newaxis]

        elsewhere = (np.abs(places[start:] - supposed[..., np.newaxis]) < 1.5).mean(axis=2) < 0.3
        present = np.minimum(self._presence(self._own)[start:], self._sharpness())
        kept = elsewhere @ present / max(PROOF, _KEPT_SHARE * log_a)
        # A bearing's line is about as deep at the other speeds as at the supposed one.
        excess = (self._own[start:] - 1) * self._floor[start:]
        away, near = (part @ excess / part.sum(axis=1).clip(1) for part in (elsewhere, ~elsewhere))
        kept *= away > near / 4
        # Two teeth of a comb can fill one bin at two steady speeds, but not on the way between.
        if self._bin > FRAME_REVS and ((elsewhere * present) @ elsewhere.T).min() < PROOF / 3:
            kept[:] = 0

        # Earlier frames, in the bin where it would have been. Slip lines move otherwise, and
        # so do added tones: for those only the same speed is any evidence.
        middles = _middle(places)
        shifts = np.rint(self._bin * np.expm1((supposed - middles) / self._bin)).astype(np.intp)
        reach = SURROUND - 1 if self.line.pure and not has_slip else 0
        steady = (np.abs(places - middles[:, np.newaxis]) < 1).mean(axis=1) > 0.7
        visible = (np.abs(shifts) <= reach) & steady & (np.arange(len(places)) < start - 1)
        frames, columns = np.arange(len(places)), SURROUND + shifts.clip(-reach, reach)
        beside = np.maximum(self._ratios[frames, columns - 1], self._ratios[frames, columns + 1])
        # Moved to another speed, its place is known to a bin only.
        there = np.maximum(self._ratios[frames, columns], beside * (shifts != 0))
        arrived = -(visible * self._presence(there)).sum(axis=1) / PROOF
        # The crossing must be this line's own work, not a faint old line's and a few lucky frames'.
        capped = np.minimum(cusum.frame_evidence(self._own[start:]), log_a / LEAST_FRAMES)
        own_work = (capped @ ~self._masked[start:]).max() >= _OWN_SHARE * log_a
        arrived *= own_work and not self._moved_here()

        if (np.maximum(kept, 0) + np.maximum(arrived, 0)).min() < 1:
            return ""
        return "keeps its order" if kept.min() >= arrived.min() else "arrived"

    def _presence(self, ratios: Real) -> Real:
        """Each frame's evidence that the line is in it; none where a supply line hides it."""
        expected = self.line.depth**2 / self._floor / 2  # halved, as lines vary with load
        evidence = cusum.OVERLAP_WEIGHT * cusum.line_log_ratios(ratios, expected)
        return np.where(self._masked, 0.0, evidence.clip(-_FRAME_PROOF, _FRAME_PROOF))

    def _sharpness(self) -> Real:
        """The same against the bin's shoulders, which a smeared line raises too."""
        ratios = self._ratios[self._start :]
        left, right = ratios[:, SURROUND - 6 : SURROUND - 1], ratios[:, SURROUND + 2 : SURROUND + 7]
        shoulders = np.maximum(_middle(left), _middle(right))
        sharpness = ratios[:, SURROUND] / np.maximum(shoulders - 1, 1.0)
        evidence = cusum.line_log_ratios(sharpness, min(self.line.over_floor / 2, 8.0))
        return cusum.OVERLAP_WEIGHT * evidence

    def _moved_here(self) -> bool:
        """Whether a like line stood close by until this one appeared.

        A faint one that drifts with the grid's frequency shows only over many frames.
        """
        if self._start < 2:
            return False
        # What is in the next bin now may be this line's own flank, so it excuses nothing.
        stayed = np.where(_DISTANCE == 1, 0.0, 2 * self._excess.clip(0))
        alike = self.line.over_floor / np.where(_DISTANCE == 1, 2, 4)
        for frames, reach in ((8, SURROUND), (24, 3), (72, 3), (REMEMBERED_FRAMES, 2)):
            earlier = self._ratios[max(self._start - frames, 0) : self._start]
            noise = min(0.3 + 22 / len(earlier), 3.0)  # about four standard deviations
            vanished = earlier.mean(axis=0) - 1 - stayed > np.maximum(alike, noise)
            if vanished[reach >= _DISTANCE].any():
                return True
        return False

    @cached_property
    def _masked(self) -> NDArray[np.bool_]:
        distance = np.abs(self._history.electrical_orders() - self.line.order).min(axis=1)
        masked: NDArray[np.bool_] = distance < 1.0 / FRAME_REVS
        return masked


def _middle(values: Real) -> Real:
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


def _is_sharp(excess: Real) -> bool:
    """A peak of the window's own width: neither a hump nor the skirt of a stronger line."""
    peak = excess[SURROUND]
    skirts = excess[_DISTANCE > 1] * 0.3 / _DISTANCE[_DISTANCE > 1] ** 3
    if peak < excess[_DISTANCE == 1].max() or peak < skirts.max():
        return False
    # Another line may stand close on one side, but a hump rises on both.
    left, right = excess[SURROUND - 4 : SURROUND - 1], excess[SURROUND + 2 : SURROUND + 5]
    return bool(min(left.mean(), right.mean()) < 0.25 * peak)

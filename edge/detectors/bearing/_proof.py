"""Shows that a line is not one of those, unknown to the catalogue, that are fixed in hertz.

Converters, torsional modes and waves make such lines. Whichever frequency one supposes, the frames
must refute it: they hold the line at speeds where that one would lie elsewhere (it keeps its
order), or they once lacked it where that one would have been (it arrived).
"""

import numpy as np

from edge.detectors.bearing import cusum
from edge.detectors.bearing._lines import DISTANCE, FAR_WEAKER, LEAST_FRAMES, Line, middle
from edge.detectors.bearing._windows import SURROUND
from edge.dsp.signals import Real

GROWTH = 10.0  # in power; load and temperature move a healthy line by less
# The evidence that refutes a fixed line, as a share of the CUSUM's threshold.
KEPT = 1 / 2  # such a line crosses it at each return to its speed, so the rest must carry much
LACKED = 1 / 3  # a new line has already paid the whole threshold
BETWEEN = 1 / 8  # a second tooth in just the same bin is itself unlikely
SUPPOSED = 25  # frequencies tried, spread over the speeds at which the line was seen
DWELL = 0.3  # the share of a frame that a line must spend by a bin to look sharp in it


class Proof:
    def __init__(self, line: Line, log_a: float) -> None:
        """`log_a` is the CUSUM's threshold."""
        self._line, self._log_a = line, log_a
        self._presence = self._evidence(line.own)
        # Speed in bins: a line fixed in hertz falls by one bin as this rises by one.
        self._places = np.log(line.speeds_hz) * line.order * line.revs

    def not_fixed(self, *, has_slip: bool) -> str:
        """How that is known, or ""."""
        seen = np.sort(self._places[self._line.start :], axis=None)
        supposed = seen[np.linspace(0, len(seen) - 1, SUPPOSED).astype(np.intp), np.newaxis]
        kept, lacked = self._kept(supposed), self._lacked(supposed, has_slip)
        # Two teeth of a comb can fill one bin at two speeds, so pairs are supposed too.
        apart = np.abs(supposed - supposed.T)
        kept /= np.where(apart == 0, KEPT, BETWEEN) * self._log_a
        lacked /= LACKED * self._log_a
        possible = (apart == 0) | (apart > SURROUND)
        if (kept + np.maximum.outer(lacked, lacked))[possible].min() < 1:
            return ""
        return "keeps its order" if kept[possible].min() >= lacked.min() else "arrived"

    def came_from_nothing(self) -> bool:
        """Whether the bin was empty for as long as is remembered, whatever the speed."""
        before = slice(max(self._line.start - 1, 0))  # the last of them may hold the onset
        if -self._presence[before].sum() < self._log_a:
            return False
        return bool(self._line.own[before].mean() < 1 + self._line.over_floor / GROWTH)

    def grew(self, usual_depth: float, speed_hz: float, spread_hz: float) -> bool:
        """Against a baseline, in the frames that ran within a bin of the speed that it learned."""
        line, since = self._line, slice(self._line.start, None)
        apart_hz = np.abs(line.speeds_hz.mean(axis=1) - speed_hz) + spread_hz
        there = ((apart_hz * line.order * line.revs < speed_hz) & line.in_view)[since]
        if there.mean() <= 0.5 and self._presence[since][there].sum() < LACKED * self._log_a:
            return False
        powers = ((line.own - 1) * line.floor)[since]
        return bool(middle(powers[there]) > GROWTH * usual_depth**2)

    def _kept(self, supposed: Real) -> Real:
        """For each pair of supposed lines, the evidence of the frames that held neither."""
        line, since = self._line, slice(self._line.start, None)
        near = np.abs(self._places[since] - supposed[..., np.newaxis]) < cusum.LOBE
        elsewhere = near.mean(axis=2) < DWELL
        # A line that sweeps past raises the bin's shoulders too, so they stand in for the floor.
        left, right = line.ratios[:, 2 : SURROUND - 1], line.ratios[:, SURROUND + 2 : -2]
        shoulders = np.maximum(np.maximum(middle(left), middle(right)) - 1, 1.0)
        sharp = np.minimum(self._presence, self._evidence(line.own, shoulders))[since]
        # A faint trace at other speeds does not vouch for a strong line at the supposed one.
        power = ((line.own - 1) * line.floor)[since]
        away, there = (part @ power / part.sum(axis=1).clip(1) for part in (elsewhere, ~elsewhere))
        elsewhere[away < FAR_WEAKER * there] = False
        kept: Real = np.maximum((elsewhere * sharp) @ elsewhere.T, 0.0)
        return kept

    def _lacked(self, supposed: Real, has_slip: bool) -> Real:
        """For each supposed line, the evidence of earlier frames that it was not yet there."""
        line = self._line
        if not self._is_new():
            return np.zeros(SUPPOSED)
        bin_, middles = line.order * line.revs, middle(self._places)
        steady = (np.abs(self._places - middles[:, np.newaxis]) < 1).mean(axis=1) > 1 - DWELL
        moved = bin_ * np.expm1((supposed - middles) / bin_)
        # Slip lines and lone tones move by other laws: for those only the same speed is evidence.
        reach = SURROUND - 1 if line.pure and not has_slip else 0.5
        frames = np.arange(len(middles))
        witness = steady & (np.abs(moved) <= reach) & (frames < line.start - 1)
        columns = SURROUND + np.rint(moved.clip(-reach, reach) + bin_ - round(bin_)).astype(np.intp)
        lacked: Real = -(witness * self._evidence(line.ratios[frames, columns])).sum(axis=1)
        return lacked.clip(0)

    def _is_new(self) -> bool:
        """Neither a faint old line and a few lucky frames, nor one that moved in from next door."""
        line, start = self._line, self._line.start
        own = np.minimum(cusum.frame_evidence(line.own[start:]), self._log_a / LEAST_FRAMES)
        if (own @ line.in_view[start:]).max() < self._log_a - cusum.NEARLY:
            return False
        evidence = self._evidence(line.ratios.T)
        stood = evidence[:, :start][:, ::-1].cumsum(axis=1).max(axis=1, initial=0)
        # What is in the next bin now may be this line's own flank, so it excuses nothing.
        gone = (DISTANCE == 1) | (evidence[:, start:].sum(axis=1) < 0)
        return bool(stood[gone].max() < LACKED * self._log_a)

    def _evidence(self, ratios: Real, noise: Real | float = 1.0) -> Real:
        """Each frame's, for the line against noise; none where the catalogue hides the bin."""
        line, most = self._line, self._log_a / LEAST_FRAMES
        expected = line.depth**2 / line.floor / 2  # halved, as lines vary with load
        evidence = cusum.OVERLAP_WEIGHT * cusum.line_log_ratios(ratios / noise, expected / noise)
        counted: Real = evidence.clip(-most, most) * line.in_view
        return counted

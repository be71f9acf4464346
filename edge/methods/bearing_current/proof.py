"""Three ways to show that a line is not a healthy one that the catalogue does not know.

Converters, torsional modes and waves make lines that are fixed in hertz. Whichever frequency one
supposes, the frames must refute it. Each proof stands alone.
"""

import numpy as np

from edge.dsp.signals import Real
from edge.dsp.spectra import row_medians
from edge.methods.bearing_current import cusum
from edge.methods.bearing_current.peaks import DISTANCE, FAR_WEAKER, LEAST_FRAMES, Peak
from edge.methods.bearing_current.windows import SURROUND

GROWTH = 10.0  # in power; load and temperature move a healthy line by less
# The evidence that refutes a fixed line, as a share of the CUSUM's threshold.
KEPT = 1 / 2  # such a line crosses it at each return to its speed, so the rest must carry much
LACKED = 1 / 3  # a new line has already paid the whole threshold
BETWEEN = 1 / 8  # a second tooth in just the same bin is itself unlikely
SUPPOSED = 25  # frequencies tried, spread over the speeds at which the line was seen
DWELL = 0.3  # the share of a frame that a line must spend by a bin to look sharp in it


class Proof:
    def __init__(self, line: Peak, log_a: float) -> None:
        """`log_a` is the CUSUM's threshold, which is the unit of all evidence here."""
        self._line, self._log_a = line, log_a
        self._before, self._since = slice(max(line.start - 1, 0)), slice(line.start, None)
        self._around = self._evidence(line.ratios.T) * line.in_view.T  # (surround, frames)
        self._presence = self._around[SURROUND]
        self._power = (line.own - 1) * line.floor
        self._speeds_hz = line.history.speeds_hz()
        # Speed in bins: a line fixed in hertz falls by one bin as this rises by one.
        self._places = np.log(self._speeds_hz) * line.order * line.revs
        seen = np.sort(self._places[self._since], axis=None)
        self._supposed = seen[np.linspace(0, len(seen) - 1, SUPPOSED).astype(np.intp), np.newaxis]

    def keeps_its_order(self) -> bool:
        """It is there at speeds where any one fixed line, or any two teeth of a comb, are not."""
        line, since, supposed = self._line, self._since, self._supposed
        near = np.abs(self._places[since] - supposed[..., np.newaxis]) < cusum.LOBE
        elsewhere = near.mean(axis=2) < DWELL
        # A faint trace at other speeds does not vouch for a strong line at the supposed one.
        power = self._power[since]
        away, there = (part @ power / part.sum(axis=1).clip(1) for part in (elsewhere, ~elsewhere))
        elsewhere[away < FAR_WEAKER * there] = False
        # A line that sweeps past raises the bin's shoulders too, so they stand in for the floor.
        left, right = line.ratios[:, 2 : SURROUND - 1], line.ratios[:, SURROUND + 2 : -2]
        shoulders = np.maximum(np.maximum(row_medians(left), row_medians(right)) - 1, 1.0)
        sharp = np.minimum(self._presence, self._evidence(line.own, shoulders))[since]
        kept = (elsewhere * sharp) @ elsewhere.T
        pairs = kept[np.abs(supposed - supposed.T) > SURROUND]
        return bool(kept.diagonal().min() >= KEPT and (pairs >= BETWEEN).all())

    def arrived(self, *, has_slip: bool) -> bool:
        """Earlier frames lacked it, wherever a fixed line would have been at their speed."""
        line, bin_ = self._line, self._line.order * self._line.revs
        places = self._places[self._before]
        middles = row_medians(places)
        steady = (np.abs(places - middles[:, np.newaxis]) < 1).mean(axis=1) > 1 - DWELL
        moved = bin_ * np.expm1((self._supposed - middles) / bin_)
        # Slip lines and lone tones move by other laws: for those only the same speed is evidence.
        reach = SURROUND - 1 if line.is_pure() and not has_slip else 0.5
        columns = SURROUND + np.rint(moved.clip(-reach, reach) + bin_ - line.bin).astype(np.intp)
        there = self._around[columns, np.arange(len(places))] * steady * (np.abs(moved) <= reach)
        return bool(-there.sum(axis=1).max() >= LACKED) and self._is_new()

    def came_from_nothing(self) -> bool:
        """Arrival, for a line that may be locked to the shaft: its own bin was always empty."""
        line, before = self._line, self._before
        empty = -self._presence[before].sum() >= 1
        return bool(empty and line.own[before].mean() < 1 + line.over_floor / GROWTH)

    def grew(self, usual_depth: float, speed_hz: float, spread_hz: float) -> bool:
        """Against a baseline, in the frames that ran within a bin of the speed that it learned."""
        line, since = self._line, self._since
        apart_hz = np.abs(self._speeds_hz.mean(axis=1) - speed_hz) + spread_hz
        there = ((apart_hz * line.order * line.revs < speed_hz) & line.in_view[:, SURROUND])[since]
        enough = there.mean() > 0.5 or self._presence[since][there].sum() >= LACKED
        return bool(enough and row_medians(self._power[since][there]) > GROWTH * usual_depth**2)

    def _is_new(self) -> bool:
        """Neither a faint old line and a few lucky frames, nor one that moved in from next door."""
        line, since = self._line, self._since
        own = np.minimum(cusum.frame_evidence(line.own[since]), self._log_a / LEAST_FRAMES)
        paid = (own @ line.in_view[since, SURROUND]).max() >= self._log_a - cusum.NEARLY
        stood = self._around[:, : line.start][:, ::-1].cumsum(axis=1).max(axis=1, initial=0)
        # What is in the next bin now may be this line's own flank, so it excuses nothing.
        gone = (DISTANCE == 1) | (self._around[:, since].sum(axis=1) < 0)
        return bool(paid and stood[gone].max() < LACKED)

    def _evidence(self, ratios: Real, noise: Real | float = 1.0) -> Real:
        """Each frame's, for the line against noise."""
        expected = self._line.depth**2 / self._line.floor / 2  # halved, as lines vary with load
        evidence = cusum.OVERLAP_WEIGHT * cusum.line_log_ratios(ratios / noise, expected / noise)
        counted: Real = (evidence / self._log_a).clip(-1 / LEAST_FRAMES, 1 / LEAST_FRAMES)
        return counted

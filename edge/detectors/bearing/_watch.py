"""The evidence for one fault of one bearing: its CUSUM, and the line that it has accepted.

The CUSUM only says that a bin stands over its floor. To be a bearing's, the line there must have
a bearing's shape, have no other explanation, and be proved not to be fixed in hertz.
"""

from collections import deque
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.detectors.base import Setup
from edge.detectors.bearing import cusum
from edge.detectors.bearing._learned import Learned, Usual
from edge.detectors.bearing._lines import FAR_WEAKER, LEAST_FRAMES, History, Line
from edge.detectors.bearing._proof import GROWTH, Proof
from edge.detectors.bearing._windows import SURROUND, Explained, Window, is_offspring
from edge.detectors.bearing._words import NAME, Found, cusum_plot, finding, measure, suspicion
from edge.dsp.signals import Frame, Real
from edge.findings import Judgement, Plot

LEAST_DEPTH = 2e-4  # below this a line is not worth a visit, however clean the signal
CEILING = 1.5  # of the threshold, so that a line that has gone is soon forgotten
PATIENCE = 8  # a line that was turned down is looked at again when it is 1 / this older
FOLD = 0.65  # the demodulator's band round the fundamental, as a share of its frequency
INSIDE = slice(SURROUND, -SURROUND)


class Watch:
    def __init__(
        self, setup: Setup, window: Window, rivals: list[Window], explained: Explained, log_a: float
    ) -> None:
        """`rivals` are all the windows on the same shaft, this one among them."""
        self.window = window
        self.bins = slice(window.low - SURROUND, window.high + SURROUND)
        self._machine = setup.machine
        self._rivals, self._explained, self._log_a = rivals, explained, log_a
        self._learned = Learned(setup, window)
        orders, lobe = np.arange(window.low, window.high) / window.revs, cusum.LOBE / window.revs
        self._taken = np.array(
            [explained.is_whole(o, lobe) or explained.is_mechanical(o, lobe) for o in orders]
        )
        self.forget()

    def forget(self) -> None:
        shape = 2, self.window.high - self.window.low
        self.found: Found | None = None
        self.blind = ""  # why the latest frame could not show the fault
        self.strongest = 0.0  # the largest power in the window, in the latest frame
        self._history = History(shape[1] + 2 * SURROUND, self.window.revs)
        self._log_c = np.zeros((len(cusum.SCALES), *shape))
        self._excess, self._floor = np.zeros(shape), np.zeros(shape)  # over the last few frames
        self._turned_down = np.zeros(shape, dtype=bool)  # bins that hold a healthy line
        self._wait = np.zeros(shape)  # frames until each is looked at again
        self._suspect: tuple[Line, tuple[int, int]] | None = None
        self._kind: int | None = None  # of the last line found
        self._scores: deque[tuple[float, float]] = deque(maxlen=200)

    def take(
        self, frame: Frame, power: Real, floor: Real, log_ratios: Real, hidden: NDArray[np.bool_]
    ) -> None:
        """The last axis of each array covers `self.bins`."""
        self._frame = frame
        self._learned.offer(frame, power)
        self._history.add(power, floor, frame.speeds_hz, hidden)
        power, floor, hidden = power[:2, INSIDE], floor[:2, INSIDE], hidden[INSIDE]
        self.strongest = float(power.max())
        share = 1 / min(len(self._history), PATIENCE)
        self._excess += share * ((power - floor) * ~hidden - self._excess)
        self._floor += share * (floor - self._floor)

        # A hidden bin gives no evidence; but if it is empty, no fault is being missed there.
        evidence = np.minimum(log_ratios[..., INSIDE], self._log_a / LEAST_FRAMES)
        covered = hidden & (power > cusum.SCALES[1] * floor)
        self.blind = self._obstacle(covered, floor)
        if self.found and self.blind:
            return
        stepped = cusum.step(self._log_c, evidence * ~hidden)
        self._log_c = np.minimum(stepped, CEILING * self._log_a)
        self._wait -= 1
        self._turned_down &= self._log_c.max(axis=0) > 0
        if found := self.found:
            at = found.kind, found.index
            found.follow(float(power[at] - floor[at]), float(floor[at]))
            # The scale that suits the line is the quickest to notice that it has gone.
            if self._log_c[np.searchsorted(cusum.SCALES[1:], found.over_floor), *at] <= 0:
                self.found = None
                self._log_c[:] = 0

    def close(self) -> None:
        """A recording has ended. If it was too short for the CUSUM, each frame counts in full."""
        if 0 < len(self._history) <= LEAST_FRAMES:
            power, floor = self._history.read(INSIDE)
            in_view = ~np.array(self._history.hidden)[:, np.newaxis, INSIDE]
            log_ratios = (cusum.floor_log_ratios(power[:, :2] / floor[:, :2]) * in_view).sum(axis=1)
            weight = cusum.OVERLAP_WEIGHT if len(self._history) > 1 else 1.0
            self._log_c = np.clip(weight * log_ratios, self._log_c, CEILING * self._log_a)
            self._wait[:] = 0

    def judge(self, time_s: float, others: list[Found]) -> Judgement | None:
        """`others` are the lines already accepted on this shaft."""
        if self.blind or not self._history:
            return None
        if not self.found and cusum.log_sum(self._log_c) >= self._log_a:
            self._look_at_crossings(others)
        healthy = self._turned_down | self._taken
        if found := self.found:
            score = max(cusum.score(self._log_c, self._log_a), 1.0)
            score *= max(found.depth / found.first_depth, 1.0)
            judgement = finding(self.window, self._rivals, found, time_s, score)
            self._kind = found.kind
        else:
            score = min(cusum.score(self._log_c * ~healthy, self._log_a), 0.99)
            judgement = Judgement(*self.window.subject, NAME, time_s, score)
            if self._suspect and self._turned_down[self._suspect[1]]:
                judgement = suspicion(self.window, self._suspect[0], time_s, score)
                healthy[self._suspect[1]] = False
        self._scores.append((time_s, score))
        depth = float((self._excess * ~healthy).max().clip(0)) ** 0.5
        size = measure(self.found, depth, self._smallest())
        plain = size.value > size.smallest and not (found or judgement.suspicion)
        if plain and len(self._history) <= LEAST_FRAMES:
            return None  # too soon to know what this line is
        return replace(judgement, measure=size, since_s=self._frame.start_s)

    def plot(self) -> Plot:
        return cusum_plot(self._scores)

    def snapshot(self) -> dict[str, Any]:
        return {
            "log_c": self._log_c.round(1).tolist(),
            "found": asdict(self.found) if self.found else None,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._log_c = np.array(snapshot["log_c"], dtype=np.float64).reshape(self._log_c.shape)
        self.found = Found(**snapshot["found"]) if snapshot["found"] else None

    def _obstacle(self, covered: NDArray[np.bool_], floor: Real) -> str:
        found = self.found
        if found and found.depth**2 < floor[found.kind, found.index] / 2:
            return "the current is too noisy now to show the line that was found"
        if covered[found.kind, found.index] if found else covered.any(axis=0).mean() > 0.5:
            return "a line of the supply or the slip lies on the bearing's at this speed"
        return ""

    def _smallest(self) -> float:
        """A line as strong as the noise is found in the end; in few frames it must be stronger."""
        floors = self._floor.mean(axis=1)
        floor = floors.min() if self._kind is None else floors[self._kind]
        return max(float(floor * (1 + self._log_a / len(self._history))) ** 0.5, LEAST_DEPTH)

    def _look_at_crossings(self, others: list[Found]) -> None:
        best, cleared = self._log_c.max(axis=0), self._machine.speed_from != "stated"
        crossed = (best >= min(self._log_a - cusum.NEARLY, best.max())) & (self._wait <= 0)
        for kind, index in sorted(np.argwhere(crossed).tolist(), key=lambda at: -best[*at]):
            bin_ = self.window.low + index
            line = Line(self._history, SURROUND + index, bin_, kind, cleared)
            usual = self._learned.usual(self._frame, kind, bin_)
            if self._has_the_shape(line) and not self._is_explained(line, usual, others):
                if because := self._proof(line, usual):
                    depth = line.depth
                    self.found = Found(
                        index, kind, line.order, depth, depth, line.over_floor, because
                    )
                    return
                if not self._explained.is_whole(line.order, line.error):
                    self._suspect = line, (kind, index)
            self._turned_down[kind, max(index - 1, 0) : index + 2] = True
            self._wait[kind, index] = line.frames // PATIENCE
            # Fresh evidence must bring it back.
            own = self._log_c[:, kind, index]
            np.minimum(own, self._log_a - cusum.NEARLY, out=own)

    def _has_the_shape(self, line: Line) -> bool:
        # In one current, a lower sideband can fold through zero back onto the fundamental.
        offset = line.order * self._frame.speed_hz / self._frame.fundamental_hz
        folded = self._frame.phases == 1 and abs(offset - 2) < FOLD
        sided = line.above if folded else line.two_sided
        return line.sharp and sided and line.depth >= LEAST_DEPTH

    def _is_explained(self, line: Line, usual: Usual | None, others: list[Found]) -> bool:
        """By the catalogue, the baseline, another fault's window or a fault already found."""
        learned = usual and usual.depth**2 > line.depth**2 * max(
            0.5, 1 / FAR_WEAKER / line.over_floor
        )
        nearest = min(self._rivals, key=lambda rival: abs(line.order / rival.order - 1))
        claimed = any(
            abs(line.order - other.order) * line.revs < 2 * cusum.LOBE
            or (
                other.depth**2 > GROWTH * line.depth**2
                and is_offspring(line.order, other.order, line.revs)
            )
            for other in others
        )
        mechanical = self._explained.is_mechanical(line.order, line.error)
        return bool(mechanical or learned or claimed or nearest is not self.window)

    def _proof(self, line: Line, usual: Usual | None) -> str:
        machine, proof = self._machine, Proof(line, self._log_a)
        whole = self._explained.is_whole(line.order, line.error)
        if whole and machine.speed_from == "stated":
            return ""
        if usual and not whole and proof.grew(*usual):
            return "grew"
        because = proof.not_fixed(has_slip=machine.grid_tied)
        # A shaft's harmonics keep their orders too, as do the lines of a gearbox not described.
        gears_unknown = machine.gear_ratio != 1 and not machine.gears
        if because and (whole or (gears_unknown and because != "arrived")):
            return "arrived" if proof.came_from_nothing() else ""
        return because

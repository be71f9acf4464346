"""The evidence for one fault of one bearing: its CUSUM, and the line that it has accepted."""

from collections import deque
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.detectors.bearing import cusum
from edge.detectors.bearing._learned import Learned
from edge.detectors.bearing._lines import LEAST_FRAMES, History, Line
from edge.detectors.bearing._rules import LEAST_DEPTH, Rules
from edge.detectors.bearing._windows import SURROUND, Window
from edge.detectors.bearing._words import NAME, Found, cusum_plot, finding, measure, suspicion
from edge.dsp.signals import Frame, Real
from edge.findings import Judgement, Plot

CEILING = 1.5  # of the threshold, so that a line that has gone is soon forgotten
PATIENCE = 8  # a line that was turned down is looked at again when it is 1 / this older
INSIDE = slice(SURROUND, -SURROUND)


class Watch:
    def __init__(self, window: Window, rules: Rules, learned: Learned) -> None:
        self.window = window
        self.bins = slice(window.low - SURROUND, window.high + SURROUND)
        self._rules, self._learned, self._log_a = rules, learned, rules.log_a
        explained = rules.explained
        orders, lobe = np.arange(window.low, window.high) / window.revs, cusum.LOBE / window.revs
        # Where the drivetrain's own lines lie, which say nothing of the bearing's health.
        self._taken = np.array(
            [explained.is_whole(o, lobe) or bool(explained.mechanical(o, lobe)) for o in orders]
        )
        self.weak = ""
        if rules.machine.speed_from == "stated" and self._taken.mean() > 0.25:
            self.weak = (
                "with a stated speed, a shaft's or a gear's line could be taken for this "
                "fault's, which may then be missed; a speed channel tells them apart"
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
            judgement = finding(self.window, self._rules.windows, found, time_s, score)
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
        if size.value > size.smallest and not (found or judgement.suspicion):
            if len(self._history) <= LEAST_FRAMES:
                return None  # too soon to know what this line is
            # It is only passing through: a line this deep that stayed would be looked at.
            size = replace(size, value=size.smallest)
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
        rules, best = self._rules, self._log_c.max(axis=0)
        cleared = rules.machine.speed_from != "stated"
        crossed = (best >= min(self._log_a - cusum.NEARLY, best.max())) & (self._wait <= 0)
        for kind, index in sorted(np.argwhere(crossed).tolist(), key=lambda at: -best[*at]):
            bin_ = self.window.low + index
            line = Line(self._history, SURROUND + index, bin_, kind, cleared)
            whole = rules.explained.is_whole(line.order, line.error)
            reach = rules.explained.reach(line.order) * whole
            usual = self._learned.usual(self._frame, kind, bin_, reach)
            because, suspect = rules.weigh(line, self._frame, self.window, usual, others)
            if because:
                depth = line.depth
                self.found = Found(index, kind, line.order, depth, depth, line.over_floor, because)
                return
            if suspect:
                self._suspect = line, (kind, index)
            self._turned_down[kind, max(index - 1, 0) : index + 2] = True
            # A faint line's shape is uncertain, so it gets its next chance sooner.
            self._wait[kind, index] = min(line.frames // PATIENCE, line.over_floor**2)
            # Fresh evidence must bring it back.
            own = self._log_c[:, kind, index]
            np.minimum(own, self._log_a - cusum.NEARLY, out=own)

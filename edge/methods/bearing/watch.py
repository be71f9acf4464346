"""One fault of one bearing: the line that has been accepted for it, and the judgement."""

from collections import deque
from dataclasses import asdict
from typing import Any

import numpy as np

from edge.dsp.signals import Frame
from edge.findings import Judgement, Plot
from edge.methods.bearing import cusum
from edge.methods.bearing.evidence import FILLED, Evidence, Reading
from edge.methods.bearing.learned import Learned
from edge.methods.bearing.lines import LEAST_FRAMES, Line
from edge.methods.bearing.rules import LEAST_DEPTH, Rules
from edge.methods.bearing.words import NAME, Found, cusum_plot, finding, measure, suspicion

PATIENCE = 8  # a line that was turned down is looked at again when it is 1 / this older


class Watch:
    def __init__(self, number: int, evidence: Evidence, rules: Rules, learned: Learned) -> None:
        """`number` is its window's place among those of the shaft."""
        self._number, self.window = number, rules.windows[number]
        self.columns = evidence.columns[number]
        self._evidence, self._rules, self._learned = evidence, rules, learned
        self._candidates = evidence.log_c[..., self.columns].size
        self.weak = ""
        if rules.machine.speed_from == "stated" and evidence.taken[self.columns].mean() > 0.25:
            self.weak = (
                "with a stated speed, a shaft's or a gear's line could be taken for this "
                "fault's, which may then be missed; a speed channel tells them apart"
            )
        self.forget()

    def forget(self) -> None:
        self._evidence.forget(self.columns)
        self.found: Found | None = None
        self._due: dict[tuple[int, int], float] = {}  # by kind and column: a frame's number
        self._suspect: tuple[tuple[int, int], float, float] | None = None  # where, order, depth
        self._kind: int | None = None  # of the last line found
        self._scores: deque[tuple[float, float]] = deque(maxlen=200)

    @property
    def blind(self) -> str:
        """Why the latest frame could not show the fault."""
        evidence, found = self._evidence, self.found
        if found and found.depth**2 < evidence.floor[self._place(found)] / 2:
            return "the current is too noisy now to show the line that was found"
        if evidence.covered[self._place(found)] if found else evidence.mostly_covered[self._number]:
            return "a line of the supply or the slip lies on the bearing's at this speed"
        return ""

    def examine(self, frame: Frame, others: list[Found]) -> None:
        """Put the bins that have crossed to the rules. `others` are the shaft's accepted lines."""
        evidence, first = self._evidence, self.columns.start
        now, nearly = evidence.history.count, evidence.log_a - cusum.NEARLY
        best = evidence.log_c[..., self.columns].max(axis=0)
        crossed = np.argwhere(best >= min(nearly, best.max())).tolist()
        for kind, index in sorted(crossed, key=lambda at: -best[*at]):
            column = first + index
            if self._due.get((kind, column), 0) > now:
                continue
            line = Line(evidence.history, column, kind, self._rules.machine.speed_from != "stated")
            because, suspect = self._rules.weigh(line, frame, self.window, self._learned, others)
            if because:
                depth = line.depth
                self.found = Found(index, kind, line.order, depth, depth, line.over_floor, because)
                return
            if suspect:
                self._suspect = (kind, column), line.order, line.depth
            evidence.turned_down[kind, column - 1 : column + 2] = True
            # A faint line's shape is uncertain, so it gets its next chance sooner.
            self._due[kind, column] = now + min(line.frames // PATIENCE, line.over_floor**2)
            # Fresh evidence must bring it back.
            evidence.log_c[:, kind, column] = evidence.log_c[:, kind, column].clip(max=nearly)

    def follow(self) -> None:
        """Take the latest frame's word on the line that was found."""
        if (found := self.found) and not self.blind:
            evidence, at = self._evidence, self._place(found)
            found.follow(float(evidence.power[at] - evidence.floor[at]), float(evidence.floor[at]))
            # The middle gain is quicker to notice that it has gone, but would lose a faint one.
            if evidence.log_c[int(found.over_floor > FILLED), *at] <= 0:
                self.found = None
                evidence.log_c[..., self.columns] = 0

    def judge(
        self, reading: Reading, since_s: float, time_s: float, rest_s: float
    ) -> Judgement | None:
        if self.blind:
            return None
        evidence, found, suspect = self._evidence, self.found, self._suspect
        depth, smallest = max(reading.excess, 0.0) ** 0.5, self._smallest(reading)
        score = min(cusum.score(reading.total, self._candidates, evidence.log_a), 0.99)
        score = min(score, (depth / LEAST_DEPTH) ** 2)  # a clean signal is full of fainter lines
        suspect = suspect if suspect and evidence.turned_down[suspect[0]] else None
        if found:
            total = np.exp(evidence.log_c[..., self.columns]).sum()
            score = max(cusum.score(total, self._candidates, evidence.log_a), 1.0)
            score *= max(found.depth / found.first_depth, 1.0)
            self._kind = found.kind
        elif suspect:
            depth = max(float(evidence.recent_excess[suspect[0]]), depth**2) ** 0.5
        elif depth > smallest:
            if evidence.history.count <= LEAST_FRAMES:
                return None  # too soon to know what this line is
            depth = smallest  # only passing through: a line this deep that stayed is examined
        self._scores.append((time_s, score))
        size = measure(found, depth, smallest)
        plain = Judgement(
            *self.window.subject, NAME, time_s, score, measure=size, since_s=since_s, rest_s=rest_s
        )
        if found:
            return finding(plain, self.window, self._rules.windows, found)
        return suspicion(plain, self.window, *suspect[1:]) if suspect else plain

    def plot(self) -> Plot:
        return cusum_plot(self._scores)

    def snapshot(self) -> dict[str, Any]:
        return {
            "log_c": self._evidence.log_c[..., self.columns].round(1).tolist(),
            "found": asdict(self.found) if self.found else None,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        log_c = self._evidence.log_c[..., self.columns]
        log_c[:] = np.array(snapshot["log_c"], dtype=np.float64).reshape(log_c.shape)
        self.found = Found(**snapshot["found"]) if snapshot["found"] else None

    def _place(self, found: Found) -> tuple[int, int]:
        return found.kind, self.columns.start + found.index

    def _smallest(self, reading: Reading) -> float:
        """A line as strong as the noise is found in the end; in few frames it must be stronger."""
        floors = reading.amplitude_floor, reading.phase_floor
        floor = min(floors) if self._kind is None else floors[self._kind]
        power = floor * (1 + self._evidence.log_a / len(self._evidence.history))
        return max(float(power**0.5), LEAST_DEPTH)

"""The evidence for one fault of one bearing: its CUSUM, and the line that it has accepted."""

from collections import deque
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from edge.baseline.spec import Normal, Point, Spec, current_setup
from edge.detectors.base import Setup
from edge.detectors.bearing import cusum
from edge.detectors.bearing._lines import LEAST_FRAMES, History, Inspection, Line
from edge.detectors.bearing._windows import (
    FRAME_REVS,
    PARTS,
    SURROUND,
    Window,
    gear_orders,
    is_offspring,
)
from edge.detectors.bearing._words import ALARM_DEPTH, NAME, Found, cusum_plot, finding, suspicion
from edge.dsp.signals import Frame, Real
from edge.findings import Judgement, Measure, Plot

LEAST_DEPTH = 2e-4  # below this a line is not worth a visit, however clean the signal
BASELINE_GROWTH = 10.0  # in power
_EXCUSED_FRAMES = 60
_YOUNG_FRAMES = 16
_LONGEST_REST = 100  # frames
_PLAIN_LINE = 4.0  # power over the floor at which one look settles what a line is


class Watch:
    def __init__(self, setup: Setup, window: Window, rivals: list[Window], log_a: float) -> None:
        """`rivals` are all the windows on the same shaft, this one among them."""
        self.window = window
        self.bins = slice(window.low - SURROUND, window.high + SURROUND)
        self.found: Found | None = None
        self.strongest = 0.0  # the largest power in the window, in the latest frame
        self._machine = setup.machine
        self._rivals, self._log_a = rivals, log_a
        self._gear_orders = gear_orders(setup.machine, window.shaft)
        count = window.high - window.low
        self._history = History(count + 2 * SURROUND)
        self._log_c = np.zeros((len(cusum.SCALES), 2, count))
        self._excused = np.zeros((2, count))  # until which frame a healthy line is left unscored
        beside_harmonic = (np.arange(window.low, window.high) + 1) % FRAME_REVS <= 2
        self._excused[:, beside_harmonic] = np.inf
        self._resting = np.zeros((2, count))  # and until which it gathers no evidence
        self._frames = 0
        self._since_s = self._noise = 0.0
        self._scores: deque[tuple[float, float]] = deque(maxlen=200)
        self._suspect: tuple[Line, int] | None = None  # and until which frame
        self._normal: Normal | None = None
        self._lower_hidden = False
        self._baseline = setup.baselines.get(
            Spec(
                f"{NAME} {window.subject.component} {PARTS[window.subject.fault]}",
                size=2 * (count + 2 * SURROUND) + 1,  # both depths in each bin, then the speed
                faults=(window.subject.fault,),
                depends_on=(*current_setup(setup.machine), window.shaft.ratio, window.low),
                parts=(window.subject.component,),
            )
        )

    def take(self, frame: Frame, power: Real, floor: Real, log_ratios: Real, lines: Real) -> None:
        """The last axis of each array covers `self.bins`; `lines` are the electrical orders."""
        self._history.add(power, floor, frame.speeds_hz, lines)
        self.strongest = float(power[:2, SURROUND:-SURROUND].max())
        self._since_s = frame.start_s
        self._noise = float(floor[:2, SURROUND:-SURROUND].mean(axis=1).min()) ** 0.5
        # In one current, a lower sideband can fold through zero back onto the fundamental.
        offset = self.window.order * frame.speed_hz / frame.fundamental_hz
        self._lower_hidden = frame.phases == 1 and 1.35 < offset < 2.65
        point = Point(60 * frame.speed_hz / frame.shaft.ratio, frame.amplitude_a)
        self._normal = self._baseline.at(point)
        self._baseline.offer(point, np.append(np.sqrt(power[:2]), frame.speed_hz))

        found = self.found
        if found and found.depth**2 < floor[found.kind, SURROUND + found.index] / 2:
            return  # too noisy now to see the line, which is no sign that it has gone
        evidence = np.minimum(log_ratios[..., SURROUND:-SURROUND], self._log_a / LEAST_FRAMES)
        self._frames += 1
        ceiling = (self._resting < self._frames) * (1.5 * self._log_a)
        self._log_c = np.minimum(cusum.step(self._log_c, evidence), ceiling)
        if found:
            at = found.kind, SURROUND + found.index
            found.follow(float(power[at] - floor[at]), float(floor[at]))
            # The scale that suits the line is the quickest to notice that it has gone.
            scale = int(np.searchsorted(cusum.SCALES[1:], found.over_floor))
            if self._log_c[scale, found.kind, found.index] <= 0:
                self.found = None
                self._log_c[:] = 0

    def close(self) -> None:
        """A recording has ended. If it was too short for the CUSUM, each frame counts in full."""
        if len(self._history) <= LEAST_FRAMES:
            power, floor = self._history.read(slice(SURROUND, -SURROUND))
            log_ratios = cusum.floor_log_ratios(power[:, :2] / floor[:, :2]).sum(axis=1)
            weight = cusum.OVERLAP_WEIGHT if len(self._history) > 1 else 1.0
            self._log_c = np.maximum(self._log_c, weight * log_ratios).clip(max=1.5 * self._log_a)

    def judge(self, time_s: float, others: list[Found]) -> Judgement:
        """`others` are the lines already accepted on this shaft."""
        judgement = self._judgement(time_s, others)
        depth = self.found.depth if self.found else self._noise
        smallest = max(2 * self._noise, LEAST_DEPTH)
        measure = Measure("depth_percent", 100 * depth, 100 * smallest, 100 * ALARM_DEPTH)
        return replace(judgement, measure=measure, since_s=self._since_s)

    def forget(self) -> None:
        self.found = None
        self._log_c[:] = 0

    def _judgement(self, time_s: float, others: list[Found]) -> Judgement:
        log_sum = cusum.log_sum(self._log_c)
        if not self.found and log_sum >= self._log_a:
            self._inspect_crossings(others)
        if self.found:
            growth = self.found.depth / self.found.first_depth
            self._scores.append((time_s, max(log_sum / self._log_a, 1.0) * max(growth, 1.0)))
            return finding(self.window, self._rivals, self.found, *self._scores[-1])
        unexplained = np.where(self._excused > self._frames, -9.0, self._log_c)
        self._scores.append((time_s, min(cusum.score(unexplained, self._log_a), 0.99)))
        if self._suspect and self._frames < self._suspect[1]:
            return suspicion(self.window, self._suspect[0], *self._scores[-1])
        return Judgement(*self.window.subject, NAME, *self._scores[-1])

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

    def _inspect_crossings(self, others: list[Found]) -> None:
        best = self._log_c.max(axis=0)
        crossed = np.argwhere(best >= min(self._log_a - 2, best.max()))
        cleared = self._machine.speed_from != "stated"
        for kind, index in sorted(crossed.tolist(), key=lambda at: -best[at[0], at[1]]):
            bin_ = self.window.low + index
            look = Inspection(self._history, SURROUND + index, bin_, kind, cleared)
            line = look.line
            open_question = False
            if self._is_plausible(look, others) and not self._in_baseline(line, kind, index):
                if because := self._proof(look, kind, index):
                    self.found = Found(
                        index, kind, line.order, line.depth, line.depth, line.over_floor, because
                    )
                    return
                if open_question := not self._is_shaft_harmonic(line):
                    self._suspect = line, self._frames + _EXCUSED_FRAMES
            self._put_off(line, (kind, index), open_question)

    def _put_off(self, line: Line, at: tuple[int, int], open_question: bool) -> None:
        """A young line is looked at again with each frame; an old one after some more."""
        if line.frames > _YOUNG_FRAMES:
            setback = max(self._log_a - 2 - 3 * line.over_floor, 0.0)
            self._log_c[:, *at] = np.minimum(self._log_c[:, *at], setback)
            if line.over_floor > _PLAIN_LINE:
                longest = _YOUNG_FRAMES // 2 if open_question else _LONGEST_REST
                self._resting[at] = self._frames + min(line.frames // 2, longest)
        self._excused[at] = max(
            self._excused[at], max(self._resting[at], self._frames) + _EXCUSED_FRAMES
        )

    def _is_plausible(self, look: Inspection, others: list[Found]) -> bool:
        line = look.line
        sided = line.above if self._lower_hidden else line.two_sided
        if not (line.sharp and sided and line.depth >= LEAST_DEPTH):
            return False
        nearest = min(self._rivals, key=lambda rival: abs(line.order / rival.order - 1))
        claimed = any(
            abs(line.order - other.order) < 2.5 / FRAME_REVS
            or (other.depth > 3 * line.depth and is_offspring(line.order, other.order))
            for other in others
        )
        geared = np.abs(self._gear_orders - line.order).min(initial=1.0) < self._error(line)
        return nearest is self.window and not (claimed or geared or look.under_electrical_line())

    def _error(self, line: Line) -> float:
        """How far from its order a line that is locked to a shaft may be measured."""
        error = min(0.15 + 1.5 / (line.over_floor * line.frames) ** 0.5, 0.6) / FRAME_REVS
        if self._machine.speed_from == "stated":
            error += line.order * (self._machine.speed_tolerance + 0.002)
        return float(error)

    def _is_shaft_harmonic(self, line: Line) -> bool:
        return abs(line.order - round(line.order)) < self._error(line)

    def _proof(self, look: Inspection, kind: int, index: int) -> str:
        machine = self._machine
        if self._is_shaft_harmonic(look.line):
            new = machine.speed_from != "stated" and look.came_from_nothing()
            return "arrived" if new and look.proof(self._log_a, has_slip=machine.grid_tied) else ""
        if self._has_grown(look, kind, index):
            return "grew"
        proof = look.proof(self._log_a, has_slip=machine.grid_tied)
        # The mesh lines of a gearbox that is not described keep their orders too.
        if proof == "keeps its order" and machine.gear_ratio != 1 and not machine.gears:
            return "arrived" if look.came_from_nothing() else ""
        return proof

    def _usual_depth(self, kind: int, index: int) -> float | None:
        """The baseline's level at and beside a bin."""
        if not self._normal:
            return None
        column = SURROUND + index
        usual = np.hypot(self._normal.mean, self._normal.spread)[:-1].reshape(2, -1)
        return float(usual[kind, column - 1 : column + 2].max())

    def _in_baseline(self, line: Line, kind: int, index: int) -> bool:
        usual = self._usual_depth(kind, index)
        noise = line.depth**2 / line.over_floor
        return usual is not None and usual**2 > max(line.depth**2 / 2, 4 * noise)

    def _has_grown(self, look: Inspection, kind: int, index: int) -> bool:
        """Growth alone is proof only at the very speed learned, since fixed lines move with it."""
        usual = self._usual_depth(kind, index)
        if usual is None or not self._normal:
            return False
        depth = look.depth_at(self._normal.mean[-1], self._normal.spread[-1])
        return bool(depth**2 > BASELINE_GROWTH * usual**2)

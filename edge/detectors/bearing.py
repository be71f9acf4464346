"""Bearing faults from the current: a summed CUSUM on bin power over its own noise floor."""

from collections import deque
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from edge.baseline.spec import Normal, Point, Spec, current_setup
from edge.detectors import cusum
from edge.detectors.base import Detector, Setup, UnavailableError
from edge.detectors.bearing_lines import AMPLITUDE, PHASE, History, Inspection, Line
from edge.detectors.bearing_published import PublishedBearingDetector
from edge.detectors.bearing_windows import (
    FRAME_REVS,
    PARTS,
    SURROUND,
    Window,
    electrical_orders,
    gear_orders,
    is_offspring,
    windows,
)
from edge.detectors.framed import Framed
from edge.dsp.signals import Frame, Hop, Real
from edge.findings import Judgement, Plot, Subject

NAME = "bearing_current"
LEAST_FRAMES = 3.5  # no frame may give more than this share of the threshold; a jolt touches three
LEAST_DEPTH = 2e-4  # below this a line is not worth a visit, however clean the signal
ALARM_DEPTH = 0.02
ALARM_GROWTH = 3.0  # times the depth first found, and at least ALARM_DEPTH / 4
BASELINE_GROWTH = 10.0  # in power
_EXCUSED_FRAMES = 40
_KINDS = {AMPLITUDE: "amplitude", PHASE: "phase"}


@dataclass
class Found:
    """A line that has been accepted as a bearing's."""

    index: int  # among the window's bins
    kind: int
    order: float
    first_depth: float
    depth: float
    over_floor: float
    because: str


class Watch:
    """The evidence for one fault of one bearing."""

    def __init__(self, setup: Setup, window: Window, rivals: list[Window], log_a: float) -> None:
        self.window = window
        self._setup, self._log_a = setup, log_a
        self._rivals = [rival for rival in rivals if rival.shaft == window.shaft]
        self._gear_orders = gear_orders(setup.machine, window.shaft)
        count = window.high - window.low
        self.bins = slice(window.low - SURROUND, window.high + SURROUND)
        self._history = History(count + 2 * SURROUND)
        self._log_c = np.zeros((len(cusum.SCALES), 2, count))
        self._excused = np.zeros((2, count))  # frames for which a standing line is left out
        self._scores: deque[tuple[float, float]] = deque(maxlen=200)
        self._suspect: Line | None = None
        self.found: Found | None = None
        self.strongest = 0.0  # the largest power in the window, in the latest frame
        self._normal: Normal | None = None
        self._speed_hz = 0.0
        depends_on = (*current_setup(setup.machine), window.shaft.ratio, window.low, window.high)
        self._baseline = setup.baselines.get(
            Spec(f"{NAME} {window.subject.component} {PARTS[window.subject.fault]}",
                 2 * (count + 2 * SURROUND) + 1, (window.subject.fault,), depends_on)
        )  # fmt: skip

    def take(self, frame: Frame, power: Real, floor: Real, log_ratios: Real, lines: Real) -> None:
        """`power` and `floor` cover `self.bins`; so does the last axis of `log_ratios`."""
        self._history.add(power, floor, frame.speeds_hz, lines)
        self.strongest = float(power[:2, SURROUND:-SURROUND].max())
        found = self.found
        if found and found.depth**2 < floor[found.kind, SURROUND + found.index] / 2:
            return  # too noisy now to see the line, which is no sign that it has gone
        log_c = cusum.step(self._log_c, log_ratios[..., SURROUND:-SURROUND])
        self._log_c = np.minimum(log_c, 1.5 * self._log_a)
        self._excused -= 1
        if found:
            column = SURROUND + found.index
            excess = float(power[found.kind, column] - floor[found.kind, column])
            seen = min(excess, 9 * found.depth**2)
            found.depth = (
                max(0.85 * found.depth**2 + 0.15 * seen, (found.first_depth / 9) ** 2) ** 0.5
            )
            if self._log_c[:, found.kind, found.index].max() < self._log_a / 3:
                self.found = None
        point = Point(60 * frame.speed_hz / frame.shaft.ratio, frame.amplitude_a)
        self._normal = self._baseline.at(point)
        self._speed_hz = frame.speed_hz
        values = np.append(np.sqrt(power[:2]), frame.speed_hz)
        self._baseline.offer(point, values)

    def close(self) -> None:
        """A recording has ended and can give no more frames, so each counts in full."""
        power, floor = self._history.read(slice(SURROUND, -SURROUND), frames=4)
        log_ratios = cusum.OVERLAP_WEIGHT * cusum.floor_log_ratios(power[:, :2] / floor[:, :2])
        if len(self._history) <= 4:
            self._log_c = np.maximum(self._log_c, log_ratios.sum(axis=1))

    def judge(self, time_s: float, others: list[Found]) -> Judgement:
        """`others` are the lines already accepted on this shaft."""
        if not self.found and cusum.log_sum(self._log_c) >= self._log_a:
            self._inspect_crossings(others)
        standing = self._excused > 0
        score = max(cusum.log_sum(np.where(standing, 0.0, self._log_c)), 0.0) / self._log_a
        if self.found:
            score = max(score, 1.0) * max(self.found.depth / self.found.first_depth, 1.0)
        self._scores.append((time_s, score if self.found else min(score, 0.99)))
        if self.found:
            return self._finding(self.found, time_s, score)
        if not standing.any():
            self._suspect = None
        message, evidence = "", {}
        if self._suspect:
            order = self._suspect.order
            evidence = {"order": round(order, 3), "depth_percent": 100 * self._suspect.depth}
            message = (
                f"A line at {order:.2f} × shaft speed lies where damage to the {self._part} would "
                "show, but it has neither been seen to arrive nor to follow the speed. Healthy "
                "machines have such lines; no action is needed unless it grows."
            )
        return Judgement(
            *self.window.subject,
            NAME,
            time_s,
            self._scores[-1][1],
            suspicion=bool(message),
            message=message,
            evidence=evidence,
        )

    def cusum_plot(self) -> Plot:
        times_s, scores = map(list, zip(*self._scores, strict=True))
        label = "Evidence over threshold"
        return Plot("Evidence (CUSUM)", "Signal time (s)", label, times_s, scores, threshold=1.0)

    def snapshot(self) -> dict[str, Any]:
        return {
            "log_c": self._log_c.round(1).tolist(),
            "found": asdict(self.found) if self.found else None,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._log_c = np.array(snapshot["log_c"], dtype=np.float64).reshape(self._log_c.shape)
        self.found = Found(**snapshot["found"]) if snapshot["found"] else None

    @property
    def _part(self) -> str:
        return f'{PARTS[self.window.subject.fault]} of bearing "{self.window.subject.component}"'

    def _inspect_crossings(self, others: list[Found]) -> None:
        best = self._log_c.max(axis=0)
        crossed = np.argwhere(best >= min(self._log_a - 2, best.max()))
        for kind, index in sorted(crossed.tolist(), key=lambda at: -best[at[0], at[1]]):
            look = Inspection(self._history, SURROUND + index, self.window.low + index, kind)
            line = look.line
            plausible = self._is_plausible(look, others)
            because = self._proof(look, kind, index) if plausible else ""
            if because:
                self.found = Found(
                    index, kind, line.order, line.depth, line.depth, line.over_floor, because
                )
                return
            if plausible and not self._in_baseline(line, kind, index):
                self._suspect = line
            # A young line is looked at again with each frame; an old one can wait.
            self._excused[kind, index] = _EXCUSED_FRAMES
            if line.frames > 12:
                self._log_c[:, kind, index] = 0

    def _is_plausible(self, look: Inspection, others: list[Found]) -> bool:
        line = look.line
        if not (line.sharp and line.two_sided and line.depth >= LEAST_DEPTH):
            return False
        nearest = min(self._rivals, key=lambda rival: abs(line.order / rival.order - 1))
        claimed = any(
            abs(line.order - other.order) < 2.5 / FRAME_REVS
            or (other.depth > 3 * line.depth and is_offspring(line.order, other.order))
            for other in others
        )
        return nearest is self.window and not claimed and not look.under_electrical_line()

    def _proof(self, look: Inspection, kind: int, index: int) -> str:
        line, machine = look.line, self._setup.machine
        if self._in_baseline(line, kind, index):
            return ""
        # How far a line that is locked to a shaft may seem from its order, when measured.
        error = (0.15 + 1.5 / (line.over_floor * line.frames) ** 0.5) / FRAME_REVS
        if machine.speed_from == "stated":
            error += line.order * (machine.speed_tolerance + 0.002)
        if np.abs(self._gear_orders - line.order).min(initial=1.0) < error:
            return ""
        if abs(line.order - round(line.order)) < error:
            measured = machine.speed_from != "stated"
            return look.proof(keeping_order_counts=False) if measured else ""
        if self._has_grown(line, kind, index):
            return "grew"
        proof = look.proof(keeping_order_counts=True)
        # The mesh lines of a gearbox that is not described keep their orders too.
        if proof == "keeps its order" and machine.gear_ratio != 1 and not machine.gears:
            return look.proof(keeping_order_counts=False)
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

    def _has_grown(self, line: Line, kind: int, index: int) -> bool:
        """Growth alone is proof only at the very speed learned, since fixed lines move with it."""
        usual = self._usual_depth(kind, index)
        if usual is None or not self._normal:
            return False
        apart_hz = abs(self._speed_hz - self._normal.mean[-1]) + self._normal.spread[-1]
        same_speed = apart_hz / self._speed_hz * line.order * FRAME_REVS < 1
        return bool(same_speed) and line.depth**2 > BASELINE_GROWTH * usual**2

    def _finding(self, found: Found, time_s: float, score: float) -> Judgement:
        grown = found.depth >= max(ALARM_GROWTH * found.first_depth, ALARM_DEPTH / 4)
        severe = grown or found.depth >= ALARM_DEPTH
        because = {
            "arrived": "was not there before",
            "grew": "has grown against the baseline",
            "keeps its order": "follows the shaft as the speed changes",
        }[found.because]
        alike = [
            f'the {PARTS[rival.subject.fault]} of "{rival.subject.component}"'
            for rival in self._rivals
            if rival is not self.window and rival.low <= found.order * FRAME_REVS < rival.high
        ]
        return Judgement(
            *self.window.subject,
            NAME,
            time_s,
            score,
            severity="alarm" if severe else "warning",
            message=f"Damage to the {self._part} is likely: a line at {found.order:.2f} × shaft "
            f"speed (expected {self.window.order:.2f}) modulates the current's {_KINDS[found.kind]} "
            f"by {100 * found.depth:.2f} % and {because}. "
            + (f"It could also be {' or '.join(alike)}. " if alike else "")
            + ("Inspect the bearing soon." if severe else "Inspect the bearing at the next visit."),
            evidence={
                "order": round(found.order, 3),
                "expected_order": round(self.window.order, 3),
                "modulation": _KINDS[found.kind],
                "depth_percent": 100 * found.depth,
                "over_noise_db": float(10 * np.log10(found.over_floor)),
                "proof": found.because,
            },
        )


class BearingDetector:
    def __init__(self, setup: Setup, sought: list[Window]) -> None:
        self._setup = setup
        self.subjects = [window.subject for window in sought]
        self.framings = [window.framing for window in sought]
        self._framed = Framed(self.framings)
        self._watches: dict[Subject, Watch] = {}
        self._log_a = {}
        candidates = 2 * len(cusum.SCALES) * sum(window.high - window.low for window in sought)
        for window in sought:
            hop_s = FRAME_REVS / 2 / (setup.machine.shaft_hz[1] * window.shaft.ratio)
            log_a = cusum.log_threshold(candidates, setup.false_alarms_per_s * hop_s)
            self._log_a[window.shaft] = log_a
            self._watches[window.subject] = Watch(setup, window, sought, log_a)
        self._mean_power: dict[object, Real] = {}

    @property
    def blind(self) -> str:
        return self._framed.blind

    def update(self, hop: Hop) -> list[Judgement]:
        judgements = []
        frames = self._framed.select(hop)
        for frame in frames:
            watches = [w for w in self._watches.values() if w.window.shaft == frame.shaft]
            self._take(frame, watches)
            judgements += self._judge(watches, hop.end_s)
        if hop.last and not self._setup.live:
            for shaft in self._mean_power:
                watches = [w for w in self._watches.values() if w.window.shaft == shaft]
                for watch in watches:
                    watch.close()
                judgements += self._judge(watches, hop.end_s)
        return judgements

    def plots(self, subject: Subject) -> list[Plot]:
        watch = self._watches[subject]
        kind = watch.found.kind if watch.found else AMPLITUDE
        power = self._mean_power[watch.window.shaft][kind, cusum.REACH :]
        marks = {
            PARTS[other.fault]: self._watches[other].window.order
            for other in self._watches
            if other.component == subject.component
        }
        spectrum = Plot(
            f"Modulation of the current's {_KINDS[kind]}",
            "Order (multiples of shaft speed)",
            "Depth (dB)",
            ((np.arange(len(power)) + cusum.REACH) / FRAME_REVS).tolist(),
            (10 * np.log10(power + 1e-20)).round(1).tolist(),
            marks=marks,
        )
        return [spectrum, watch.cusum_plot()]

    def snapshot(self) -> dict[str, Any]:
        return {"watches": [watch.snapshot() for watch in self._watches.values()]}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for watch, saved in zip(self._watches.values(), snapshot["watches"], strict=True):
            watch.restore(saved)

    def _take(self, frame: Frame, watches: list[Watch]) -> None:
        top = max(watch.bins.stop for watch in watches) + cusum.REACH
        a, p = frame.amplitude[:top], 1j * frame.phase[:top]
        spectra = np.stack([a, p, (a + p) / 2, (a - p) / 2])
        power = spectra.real**2 + spectra.imag**2
        floor = cusum.floor(power)
        mean = self._mean_power.get(frame.shaft, power[:2])
        self._mean_power[frame.shaft] = 0.75 * mean + 0.25 * power[:2]
        lines = electrical_orders(self._setup.machine, frame)
        cap = self._log_a[frame.shaft] / LEAST_FRAMES
        for watch in watches:
            own = power[:, watch.bins]
            under = floor[:, watch.bins.start - cusum.REACH : watch.bins.stop - cusum.REACH]
            log_ratios = cusum.OVERLAP_WEIGHT * cusum.floor_log_ratios(own[:2] / under[:2])
            watch.take(frame, own, under, np.minimum(log_ratios, cap), lines)

    def _judge(self, watches: list[Watch], time_s: float) -> list[Judgement]:
        # The strongest line first, so that its harmonics and sidebands are known as such.
        judged = {}
        for watch in sorted(watches, key=lambda watch: -watch.strongest):
            others = [other.found for other in watches if other.found and other is not watch]
            judged[watch] = watch.judge(time_s, others)
        return [judged[watch] for watch in watches]


def build(setup: Setup) -> Detector:
    machine = setup.machine
    if not machine.rows("current"):
        raise UnavailableError("needs a current channel")
    if not machine.bearings:
        raise UnavailableError("needs a [[bearing]]")
    if not machine.speed_from:
        raise UnavailableError("needs a speed channel, or one fixed speed_rpm")
    sought = windows(machine)
    top_hz = max(machine.sideband_hz(w.high / FRAME_REVS, w.shaft) for w in sought)
    if top_hz >= setup.rate_hz / 2:
        raise UnavailableError(f"needs a sample rate above {2 * top_hz:.0f} Hz")
    if setup.options.bearing_method == "published":
        return PublishedBearingDetector(setup, sought)
    return BearingDetector(setup, sought)

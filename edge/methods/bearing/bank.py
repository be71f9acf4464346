"""All the watches that share the frames of one shaft, and the work that they have in common."""

import math

import numpy as np

from edge.dsp.signals import Frame, Hop, Real
from edge.findings import Judgement, Plot, Subject
from edge.methods.base import Setup
from edge.methods.bearing import cusum
from edge.methods.bearing.evidence import Evidence
from edge.methods.bearing.learned import Learned, offer
from edge.methods.bearing.rules import Rules
from edge.methods.bearing.spectra import AMPLITUDE, RAW, powers
from edge.methods.bearing.watch import Watch
from edge.methods.bearing.windows import FRAME_REVS, PARTS, Explained, Window
from edge.methods.bearing.words import KINDS
from edge.methods.framed import Framed

_LEAST_FLOOR = 1e-12  # 120 dB under the fundamental: only arithmetic is cleaner
# A fast shaft gives a frame every two seconds, and each is searched. But to call its bearings sound
# costs as much again, so that is done only this often.
ROUTINE_S = 10.0
# In the service, where frames come sooner than this, only those that are reported on are made,
# until a score passes this. Three frames of a plain fault give more.
SAMPLED_UNDER_S, WAKING_SCORE = 3.0, 0.5


class Bank:
    def __init__(self, setup: Setup, windows: list[Window], candidates: int) -> None:
        """`candidates` counts those of every shaft, which share one false-alarm budget."""
        self._machine = machine = setup.machine
        self.shaft, self.revs = windows[0].shaft, windows[0].revs
        self.framings = [max(windows, key=lambda window: window.high).framing]
        self.framed = Framed(self.framings)
        self._explained = Explained(machine, self.shaft)
        between_s = self.revs / 2 / (machine.shaft_hz[1] * self.shaft.ratio)
        budget = setup.false_alarms_per_s * between_s
        log_a = cusum.log_threshold(cusum.RESTART * candidates, budget)
        self.evidence = Evidence(windows, self._explained, log_a)
        rules = Rules(machine, windows, self._explained, log_a)
        self._learning = [Learned(setup, window) for window in windows]
        self.watches = {
            window.subject: Watch(number, self.evidence, rules, self._learning[number])
            for number, window in enumerate(windows)
        }
        self._floor_bins = self.evidence.bins - cusum.REACH
        self._top = self.evidence.bins.max() + 1 + cusum.REACH
        self._rest_s = ROUTINE_S if between_s < ROUTINE_S else 0.0
        self._samples = setup.sparing and between_s < SAMPLED_UNDER_S
        self._reported_s = -math.inf
        self._due = True  # whether the latest frame is to be reported on, even if all is sound
        self._still_learning = True
        self._frame: Frame | None = None  # the latest
        self._mean_power: Real | None = None  # of recent frames, for the plot

    def take(self, frame: Frame) -> None:
        self._frame, bins = frame, self.evidence.bins
        found = [watch for watch in self.watches.values() if watch.found]
        self._due = bool(found) or not 0 <= frame.end_s - self._reported_s < self._rest_s
        power = powers(frame, self._machine, self._top)
        floor = np.maximum(cusum.floor(power[:RAW]).take(self._floor_bins, axis=1), _LEAST_FLOOR)
        mean = power[:2] if self._mean_power is None else self._mean_power
        self._mean_power = 0.75 * mean + 0.25 * power[:2]
        power = power.take(bins, axis=1)
        if self.revs == FRAME_REVS and (self._due or self._still_learning):
            self._still_learning = offer(frame, np.sqrt(power[:2]), self._learning)
        self.evidence.observe(power, floor, frame.speeds_hz, self._explained.hidden(frame, bins))
        self.evidence.accumulate(held=[watch.columns for watch in found if watch.blind])
        for watch in found:
            watch.follow()

    def close(self) -> None:
        """A recording has ended, and needs a last word on everything."""
        self.evidence.close()
        self._due = True

    def judge(self, time_s: float) -> list[Judgement]:
        if not (frame := self._frame):
            return []
        watches = list(self.watches.values())
        crossed = [watches[i] for i in self.evidence.crossed()]
        # The strongest line first, so that its harmonics and sidebands are known as such.
        for watch in sorted(
            crossed, key=lambda watch: -self.evidence.power[:, watch.columns].max()
        ):
            if not (watch.found or watch.blind):
                watch.examine(frame, [other.found for other in watches if other.found])
        if not (self._due or any(watch.found for watch in crossed)):
            return []
        self._reported_s = frame.end_s
        return [
            judgement
            for watch, reading in zip(watches, self.evidence.readings(), strict=True)
            if (judgement := watch.judge(reading, frame.start_s, time_s, self._rest_s))
        ]

    def rest(self, hop: Hop, said: list[Judgement]) -> None:
        """After a quiet report, leave out the signal before the next report's frame."""
        frame, allowed = self._frame, self._samples and hop.end_s >= hop.rests.barred_until_s
        quiet = all(j.score < WAKING_SCORE and not j.suspicion for j in said)
        if allowed and frame and said and quiet:
            hop.rests.take(self.framings[0], hop.end_s + ROUTINE_S - (frame.end_s - frame.start_s))
            self._reported_s = -math.inf

    def found(self, subject: Subject) -> bool:
        return subject in self.watches and self.watches[subject].found is not None

    def plots(self, subject: Subject) -> list[Plot]:
        if self._mean_power is None:
            return []
        watch = self.watches[subject]
        kind = watch.found.kind if watch.found else AMPLITUDE
        power = self._mean_power[kind, cusum.REACH :]
        own = [w.window for s, w in self.watches.items() if s.component == subject.component]
        spectrum = Plot(
            f"Modulation of the current's {KINDS[kind]}",
            "Order (multiples of shaft speed)",
            "Depth (dB)",
            ((np.arange(len(power)) + cusum.REACH) / self.revs).tolist(),
            (10 * np.log10(power + _LEAST_FLOOR)).round(1).tolist(),
            marks={PARTS[window.subject.fault]: window.order for window in own},
        )
        return [plot for plot in (spectrum, watch.plot()) if plot.x]

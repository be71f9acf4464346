"""Whether an accelerometer's signal is fit to judge, and whether it has suddenly changed."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge.dsp.signals import Hop
from edge.dsp.vibration.recorder import RecorderCheck
from edge.dsp.vibration.shared import roughness

Trouble = Literal["invalid", "silent", "saturated", "wrapped", "intermittent", "rhythmic"]

FEWEST_STEPS = 16  # of the converter, from the lowest sample to the highest
MOST_CLIPPED = 0.02  # bad damage may clip the tips of its impacts, and must still be named
# Vibration spends a third or more of its time in the middle half of its range. Counts that have
# lost their sign spend none there, and leap across it whenever they pass through zero.
FEWEST_LEAPS, LEAST_IN_MIDDLE, LEAST_AT_EACH_END = 10, 0.02, 0.1
MOST_FLAT = 0.1
FLAT_RUN = 32  # samples; a live signal never rests this long
SILENT_BELOW = 1 / 20  # of the usual level; no change of load makes a machine that much quieter
FEWEST_HOPS = 5  # to know the usual level by
USUAL_HOPS = 3600
# A change is held against the roughest of a minute's hops, which span a planet's or a blade's
# passing. The latest few are left out of that, so that a change may take some seconds.
RECENT_HOPS, LATEST_HOPS = 60, 4
# Over that hop's power and kurtosis. Steady noise moves them by about 1 % from hop to hop.
LOUDER, SHARPER = 1.5, 1.2
# Until its level while running is known, only this much is taken for a running machine's. Pumps
# and fans shake a standing one less.
SURELY_RUNNING_M_S2 = 0.5
UNCALIBRATED_SHARE = 0.75
CUT_OFF, CUT_OFF_HOPS = 0.1, 2  # a brake takes many seconds to make it ten times quieter

WORDS: dict[Trouble, str] = {
    "invalid": "gives values that are not numbers; check the recorder and its range",
    "silent": "is silent: the machine stands, or the sensor, its cable or its supply has failed",
    "saturated": "is saturated; choose a wider input range or a less sensitive sensor",
    "wrapped": "leaps between the ends of its range; check that its counts keep their sign",
    "intermittent": "cuts out; check its cable, connector and supply",
    "rhythmic": "has breaks at a fixed count of samples, which mimic impacts; check the recorder",
}


@dataclass
class UsualLevel:
    hops: int = 0
    log_level: float = 0.0  # of the median step between samples, over speed squared
    running_hops: int = 0
    running_step: float = 0.0  # the mean of that step while the machine runs
    cut_off: bool = False  # it fell silent from one second to the next, and has been so since


class Accelerometer:
    """One for each channel, shared by all who listen to it. Each hop is examined once."""

    def __init__(self, row: int) -> None:
        self.row = row
        self.usual = UsualLevel()
        self.recorder = RecorderCheck()
        self._trouble: Trouble | None = None
        self.hears_lines = False  # of shafts or meshes at a working speed; the level meter says
        self.knocks: dict[str, str] = {}  # strong but maybe harmless, in each shaft's latest map
        self.running_share = 0.0  # its level over that of the running machine, if it hears those
        self._step = 0.0
        self._latest: deque[tuple[float, float]] = deque(maxlen=CUT_OFF_HOPS)  # step, and share
        self._rougher = False
        self._troubled_s = self._roughened_s = -math.inf  # the ends of the hops last examined
        self._roughness: deque[tuple[float, float]] = deque(maxlen=RECENT_HOPS + LATEST_HOPS)

    def trouble(self, hop: Hop) -> Trouble | None:
        if hop.end_s == self._troubled_s:
            return self._trouble
        self._troubled_s = hop.end_s
        if not hop.quality[self.row].finite:
            self._trouble, self.running_share = "invalid", 0.0
        elif hop.first or hop.end_s - hop.start_s > 0.25:  # a scrap at the end tells nothing
            misshapen, step = _shape(hop, self.row)
            self._trouble = misshapen or self._faded(hop, step)
            self._hear_running(hop, step)
        if self._trouble in (None, "rhythmic") and hop.running is not False:
            self.recorder.add(hop, self.row)
            self._trouble = "rhythmic" if self.recorder.period else None
        else:
            self.recorder.drop()
        return self._trouble

    def learn_running(self) -> None:
        """The machine ran during the latest hop."""
        usual = self.usual
        if self.hears_lines and not (self._trouble or usual.cut_off):
            usual.running_hops = min(usual.running_hops + 1, USUAL_HOPS)
            usual.running_step += (self._step - usual.running_step) / usual.running_hops

    def is_rougher(self, hop: Hop) -> bool:
        """The change detector: than at any time in the last minute. Ask it of every hop."""
        if hop.end_s != self._roughened_s:
            self._roughened_s, self._rougher = hop.end_s, False
            if hop.rotation and not self.trouble(hop):
                power, kurtosis = now = roughness(hop, self.row)
                self._roughness.append(now)
                if before := list(self._roughness)[:-LATEST_HOPS]:
                    powers, kurtoses = zip(*before, strict=True)
                    self._rougher = power > LOUDER * max(powers) or kurtosis > SHARPER * max(
                        kurtoses
                    )
        return self._rougher

    def _hear_running(self, hop: Hop, step: float) -> None:
        usual, share = self.usual, 0.0
        if usual.running_hops >= FEWEST_HOPS:
            share = step / (usual.running_step or math.inf)
        elif hop.quality[self.row].rms >= SURELY_RUNNING_M_S2:
            share = UNCALIBRATED_SHARE
        if hop.first:
            self._latest.clear()
        fell = any(was > 0.5 and step < CUT_OFF * before for before, was in self._latest)
        usual.cut_off = fell or (usual.cut_off and share < CUT_OFF)
        self.running_share = share * (self.hears_lines and self._trouble in (None, "saturated"))
        self._step = step
        self._latest.append((step, self.running_share))

    def _faded(self, hop: Hop, step: float) -> Trouble | None:
        # The median step between samples takes no notice of a glitch, or of a bias that settles.
        if not (hop.rotation and step) or hop.running is False:
            return None
        level = math.log(step / hop.rotation.speed_hz**2)
        if self.usual.hops >= FEWEST_HOPS and level < self.usual.log_level + math.log(SILENT_BELOW):
            return "silent"
        # After the first hour it can only fall, or a repair would look like a dead sensor.
        if self.usual.hops < USUAL_HOPS or level < self.usual.log_level:
            self.usual.hops = min(self.usual.hops + 1, USUAL_HOPS)
            self.usual.log_level += (level - self.usual.log_level) / self.usual.hops
        return None


def _shape(hop: Hop, row: int) -> tuple[Trouble | None, float]:
    """What is wrong with a hop by itself, and the median step between its first samples."""
    quality, samples = hop.quality[row], hop.samples[row]
    if not quality.rms:
        return "silent", 0.0
    steps = np.abs(np.diff(samples[:1024]))
    steps.sort()
    step = float(steps[len(steps) // 2])
    if steps[-1] and quality.high - quality.low <= FEWEST_STEPS * steps[(steps > 0).argmax()]:
        return "silent", step
    at_rails = np.count_nonzero(samples == quality.low) + np.count_nonzero(samples == quality.high)
    span = quality.high - quality.low
    leaps = len(steps) > FEWEST_LEAPS and steps[-FEWEST_LEAPS] > 0.75 * span
    if leaps and at_rails < len(samples) / 2:  # a gross overload leaps too, from rail to rail
        low = np.mean(samples < quality.low + span / 4)
        high = np.mean(samples > quality.high - span / 4)
        if min(low, high) > LEAST_AT_EACH_END and 1 - low - high < LEAST_IN_MIDDLE:
            return "wrapped", step
    if at_rails > 2 + MOST_CLIPPED * len(samples):
        return "saturated", step
    runs = samples[: len(samples) // FLAT_RUN * FLAT_RUN].reshape(-1, FLAT_RUN)
    at_rest = runs[:, 0] == runs[:, -1]
    if np.count_nonzero(at_rest) <= MOST_FLAT * len(runs):
        return None, step
    flat = np.count_nonzero((runs[at_rest] == runs[at_rest, :1]).all(axis=1))
    return "intermittent" if flat > MOST_FLAT * len(runs) else None, step

"""Whether an accelerometer's signal is fit to judge."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from edge.dsp.signals import Hop, Real
from edge.dsp.spectra import hann
from edge.findings import Judgement
from edge.methods.vibration.heard import once

Trouble = Literal["invalid", "silent", "saturated", "intermittent"]

FEWEST_STEPS = 16  # of the converter, from the lowest sample to the highest
MOST_CLIPPED = 0.02  # bad damage may clip the tips of its impacts, and must still be named
MOST_FLAT = 0.1
FLAT_RUN = 32  # samples; a live signal never rests this long
SILENT_BELOW = 1 / 20  # of the usual level; no change of load makes a machine that much quieter
FEWEST_HOPS = 5  # to know the usual level by
USUAL_HOPS = 3600
HUM_SHARE = 0.5
SHAFT_SHARE = 0.005
SENSOR_S = 30.0
FAILED_SHARE = 1 / 3  # of that time, for a finding on the sensor

WORDS: dict[Trouble, str] = {
    "invalid": "gives values that are not numbers; check the recorder and its range",
    "silent": "is silent: the machine stands, or the sensor, its cable or its supply has failed",
    "saturated": "is saturated; choose a wider input range or a less sensitive sensor",
    "intermittent": "cuts out; check its cable, connector and supply",
}


@once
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
    if at_rails > 2 + MOST_CLIPPED * len(samples):
        return "saturated", step
    runs = samples[: len(samples) // FLAT_RUN * FLAT_RUN].reshape(-1, FLAT_RUN)
    at_rest = runs[:, 0] == runs[:, -1]
    if np.count_nonzero(at_rest) <= MOST_FLAT * len(runs):
        return None, step
    flat = np.count_nonzero((runs[at_rest] == runs[at_rest, :1]).all(axis=1))
    return "intermittent" if flat > MOST_FLAT * len(runs) else None, step


class SensorWatch:
    def __init__(self, row: int) -> None:
        self._row = row
        self._trouble: Trouble | None = None
        self._hops = 0
        self._usual = 0.0  # the logarithm of the level over speed squared

    def trouble(self, hop: Hop) -> Trouble | None:
        if not hop.quality[self._row].finite:
            self._trouble = "invalid"
        elif hop.first or hop.end_s - hop.start_s > 0.25:  # a scrap at the end tells nothing
            misshapen, step = _shape(hop, self._row)
            self._trouble = misshapen or self._faded(hop, step)
        return self._trouble

    def snapshot(self) -> list[float]:
        return [self._hops, self._usual]

    def restore(self, snapshot: list[float]) -> None:
        self._hops, self._usual = int(snapshot[0]), snapshot[1]

    def _faded(self, hop: Hop, step: float) -> Trouble | None:
        # The median step between samples takes no notice of a glitch, or of a bias that settles.
        if not (hop.rotation and step):
            return None
        level = math.log(step / hop.rotation.speed_hz**2)
        if self._hops >= FEWEST_HOPS and level < self._usual + math.log(SILENT_BELOW):
            return "silent"
        # After the first hour it can only fall, or a repair would look like a dead sensor.
        if self._hops < USUAL_HOPS or level < self._usual:
            self._hops = min(self._hops + 1, USUAL_HOPS)
            self._usual += (level - self._usual) / self._hops
        return None


class SensorJudge:
    """Makes a finding of trouble that lasts."""

    def __init__(self, channel: str, detector: str, shows_stops: bool) -> None:
        self._channel = channel
        self._detector = detector
        self._shows_stops = shows_stops
        self._examined_s = self._failed_s = self._since_s = 0.0
        self._failure: Trouble = "silent"
        self._judged = False

    def update(self, hop: Hop, trouble: Trouble | None, doubtful: bool) -> list[Judgement]:
        """`doubtful`: the signal is well formed, but may be only noise."""
        turning = hop.running or (self._shows_stops and hop.rotation is not None)
        # A standing machine's signal is quiet, and rests on the converter's steps.
        unsure = trouble in ("silent", "intermittent") or (self._shows_stops and not trouble)
        if turning or not unsure:
            if not self._examined_s:
                self._since_s = hop.start_s
            self._examined_s += hop.end_s - hop.start_s
            if trouble:
                self._failed_s += hop.end_s - hop.start_s
                self._failure = trouble
        least_s = (1e-9 if self._judged else 0.5) if hop.last else SENSOR_S
        if self._examined_s < least_s:
            return []
        share = self._failed_s / self._examined_s
        scrap = self._judged and self._examined_s < SENSOR_S
        self._examined_s, self._failed_s, self._judged = 0.0, 0.0, True
        sound = Judgement(
            "sensor", self._channel, self._detector, hop.end_s, 0.0, since_s=self._since_s
        )
        if share < FAILED_SHARE or scrap:
            return [] if share or doubtful else [sound]
        words = WORDS[self._failure]
        if self._failure == "silent":
            words = "is silent while the shaft turns; check the sensor, its cable and its supply"
        message, seen = f"{self._channel} {words}.", {"problem": self._failure}
        return [replace(sound, score=1.0, severity="warning", message=message, evidence=seen)]


def is_hum(samples: Real, rate_hz: float, mains_hz: tuple[float, ...], shaft_hz: float) -> bool:
    """Whether most of the power lies at harmonics of the mains, and none at the shaft's speed."""
    power = np.abs(np.fft.rfft((samples - samples.mean()) * hann(len(samples)))) ** 2

    def share(tones_hz: Real) -> float:
        middles = np.rint(tones_hz * len(samples) / rate_hz).astype(np.intp)
        bins = np.add.outer(middles, (-1, 0, 1)).ravel()
        return float(power[bins[(bins > 0) & (bins < len(power))]].sum() / (power.sum() + 1e-100))

    humming = any(share(hz * np.arange(1.0, 21.0)) > HUM_SHARE for hz in mains_hz)
    return humming and share(np.array([shaft_hz])) < SHAFT_SHARE

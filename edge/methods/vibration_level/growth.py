"""Notices that a sensor's levels have grown beyond what was learned at this operating point.

The bands are fixed, whatever the site evaluates. They stop at 10 kHz, because above that a
sensor hears its own mounting, and sound bearings gain 17 dB there while they run in.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.baseline.spec import Leeway, Normal, Point, Spec
from edge.dsp.signals import Real
from edge.dsp.vibration.levels import Spectrum
from edge.faults import LEVEL
from edge.findings import Plot, Subject, Symptom, rounded
from edge.methods.base import Persistence, Setup
from edge.options import ACCELERATION, VELOCITY


class Indicator(NamedTuple):
    label: str
    unit: str
    top_hz: float
    speed_power: float  # the steepest law by which a sound machine's value follows its speed
    load_power: float


TOP_HZ = 10_000.0
NOISE_BANDS_HZ = ((10, 300), (300, 1000), (1000, 2500), (2500, 5000), (5000, TOP_HZ))
# Mesh forces follow the torque. Rolling noise hardly does, so between the tones there is little
# load to allow for.
INDICATORS = (
    Indicator("RMS acceleration", " m/s²", TOP_HZ, 2, 1),
    Indicator("RMS velocity", " mm/s", 1000, 2, 1),
    *(
        Indicator(f"noise from {low:g} to {high:g} Hz", " m/s²", high, 2, 0.5)
        for low, high in NOISE_BANDS_HZ
    ),
    Indicator("kurtosis", "", math.inf, 0, 0),
)
_TOPS_HZ, _SPEED_POWERS, _LOAD_POWERS = np.array([i[2:] for i in INDICATORS]).T
_NOISE = _LOAD_POWERS == 0.5
FEATURES = 1  # raise it when a change to the indicators makes old baselines wrong
ABSENT = 1e-15  # stands for a band that the sample rate does not reach

# Vibration standards step their zones by 2.5 times (8 dB), and their half steps by 1.6. No sound
# measured record grew by a whole step; docs/figures.md has the margins, rig by rig.
STEP = math.log(2.5)
HALF_STEP = STEP / 2
UNSURE = STEP / 8  # more, for a mean of one observation; it falls as the root of their number
FAR_QUIETER = 2 * STEP
FURTHEST_SPEED = math.log(2)  # from a learned point that is to speak for another
# Growth must last for most of two minutes, which outlasts yawing and braking.
PERSISTENCE = Persistence(in_a_row=12, spare=3)
DOUBTFUL_SCORE = 0.6
HISTORY = 60  # steps kept for the plot


@dataclass(frozen=True)
class Comparison:
    """One step against the baseline. All but the scores are logarithms, by indicator."""

    time_s: float
    point: Point
    values: Real
    usual: Real
    limits: Real  # infinite for what cannot be compared
    own: bool  # learned at this operating point; otherwise only gross growth shows

    @property
    def scores(self) -> Real:
        return np.maximum(self.values - self.usual, 0) / (self.limits - self.usual)

    @property
    def score(self) -> float:
        return float(self.scores.max())

    @property
    def alarm_share(self) -> float:
        """An alarm is a whole step over the warning. Kurtosis falls again as damage spreads."""
        return math.exp((self.values - self.limits)[:-1].max() - STEP)

    @property
    def excess(self) -> dict[str, float]:
        """Of the two RMS values, those that have passed their limits: what has been added."""
        added = np.sqrt(np.maximum(np.exp(2 * self.values[:2]) - np.exp(2 * self.usual[:2]), 0))
        pairs = zip((ACCELERATION, VELOCITY), added.tolist(), self.scores[:2], strict=True)
        return {name: size for name, size, score in pairs if score >= 1}

    def symptoms(self, subject: Subject) -> tuple[Symptom, ...]:
        rows = zip(INDICATORS, np.exp(self.values).tolist(), self.scores.tolist(), strict=True)
        return tuple(
            Symptom(subject, one.label, size, score, subject.component) for one, size, score in rows
        )

    @property
    def tones_only(self) -> bool:
        """Imbalance and misalignment raise tones, and leave the noise between them alone."""
        return bool(self.scores[2:].max() < 1)

    @property
    def far_quieter(self) -> bool:
        compared = _NOISE & np.isfinite(self.limits) & (self.values > math.log(ABSENT))
        # With the speed unknown, what was learned may all be from the fastest running.
        known = self.own and bool(self.point.speed_rpm) and bool(compared.any())
        return known and bool(((self.usual - self.values)[compared] > FAR_QUIETER).all())


def indicators(spectrum: Spectrum, kurtoses: Real) -> Real:
    """Their logarithms, and last that of the highest frequency sampled."""
    squares = [
        spectrum.mean_square((10, TOP_HZ)),
        spectrum.mean_square((10, 1000), velocity=True),
        *(spectrum.noise_mean_square(band) for band in NOISE_BANDS_HZ),
    ]
    # Sound bearings click now and then, as dirt passes. Damage shows in most blocks.
    kurtosis = np.sort(kurtoses)[(len(kurtoses) - 1) // 2]
    logs: Real = np.log(np.maximum([*np.sqrt(squares), kurtosis, spectrum.hz[-1]], ABSENT))
    return logs


class Growth:
    def __init__(self, setup: Setup, channel: str, parts: tuple[str, ...]) -> None:
        low_rpm, high_rpm = setup.machine.speed_rpm
        self._speed_range = math.log(high_rpm / low_rpm)
        self._channel = channel
        self.baseline = setup.baselines.get(
            Spec(
                f"vibration_level {channel}",
                len(INDICATORS) + 1,
                (LEVEL,),
                (FEATURES,),  # levels are in physical units, so the channel's scale is not here
                enough=12,
                speed_radius=0.1,
                load_radius=0.3,
                tolerance=(*[1.5 * HALF_STEP] * len(INDICATORS), 10.0),
                parts=(channel, *parts),
                sensors=(channel,),
                # A mounting changes the high bands most.
                sisters=Leeway(1, tuple(HALF_STEP * (1 + (_TOPS_HZ > 2500) / 2)), features=-1),
            )
        )
        self.latest: Comparison | None = None  # None if the latest step had no baseline
        self._history: deque[Comparison] = deque(maxlen=HISTORY)

    def compare(self, time_s: float, point: Point, features: Real) -> None:
        self.latest = None
        own = self.baseline.at(point)
        if normal := own or self._nearest(point):
            lost = _is_lost(point, normal)
            usual, limits = self._limits(normal, normal.point if lost else point, features[-1])
            if lost:  # faster running than any that was learned is louder too
                limits = limits + STEP
            elif not own:  # a tone may have met a resonance, but a broad band cannot have
                limits = np.where(_NOISE, limits + HALF_STEP, np.inf)
            self.latest = Comparison(time_s, point, features[:-1], usual, limits, bool(own))
            self._history.append(self.latest)

    def offer(self, point: Point, features: Real, doubtful: bool) -> None:
        grown = bool(self.latest and self.latest.score > DOUBTFUL_SCORE)
        self.baseline.offer(point, features, doubtful=doubtful or grown)

    def evidence(self) -> dict[str, object]:
        seen, worst = self._worst()
        return {
            "indicator": INDICATORS[worst].label,
            "value": _short(seen.values[worst]),
            "usual": _short(seen.usual[worst]),
            "limit": _short(seen.limits[worst]),
            "growth": _short(seen.values[worst] - seen.usual[worst]),
        }

    def sentence(self) -> str:
        seen, worst = self._worst()
        label, unit = INDICATORS[worst][:2]
        value, usual = math.exp(seen.values[worst]), math.exp(seen.usual[worst])
        return (
            f"The {label} at {self._channel} is {value:.3g}{unit}, {value / usual:.1f} times what "
            f"is usual at {seen.point}."
        )

    def plots(self) -> list[Plot]:
        if not self._history:
            return []
        seen, worst = self._worst()
        return [
            Plot(
                f"{self._channel}: {INDICATORS[worst].label}",
                "Time (s)",
                "Times the usual value",
                [step.time_s for step in self._history],
                [_short(step.values[worst] - step.usual[worst]) for step in self._history],
                threshold=_short(seen.limits[worst] - seen.usual[worst]),
            )
        ]

    def _worst(self) -> tuple[Comparison, int]:
        seen = self._history[-1]
        return seen, int(np.where(np.isfinite(seen.limits), seen.scores, -1).argmax())

    def _limits(self, normal: Normal, point: Point, top: float) -> tuple[Real, Real]:
        faster = max(_log_ratio(point.speed_rpm, normal.point.speed_rpm), 0)
        heavier = max(_log_ratio(point.load_a, normal.point.load_a), 0)
        shift = faster * _SPEED_POWERS + heavier * _LOAD_POWERS
        usual, spread, high = normal.mean[:-1], normal.spread[:-1], normal.high[:-1]
        # What is not measured may have been at its lowest throughout the learning. From no load
        # to full load, the measured gearbox gains 3 dB in all.
        unseen = _SPEED_POWERS * (0 if point.speed_rpm else self._speed_range)
        unseen = unseen + (_LOAD_POWERS == 1) * (0 if point.load_a else HALF_STEP)
        step = STEP + UNSURE / math.sqrt(normal.count)
        limits = np.maximum(usual + np.maximum(unseen - spread, 0) + step, high + HALF_STEP)
        # A faster sample rate than the baseline's lets in more.
        wider = top > normal.high[-1] + 0.05
        unlearned = (high <= math.log(2 * ABSENT)) | (wider & (np.log(_TOPS_HZ) > normal.high[-1]))
        return usual + shift, np.where(unlearned, np.inf, limits + shift)

    def _nearest(self, point: Point) -> Normal | None:
        def distance(normal: Normal) -> float:
            speed = abs(_log_ratio(point.speed_rpm, normal.point.speed_rpm))
            alike = [bool(a) for a in point] == [bool(b) for b in normal.point]
            if not alike or speed > FURTHEST_SPEED:
                return math.inf
            return 2 * speed + abs(_log_ratio(point.load_a, normal.point.load_a)) / 2

        nearest = min(self.baseline.normals(), key=distance, default=None)
        if nearest and distance(nearest) < math.inf:
            return nearest
        # With the speed or the load lost, the loudest running that was learned still bounds it.
        fuller = [normal for normal in self.baseline.normals() if _is_lost(point, normal)]
        return max(fuller, key=lambda normal: float(normal.mean[0]), default=None)


def _is_lost(point: Point, normal: Normal) -> bool:
    """Whether a speed or a load that was known in learning is not now."""
    return any(then and not now for then, now in zip(normal.point, point, strict=True))


def _log_ratio(a: float | None, b: float | None) -> float:
    return math.log(a / b) if a and b else 0.0


def _short(logarithm: float) -> float:
    return rounded(math.exp(min(logarithm, 100)))

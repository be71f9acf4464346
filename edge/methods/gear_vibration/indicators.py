"""The condition indicators in a wheel's average, each against its limit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from edge.baseline.spec import Point, Spec
from edge.dsp.signals import Real
from edge.dsp.spectra import median
from edge.dsp.vibration.mesh import HARMONICS, Wheel
from edge.dsp.vibration.tooth_profiles import Profile
from edge.findings import Measure
from edge.methods.base import Persistence, Setup
from edge.methods.gear_vibration.front_end import WheelReading

Kind = Literal["knock", "dent", "sidebands", "mesh"]

PERSISTENCE = Persistence(in_a_row=2, at_end=2)  # damage stays; a brake or a passing boat does not
# How many times louder than every other tooth a damaged one must be. On a measured healthy
# gearbox no tooth passes 1.8 times the rest, and those that come near it are among uneven ones.
CLEAR = 2.3
# Less will do where the others are alike: this ratio, and so many times their own spread.
STANDS_OUT, SPREADS = 1.7, 6.0
# The generator's shaft carries a coupling and a brake disc, which may knock a little when sound.
COUPLING_STANDS_OUT = 2.0
DENT_DEPTH = 0.3  # of the mesh tone; sound teeth differ by about a tenth
DENT_SIGMAS = 3.0  # on top of that, or noise would now and then lift a sound tooth over it
OVER_LEARNED = 1.3  # a tooth that stood out while the gearbox was sound must grow by this much
# The mesh of that gearbox doubles from no load to full, so more is needed where load is unknown.
MESH_GROWTH, MESH_GROWTH_AT_ANY_LOAD = 2.0, 3.0
SIDEBAND_GROWTH = 3.0  # of their share of the mesh tone, which that gearbox's load nearly doubles
LEAST_SIDEBANDS = 0.5  # of the mesh tone; less is a wheel's ordinary run-out
ALARM = 3.0  # times what makes a warning
BARE_SCORE = PERSISTENCE.suspicion  # the most for a bare knock that is not known to be new
DOUBTFUL_SCORE = 0.6
FEATURES = 1  # raise it when a change to the analysis makes old baselines wrong


@dataclass(frozen=True)
class Indicator:
    kind: Kind
    reading: WheelReading
    score: float
    measure: Measure
    profile: Profile | None = None
    band_hz: tuple[float, float] | None = None
    bare: bool = False  # a knock on the generator's shaft that leaves the mesh undisturbed


class Limits:
    """The limits for one stage at one sensor. What it learns is, in logarithms: the mesh's
    harmonics, the noise between them, and each wheel's knock, dent and sidebands.
    """

    def __init__(self, setup: Setup, row: int, wheels: Sequence[Wheel]) -> None:
        channel, stage = setup.machine.channels[row], wheels[0].stage
        self._setup, self._wheels = setup, [wheel.name for wheel in wheels]
        self._pacer = min(wheels, key=lambda wheel: wheel.teeth).name  # it is read most often
        # Growth is of lines, and which those are may change while the teeth are only heard.
        self._sees_growth = any(g.mesh_order for g in setup.machine.gears if g.name == stage)
        self._features: dict[str, list[float]] = {}
        self._scores: dict[str, float] = {}
        self.learned = False  # whether a baseline spoke for the latest reading
        self._unoffered: tuple[Point, list[float]] | None = None  # the latest levels of the mesh
        shape = [[wheel.teeth, wheel.planets, round(wheel.mesh_order, 6)] for wheel in wheels]
        self._baseline = setup.baselines.get(
            Spec(
                f"gear_vibration {channel.name} {stage}",
                HARMONICS + 1 + 3 * len(wheels),
                ("gear",),
                (FEATURES, float(channel.scale), shape),
                enough=6,
                tolerance=math.log(MESH_GROWTH),
                parts=(stage,),
                sensors=(channel.name,),
            )
        )

    def forget(self) -> None:
        self._features, self._scores = {}, {}

    def indicators(self, reading: WheelReading) -> list[Indicator]:
        """The clearest knock comes first."""
        wheel, average, mesh = reading.wheel, reading.average, mesh_m_s2(reading)
        normal = self._baseline.at(reading.point)
        self.learned = bool(normal)
        high = np.exp(normal.high) if normal else np.zeros(self._baseline.spec.size)
        own = HARMONICS + 1 + 3 * self._wheels.index(wheel.name)
        sidebands = high[own + 2]
        # A tooth that stands out does so at any speed, so every learned point speaks for it.
        anywhere = [np.exp(cell.high[own : own + 2]) for cell in self._baseline.normals()]
        indicators = list(self._local(reading, *np.max(anywhere or [np.zeros(2)], axis=0).tolist()))
        if (
            math.isclose(wheel.order, 1.0)
            and indicators[0].score > DOUBTFUL_SCORE
            and not disturbs(reading)
        ):
            most = math.inf if anywhere else BARE_SCORE
            indicators = [
                replace(indicator, score=min(indicator.score, most), bare=True)
                for indicator in indicators
            ]
        # Beside a faint mesh, the lines at a wheel's orders are mostly other parts'.
        if normal and self._sees_growth and average and mesh > reading.lock.noise_m_s2:
            share = max(SIDEBAND_GROWTH * sidebands, LEAST_SIDEBANDS)
            indicators.append(
                _grown("sidebands", reading, average.sidebands_m_s2, sidebands * mesh, share * mesh)
            )
        if normal and self._sees_growth and wheel.name == self._pacer:
            indicators.append(_wear(reading, high[:HARMONICS], high[HARMONICS]))

        # A bare knock that was there from the start is learned, so that its growth can be seen.
        self._scores[wheel.name] = max(
            (s.score for s in indicators if anywhere or not s.bare), default=0.0
        )
        self._features[wheel.name] = [
            max(profile.ratio for profile in reading.knocks.values()),
            average.dent.ratio if average else 1.0,
            # What too few turns leave unmeasured is taken to be large.
            max(average.sidebands_m_s2 / mesh, 0.01) if average else 1.0,
        ]
        if wheel.name == self._pacer:
            self._unoffered = reading.point, [*reading.lock.peaks_m_s2, reading.lock.noise_m_s2]
        if len(self._features) == len(self._wheels) and self._unoffered:
            point, levels = self._unoffered
            values = levels + [value for one in self._wheels for value in self._features[one]]
            doubtful = max(self._scores.values()) > DOUBTFUL_SCORE
            self._baseline.offer(point, np.log(values), doubtful=doubtful)
            self._unoffered = None
        return indicators

    def _local(
        self, reading: WheelReading, learned_knock: float, learned_dent: float
    ) -> Iterator[Indicator]:
        # Each of the averages in a row bears its part of the budget, and every place is a try.
        budget = min(self._setup.false_alarms_per_s * (reading.end_s - reading.since_s), 1.0)
        tries = reading.wheel.teeth * len(reading.knocks)
        needed = math.log(tries) - math.log(budget) / PERSISTENCE.in_a_row
        coupled = math.isclose(reading.wheel.order, 1.0)
        limit = max(COUPLING_STANDS_OUT if coupled else STANDS_OUT, OVER_LEARNED * learned_knock)
        knocks = [
            Indicator(
                "knock", reading, *_weigh("knock_m_s2", profile, limit, needed), profile, band_hz
            )
            for band_hz, profile in reading.knocks.items()
        ]
        yield from sorted(knocks, key=lambda indicator: -indicator.score)
        if reading.average:
            dent, noise = reading.average.dent, reading.average.noise_m_s2
            least = DENT_DEPTH * mesh_m_s2(reading) + DENT_SIGMAS * noise
            limit = max(STANDS_OUT, OVER_LEARNED * learned_dent)
            yield Indicator("dent", reading, *_weigh("dent_m_s2", dent, limit, needed, least), dent)


def disturbs(reading: WheelReading) -> bool:
    """Whether one tooth upsets this very mesh."""
    least = DENT_DEPTH / 2 * reading.lock.peaks_m_s2[0]
    return bool(reading.average and reading.average.own_m_s2 >= least)


def mesh_m_s2(reading: WheelReading) -> float:
    return float(np.linalg.norm(reading.lock.peaks_m_s2))


def _weigh(
    name: str, profile: Profile, least_ratio: float, nats: float, least_m_s2: float = 0.0
) -> tuple[float, Measure]:
    """A tooth must stand out from the others, be more than chance, and be large enough."""
    typical = min(median(profile.values), profile.rest)
    beyond_spread = min(typical + SPREADS * (profile.rest - typical), CLEAR * profile.rest)
    smallest = max(least_ratio * profile.rest, beyond_spread, least_m_s2)
    score = min((profile.peak - profile.rest) / (smallest - profile.rest), profile.nats / nats)
    # Ringing lifts the next teeth as the damage grows, so the alarm is set by the typical tooth.
    alarm = max(ALARM * CLEAR * typical, 2 * ALARM * least_m_s2, smallest)
    return max(score, 0.0), Measure(name, profile.peak, smallest, alarm, profile.rest)


def _grown(
    kind: Kind, reading: WheelReading, value: float, usual: float, limit: float
) -> Indicator:
    value, usual, limit = float(value), float(usual), float(limit)
    measure = Measure(f"{kind}_m_s2", value, limit, ALARM * limit, usual)
    return Indicator(kind, reading, max((value - usual) / (limit - usual), 0.0), measure)


def _wear(reading: WheelReading, learned_m_s2: Real, learned_noise_m_s2: float) -> Indicator:
    """Wear raises every harmonic; a mode of the housing lifts just the one that crosses it."""
    growth = median(reading.lock.peaks_m_s2 / learned_m_s2)
    value = mesh_m_s2(reading)
    limit = MESH_GROWTH if reading.point.load_a else MESH_GROWTH_AT_ANY_LOAD
    # Where the noise has grown with them, the mesh is not the cause.
    limit *= max(reading.lock.noise_m_s2 / learned_noise_m_s2, 1.0)
    return _grown("mesh", reading, value, value / growth, limit * value / growth)

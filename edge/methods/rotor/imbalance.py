"""Rotor imbalance: growth of the ripple that comes once a rotor revolution.

On a synchronous generator that is a ripple of speed. A grid-tied generator yields little to the
torque, so there it is mostly a ripple of current.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from edge.baseline.spec import Point, Spec, current_setup
from edge.catalogue import Running, electrical
from edge.dsp.current.ripple import Ripple, once_a_rev, order_spectrum
from edge.dsp.signals import Framing, Hop, Real
from edge.findings import Judgement, Measure, Plot, Severity, Subject
from edge.methods.base import Detector, Setup, Sight, UnavailableError
from edge.methods.rotor.revolutions import SHORTEST_REVS, Gatherer, Revolutions
from edge.methods.rotor.streak import Streak
from edge.methods.rotor.words import IMBALANCE, IMBALANCE_ADVICE

NAME = "imbalance"
SUBJECT = IMBALANCE

# Noise alone gives a Rayleigh amplitude, which is this far over its mean once in 1,000 records.
SIGMAS = 3.8
CLEAR_SIGMAS = 3.2  # the same for a line well over the noise, whose amplitude is nearly Gaussian
RAYLEIGH_SCATTER = 0.52  # of the mean
LEAST_RATIO = 1.5
ALARM_SCORE = 2.0
POOLING_RADIUS = 0.2  # speeds this near, as a log ratio, share their statistics
FARTHEST_RATIO = 2.0  # between a speed and the nearest one learned
STEADY_RATIO = 1.6  # between the highest and lowest speed in a window
LEAST_LOCK = 0.7
# A measured healthy four-pole generator swings its current's phase by 0.12 rad once a turn, which
# reads as 6 % of speed.
GROSS_SWING_RAD = 0.4
KNOCK_SHARE = 0.3
LEAST_GEARING = 1.5
PERIOD_S = 40.0  # from one window to the next, while all is quiet


@dataclass(frozen=True)
class Quantity:
    """Something that ripples, and the shares of it that matter."""

    name: str
    of: Callable[[Revolutions], Real]
    least_growth: float
    alarm: float
    gross: float  # beyond any healthy machine


SPEED = Quantity("speed", attrgetter("log_speed"), least_growth=0.0025, alarm=0.03, gross=0.05)
CURRENT = Quantity("current", attrgetter("log_current"), least_growth=0.005, alarm=0.06, gross=0.15)
QUANTITIES = SPEED, CURRENT


def build(setup: Setup) -> Detector:
    machine = setup.machine
    if not machine.rows("current"):
        raise UnavailableError("needs a current channel")
    if setup.options.imbalance_method == "published":
        from edge.methods.rotor.imbalance_published import PublishedImbalance

        return PublishedImbalance(setup)
    if not machine.speed_from:
        raise UnavailableError("needs a speed channel, or one fixed speed_rpm")
    if machine.grid_tied and machine.gear_ratio < LEAST_GEARING:
        raise UnavailableError("needs gear_ratio, to tell the rotor's turns from the generator's")
    return Imbalance(setup)


class Imbalance:
    subjects = (SUBJECT,)
    framings: tuple[Framing, ...] = ()

    def __init__(self, setup: Setup) -> None:
        self._machine = machine = setup.machine
        self._gross = [SPEED.gross, CURRENT.gross]
        if machine.speed_from == "current" and machine.pole_pairs:
            swing = GROSS_SWING_RAD / machine.pole_pairs / machine.gear_ratio
            self._gross[0] = max(SPEED.gross, swing)
        # A cage's slip is always about as slow as the rotor, but follows every gust, so that its
        # lines never keep their angle. A converter can hold one speed.
        held = machine.generator == "doubly-fed"
        self._slip_lines = electrical(machine).where(lambda line: held and line.slips)
        self._gatherer = Gatherer(setup)
        self._streak = Streak(setup, self._gatherer.window_s)
        self._baseline = setup.baselines.get(
            Spec(
                NAME,
                5,  # two ripples, their two errors, and the window's revolutions as a reciprocal
                (SUBJECT.fault,),
                (*current_setup(machine), 1, round(machine.gear_ratio, 6), machine.speed_from),
                enough=8,
                across_speed=True,
                across_load=True,
                speed_radius=0.1,
                load_radius=0.3,
                tolerance=CURRENT.least_growth,
                parts=(SUBJECT.component,),
            )
        )
        self._waiting = (
            f"needs {SHORTEST_REVS:g} to {self._gatherer.window_revs} turns of the rotor"
        )
        self._reason = self._waiting
        self._trouble = ""
        self._rest_until_s = 0.0
        self._speed_hz = machine.shaft_hz[0]
        self._phasors: deque[list[complex]] = deque(maxlen=self._streak.length)
        self._shown: tuple[Revolutions, Quantity, float] | None = None

    @property
    def blind(self) -> str:
        return self._trouble or self._reason

    def sight(self, subject: Subject) -> Sight:
        rotor_hz = self._speed_hz * self._machine.rotor.ratio
        return Sight(self._gatherer.window_revs / rotor_hz, self.blind)

    def forget(self, subject: Subject) -> None:
        self._streak.forget()
        self._gatherer.restart()
        self._phasors.clear()
        self._rest_until_s, self._reason = 0.0, self._waiting

    def update(self, hop: Hop) -> list[Judgement]:
        self._speed_hz = hop.rotation.speed_hz if hop.rotation else self._speed_hz
        self._trouble = "" if hop.track and hop.rotation else hop.trouble
        if hop.start_s < self._rest_until_s:
            return []
        window = self._gatherer.feed(hop)
        judgements = self._judge(window, hop.end_s) if window else []
        return judgements + self._streak.close(hop)

    def plots(self, subject: Subject) -> list[Plot]:
        if not self._shown:
            return []
        window, quantity, limit = self._shown
        orders = np.arange(0.3, 4.5, 0.025)
        percent = 100 * order_spectrum(window.revs, quantity.of(window), orders) / window.gain
        marks = {"imbalance": 1.0, "blade passing": float(self._machine.blades)}
        return [
            Plot(
                f"Ripple of the {quantity.name}",
                "Multiples of the rotor's speed",
                "Ripple (%)",
                orders.round(3).tolist(),
                percent.round(4).tolist(),
                marks={name: order for name, order in marks.items() if order < orders[-1]},
                threshold=round(100 * limit, 4),
            )
        ]

    def snapshot(self) -> dict[str, Any]:
        return self._streak.snapshot()

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._streak.restore(snapshot)

    def _judge(self, window: Revolutions, time_s: float) -> list[Judgement]:
        if not self._gatherer.follows:
            self._phasors.clear()
        speeds, outliers = np.sort(window.log_speed), len(window.revs) // 30
        if speeds[-1 - outliers] - speeds[outliers] > math.log(STEADY_RATIO):
            self._phasors.clear()
            self._reason = "the speed is changing too fast"
            return []
        ripples = self._ripples(window)
        self._phasors.append([ripple.phasor for ripple in ripples])
        sizes = np.array([abs(ripple.phasor) for ripple in ripples]) / window.gain
        errors = np.array([ripple.error for ripple in ripples])
        speed_rpm = 60 * window.rotor_hz / self._machine.rotor.ratio
        point = Point(speed_rpm, window.amplitude_a if self._machine.grid_tied else None)
        learned = self._limits(point, errors, window.span)
        gross = np.maximum(self._gross, 2 * SIGMAS * errors)
        usual, limits = learned or (None, gross)
        index = int((sizes / limits).argmax())
        score = float(sizes[index] / limits[index])
        self._baseline.offer(point, [*sizes, *errors, 1 / window.span], doubtful=score >= 1)
        if rest_s := self._streak.rest_s(score, time_s, PERIOD_S - window.span / window.rotor_hz):
            self._rest_until_s = time_s + rest_s
            self._gatherer.restart()
        if not learned and score < 1:
            far = self._baseline.at(point) and f"no baseline near {point}"
            self._reason = far or self._baseline.why_not(point)
            return []
        self._reason = ""
        self._shown = window, QUANTITIES[index], float(limits[index])
        before = None if usual is None else float(usual[index])
        judgement = self._judgement(time_s, score, float(sizes[index]), before)
        limit, percent = 100 * float(limits[index]), 100 * float(sizes[index])
        alarm = max(ALARM_SCORE * limit, 100 * QUANTITIES[index].alarm)
        measure = Measure("ripple_percent", percent, limit, alarm, before and 100 * before)
        judgement = replace(judgement, measure=measure, since_s=window.start_s, rest_s=rest_s)
        trusted = score < 1 or (
            self._locked(index)
            and not self._like_a_tooth(float(sizes[index]))
            and not self._under_slip_line(window)
        )
        return self._streak.add(judgement, trusted=trusted)

    def _ripples(self, window: Revolutions) -> tuple[Ripple, Ripple]:
        """Of speed and of current; zero for one that says nothing on this machine."""
        machine, nothing = self._machine, Ripple(0j, 0.0)
        current = once_a_rev(window.revs, window.log_current, machine.blades)
        if machine.speed_from == "stated":
            return nothing, current
        speed = once_a_rev(window.revs, window.log_speed, machine.blades)
        if machine.grid_tied:
            return speed, current
        # An uneven air gap can raise one sideband alone, which moves the current's phase by as
        # many radians as it moves its amplitude. That much of the speed ripple is not imbalance.
        assert machine.pole_pairs
        borrowed = abs(current.phasor) / machine.pole_pairs / machine.gear_ratio
        share = math.sqrt(max(0.0, 1 - (borrowed / (abs(speed.phasor) or 1)) ** 2))
        return Ripple(speed.phasor * share, speed.error), nothing

    def _limits(self, point: Point, errors: Real, revs: float) -> tuple[Real, Real] | None:
        """The usual ripples and their limits, from the operating points learned near this one."""
        nearest = self._baseline.at(point)
        if not (nearest and nearest.point.speed_rpm and point.speed_rpm):
            return None
        slower = nearest.point.speed_rpm / point.speed_rpm
        if not 1 / FARTHEST_RATIO < slower < FARTHEST_RATIO:
            return None
        normals = self._baseline.normals()
        places = np.log([[value or 1.0 for value in normal.point] for normal in normals])
        gaps = (places - np.log([value or 1.0 for value in nearest.point])) / POOLING_RADIUS
        weights = np.exp(-0.5 * (gaps**2).sum(axis=1)) * [normal.count for normal in normals]
        count = weights.sum()
        means = np.array([normal.mean for normal in normals])
        mean = weights @ means / count
        variances = np.array([normal.spread for normal in normals]) ** 2 + (means - mean) ** 2
        spread = np.sqrt(weights @ variances / count)
        usual, usual_error = mean[:2], mean[2:4]
        # Few records understate their own scatter, so the noise beside the line sets a floor.
        scatter = np.maximum(spread[:2], usual_error * (0.5 + 1 / count)) * (1 + 3 / count)
        # A rougher or shorter record than those learned needs more.
        rougher = errors**2 - (usual_error + 2 * spread[2:4]) ** 2
        shorter = usual_error**2 * (1 / (revs * mean[4]) - 1.5)
        noise = np.sqrt(scatter**2 + np.maximum(np.maximum(rougher, shorter), 0))
        least = np.maximum((LEAST_RATIO - 1) * usual, [q.least_growth for q in QUANTITIES])
        sigmas = np.interp(noise / (usual + 1e-9), (0.2, RAYLEIGH_SCATTER), (CLEAR_SIGMAS, SIGMAS))
        limits = usual + np.maximum(sigmas * noise, least)
        if not nearest.own:
            # The same torque ripples a slower shaft's speed, and a smaller current, by more.
            lighter = (nearest.point.load_a or 1.0) / (point.load_a or 1.0)
            limits *= np.maximum([slower**2, lighter], 1.2)
        return usual, limits

    def _locked(self, index: int) -> bool:
        """Imbalance keeps its angle on the rotor. A wave that happens to match its speed drifts."""
        phasors = [pair[index] for pair in self._phasors]
        known_angle = self._machine.speed_from != "stated"
        return not known_angle or abs(sum(phasors)) >= LEAST_LOCK * sum(map(abs, phasors))

    def _under_slip_line(self, window: Revolutions) -> bool:
        """Within a few rpm of synchronous speed, slip is as slow as the rotor."""
        rotor, spread = self._machine.rotor, float(window.log_speed.std())
        speed_hz, error = window.rotor_hz / rotor.ratio, self._machine.speed_tolerance
        if spread * self._machine.gear_ratio > 1:
            return False  # any such line sweeps by, and spends little of the window there
        running = Running(speed_hz * (1 - spread), speed_hz * (1 + spread), error)
        return bool(self._slip_lines.explain(1.0, rotor, running, reach=2 / window.span))

    def _like_a_tooth(self, size: float) -> bool:
        """A damaged tooth of a wheel on the rotor's shaft also comes once a turn, but as a knock,
        with a strong second order.
        """
        assert self._shown
        window, quantity, _ = self._shown
        gears = self._machine.gears
        if not (gears and 1 in gears[0].tooth_orders.values()) or self._machine.blades == 2:
            return False
        second = order_spectrum(window.revs, quantity.of(window), np.array([2.0]))
        return bool(second[0] > KNOCK_SHARE * size)

    def _judgement(
        self, time_s: float, score: float, size: float, usual: float | None
    ) -> Judgement:
        if score < 1:
            return Judgement(*SUBJECT, NAME, time_s, score)
        assert self._shown
        window, quantity, limit = self._shown
        alarming = score >= ALARM_SCORE and size >= quantity.alarm
        severity: Severity = "alarm" if alarming else "warning"
        before = "more than any healthy rotor" if usual is None else f"up from {usual:.2%}"
        return Judgement(
            *SUBJECT,
            NAME,
            time_s,
            score,
            severity,
            message=(
                f"The {quantity.name} ripples by {size:.2%} once a rotor turn "
                f"({window.rotor_hz:.3g} Hz), {before}. {IMBALANCE_ADVICE}"
            ),
            evidence={
                "order": 1.0,
                "frequency_hz": round(window.rotor_hz, 4),
                "quantity": quantity.name,
                "severity_percent": round(100 * size, 4),
                "baseline_percent": None if usual is None else round(100 * usual, 4),
                "limit_percent": round(100 * limit, 4),
                "revolutions": round(window.span, 1),
            },
        )

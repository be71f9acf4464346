"""Each accelerometer's levels, against the site's limits and against what was learned; and the
accelerometers' own health.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge.baseline.spec import Point
from edge.catalogue import Running
from edge.dsp.signals import Framing, Hop, Real
from edge.dsp.vibration.levels import SLOW_BELOW_HZ, Levels, SlowSignal, Spectrum
from edge.findings import RANK, Judgement, Measure, Plot, Subject
from edge.machine import FIXED_SPEED_SPREAD
from edge.methods.base import Setup, Sight, UnavailableError
from edge.methods.vibration import hearing, life
from edge.methods.vibration.gauges import STEP_S, Gauge, gauges
from edge.methods.vibration.growth import STEP, Growth, indicators
from edge.methods.vibration.heard import standard
from edge.methods.vibration.sensor import SENSOR_S, WORDS, SensorJudge, SensorWatch
from edge.options import ACCELERATION

NAME = "vibration_level"
SHORTEST_BLOCK_S = 0.1  # for kurtosis: over a thousand samples at the usual rates
NO_LIMIT = 1e30  # as a measure's `smallest`, where no level would be a finding
SUSPICION_SCORE = 0.75


def build(setup: Setup) -> "VibrationLevel":
    if not setup.machine.rows("vibration"):
        raise UnavailableError("needs a vibration channel")
    return VibrationLevel(setup)


class VibrationLevel:
    framings: Sequence[Framing] = ()

    def __init__(self, setup: Setup) -> None:
        machine = setup.machine
        self._meters = {
            machine.channels[r].name: _Meter(setup, r) for r in machine.rows("vibration")
        }
        self.subjects = [Subject(f, name) for name in self._meters for f in (NAME, "sensor")]
        notes = [hearing.unnamed_note(machine), *(m.weak for m in self._meters.values())]
        self.note = "; ".join(dict.fromkeys(filter(None, notes)))

    @property
    def blind(self) -> str:
        reasons = [meter.blind for meter in self._meters.values()]
        return reasons[0] if all(reasons) else ""

    def sight(self, subject: Subject) -> Sight:
        meter = self._meters[subject.component]
        if subject.fault == "sensor":
            return Sight(SENSOR_S, meter.deaf)
        return Sight(meter.usual_s, meter.blind, meter.weak)

    def forget(self, subject: Subject) -> None:
        meter = self._meters[subject.component]
        meter.forget_sensor() if subject.fault == "sensor" else meter.forget_levels()

    def update(self, hop: Hop) -> list[Judgement]:
        return [judgement for meter in self._meters.values() for judgement in meter.update(hop)]

    def plots(self, subject: Subject) -> list[Plot]:
        return self._meters[subject.component].plots() if subject.fault == NAME else []

    def snapshot(self) -> dict[str, Any]:
        return {n: [*m.watch.snapshot(), m.growth.standing] for n, m in self._meters.items()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name in self._meters.keys() & snapshot.keys():
            self._meters[name].watch.restore(snapshot[name])
            self._meters[name].growth.standing = [*snapshot[name], None][2]


class _Meter:
    """One sensor. It measures in steps of 10 s of running."""

    def __init__(self, setup: Setup, row: int) -> None:
        machine = self._machine = setup.machine
        self._setup = setup
        self._row = row
        self._channel = machine.channels[row]
        self._name = self._channel.name
        bearings = hearing.bearings_heard(machine, self._channel)
        self._hears = [*bearings, *hearing.gears_heard(machine, self._channel)]
        self._shows_stops = hearing.shows_stops(machine)
        self._mains_hz = hearing.mains_hz(machine)
        self._running_lines = hearing.running_lines(machine)
        # Two turns of the slowest bearing hold some impacts of any fault.
        slowest = min((b.shaft.ratio for b in machine.bearings if b.name in bearings), default=1)
        self._block_s = min(max(2 / (slowest * machine.shaft_hz[0]), SHORTEST_BLOCK_S), 1.0)
        self.forget_sensor()
        self.forget_levels()
        self.usual_s = max([STEP_S, *(3 / gauge.low_hz for gauge in self._limited)])
        self.weak = "; ".join(self._weaknesses())

    def forget_sensor(self) -> None:
        self.watch = SensorWatch(self._row)
        self._sensor = SensorJudge(self._name, NAME, self._shows_stops)
        self.deaf = ""  # why the signal says nothing of the machine
        self._lifeless = ""

    def forget_levels(self) -> None:
        options = self._setup.options.vibration
        self._gauges = gauges(options.bands_of(self._name), options.limits_of(self._name))
        self._limited = [
            gauge
            for gauge in self._gauges.values()
            if gauge.limit and not self._setup.rate_hz / 2 <= gauge.low_hz < math.inf
        ]
        lowest_hz = min(gauge.low_hz for gauge in self._gauges.values())
        self._slow = (
            SlowSignal(self._setup.rate_hz, lowest_hz) if lowest_hz < SLOW_BELOW_HZ else None
        )
        self.growth = Growth(self._setup, self._name, tuple(self._hears))
        self.blind = f"{self._name} has not been measured yet"
        self._measured = False
        self._since_s = 0.0
        self._start_step()

    def update(self, hop: Hop) -> list[Judgement]:
        trouble = self.watch.trouble(hop)
        # With no speed reference, the signal itself is all that tells of running.
        stopped = self._shows_stops and not hop.rotation and hop.running is False
        if self._slow and (trouble or stopped or hop.first):
            self._slow.reset()
        if not (trouble or stopped):
            self._gather(hop)
        due = self._levels.duration_s >= (0.01 if hop.last else 0.99 * STEP_S)
        if due:
            self._measure(hop)
        self.deaf = f"{self._name} {WORDS[trouble]}" if trouble else self._lifeless
        if stopped:
            self.blind = hop.trouble or "the shaft is not turning"
        elif trouble:
            self.blind = self.deaf
        said = self._sensor.update(hop, trouble, doubtful=bool(self._lifeless))
        if due or (hop.last and self._measured and not (trouble or stopped)):
            said.append(self._judge(hop))
        return said

    def plots(self) -> list[Plot]:
        return [gauge.plot(self._name) for gauge in self._limited] + self.growth.plots()

    def _weaknesses(self) -> list[str]:
        top_hz, words = self._setup.rate_hz / 2, []
        for gauge in self._gauges.values():
            edges = gauge.band and gauge.band.band_hz
            if gauge.limit and edges and edges[1] > top_hz:
                words.append(
                    f"the {gauge.label} at {self._name} is measured only below {top_hz:g} Hz; "
                    f"take {2.56 * edges[1]:.0f} samples a second"
                )
        if not self._machine.speed_from:
            words.append(
                "with no speed reference, levels must grow further to be noticed, until they "
                "have been learned over the whole speed range"
            )
        return words

    def _start_step(self) -> None:
        band_hz = self._setup.options.vibration.velocity_band_hz
        self._levels = Levels(self._setup.rate_hz, band_hz, self._block_s)
        self._points: list[tuple[float, float]] = []  # speed and load, or 0 where unknown

    def _gather(self, hop: Hop) -> None:
        if not self._points:
            self._since_s = hop.start_s
        self._levels.add(standard(hop, self._row), hop.quality[self._row].rms)
        if self._slow:
            self._slow.add(hop.samples[self._row], STEP_S)
        speed_rpm = 60 * hop.rotation.speed_hz if hop.rotation else 0.0
        self._points.append((speed_rpm, hop.track.amplitude_a if hop.track else 0.0))
        if not self._levels.duration_s:  # a scrap, too short to be measured
            self._points.clear()

    def _point(self) -> Point:
        """Each is known if it was for most of the step."""
        known = [[value for value in column if value] for column in zip(*self._points, strict=True)]
        return Point(*(sum(k) / len(k) if 2 * len(k) > len(self._points) else None for k in known))

    def _measure(self, hop: Hop) -> None:
        levels, point = self._levels, self._point()
        spectrum, values, (powers, kurtoses) = levels.spectrum(), levels.values(), levels.blocks()
        for name, gauge in self._gauges.items():
            banded = gauge.band and gauge.band.band_hz
            square = gauge.mean_square(spectrum, self._slow) if banded else values[name] ** 2
            gauge.add(hop.end_s, levels.duration_s, square)

        features = indicators(spectrum, kurtoses)
        self.growth.compare(hop.end_s, point, features)
        shaft_hz = point.speed_rpm and point.speed_rpm / 60
        mains_hz = life.foreign_mains(self._mains_hz, shaft_hz)
        tones_hz = life.tones_hz(spectrum, mains_hz)
        self._lifeless = self._why_lifeless(spectrum, tones_hz, powers)
        # Learned at a standstill, the levels of the next start would be a finding.
        # Nor is a step learned for which the machine's own speed reference was lost.
        told = bool(point.speed_rpm) if self._shows_stops else hop.running
        runs = self._hears_running(tones_hz) if told is None else told
        if not self._lifeless:
            self.growth.offer(point, features, doubtful=not runs)
        self.blind = self._lifeless or self._why_unjudged(hop, point, runs)
        self._measured = True
        self._start_step()

    def _why_lifeless(self, spectrum: Spectrum, tones_hz: Real, powers: Real) -> str:
        if self.growth.latest and self.growth.latest.far_quieter:
            return (
                f"{self._name} is far quieter than was learned: the machine stands, or the sensor "
                "has come off, or its scale has changed"
            )
        alive = len(tones_hz) or life.has_resonance(spectrum)
        if alive or life.swells(powers, spectrum, self._block_s):
            return ""
        return f"{self._name} {life.NOISE_ONLY}"

    def _hears_running(self, tones_hz: Real) -> bool:
        running = Running(*self._machine.shaft_hz, error=FIXED_SPEED_SPREAD)
        low, high = self._running_lines.hertz(running).T
        return bool(
            (np.searchsorted(tones_hz, high + 1) > np.searchsorted(tones_hz, low - 1)).any()
        )

    def _why_unjudged(self, hop: Hop, point: Point, runs: bool) -> str:
        if unmeasured := [gauge for gauge in self._limited if gauge.value is None]:
            return f"{self._name}: {unmeasured[0].needs}"
        if self._limited or (self.growth.latest and self.growth.latest.own):
            return ""
        if self._shows_stops and not runs:
            return hop.trouble or "the shaft's speed is not known"
        baseline = self.growth.baseline
        if baseline.learning and not (baseline.vouched or runs):
            return (
                f"{self._name} hears no shaft or mesh to show that the machine runs, so its levels "
                "are not learned; give healthy recordings to statorwatch learn"
            )
        return f"{self._name}: {baseline.why_not(point)}"

    def _judge(self, hop: Hop) -> Judgement:
        values = {name: g.value for name, g in self._gauges.items() if g.value is not None}
        seen: dict[str, Any] = {"trend": {q: float(f"{v:.4g}") for q, v in values.items()}}
        plain = Measure(ACCELERATION, values.get(ACCELERATION, 0.0), NO_LIMIT)
        blank = Judgement(
            NAME, self._name, NAME, hop.end_s, 0.0, measure=plain, since_s=self._since_s
        )
        by_limit = [self._by_limit(blank, g, hop) for g in self._limited if g.value is not None]
        grown = [self._by_growth(blank, hop)] if self.growth.latest else []
        # The site's own limit speaks first, where the two are equally grave.
        said = max(
            [*by_limit, *grown, blank],
            key=lambda j: (RANK[j.severity], "quantity" in j.evidence, j.score),
        )
        if by_limit and not said.severity:
            said = replace(said, measure=max(by_limit, key=lambda j: j.score).measure)
        breached = any(judgement.severity for judgement in by_limit)
        seen |= said.evidence | (
            {"hears": self._hears, "site_limit": breached} if said.severity else {}
        )
        if said.severity:
            return replace(said, evidence=seen)
        # An excess that has yet to last is no proof of health.
        fresh_excess = self.growth.latest and self.growth.latest.score >= 1
        if self.blind or said.score >= 1 or fresh_excess:
            seen["trend_only"] = True
        return replace(said, score=min(said.score, 0.99), evidence=seen)

    def _by_limit(self, blank: Judgement, gauge: Gauge, hop: Hop) -> Judgement:
        said = replace(blank, score=gauge.score, measure=gauge.measure())
        if not (severity := gauge.severity(hop.last, self._setup.live)):
            return said
        assert said.measure
        passed = said.measure.alarm if severity == "alarm" else said.measure.smallest
        seen = {"quantity": gauge.name, "value": float(f"{gauge.value:.4g}"), "limit": passed}
        message = gauge.sentence(self._name, severity)
        return replace(said, severity=severity, message=message, evidence=seen)

    def _by_growth(self, blank: Judgement, hop: Hop) -> Judgement:
        score, severity = self.growth.judge(ended=hop.last and not self._setup.live)
        latest, limit = self.growth.latest, self._gauges[ACCELERATION].limit
        assert latest
        assert blank.measure
        # The acceleration at which there would be a finding, if all of the spectrum grew alike.
        value, room = blank.measure.value, math.exp((latest.limits - latest.values)[:-1].min())
        smallest = min(value * room, NO_LIMIT)
        measure = Measure(
            ACCELERATION,
            value,
            smallest,
            (limit and limit.alarm) or smallest * math.exp(STEP),
            value * math.exp(latest.usual[0] - latest.values[0]),
        )
        said = replace(blank, score=score, severity=severity, measure=measure)
        if not severity and score < SUSPICION_SCORE:
            return said
        hears = hearing.in_words(self._machine, self._channel)
        advice = {
            None: "It is not yet enough to warn of.",
            "warning": "Check bearings, gears, lubrication and mountings at the next visit, and "
            "that the sensor is tight and its scale unchanged.",
            "alarm": "Inspect the drivetrain near it soon.",
        }[severity]
        words = [self.growth.sentence(), hears and f"This sensor hears {hears}.", advice]
        message = " ".join(filter(None, words))
        return replace(
            said, suspicion=not severity, message=message, evidence=self.growth.evidence()
        )

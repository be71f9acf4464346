"""Each accelerometer's levels, against the site's limits and against what was learned; and the
accelerometers' own health.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edge.baseline.spec import Point
from edge.catalogue import Catalogue, Running
from edge.dsp.signals import Hop, Real
from edge.dsp.vibration import life
from edge.dsp.vibration.accelerometer import SURELY_RUNNING_M_S2, WORDS, UsualLevel
from edge.dsp.vibration.levels import SLOW_BELOW_HZ, Levels, SlowSignal, Spectrum
from edge.dsp.vibration.shared import standard
from edge.faults import LEVEL, SENSOR, TONES
from edge.findings import NO_SPEED, Measure, Plot, Subject, rounded
from edge.machine import FIXED_SPEED_SPREAD
from edge.methods import impacts
from edge.methods.base import Method, Observation, Setup, Sight
from edge.methods.bearing_vibration import unnamed_note
from edge.methods.vibration_level.gauges import STEP_S, gauges
from edge.methods.vibration_level.growth import PERSISTENCE, STEP, Comparison, Growth, indicators
from edge.methods.vibration_level.health import SENSOR_S, Health
from edge.options import ACCELERATION
from edge.verdict.words import quoted

SHORTEST_BLOCK_S = 0.1  # for kurtosis: over a thousand samples at the usual rates
NO_LIMIT = 1e30  # as a measure's `smallest`, where no level would be a finding
CLIPPED = "The signal is clipped, so the true level is higher still."


def build(setup: Setup) -> Iterator[Method]:
    meters = {row: Meter(setup, row) for row in setup.machine.rows("vibration")}
    yield from meters.values()
    for row, meter in meters.items():
        yield from impacts.methods(setup, row, meter)


class Meter(Method):
    """One sensor. It measures in steps of 10 s of running."""

    def __init__(self, setup: Setup, row: int) -> None:
        machine = self._machine = setup.machine
        self._setup = setup
        self._row, self._accelerometer = row, setup.accelerometers[row]
        self._channel = machine.channels[row]
        self._name = self._channel.name
        bearings = machine.bearings_heard(self._channel)
        self._hears = [*bearings, *machine.gears_heard(self._channel)]
        self.subjects = [Subject(LEVEL, self._name), Subject(SENSOR, self._name)]
        # Whether the want of a speed means that the shaft stands. An estimate may merely fail.
        self._shows_stops = machine.speed_from in ("current", "channel")
        self._mains_hz = life.mains_frequencies_hz(machine)
        # The tones that show, where no speed is measured, that the machine runs.
        lines = Catalogue.of(machine, "vibration").only("shaft", "mesh")
        self._running_lines = lines.where(lambda line: line.harmonic <= 3)
        # Two turns of the slowest bearing hold some impacts of any fault.
        slowest = min((b.shaft.ratio for b in machine.bearings if b.name in bearings), default=1)
        self._block_s = min(max(2 / (slowest * machine.shaft_hz[0]), SHORTEST_BLOCK_S), 1.0)
        self._forget_sensor()
        self._forget_levels()
        self._usual_s = max([STEP_S, *(3 / gauge.low_hz for gauge in self._limited)])
        self._weak = "; ".join(self._weaknesses())

    @property
    def note(self) -> str:
        return "; ".join(filter(None, [unnamed_note(self._machine), self._weak]))

    @property
    def state(self) -> UsualLevel:
        return self._accelerometer.usual

    @state.setter
    def state(self, state: UsualLevel) -> None:
        self._accelerometer.usual = state

    def sight(self, subject: Subject) -> Sight:
        if subject.fault == SENSOR:
            return Sight(SENSOR_S, self._deaf)
        knocks = next(filter(None, self._accelerometer.knocks.values()), "")
        heard = f"; it hears {knocks}" * bool(knocks and self._blind and not self._deaf)
        return Sight(self._usual_s, self._blind + heard, self._weak)

    def forget(self, subject: Subject) -> None:
        self._forget_sensor() if subject.fault == SENSOR else self._forget_levels()

    def reconsider(self, subject: Subject) -> None:
        usual = self.state  # a sensor that has come off is known only by what it gave before
        self.forget(subject)
        self.state = usual

    def _forget_sensor(self) -> None:
        self._accelerometer.usual = UsualLevel()
        self._health = Health(self._name, self._accelerometer.recorder)
        self._deaf = ""  # why the signal says nothing of the machine
        self._lifeless = ""

    def _forget_levels(self) -> None:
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
        self._growth = Growth(self._setup, self._name, tuple(self._hears))
        self._blind = f"{self._name} has not been measured yet"
        self._since_s = 0.0
        self._at_least = False  # the latest levels are of a clipped signal
        self._start_step()

    def update(self, hop: Hop) -> list[Observation]:
        trouble = self._accelerometer.trouble(hop)
        # The levels of a clipped signal are lower bounds, and so can still pass a limit.
        if trouble in (None, "saturated"):
            self._gather(hop, clipped=bool(trouble))
        elif self._slow:
            self._slow.reset()
        self._health.add(hop, trouble)
        if due := self._levels.duration_s >= (0.01 if hop.last else 0.99 * STEP_S):
            self._measure(hop)
        self._deaf = f"{self._name} {WORDS[trouble]}" if trouble else self._lifeless
        if hop.running is False:
            self._blind = hop.trouble or "the shaft is not turning"
        elif trouble:
            self._blind = self._deaf
        health = self._health.observe(hop, doubtful=bool(self._lifeless))
        return health + self._observe(hop) if due else health

    def plots(self, subject: Subject) -> list[Plot]:
        if subject.fault == SENSOR:
            return []
        return [gauge.plot(self._name) for gauge in self._limited] + self._growth.plots()

    def _weaknesses(self) -> list[str]:
        top_hz, words = self._setup.rate_hz / 2, []
        for gauge in self._gauges.values():
            edges = gauge.band and gauge.band.band_hz
            if gauge.limit and edges and edges[1] > top_hz:
                words.append(
                    f"the {gauge.label} at {self._name} is measured only below {top_hz:g} Hz; "
                    f"take {2.56 * edges[1]:.0f} samples a second"
                )
        if not self._machine.speed_from or self._machine.speed_is_guessed:
            words.append(
                "with no speed reference, levels must grow further to be noticed, until they "
                "have been learned over the whole speed range"
            )
        return words

    def _start_step(self) -> None:
        band_hz = self._setup.options.vibration.velocity_band_hz
        self._levels = Levels(self._setup.rate_hz, band_hz, self._block_s)
        self._points: list[tuple[float, float]] = []  # speed and load, or 0 where unknown
        self._clipped = False
        self._working_s = 0.0  # in which it cannot but have been heard

    def _gather(self, hop: Hop, clipped: bool) -> None:
        self._clipped |= clipped
        cut_off = hop.running and self._accelerometer.usual.cut_off
        self._working_s += (hop.end_s - hop.start_s) * bool(hop.working or cut_off)
        if self._slow and hop.first:
            self._slow.reset()
        if not self._points:
            self._since_s = hop.start_s
        self._levels.add(standard(hop, self._row), hop.quality[self._row].rms)
        if self._slow:
            self._slow.add(hop.samples[self._row], STEP_S)
        # A guessed speed would split what is learned, and hide what was learned without one.
        rotation = None if self._machine.speed_is_guessed else hop.rotation
        speed_rpm = 60 * rotation.speed_hz if rotation else abs(hop.told.speed_rpm or 0.0)
        told_a = 0.0 if self._machine.rows("current") else hop.told.load_a
        self._points.append((speed_rpm, hop.track.amplitude_a if hop.track else told_a))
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
        self._growth.compare(hop.end_s, point, features)
        shaft_hz = point.speed_rpm and point.speed_rpm / 60
        mains_hz = life.foreign_mains(self._mains_hz, shaft_hz)
        tones_hz = life.tones_hz(spectrum, mains_hz)
        self._lifeless = self._why_lifeless(spectrum, tones_hz, powers)
        if self._lifeless and self._working_s and self._is_dead(hop, values[ACCELERATION]):
            self._health.fail("lifeless", self._working_s)
        heard = self._accelerometer.hears_lines = self._hears_running(tones_hz)
        # Learned at a standstill, the levels of the next start would be a finding.
        # Nor is a step learned for which the machine's own speed reference was lost.
        told = bool(point.speed_rpm) if self._shows_stops else hop.running
        runs = heard if told is None else told
        if not (self._lifeless or self._clipped or hop.running is False):
            self._growth.offer(point, features, doubtful=not runs)
        self._at_least = self._clipped
        clipped = f"{self._name} {WORDS['saturated']}" * self._clipped
        self._blind = self._lifeless or clipped or self._why_unjudged(hop, point, runs)
        self._start_step()

    def _why_lifeless(self, spectrum: Spectrum, tones_hz: Real, powers: Real) -> str:
        if self._growth.latest and self._growth.latest.far_quieter:
            return (
                f"{self._name} is far quieter than was learned: the machine stands, or the sensor "
                "has come off, or its scale has changed"
            )
        alive = len(tones_hz) or life.has_resonance(spectrum)
        if alive or life.swells(powers, spectrum, self._block_s):
            return ""
        return f"{self._name} {life.NOISE_ONLY}"

    def _is_dead(self, hop: Hop, rms_m_s2: float) -> bool:
        """Of a lifeless signal. Plain noise may be a machine's, if it is louder than a sensor's."""
        if rms_m_s2 < SURELY_RUNNING_M_S2 or (
            self._growth.latest and self._growth.latest.far_quieter
        ):
            return True
        shaft_hz = hop.rotation.speed_hz if hop.rotation else 0.0
        return life.is_hum(hop.samples[self._row], self._setup.rate_hz, self._mains_hz, shaft_hz)

    def _hears_running(self, tones_hz: Real) -> bool:
        running = Running(*self._machine.shaft_hz, error=FIXED_SPEED_SPREAD)
        low, high = self._running_lines.hertz(running).T
        return bool(
            (np.searchsorted(tones_hz, high + 1) > np.searchsorted(tones_hz, low - 1)).any()
        )

    def _why_unjudged(self, hop: Hop, point: Point, runs: bool) -> str:
        if unmeasured := [gauge for gauge in self._limited if gauge.value is None]:
            return f"{self._name}: {unmeasured[0].needs}"
        if self._limited or (self._growth.latest and self._growth.latest.own):
            return ""
        if self._shows_stops and not runs:
            return hop.trouble or NO_SPEED
        baseline = self._growth.baseline
        if baseline.learning and not (baseline.vouched or runs):
            return (
                f"{self._name} hears no shaft or mesh to show that the machine runs, so its levels "
                "are not learned; give healthy recordings to statorwatch learn"
            )
        return f"{self._name}: {baseline.why_not(point)}"

    def _observe(self, hop: Hop) -> list[Observation]:
        values = {name: g.value for name, g in self._gauges.items() if g.value is not None}
        blank = Observation(
            Subject(LEVEL, self._name),
            self._since_s,
            hop.end_s,
            measure=Measure(ACCELERATION, values.get(ACCELERATION, 0.0), NO_LIMIT),
            trends={quantity: rounded(value) for quantity, value in values.items()},
            blind=bool(self._blind),
        )
        observations = [gauge.observe(blank) for gauge in self._limited if gauge.value is not None]
        if latest := self._growth.latest:
            grown = self._by_growth(blank, latest)
            if observations and grown.score < PERSISTENCE.suspicion:  # the site's limit is shown
                grown = replace(grown, measure=max(observations, key=lambda o: o.score).measure)
            observations.append(grown)
        if self._at_least:
            observations = [replace(one, seen=f"{one.seen} {CLIPPED}") for one in observations]
        return observations or [blank]

    def _by_growth(self, blank: Observation, latest: Comparison) -> Observation:
        limit = self._gauges[ACCELERATION].limit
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
        plain = replace(
            blank,
            score=latest.score,
            measure=measure,
            persistence=PERSISTENCE,
            indicator="growth",
            alarm_share=latest.alarm_share,
            blind=latest.score < 1 and (blank.blind or not latest.own),
        )
        if latest.score < PERSISTENCE.suspicion:
            return plain
        return replace(
            plain,
            seen=self._growth.sentence() + self._hears_in_words(),
            cause=TONES if latest.tones_only else "",
            excess=latest.excess,
            symptoms=latest.symptoms(blank.subject),
            evidence=self._growth.evidence() | {"hears": self._hears},
        )

    def _hears_in_words(self) -> str:
        kinds = {
            "bearing": self._machine.bearings_heard(self._channel),
            "gear stage": self._machine.gears_heard(self._channel),
        }
        parts = [f"{kind}{'s' * (len(n) > 1)} {quoted(n)}" for kind, n in kinds.items() if n]
        return f" This sensor hears {', and '.join(parts)}." if parts else ""

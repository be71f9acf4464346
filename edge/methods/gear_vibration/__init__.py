"""Gear faults from vibration: a damaged tooth, a wheel out of true, and wear."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from edge.dsp.signals import Hop
from edge.dsp.vibration.mesh import Wheel, wheels_of
from edge.findings import Plot, Subject
from edge.methods.base import Method, Observation, Pace, Setup, Sight, UnavailableError, Unwatched
from edge.methods.gear_vibration import evidence
from edge.methods.gear_vibration.blame import WheelAtSensor, blame
from edge.methods.gear_vibration.front_end import ENOUGH_CONTACTS, FrontEnd, StageBuffers
from edge.methods.gear_vibration.indicators import PERSISTENCE, Indicator, Limits

SAMPLES_PER_TOOTH = 3  # at the least: the mesh's first harmonic, with its sidebands


def build(setup: Setup) -> Iterator[Method | Unwatched]:
    machine, gears = setup.machine, []
    if not machine.gears:
        raise UnavailableError("needs a [[gear]] table for each stage of the gearbox")
    setup.require_speed()
    heard = {row: machine.gears_heard(machine.channels[row]) for row in machine.rows("vibration")}
    for gear in machine.gears:
        least_hz = SAMPLES_PER_TOOTH * wheels_of(gear)[0].mesh_order * machine.shaft_hz[1]
        if least_hz > setup.rate_hz:
            yield Unwatched(f'needs {least_hz:.0f} samples a second or more for "{gear.name}"')
        elif not any(gear.name in names for names in heard.values()):
            yield Unwatched(
                f'no sensor hears "{gear.name}"; add it to the gears of the nearest channel'
            )
        else:
            gears.append(gear)
    gearbox = Gearbox()
    for row, names in heard.items():
        if own := [gear for gear in gears if gear.name in names]:
            gearbox.front_ends.append(front_end := FrontEnd(setup, row, own))
            for gear in own:
                limits = Limits(setup, row, wheels_of(gear))
                all_sensed = [WheelAtSensor(front_end, wheel, limits) for wheel in wheels_of(gear)]
                gearbox.all_sensed += all_sensed
                yield StageAtSensor(setup, gearbox, front_end.stages[gear.name], all_sensed)


class Gearbox:
    """Every wheel at every sensor. Blame needs them all, so they are read together."""

    def __init__(self) -> None:
        self.front_ends: list[FrontEnd] = []
        self.all_sensed: list[WheelAtSensor] = []
        self._read_s, self._ended = -math.inf, False

    def read(self, hop: Hop) -> None:
        if hop.end_s == self._read_s:
            return
        readings = {front_end: front_end.update(hop) for front_end in self.front_ends}
        for sensed in self.all_sensed:
            if sensed.wheel in readings[sensed.front_end]:
                sensed.take(readings[sensed.front_end][sensed.wheel], hop.end_s)
            elif self._ended or sensed.front_end.blind:
                sensed.indicators = []
        self._read_s, self._ended = hop.end_s, hop.last

    def awaits(self, sensed: WheelAtSensor) -> bool:
        """Whether a wheel on the same shaft has not been read since this one's tooth stood out."""
        return sensed.onset_s < math.inf and any(
            other.read_s < sensed.onset_s
            and not other.front_end.blind
            and other.shares_a_shaft(sensed)
            for other in self.all_sensed
        )


class StageAtSensor(Method):
    """Each wheel's indicators are observed as it is read, and the stage once they all have been."""

    def __init__(
        self,
        setup: Setup,
        gearbox: Gearbox,
        stage: StageBuffers,
        all_sensed: Sequence[WheelAtSensor],
    ) -> None:
        self._gearbox, self._stage, self._sensed, self._front_end = (
            gearbox,
            stage,
            all_sensed,
            all_sensed[0].front_end,
        )
        self.subjects, self.needs = [Subject("gear", stage.name)], [stage]
        self.pace = Pace(accelerometer=self._front_end.accelerometer)
        self._examined: dict[Wheel, float] = {}  # in this look, and from when
        self._waiting: set[WheelAtSensor] = set()  # for the other wheels on their shafts
        self._shown: dict[Subject, Indicator] = {}
        self._speed_hz = setup.machine.shaft_hz[1]

    def sight(self, subject: Subject) -> Sight:
        all_sensed, blind, weak = self._sensed, self._front_end.blind, ""
        if (
            not blind
            and not any(p.indicators for p in all_sensed)
            and any(p.unheard for p in all_sensed)
        ):
            blind = (
                f'the mesh of "{subject.component}" cannot be heard; check its numbers of teeth '
                "and the speed, or put a sensor nearer to it"
            )
        elif not blind and subject not in self._shown:
            needed = ENOUGH_CONTACTS / min(sensed.wheel.order for sensed in all_sensed)
            blind = (
                f"needs {needed:.0f} generator revolutions of unbroken signal for "
                f'"{subject.component}"'
            )
        locks = [sensed.indicators[0].reading.lock for sensed in all_sensed if sensed.indicators]
        if locks and not any(lock.heard for lock in locks):
            weak = "its mesh is too faint to confirm its numbers of teeth; a nearer sensor would"
        elif subject in self._shown and not all_sensed[0].limits.learned:
            weak = "with no baseline here it finds damaged teeth, but not even wear"
        return Sight(self._stage.revs / self._speed_hz, blind, weak)

    def update(self, hop: Hop) -> list[Observation]:
        self._speed_hz = hop.rotation.speed_hz if hop.rotation else self._speed_hz
        self._gearbox.read(hop)
        if hop.first:
            self._examined.clear()
        fresh = [sensed for sensed in self._sensed if sensed.read_s == hop.end_s]
        again = [
            sensed for sensed in self._sensed if hop.final and sensed in self._waiting - set(fresh)
        ]
        observations = [seen for sensed in fresh + again for seen in self._of_wheel(sensed, hop)]
        for sensed in fresh:
            if sensed.indicators and sensed.indicators[0].reading.contacts >= ENOUGH_CONTACTS:
                self._examined.setdefault(sensed.wheel, sensed.indicators[0].reading.since_s)
        if len(self._examined) == len(self._sensed) and fresh:
            observations.append(self._of_stage(hop.end_s))
        elif any(sensed.unheard and self._stage.is_slowest(sensed.wheel) for sensed in fresh):
            since_s = hop.end_s - self._stage.revs / self._speed_hz
            observations.append(Observation(self.subjects[0], since_s, hop.end_s, blind=True))
        if self._front_end.blind:
            self._examined.clear()
        return observations

    def plots(self, subject: Subject) -> list[Plot]:
        return evidence.plots(self._shown[subject]) if subject in self._shown else []

    def forget(self, subject: Subject) -> None:
        # What the other stage on a shaft has heard of this one goes too.
        for sensed in self._gearbox.all_sensed:
            if any(sensed.shares_a_shaft(own) for own in self._sensed):
                sensed.indicators, sensed.onset_s = [], math.inf
                sensed.limits.forget()
                sensed.front_end.forget(sensed.wheel)
        self._examined.clear()
        self._shown.clear()

    def _of_wheel(self, sensed: WheelAtSensor, hop: Hop) -> Iterator[Observation]:
        all_sensed = self._gearbox.all_sensed
        waits = self._gearbox.awaits(sensed) and not hop.final
        (self._waiting.add if waits else self._waiting.discard)(sensed)
        tooth = max(
            (s for s in sensed.indicators if s.profile), key=lambda s: s.score, default=None
        )
        if not tooth:
            return
        # A tooth is observed for each stage on its shaft, so that blame can also be taken back.
        blamed = self._observation(tooth, sensed, "tooth", hop.end_s)
        yield replace(blamed, doubt=waits)
        stages = dict.fromkeys(
            other.wheel.stage for other in all_sensed if other.shares_a_shaft(sensed)
        )
        for stage in stages.keys() - {blamed.subject.component}:
            yield replace(blamed, subject=Subject("gear", stage), score=0.0)
        # One tooth says the most, so the growth that comes with it may not speak louder.
        teeth = max(s.score for own in self._sensed for s in own.indicators if s.profile)
        for indicator in (indicator for indicator in sensed.indicators if not indicator.profile):
            indicator = (
                replace(indicator, score=min(indicator.score, max(0.99 * teeth, 1)))
                if teeth >= 1
                else indicator
            )
            yield self._observation(indicator, sensed, indicator.kind, hop.end_s)

    def _observation(
        self, indicator: Indicator, sensed: WheelAtSensor, name: str, time_s: float
    ) -> Observation:
        blamed = blame(indicator, sensed, self._gearbox.all_sensed)
        plain = Observation(
            Subject("gear", blamed.wheel.stage),
            indicator.reading.since_s,
            time_s,
            indicator.score,
            indicator.measure,
            PERSISTENCE,
            f"{sensed.wheel.name} {name}",
            blind=indicator.reading.contacts < ENOUGH_CONTACTS
            and indicator.score < PERSISTENCE.suspicion,
            partial=True,
        )
        if indicator.score < PERSISTENCE.suspicion:
            return plain
        if indicator.profile or not any(s.profile and s.score >= 1 for s in sensed.indicators):
            self._shown[plain.subject] = indicator
        seen, cause = evidence.sentence(blamed)
        numbers = evidence.numbers(indicator, blamed.wheel) | {"baseline": sensed.limits.learned}
        return replace(plain, seen=seen, cause=cause, evidence=numbers, trends=self._trends())

    def _of_stage(self, time_s: float) -> Observation:
        """Sound, unless one of the wheels' own observations says more."""
        subject, since_s = self.subjects[0], min(self._examined.values())
        self._examined.clear()
        indicators = [indicator for sensed in self._sensed for indicator in sensed.indicators]
        if not indicators:
            return Observation(subject, since_s, time_s, blind=True)
        own = [
            indicator
            for sensed in self._sensed
            for indicator in sensed.indicators
            if blame(indicator, sensed, self._gearbox.all_sensed).wheel.stage == subject.component
        ]
        lead = self._shown[subject] = max(own or indicators, key=lambda indicator: indicator.score)
        knock = max((s for s in own or indicators if s.kind == "knock"), key=_size, default=lead)
        score = min(lead.score, PERSISTENCE.suspicion) if own else 0.0
        return Observation(subject, since_s, time_s, score, knock.measure, trends=self._trends())

    def _trends(self) -> dict[str, float]:
        """The largest of each kind. With nothing amiss the best score is chance, and hops about."""
        indicators = sorted(
            (indicator for sensed in self._sensed for indicator in sensed.indicators), key=_size
        )
        return {indicator.measure.name: indicator.measure.value for indicator in indicators}


def _size(indicator: Indicator) -> float:
    return indicator.measure.value

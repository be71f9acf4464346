"""Bearing faults from vibration, by cyclic coherence (Ma et al. 2017) against shaft order."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edge.dsp.signals import Hop
from edge.dsp.speed.faint import ALONE
from edge.dsp.vibration.cyclic import FRAME_REVS
from edge.faults import FAULTS
from edge.findings import NO_SIGNAL, Measure, Plot, Subject, rounded
from edge.machine import Bearing, Machine, Shaft
from edge.methods.base import (
    Method,
    Observation,
    Pace,
    Persistence,
    Setup,
    Sight,
    UnavailableError,
    Unwatched,
)
from edge.methods.bearing_vibration import evidence
from edge.methods.bearing_vibration.analyser import ShaftAnalyser
from edge.methods.bearing_vibration.families import FAINT_SCORE, SUSPICION_SCORE, Family, MapReading
from edge.methods.bearing_vibration.mapper import FrontEnd
from edge.verdict.words import quoted

# Below this there is no room for a carrier that the fault's second harmonic can ride on.
SAMPLES_PER_IMPACT = 10
MEASURE = "impacts_m_s2"
# Damage stays; a brake, a yaw drive or a passing boat does not. A short recording holds one map.
PERSISTENCE = Persistence(in_a_row=3, at_end=1, suspicion=SUSPICION_SCORE)
RIVAL = "that other fault"  # as a doubt
ALARM_SHARE = 0.35  # of the power of the whole spectrum, not just of one resonance
# That share falls again as rough running adds noise, so impacts are an alarm too when they reach
# this share of the power that was learned. The measured run to failure gets there with a third
# of its life left, and never drops back.
ALARM_SHARE_OF_USUAL = 0.4
# What `learn` refuses: twice the limit, or impacts all over the spectrum. The sound bearings of the
# measured rigs reach 1.5 times the limit, each in one narrow band.
GROSS_SCORE = 2.0
GROSS_SHARE = 0.15
SOUND_LINE_SCORE = 1.5  # at a wrong speed, such a line of any part may fall on a fault's order
SHOWN_NATS = 3.0  # a band that has only noise adds to the measure about once in twenty


def build(setup: Setup) -> Iterator[Method | Unwatched]:
    machine = setup.machine
    if not machine.bearings:
        raise UnavailableError(unnamed_note(machine) or "needs a [[bearing]]")
    setup.require_speed()
    for row in machine.rows("vibration"):
        by_shaft: dict[Shaft, list[Bearing]] = {}
        for bearing in machine.bearings:
            if bearing.name not in machine.bearings_heard(machine.channels[row]):
                continue
            order = max(bearing.orders.by_fault().values()) * bearing.shaft.ratio
            if (least_hz := SAMPLES_PER_IMPACT * order * machine.shaft_hz[1]) > setup.rate_hz:
                yield Unwatched(
                    f'needs {least_hz:.0f} samples a second or more for "{bearing.name}"'
                )
            else:
                by_shaft.setdefault(bearing.shaft, []).append(bearing)
        front_end = FrontEnd(setup, row)
        analysers = [ShaftAnalyser(setup, front_end, own) for own in by_shaft.values()]
        setup.shared[ShaftAnalyser, row] = analysers
        yield from (Impacts(analyser, machine.speed_is_guessed) for analyser in analysers)


def unnamed_note(machine: Machine) -> str:
    if not machine.bare_bearings:
        return ""
    return (
        f"damage in {quoted(machine.bare_bearings)} is noticed by its level, but not named; for "
        "that, give rollers, roller_diameter_mm and pitch_diameter_mm, or the data sheet's "
        "orders = { bpfo, bpfi, bsf }"
    )


class Impacts(Method):
    """The bearings of one shaft, as one sensor hears them."""

    def __init__(self, analyser: ShaftAnalyser, guessed: bool) -> None:
        """`guessed` says that the speed is only a guess."""
        self._guessed = guessed
        self._analyser, self.subjects = analyser, analyser.subjects
        self._bearings = {bearing.name: bearing for bearing in analyser.bearings}
        self._weak = {subject: self._hidden(subject) for subject in self.subjects}
        self.pace = Pace(accelerometer=analyser.front_end.accelerometer)

    @property
    def note(self) -> str:
        blind = self._analyser.blind * (self._analyser.blind != NO_SIGNAL)
        return "; ".join(filter(None, [*self._weak.values(), blind or ALONE * self._guessed]))

    def sight(self, subject: Subject) -> Sight:
        weak = self._weak[subject] or self._remark(subject)
        return Sight(self._analyser.map_s, self._analyser.blind, weak)

    def update(self, hop: Hop) -> list[Observation]:
        analyser = self._analyser
        if not analyser.update(hop):
            return []
        # Impacts that it cannot name need the next maps too.
        doubt = any(analyser.front_end.unexplained.values()) and bool(analyser.unfit)
        blank = Observation(self.subjects[0], analyser.since_s, hop.end_s, persistence=PERSISTENCE)
        blanks = [replace(blank, subject=s, blind=True, doubt=doubt) for s in self.subjects]
        doubted = bool(hop.rotation and hop.rotation.doubt)
        reading = None if analyser.unfit else analyser.reading
        return [self._observe(blank, reading, doubted) for blank in blanks] if reading else blanks

    def plots(self, subject: Subject) -> list[Plot]:
        if not (reading := self._analyser.reading):
            return []
        family, bearing = _family_of(subject, reading), self._bearings[subject.component]
        band = family.band if family else -1
        return evidence.plots(reading, band, bearing, subject.fault, self._analyser.channel)

    def _observe(self, blank: Observation, reading: MapReading, doubted: bool) -> Observation:
        """`doubted` says that the speed is in doubt."""
        analyser, subject = self._analyser, blank.subject
        family = _family_of(subject, reading)
        score = family.score if family else 0.0
        if family and family.doubt not in ("", RIVAL):
            score = min(score, FAINT_SCORE)
        elif family and (family.doubt or self._is_vouched_for(family, reading)):
            score = min(score, SUSPICION_SCORE)
        measure = self._measure(subject, reading, family, score)
        plain = replace(blank, score=score, measure=measure, blind=False)
        if not family or score < SUSPICION_SCORE:
            return plain
        bearing = self._bearings[subject.component]
        numbers = evidence.numbers(reading, family, bearing, analyser.speed_hz)
        numbers |= {"channel": analyser.channel, "baseline": analyser.usual.learned}
        numbers[MEASURE] = rounded(measure.value, 3)
        by_share = math.sqrt(evidence.broadband(reading, family) / ALARM_SHARE)
        return replace(
            plain,
            alarm_share=max(by_share, plain.share_of_alarm),
            seen=evidence.sentence(family, bearing, numbers),
            cause="" if analyser.usual.learned or by_share >= 1 else "no baseline",
            evidence=numbers,
            gross=by_share >= 1,
            doubt=doubted and score < SOUND_LINE_SCORE,
        )

    def _is_vouched_for(self, family: Family, reading: MapReading) -> bool:
        """In `learn` the user says that it is sound, and only what is gross overrules that."""
        share = ALARM_SHARE if family.subject.fault == "bearing_cage" else GROSS_SHARE
        gross = family.score >= GROSS_SCORE or evidence.broadband(reading, family) >= share
        return self._analyser.limits.vouched and not gross

    def _measure(
        self, subject: Subject, reading: MapReading, family: Family | None, score: float
    ) -> Measure:
        """The RMS of the impacts. Coherence is only their share, and stops growing."""
        analyser = self._analyser
        lines, usual = reading.lines, analyser.usual
        slices = np.arange(lines.map.slices)
        powers = analyser.powers[slices]
        # With no line, the least that could be found, and that could be there, are in a quiet band.
        quiet = int(np.argsort(powers)[len(powers) // 4])
        order = self._bearings[subject.component].orders.by_fault()[subject.fault]
        square = math.sqrt(lines.floor[quiet, round(order * lines.revs)]) * powers[quiet]
        least = usual.limits[subject].faint * powers[quiet]
        if family:
            orders = np.full(len(slices), family.order)
            nats = lines.nats(lines.ratio[slices, lines.bins_near(slices, orders)])
            shares = lines.strength(slices, orders) * (nats > SHOWN_NATS)
            square = max(square, float(shares @ powers) / 2)  # slices overlap by half
        least = square / score if score >= FAINT_SCORE else max(least, square / FAINT_SCORE)
        # The cage's swell is that of all the noise, with or without damage.
        known = usual.power if subject.fault != "bearing_cage" else None
        alarm = math.sqrt(max(ALARM_SHARE_OF_USUAL * known, least)) if known else None
        return Measure(MEASURE, math.sqrt(square), math.sqrt(least), alarm)

    def _remark(self, subject: Subject) -> str:
        """On a line that is too faint for a suspicion, or has a likelier cause."""
        if not (reading := self._analyser.reading):
            return ""
        family = reading.family_on(subject)
        if not family or family.score < FAINT_SCORE or reading.families[0].named:
            return ""
        heard = f"{self._analyser.channel} hears a line there"
        if family.doubt:
            return f"{heard} that may hide damage, but is more likely {family.doubt}"
        faint = f"{heard} that is as faint as in many sound bearings; only its growth would tell"
        return faint * (family.score < SUSPICION_SCORE)

    def _hidden(self, subject: Subject) -> str:
        order = self._bearings[subject.component].orders.by_fault()[subject.fault]
        if not (line := self._analyser.known.hiding(order, FRAME_REVS)):
            return ""
        return (
            f'the {FAULTS[subject.fault].name} of "{subject.component}" has its line at {line}, so '
            "damage there may be noticed only by its level"
        )


def _family_of(subject: Subject, reading: MapReading) -> Family | None:
    family = reading.family_on(subject)
    # What has a likelier cause is worth a mention only if it is loud, and nothing else is.
    if not family or (family.doubt and (family.score < 1 or family is not reading.families[0])):
        return None
    if family.subject == subject:
        return family
    rivals = (family.subject, *(other for other in family.rivals if other != subject))
    return replace(family, subject=subject, rivals=rivals, doubt=family.doubt or RIVAL)

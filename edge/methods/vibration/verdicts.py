"""Turns one listener's readings into judgements, once they persist."""

import math
from dataclasses import replace

import numpy as np

from edge.dsp.signals import Hop
from edge.findings import Judgement, Measure, Plot, Severity, Subject
from edge.methods.vibration import evidence
from edge.methods.vibration.ear import Sound
from edge.methods.vibration.families import SUSPICION_SCORE
from edge.methods.vibration.gravity import Gravity
from edge.methods.vibration.listener import Listener
from edge.methods.vibration.scene import Family

NAME = "bearing_vibration"
MEASURE = "impacts_m_s2"
# Damage stays; a brake, a yaw drive or a passing boat does not.
MAPS_IN_A_ROW = 3
HOLD_SCORE = 0.8  # a finding stands down to here, so that it does not flicker
ALARM_SHARE = 0.35  # of the power of the whole spectrum, not just of one resonance
# That share falls again as rough running adds noise, so impacts are an alarm too when they reach
# this share of the power that was learned. The measured run to failure gets there with a third
# of its life left, and never drops back.
ALARM_SHARE_OF_USUAL = 0.4
# What `learn` refuses: twice the limit, or impacts all over the spectrum. The sound bearings of the
# measured rigs reach 1.5 times the limit, each in one narrow band.
GROSS_SCORE = 2.0
GROSS_SHARE = 0.15
SHOWN_NATS = 3.0  # a band that has only noise adds to the measure about once in twenty


class Verdicts:
    def __init__(self, listener: Listener, live: bool) -> None:
        self.listener = listener
        self._live = live
        self.runs = dict.fromkeys(listener.subjects, 0)  # maps in a row that showed each fault
        self.gravities = {subject: Gravity(MAPS_IN_A_ROW) for subject in listener.subjects}
        self.latest: dict[Subject, Judgement] = {}
        self._bearings = {bearing.name: bearing for bearing in listener.bearings}
        self._maps = 0

    def update(self, hop: Hop, sound: Sound | None) -> list[Subject]:
        """The subjects on which it has something new to say."""
        if self.listener.blind:
            self.latest = {}
        fresh = self.listener.update(hop, sound)
        if fresh:
            self._maps += 1
            for subject, run in self.runs.items():
                shown = self._shows(subject, HOLD_SCORE if run >= MAPS_IN_A_ROW else 1.0)
                self.runs[subject] = min(run + 1, MAPS_IN_A_ROW) if shown else 0
                gravity = self.gravities[subject]
                gravity.add(self._size(subject)) if shown else gravity.clear()
        self.listener.pause(hop, fresh and self._settled())
        # Where the signal ends, or a recorded machine stops, there is no more to wait for.
        ended = hop.last or not (self._live or hop.rotation)
        if fresh or (ended and self.latest and not self._unfit):
            needed = min(self._maps, MAPS_IN_A_ROW - 1) if ended else MAPS_IN_A_ROW
            if hop.last and not self._live:
                needed = 1  # as much as a short recording would hold
            subjects = self.runs if fresh else self.latest
            self.latest = {s: self._judge(s, self.runs[s] >= needed, hop) for s in subjects}
            return list(self.latest)
        return []

    def forget(self, subject: Subject) -> None:
        if subject in self.runs:
            self.runs[subject] = 0
            self.gravities[subject].clear()
            self.latest.pop(subject, None)
            self.listener.rest.end()

    def plots(self, subject: Subject) -> list[Plot]:
        reading, family = self.listener.reading, self._family(subject)
        assert reading
        bearing, band = self._bearings[subject.component], family.band if family else -1
        return evidence.plots(reading, band, bearing, subject.fault, self.listener.channel)

    @property
    def _unfit(self) -> bool:
        """Whether the last map could not be judged, so that the one before it is stale."""
        return bool(self.listener.blind) and not self.listener.ear.blind

    def _settled(self) -> bool:
        """Whether the next map is unlikely to change anything."""
        return all(
            run == MAPS_IN_A_ROW and not self.gravities[subject].rising
            if run
            else not self._shows(subject, HOLD_SCORE)
            for subject, run in self.runs.items()
        )

    def _family(self, subject: Subject) -> Family | None:
        assert self.listener.reading
        families = self.listener.reading.families
        return next((f for f in families if subject in (f.subject, *f.rivals)), None)

    def _shows(self, subject: Subject, needed: float) -> bool:
        family, reading = self._family(subject), self.listener.reading
        if not (family and reading) or family.subject != subject or family.doubt:
            return False
        if self.listener.limits.vouched:  # the user says that it is sound
            share = ALARM_SHARE if subject.fault == "bearing_cage" else GROSS_SHARE
            if family.score < GROSS_SCORE and evidence.broadband(reading, family) < share:
                return False
        return family.score >= needed

    def _size(self, subject: Subject) -> float:
        """Of a fault that shows, as a share of what makes an alarm."""
        family, reading = self._family(subject), self.listener.reading
        assert family
        assert reading
        measure = self._measure(subject, family, family.score)
        by_share = math.sqrt(evidence.broadband(reading, family) / ALARM_SHARE)
        return max(by_share, measure.value / (measure.alarm or math.inf))

    def _judge(self, subject: Subject, persists: bool, hop: Hop) -> Judgement:
        listener, reading, family = self.listener, self.listener.reading, self._family(subject)
        assert reading
        # What has a likelier cause is worth a mention only if it is loud, and nothing else is.
        if family and family.doubt and (family.score < 1 or family is not reading.families[0]):
            family = None
        score = family.score if family else 0.0
        score = score if persists else min(score, 0.99)
        measure = self._measure(subject, family, score)
        said = Judgement(*subject, NAME, hop.end_s, score, measure=measure)
        said = replace(said, since_s=listener.since_s, rest_s=listener.rest.left_s(hop))
        if not family or score < SUSPICION_SCORE:
            return said
        if family.subject != subject:
            rivals = (family.subject, *(other for other in family.rivals if other != subject))
            family = replace(family, subject=subject, rivals=rivals, doubt="that other fault")
        severity: Severity | None = None
        if persists:
            final = hop.last and not self._live
            severity = "alarm" if self.gravities[subject].is_alarm(final) else "warning"
        bearing = self._bearings[subject.component]
        seen = evidence.numbers(reading, family, bearing, listener.speed_hz)
        seen |= {"channel": listener.channel, "baseline": listener.usual.learned}
        seen[MEASURE] = float(f"{measure.value:.3g}")
        return replace(
            said,
            severity=severity,
            suspicion=not severity,
            message=evidence.sentence(family, bearing, seen, severity),
            evidence=seen,
        )

    def _measure(self, subject: Subject, family: Family | None, score: float) -> Measure:
        """The RMS of the impacts. Coherence is only their share, and stops growing."""
        listener, reading = self.listener, self.listener.reading
        assert reading
        lines, usual = reading.lines, listener.usual
        slices = np.arange(lines.map.slices)
        powers = listener.powers[slices]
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
        least = square / score if score >= SUSPICION_SCORE else max(least, square / SUSPICION_SCORE)
        # The cage's swell is that of all the noise, with or without damage.
        known = usual.power if subject.fault != "bearing_cage" else None
        alarm = math.sqrt(max(ALARM_SHARE_OF_USUAL * known, least)) if known else None
        return Measure(MEASURE, math.sqrt(square), math.sqrt(least), alarm)

"""Bearing faults from vibration, by cyclic coherence (Ma et al. 2017) against shaft order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from edge.detectors.base import Setup, UnavailableError
from edge.detectors.vibration import _evidence as evidence
from edge.detectors.vibration._families import SUSPICION_SCORE, Family
from edge.detectors.vibration._listener import Listener
from edge.dsp.signals import Framing, Hop
from edge.findings import NO_SIGNAL, RANK, Judgement, Plot, Severity, Subject
from edge.machine import FIXED_SPEED_SPREAD, Bearing, Shaft

NAME = "bearing_vibration"
# Damage stays; a brake, a yaw drive or a passing boat does not.
MAPS_IN_A_ROW = 3
HOLD_SCORE = 0.8  # a finding stands down to here, so that it does not flicker
ALARM_COHERENCE = 0.35  # over the whole spectrum, not just at one resonance
# Below this there is no room for a carrier that the fault's second harmonic can ride on.
SAMPLES_PER_IMPACT = 10


def build(setup: Setup) -> "BearingVibration":
    machine = setup.machine
    if not machine.rows("vibration"):
        raise UnavailableError("needs a vibration channel")
    if not machine.bearings:
        raise UnavailableError("needs a [[bearing]]")
    if not machine.speed_from:
        raise UnavailableError(
            "needs the shaft's speed: add a speed channel or a synchronous generator's current, "
            f"or, if speed keeps within {FIXED_SPEED_SPREAD * 100:g} %, state it in speed_rpm"
        )
    listeners, needed_hz = [], {}
    for row in machine.rows("vibration"):
        by_shaft: dict[Shaft, list[Bearing]] = {}
        for bearing in machine.bearings:
            if bearing.name not in (machine.channels[row].bearings or [bearing.name]):
                continue
            order = max(bearing.orders.by_fault().values()) * bearing.shaft.ratio
            if (least_hz := SAMPLES_PER_IMPACT * order * machine.shaft_hz[1]) > setup.rate_hz:
                needed_hz[bearing.name] = least_hz
            else:
                by_shaft.setdefault(bearing.shaft, []).append(bearing)
        listeners += [Listener(setup, row, bearings) for bearings in by_shaft.values()]
    notes = [f'needs {hz:.0f} samples a second or more for "{n}"' for n, hz in needed_hz.items()]
    if not listeners:
        raise UnavailableError("; ".join(notes))
    if setup.live and (rest_s := setup.options.vibration.rest_s):
        notes.append(f"works on snapshots, with {rest_s:g} s left out after each")
    return BearingVibration(listeners, notes, setup.live)


class BearingVibration:
    framings: Sequence[Framing] = ()

    def __init__(self, listeners: Sequence[Listener], notes: Sequence[str], live: bool) -> None:
        self._verdicts = [_Verdicts(listener, live) for listener in listeners]
        self._notes = notes
        self.subjects = list(dict.fromkeys(s for one in listeners for s in one.subjects))

    @property
    def blind(self) -> str:
        reasons = [verdicts.listener.blind for verdicts in self._verdicts]
        return reasons[0] if all(reasons) else ""

    @property
    def note(self) -> str:
        """What it leaves out while it judges the rest."""
        reasons = [v.listener.blind for v in self._verdicts if v.listener.blind != NO_SIGNAL]
        return "; ".join(dict.fromkeys(filter(None, [*self._notes, *reasons])))

    def update(self, hop: Hop) -> list[Judgement]:
        news = [subject for verdicts in self._verdicts for subject in verdicts.update(hop)]
        judgements = []
        for subject in dict.fromkeys(news):
            loudest = self._loudest(subject)
            assert loudest
            judgement = loudest.latest[subject]
            # While the channel that found a fault is blind, no other may call the bearing sound.
            runs = [v.runs.get(subject, 0) for v in self._verdicts if subject not in v.latest]
            if judgement.severity or MAPS_IN_A_ROW not in runs:
                judgements.append(replace(judgement, time_s=hop.end_s))
        return judgements

    def plots(self, subject: Subject) -> list[Plot]:
        verdicts = self._loudest(subject)
        return verdicts.plots(subject) if verdicts else []

    def snapshot(self) -> dict[str, Any]:
        return {
            "runs": [list(verdicts.runs.values()) for verdicts in self._verdicts],
            "sensors": [verdicts.listener.watch.snapshot() for verdicts in self._verdicts],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        for verdicts, runs in zip(self._verdicts, snapshot.get("runs", ()), strict=False):
            verdicts.runs.update(zip(verdicts.runs, runs, strict=False))
        for verdicts, usual in zip(self._verdicts, snapshot.get("sensors", ()), strict=False):
            verdicts.listener.watch.restore(usual)

    def _loudest(self, subject: Subject) -> "_Verdicts | None":
        """Of the channels that hear a bearing, the one with the most to say."""
        return max(
            (verdicts for verdicts in self._verdicts if subject in verdicts.latest),
            key=lambda v: (RANK[v.latest[subject].severity], v.latest[subject].score),
            default=None,
        )


class _Verdicts:
    """Turns one listener's readings into judgements, once they persist."""

    def __init__(self, listener: Listener, live: bool) -> None:
        self.listener = listener
        self._live = live
        self.runs = dict.fromkeys(listener.subjects, 0)  # maps in a row that showed each fault
        self.latest: dict[Subject, Judgement] = {}
        self._bearings = {bearing.name: bearing for bearing in listener.bearings}
        self._maps = 0

    def update(self, hop: Hop) -> list[Subject]:
        """The subjects on which it has something new to say."""
        if self.listener.blind:
            self.latest = {}
        fresh = self.listener.update(hop)
        if fresh:
            self._maps += 1
            for subject, run in self.runs.items():
                family = self._family(subject)
                needed = HOLD_SCORE if run >= MAPS_IN_A_ROW else 1.0
                own = family and family.subject == subject and not family.doubt
                shown = family and own and family.score >= needed
                self.runs[subject] = min(run + 1, MAPS_IN_A_ROW) if shown else 0
        # Where the signal ends, or a recorded machine stops, there is no more to wait for.
        ended = hop.last or not (self._live or hop.rotation)
        if fresh or (ended and self.latest):
            needed = min(self._maps, MAPS_IN_A_ROW - 1) if ended else MAPS_IN_A_ROW
            if hop.last and not self._live:
                needed = 1  # as much as a short recording would hold
            self.latest = {s: self._judge(s, run >= needed, hop) for s, run in self.runs.items()}
            return list(self.latest)
        return []

    def plots(self, subject: Subject) -> list[Plot]:
        reading, family = self.listener.reading, self._family(subject)
        assert reading
        bearing, band = self._bearings[subject.component], family.band if family else -1
        return evidence.plots(reading, band, bearing, subject.fault, self.listener.channel)

    def _family(self, subject: Subject) -> Family | None:
        assert self.listener.reading
        families = self.listener.reading.families
        return next((f for f in families if subject in (f.subject, *f.rivals)), None)

    def _judge(self, subject: Subject, persists: bool, hop: Hop) -> Judgement:
        listener, reading, family = self.listener, self.listener.reading, self._family(subject)
        assert reading
        if not family or family.score < SUSPICION_SCORE:
            return Judgement(*subject, NAME, hop.end_s, family.score if family else 0.0)
        # What has a likelier cause is worth a mention only if it is loud, and nothing else is.
        if family.doubt and (family.score < 1 or family is not reading.families[0]):
            return Judgement(*subject, NAME, hop.end_s, 0.0)
        if family.subject != subject:
            rivals = (family.subject, *(other for other in family.rivals if other != subject))
            family = replace(family, subject=subject, rivals=rivals, doubt="that other fault")
        severity: Severity | None = None
        if persists:
            widespread = evidence.broadband(reading, family) >= ALARM_COHERENCE
            severity = "alarm" if widespread else "warning"
        bearing = self._bearings[subject.component]
        seen = evidence.numbers(reading, family, bearing, listener.speed_hz)
        seen |= {"channel": listener.channel, "baseline": listener.learned}
        return Judgement(
            *subject,
            NAME,
            hop.end_s,
            score=family.score if severity else min(family.score, 0.99),
            severity=severity,
            suspicion=not severity,
            message=evidence.sentence(family, seen, severity),
            evidence=seen,
        )

"""Bearing faults from vibration, by cyclic coherence (Ma et al. 2017) against shaft order."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

from edge.dsp.signals import Framing, Hop
from edge.dsp.vibration.cyclic import FRAME_REVS
from edge.findings import NO_SIGNAL, RANK, Judgement, Plot, Subject
from edge.machine import FIXED_SPEED_SPREAD, Bearing, Shaft
from edge.methods.base import Setup, Sight, UnavailableError
from edge.methods.vibration import hearing
from edge.methods.vibration.ear import Ear
from edge.methods.vibration.evidence import PARTS
from edge.methods.vibration.listener import Listener
from edge.methods.vibration.verdicts import MAPS_IN_A_ROW, Verdicts

# Below this there is no room for a carrier that the fault's second harmonic can ride on.
SAMPLES_PER_IMPACT = 10


def build(setup: Setup) -> "BearingVibration":
    machine = setup.machine
    if not machine.rows("vibration"):
        raise UnavailableError("needs a vibration channel")
    if not machine.bearings:
        raise UnavailableError(hearing.unnamed_note(machine) or "needs a [[bearing]]")
    if not machine.speed_from:
        raise UnavailableError(
            "needs the shaft's speed: add a speed channel or a synchronous generator's current, "
            "or describe the [[gear]] stages, "
            f"or, if speed keeps within {FIXED_SPEED_SPREAD * 100:g} %, state it in speed_rpm"
        )
    listeners, needed_hz = [], {}
    for row in machine.rows("vibration"):
        by_shaft: dict[Shaft, list[Bearing]] = {}
        for bearing in machine.bearings:
            if bearing.name not in hearing.bearings_heard(machine, machine.channels[row]):
                continue
            order = max(bearing.orders.by_fault().values()) * bearing.shaft.ratio
            if (least_hz := SAMPLES_PER_IMPACT * order * machine.shaft_hz[1]) > setup.rate_hz:
                needed_hz[bearing.name] = least_hz
            else:
                by_shaft.setdefault(bearing.shaft, []).append(bearing)
        ear = Ear(setup, row)
        listeners += [Listener(setup, ear, bearings) for bearings in by_shaft.values()]
    notes = [f'needs {hz:.0f} samples a second or more for "{n}"' for n, hz in needed_hz.items()]
    if not listeners:
        raise UnavailableError("; ".join(notes) or hearing.unnamed_note(machine))
    if setup.live and (rest_s := setup.options.vibration.rest_s):
        notes.append(f"works on snapshots, with {rest_s:g} s left out after each")
    return BearingVibration(listeners, notes, setup.live)


class BearingVibration:
    framings: Sequence[Framing] = ()

    def __init__(self, listeners: Sequence[Listener], notes: Sequence[str], live: bool) -> None:
        self._verdicts = [Verdicts(listener, live) for listener in listeners]
        self._ears: dict[Ear, list[Verdicts]] = {}
        self._listeners: dict[Subject, list[Listener]] = {}
        for verdicts in self._verdicts:
            self._ears.setdefault(verdicts.listener.ear, []).append(verdicts)
            for subject in verdicts.listener.subjects:
                self._listeners.setdefault(subject, []).append(verdicts.listener)
        self.subjects = list(self._listeners)
        self._weak = {s: _hidden(s, listeners[0]) for s, listeners in self._listeners.items()}
        self._notes = [*notes, *self._weak.values()]

    @property
    def blind(self) -> str:
        reasons = [verdicts.listener.blind for verdicts in self._verdicts]
        return reasons[0] if all(reasons) else ""

    @property
    def note(self) -> str:
        """What it leaves out while it judges the rest."""
        reasons = [v.listener.blind for v in self._verdicts if v.listener.blind != NO_SIGNAL]
        return "; ".join(dict.fromkeys(filter(None, [*self._notes, *reasons])))

    def sight(self, subject: Subject) -> Sight:
        listeners = self._listeners[subject]
        blind = listeners[0].blind if all(listener.blind for listener in listeners) else ""
        return Sight(min(one.usual_s for one in listeners), blind, self._weak[subject])

    def forget(self, subject: Subject) -> None:
        for verdicts in self._verdicts:
            verdicts.forget(subject)

    def update(self, hop: Hop) -> list[Judgement]:
        news = []
        for ear, shafts in self._ears.items():
            ear.check(hop)
            wanting = [verdicts.listener.wants(hop) for verdicts in shafts]
            sound = ear.hear(hop, wanted=any(wanting))
            news += [subject for verdicts in shafts for subject in verdicts.update(hop, sound)]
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
            "alarms": [[g.alarm for g in v.gravities.values()] for v in self._verdicts],
            "needed": [[g.snapshot() for g in v.gravities.values()] for v in self._verdicts],
            "sensors": [verdicts.listener.ear.watch.snapshot() for verdicts in self._verdicts],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        for verdicts, runs in zip(self._verdicts, snapshot.get("runs", ()), strict=False):
            verdicts.runs.update(zip(verdicts.runs, runs, strict=False))
        for verdicts, alarms, needed in zip(
            self._verdicts,
            snapshot.get("alarms", ()),
            snapshot.get("needed", repeat(repeat(None))),
            strict=False,
        ):
            for gravity, *kept in zip(verdicts.gravities.values(), needed, alarms, strict=False):
                gravity.restore(*kept)
        for verdicts, usual in zip(self._verdicts, snapshot.get("sensors", ()), strict=False):
            verdicts.listener.ear.watch.restore(usual)

    def _loudest(self, subject: Subject) -> Verdicts | None:
        """Of the channels that hear a bearing, the one with the most to say."""
        return max(
            (verdicts for verdicts in self._verdicts if subject in verdicts.latest),
            key=lambda v: (RANK[v.latest[subject].severity], v.latest[subject].score),
            default=None,
        )


def _hidden(subject: Subject, listener: Listener) -> str:
    bearing = next(b for b in listener.bearings if b.name == subject.component)
    if not (line := listener.known.hiding(bearing.orders.by_fault()[subject.fault], FRAME_REVS)):
        return ""
    return (
        f'the {PARTS[subject.fault]} of "{bearing.name}" has its line at {line}, so damage there '
        "may be noticed only by its level"
    )

"""Builds each detector on the sources that carry its channels, and makes one of the several."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from edge.dsp.lanes import Lane, Lanes
from edge.dsp.signals import Framing, Hop
from edge.findings import Judgement, Plot, Subject
from edge.methods.accountant import UNSTATED_USUAL_S
from edge.methods.base import Detector, Setup, Sight, UnavailableError

_OF_VIBRATION = "edge.methods.vibration."  # every other detector works on the currents


def build_on(lanes: Lanes, module: str, setup: Setup) -> Detector:
    """`setup` is the whole machine's. Raises UnavailableError if no source can support it."""
    build = importlib.import_module(module).build
    if not lanes.several:
        whole: Detector = build(setup)
        return whole
    kind = "vibration" if module.startswith(_OF_VIBRATION) else "current"

    def make(lane: Lane) -> Detector:
        share = len(lane.own.rows(kind)) / len(setup.machine.rows(kind))
        budget = share * setup.options.false_alarms_per_year
        options = replace(setup.options, false_alarms_per_year=budget)
        part: Detector = build(
            replace(setup, machine=lane.machine, rate_hz=lane.rate_hz, options=options)
        )
        return part

    parts, refusals = {}, {}
    for lane in (lane for lane in lanes.all.values() if lane.own.rows(kind)):
        try:
            parts[lane] = make(lane)
        except UnavailableError as reason:
            refusals[lane.name] = str(reason)
    if not parts:
        reasons = "; ".join(dict.fromkeys(filter(None, refusals.values())))
        raise UnavailableError(reasons or f"needs a {kind} channel")
    notes = [f'on source "{name}" it {why}' for name, why in refusals.items() if why]
    return Joined(lanes, parts, notes, make)


class Joined:
    """One detector's parts, each on its own source. A part whose source is lost is blind."""

    def __init__(
        self,
        lanes: Lanes,
        parts: dict[Lane, Detector],
        notes: Sequence[str],
        make: Callable[[Lane], Detector],
    ) -> None:
        self._lanes, self.parts, self._notes = lanes, parts, notes
        self._make = make
        self._watchers: dict[Subject, list[Lane]] = {}
        for lane, part in parts.items():
            for subject in part.subjects:
                self._watchers.setdefault(subject, []).append(lane)
        self.subjects = list(self._watchers)
        self.framings: list[Framing] = [f for part in parts.values() for f in part.framings]
        self._finders: dict[Subject, dict[str, float]] = {}  # the scores of sources that see it

    @property
    def blind(self) -> str:
        reasons = [lane.trouble or part.blind for lane, part in self.parts.items()]
        return reasons[0] if all(reasons) else ""

    @property
    def note(self) -> str:
        notes = [getattr(part, "note", "") for part in self.parts.values()]
        return "; ".join(dict.fromkeys(filter(None, [*notes, *self._notes])))

    def update(self, hop: Hop) -> list[Judgement]:
        if (lane := self._lanes.current) not in self.parts:
            return []
        judgements = self.parts[lane].update(hop)
        # A speed channel that says nothing because its source is lost has not itself failed.
        for channel in self._lanes.lost_channels().keys() - {c.name for c in lane.own.channels}:
            if lane in self._watchers.get(subject := Subject("sensor", channel), ()):
                self.forget(subject)
                judgements = [j for j in judgements if j.subject != subject]
        return [j for j in judgements if len(self.parts) == 1 or self._stands(lane, j)]

    def sight(self, subject: Subject) -> Sight:
        lost = self._lanes.lost_channels() if subject.fault == "sensor" else {}
        sights = []
        for lane in self._watchers[subject]:
            part = self.parts[lane]
            if own := getattr(part, "sight", None):
                sight = own(subject)
            else:
                sight = Sight(UNSTATED_USUAL_S, part.blind, getattr(part, "note", ""))
            trouble = lane.trouble or lost.get(subject.component)
            sights.append(replace(sight, blind=trouble) if trouble else sight)
        best: Sight = min(sights, key=lambda one: (bool(one.blind), bool(one.weak), one.usual_s))
        return best

    def plots(self, subject: Subject) -> list[Plot]:
        scores = self._finders.get(subject, {})
        lane = max(self._watchers[subject], key=lambda lane: scores.get(lane.name, 0.0))
        return self.parts[lane].plots(subject)

    def forget(self, subject: Subject) -> None:
        self._finders.pop(subject, None)
        for lane in self._watchers[subject]:
            if forget := getattr(self.parts[lane], "forget", None):
                forget(subject)
            else:
                self.parts[lane] = self._make(lane)

    def snapshot(self) -> dict[str, Any]:
        return {
            "parts": {lane.name: part.snapshot() for lane, part in self.parts.items()},
            "finders": [[*subject, dict(seen)] for subject, seen in self._finders.items() if seen],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        for lane, part in self.parts.items():
            part.restore(snapshot["parts"][lane.name])
        self._finders = {Subject(*key): dict(seen) for *key, seen in snapshot["finders"]}

    def _stands(self, lane: Lane, judgement: Judgement) -> bool:
        """While one source's sensors see a fault, another's may not call that part sound."""
        finders = self._finders.setdefault(judgement.subject, {})
        if judgement.severity:
            finders[lane.name] = float(judgement.score)
        elif judgement.counts and not lane.doubt:
            finders.pop(lane.name, None)
        return bool(judgement.severity) or not finders.keys() - {lane.name}

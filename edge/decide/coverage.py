"""Follows what every detector says, and accounts for each subject."""

from collections.abc import Iterable, Mapping
from typing import Any

from edge.baseline.baseline import Baseline
from edge.baseline.book import Baselines
from edge.clock import in_words
from edge.decide.detector import Detector
from edge.dsp.signals import Span
from edge.findings import RANK, WEAKLY, Judgement, Subject
from edge.machine import Machine
from edge.methods import DETECTORS, OF_SENSORS
from edge.methods.base import Sight
from edge.verdict.account import Account, Ledger
from edge.verdict.parts import KINDS, rests_on

STALE_AFTER = 4  # usual times, after which a judgement no longer speaks for the present
STALLED_AFTER = 10
LEAST_PATIENCE_S = 60.0  # a start, a gust or a grid dip can blind the quickest detector this long
OUT_OF_SIGHT = "the line or the sensor that showed the fault cannot show it at present"
UNSEEN = "no sensor shows it; add it to the nearest accelerometer's parts, or raise the sample rate"
NAME_ONLY = (
    "it is known only by its name, so its faults cannot be named; an accelerometer still notices "
    "strong impacts and a risen level. Give its dimensions or orders"
)


class Accountant:
    def __init__(
        self, detectors: Mapping[str, Detector], baselines: Baselines, asked_s: Mapping[str, float]
    ) -> None:
        """`asked_s`, by detector, is the signal that the site leaves out after each look."""
        self._detectors, self._asked_s = detectors, asked_s
        self._baselines = baselines
        self._ledger = Ledger()
        self._watchers: dict[Subject, list[str]] = {}
        for name, detector in detectors.items():
            for subject in detector.subjects:
                self._watchers.setdefault(subject, []).append(name)
        self._latest: dict[tuple[str, Subject], Judgement] = {}
        self._wanted: dict[Baseline, int] = {}
        self._served: dict[Baseline, list[Subject]] = {}
        for baseline in baselines.in_use.values():
            scope = baseline.spec.faults, baseline.spec.parts, baseline.spec.sensors
            self._served[baseline] = [s for s in self._watchers if rests_on(s, *scope)]

    def take(self, hop: Span, judgements: list[Judgement]) -> None:
        ledger = self._ledger
        if hop.running is not False:
            ledger.run(hop.start_s, hop.end_s)
        for judgement in judgements:
            aside = judgement.suspicion and not judgement.explained_by  # it may vouch for nothing
            if judgement.counts or (judgement.message and not aside):
                self._latest[judgement.detector, judgement.subject] = judgement
                usual_s = self._sight(judgement.detector, judgement.subject).usual_s
                ledger.credit(judgement, hop.end_s, usual_s)
        # With nothing to tell of running, a silence of every detector may be a standstill.
        watching = (d for name, d in self._detectors.items() if name not in OF_SENSORS)
        standstill = hop.running is None and all(detector.blind for detector in watching)
        for subject in self._watchers if standstill else ():
            ledger.overlook(subject, hop.end_s - hop.start_s)
        excused = []
        for baseline, subjects in self._served.items():
            if baseline.wanted != self._wanted.get(baseline, 0):
                self._wanted[baseline] = baseline.wanted
                excused += subjects
        for subject in excused:
            ledger.excuse(subject)

    def excuse(self, subjects: Iterable[Subject], rest_s: float) -> None:
        """Their method has taken a lesson, and now rests."""
        for subject in subjects:
            self._ledger.excuse(subject, rest_s)

    def forget(self, subject: Subject) -> None:
        self._ledger.restart(subject)
        for name in self._watchers.get(subject, ()):
            self._latest.pop((name, subject), None)

    def snapshot(self) -> list[Any]:
        return self._ledger.snapshot(self._watchers)

    def restore(self, saved: list[Any]) -> None:
        self._ledger = Ledger(saved)

    def baselines_of(self, subject: Subject) -> list[Baseline]:
        return [baseline for baseline, served in self._served.items() if subject in served]

    def now(self) -> list[Account]:
        """Each subject at present, with its share of recent running."""
        return [self._now(subject) for subject in self._watchers]

    def in_all(self, duration_s: float) -> list[Account]:
        """Each subject over a whole recording. Whoever kept its findings marks the faults."""
        return [self._in_all(subject, duration_s) for subject in self._watchers]

    def _now(self, subject: Subject) -> Account:
        sights = {name: self._sight(name, subject) for name in self._watchers[subject]}
        able = [name for name, sight in sights.items() if not sight.blind]
        usual_s = min(sights[name].usual_s for name in able or sights)
        silent_s = self._ledger.silent_s(subject)
        share = self._ledger.recent_share(subject, usual_s)
        stalled = silent_s > max(STALLED_AFTER * usual_s, LEAST_PATIENCE_S)
        # On a guessed speed no part is ever called sound, which is no failure of the monitor.
        if (machine := self._baselines.machine) and machine.speed_is_guessed:
            stalled &= not all(DETECTORS[name].by_order for name in sights)
        latest = self._worst(subject, able)
        if not latest or silent_s > max(STALE_AFTER * usual_s, LEAST_PATIENCE_S):
            hidden = OUT_OF_SIGHT * bool(latest and latest.severity)
            reason = _blind(sights) or hidden or _needs(usual_s)
            return Account(subject, "cannot_judge", reason, share, share, None, silent_s * stalled)
        if latest.severity:
            return Account(subject, "fault", latest.message, share, share, latest.measure)
        if latest.score >= 1:  # it has yet to persist, or another fault may explain it
            return Account(subject, "cannot_judge", latest.message, share, share)
        reason = self._with_caveat(subject, _limits(latest, sights))
        return Account(subject, "healthy", reason, share, share, latest.measure)

    def _in_all(self, subject: Subject, duration_s: float) -> Account:
        sights = {name: self._sight(name, subject) for name in self._watchers[subject]}
        judged_s, latest = self._ledger.judged_s(subject), self._worst(subject, list(sights))
        if not (judged_s and latest):
            usual_s = min(sight.usual_s for sight in sights.values())
            reason = _blind(sights) or _needs(usual_s)
            return Account(subject, "cannot_judge", reason, 0.0, 0.0)
        shares = min(judged_s / duration_s, 1.0), min(judged_s / self._ledger.running_s, 1.0)
        if latest.score >= 1 and not latest.severity:
            return Account(subject, "cannot_judge", latest.message, *shares)
        reason = self._with_caveat(subject, _limits(latest, sights))
        return Account(subject, "healthy", reason, *shares, latest.measure)

    def _with_caveat(self, subject: Subject, limits: str) -> str:
        caveat = next(filter(None, (b.caveat for b in self.baselines_of(subject))), "")
        return f"{limits.removesuffix('.')}; {caveat}" if limits and caveat else limits or caveat

    def _worst(self, subject: Subject, names: list[str]) -> Judgement | None:
        judgements = filter(None, (self._latest.get((name, subject)) for name in names))
        return max(judgements, key=lambda j: (RANK[j.severity], j.score), default=None)

    def _sight(self, name: str, subject: Subject) -> Sight:
        sight = self._detectors[name].sight(subject)
        asked_s = self._asked_s[name]
        return sight._replace(usual_s=sight.usual_s + asked_s) if asked_s else sight


def unwatched(
    machine: Machine, detectors: Mapping[str, Detector], unavailable: Mapping[str, str]
) -> list[Account]:
    """The described bearings and gear stages that no detector can watch in this set-up."""
    watched = {subject for detector in detectors.values() for subject in detector.subjects}
    bearings = [*(bearing.name for bearing in machine.bearings), *machine.bare_bearings]
    accounts = []
    for kind, names in (("bearing", bearings), ("gear", [gear.name for gear in machine.gears])):
        able = [
            n for n, row in DETECTORS.items() if n.startswith(kind) and machine.rows(row.signal)
        ]
        notes = [note for n in able if n in detectors for note in detectors[n].left_out]
        refusals = [unavailable[n] for n in able if n in unavailable]
        for name in names:
            reasons = [note for note in notes if f'"{name}"' in note] or refusals or [UNSEEN]
            reason = (
                NAME_ONLY
                if name in machine.bare_bearings and kind == "bearing"
                else "; ".join(dict.fromkeys(reasons))
            )
            subjects = [Subject(fault, name) for fault in KINDS[kind]]
            accounts += [
                Account(s, "cannot_judge", reason, 0.0, 0.0) for s in subjects if s not in watched
            ]
    return accounts


def _limits(latest: Judgement, sights: dict[str, Sight]) -> str:
    """What a sound judgement must be read with."""
    weak = _weak(sights)
    if not latest.suspicion:
        return weak
    return f"{latest.message} It is {weak}." if weak.startswith(WEAKLY) else latest.message


def _needs(usual_s: float) -> str:
    return f"needs about {in_words(usual_s)} of unbroken running"


def _blind(sights: dict[str, Sight]) -> str:
    return "; ".join(dict.fromkeys(sight.blind for sight in sights.values() if sight.blind))


def _weak(sights: dict[str, Sight]) -> str:
    """One detector that sees it well is enough."""
    limits = [sight.weak for sight in sights.values() if not sight.blind]
    limits = limits or [sight.weak for sight in sights.values()]  # a recording may end in a stop
    return "; ".join(dict.fromkeys(limits)) if all(limits) else ""

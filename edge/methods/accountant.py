"""Follows what every detector says, and accounts for each subject."""

from collections.abc import Mapping

from edge.baseline.baseline import Baseline
from edge.baseline.book import Baselines
from edge.clock import in_words
from edge.dsp.signals import Hop
from edge.findings import RANK, Judgement, Subject
from edge.methods.base import Detector, Sight
from edge.verdict import Account, Ledger, rests_on

STALE_AFTER = 4  # usual times, after which a judgement no longer speaks for the present
STALLED_AFTER = 10
LEAST_PATIENCE_S = 60.0  # a start, a gust or a grid dip can blind the quickest detector this long
UNSTATED_USUAL_S = 60.0  # of a detector that has no `sight`


class Accountant:
    def __init__(self, detectors: Mapping[str, Detector], baselines: Baselines) -> None:
        self._detectors = detectors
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

    def take(self, hop: Hop, judgements: list[Judgement], judging: bool) -> None:
        """`judging` says that some detector of the machine's faults can judge at present."""
        ledger = self._ledger
        if hop.running is not False:
            ledger.run(hop.start_s, hop.end_s)
        for judgement in judgements:
            if judgement.counts or "explained_by" in judgement.evidence:
                self._latest[judgement.detector, judgement.subject] = judgement
                usual_s = self._sight(judgement.detector, judgement.subject).usual_s
                ledger.credit(judgement, hop.end_s, usual_s)
        # With nothing to tell of running, a silence of every detector may be a standstill.
        excused = list(self._watchers) if hop.running is None and not judging else []
        for baseline, subjects in self._served.items():
            if baseline.wanted != self._wanted.get(baseline, 0):
                self._wanted[baseline] = baseline.wanted
                excused += subjects
        for subject in excused:
            ledger.excuse(subject)

    def forget(self, subject: Subject) -> None:
        self._ledger.restart(subject)
        for name in self._watchers.get(subject, ()):
            self._latest.pop((name, subject), None)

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
        latest = self._worst(subject, able)
        if not latest or silent_s > max(STALE_AFTER * usual_s, LEAST_PATIENCE_S):
            reason = _blind(sights) or f"needs about {in_words(usual_s)} of unbroken running"
            return Account(subject, "cannot_judge", reason, share, share, None, silent_s * stalled)
        if latest.severity:
            return Account(subject, "fault", latest.message, share, share, latest.measure)
        if latest.score >= 1:  # it has yet to persist, or another fault may explain it
            reason = latest.message or "a reading is over its limit, and is not yet confirmed"
            return Account(subject, "cannot_judge", reason, share, share)
        reason = latest.message if latest.suspicion else _weak(sights)
        return Account(subject, "healthy", reason, share, share, latest.measure)

    def _in_all(self, subject: Subject, duration_s: float) -> Account:
        sights = {name: self._sight(name, subject) for name in self._watchers[subject]}
        judged_s, latest = self._ledger.judged_s(subject), self._worst(subject, list(sights))
        if not (judged_s and latest):
            usual_s = min(sight.usual_s for sight in sights.values())
            reason = _blind(sights) or f"needs about {in_words(usual_s)} of unbroken running"
            return Account(subject, "cannot_judge", reason, 0.0, 0.0)
        shares = min(judged_s / duration_s, 1.0), min(judged_s / self._ledger.running_s, 1.0)
        if latest.suspicion and latest.score >= 1:
            return Account(subject, "cannot_judge", latest.message, *shares)
        reason = latest.message if latest.suspicion else _weak(sights)
        return Account(subject, "healthy", reason, *shares, latest.measure)

    def _worst(self, subject: Subject, names: list[str]) -> Judgement | None:
        judgements = filter(None, (self._latest.get((name, subject)) for name in names))
        return max(judgements, key=lambda j: (RANK[j.severity], j.score), default=None)

    def _sight(self, name: str, subject: Subject) -> Sight:
        detector = self._detectors[name]
        if sight := getattr(detector, "sight", None):
            found: Sight = sight(subject)
            return found
        return Sight(UNSTATED_USUAL_S, detector.blind, getattr(detector, "note", ""))


def _blind(sights: dict[str, Sight]) -> str:
    return "; ".join(dict.fromkeys(sight.blind for sight in sights.values() if sight.blind))


def _weak(sights: dict[str, Sight]) -> str:
    """One detector that sees it well is enough."""
    limits = [sight.weak for sight in sights.values() if not sight.blind]
    return "; ".join(dict.fromkeys(limits)) if all(limits) else ""

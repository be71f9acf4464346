"""Persistence, hysteresis and severity: the same for every method and every fault."""

from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple

from edge.faults import SITE_LIMIT
from edge.findings import Severity
from edge.methods.base import Observation, Persistence

SLACK_S = 0.1  # hops are not of exactly equal length
# Damage that was first found just under an alarm's size must grow by this much (2 dB) to become
# one. Else its scatter from look to look, a few per cent, would tip it over some day.
GROWN = 1.25

# "unsure": over its limit but not yet for long enough, or under it while a finding stands.
Outcome = Literal["sound", "unsure", "suspicion", "finding"]


class Look(NamedTuple):
    score: float
    share_of_alarm: float
    seconds: float


@dataclass
class Trigger:
    """Follows one indicator. It comes on when the latest observations are all over their limit,
    and goes off when as many are all well under it.
    """

    recent: list[Look] = field(default_factory=list)
    end_s: float = 0.0
    severity: Severity | None = None  # while it is on; it only rises
    alarm_at: float = 1.0  # the share of an alarm's size at which a warning becomes one

    @property
    def rising(self) -> bool:
        """Whether the next observations may make an alarm of a warning."""
        return self.severity == "warning" and self.recent[-1].share_of_alarm >= self.alarm_at

    def take(self, seen: Observation) -> Outcome:
        rule, recent = seen.persistence, self.recent
        quiet = seen.score < rule.suspicion and not (self.severity or seen.doubt or rule.spare)
        if quiet or (rule.seconds and abs(seen.since_s - self.end_s) > SLACK_S):
            recent.clear()
        recent.append(Look(seen.score, seen.share_of_alarm, seen.time_s - seen.since_s))
        self.end_s = seen.time_s
        if quiet:
            return "sound"
        while _suffice(recent[1:], rule):
            del recent[0]
        if not _suffice(recent, rule):
            return self._outcome(seen, 0.0)
        scores = sorted(look.score for look in recent)
        if scores[-1 - rule.spare] < rule.release:
            self.severity = None
        return self._weigh(seen, recent, scores[rule.spare])

    def finish(self, last: Observation) -> Outcome:
        """A recording has ended with `last`, so fewer observations must do. What passes by itself
        is believed only if it lasted from end to end.
        """
        rule = last.persistence
        throughout = self.end_s - sum(look.seconds for look in self.recent) < SLACK_S
        if not rule.at_end or (rule.seconds and not throughout):
            return self._outcome(last, 0.0)
        looks = self.recent if rule.seconds else self.recent[-rule.at_end :]
        return self._weigh(last, looks, min(look.score for look in looks))

    def _weigh(self, seen: Observation, looks: list[Look], lasting: float) -> Outcome:
        """`lasting` is the score that these looks have kept up."""
        if self.severity:
            shares = sorted(look.share_of_alarm for look in looks)
            if shares[min(seen.persistence.spare, len(shares) // 4)] >= self.alarm_at:
                self.severity = "alarm"
        elif lasting >= 1 and seen.score >= 1 and not seen.doubt:
            share = median(look.share_of_alarm for look in looks)
            self.severity = "alarm" if share >= 1 else "warning"
            # A site's limit means what it says, and what needs one observation does not scatter.
            exact = seen.cause == SITE_LIMIT or seen.persistence.in_a_row == 1
            self.alarm_at = 1.0 if exact else max(GROWN * share, 1.0)
        return self._outcome(seen, lasting)

    def _outcome(self, seen: Observation, lasting: float) -> Outcome:
        if self.severity:
            return "finding" if seen.score >= seen.persistence.release else "unsure"
        if seen.doubt or min(lasting, seen.score) >= seen.persistence.suspicion:
            return "suspicion"
        return "unsure" if seen.score >= 1 else "sound"


def _suffice(looks: list[Look], rule: Persistence) -> bool:
    return len(looks) >= rule.in_a_row and (
        not rule.seconds or sum(look.seconds for look in looks) >= rule.seconds - SLACK_S
    )

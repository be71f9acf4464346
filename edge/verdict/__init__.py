"""What a verdict rests on: the parts, and how much of the time each was judged. No numpy."""

from edge.verdict.account import FULL_SHARE, Account, Coverage, Ledger, coverage_of
from edge.verdict.parts import KINDS, Part, find_part, is_described, rests_on
from edge.verdict.words import by_reason, label, listed, unjudged_lines, verdict_in_words

__all__ = [
    "FULL_SHARE",
    "KINDS",
    "Account",
    "Coverage",
    "Ledger",
    "Part",
    "by_reason",
    "coverage_of",
    "find_part",
    "is_described",
    "label",
    "listed",
    "rests_on",
    "unjudged_lines",
    "verdict_in_words",
]

"""Every reason for which a tick makes no return, with what to tell the user."""

from collections import Counter
from collections.abc import Mapping
from enum import IntEnum, auto
from typing import Any

REASONS = {
    # Counted by the engine.
    "late": "it is older than an earlier tick; [series] reorder allows for that",
    "duplicate": "it had been received before",
    "retained": "it is a retained message for a symbol that is already known",
    "future": "its time is far ahead of the ticks on both sides of it",
    "not_finite": "its value is not a finite number",
    "non_positive": "its price is zero or less; use the transform diff (--transform diff) for such prices",
    "out_of_range": "its size is outside 1e-30 to 1e30",
    "unchanged": "its price had not changed",
    "gap": "it came after an outage, a closed market or a long pause ([series] max_gap)",
    "incomplete_week": "its week lacks a trading day",
    "indistinct": "it cannot be told from an earlier tick of the same time; give each tick a seq of its own, or none",
    "crossed": "its bid is well above its ask",
    "bad_print": "its price is far from the ticks on both sides of it",
    "closed": "it came while the market was closed",
    "forgotten": "it still waited for a later tick when its symbol was forgotten",
    "too_many_symbols": "[series] max_symbols has been reached",
    "failed": "effmon failed on it; please report this",
    # Counted by the readers of messages and tapes.
    "malformed": "it is not valid JSON, or not a tick",
    "too_large": "the message is over the limit of 1 MiB",
    "too_deep": "the message is nested more than 32 deep",
    "filtered": "it does not match [source.filter] or the topics",
    "missing": "it has no price, or is a quote with an empty side",
    "bad_value": "its price is not a number",
    "bad_time": "its time cannot be read",
    "bad_symbol": "its symbol is missing (see [source.fields] symbol) or longer than 200 characters",
    "bad_seq": "its seq is not a whole number from 0",
}


class Drop(IntEnum):
    """The reasons that compiled code counts. In lower case, each name is a key of REASONS."""

    LATE = auto()
    DUPLICATE = auto()
    RETAINED = auto()
    FUTURE = auto()
    NOT_FINITE = auto()
    NON_POSITIVE = auto()
    OUT_OF_RANGE = auto()
    UNCHANGED = auto()
    GAP = auto()
    INCOMPLETE_WEEK = auto()
    MISSING = auto()
    CROSSED = auto()
    BAD_PRINT = auto()
    CLOSED = auto()
    INDISTINCT = auto()


# Asked for by the configuration, or part of normal delivery: counted, but not warned about.
ROUTINE = frozenset(
    {"duplicate", "retained", "unchanged", "gap", "incomplete_week", "filtered", "bad_print", "closed", "forgotten"}
)
_MANY_DUPLICATES = 2000

# The ways in which a symbol can lose something that it has learnt.
RESET_REASONS = ("redefined", "shortened", "forgotten", "history", "failed")
RESET = "reset:"  # begins the kind of such a notice
FAILURE = "failure:"  # and that of one about a bug that has cost no state
_MOST_NOTICES = 100


class DropStats:
    """Totals by reason, and a sentence about the first of each kind since they were last asked for."""

    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()
        self.never_arrived = 0
        self.resets: Counter[str] = Counter()
        self.notices: dict[str, str] = {}

    def add(self, reason: str, what: str, count: int = 1) -> None:
        self.dropped[reason] += count
        if reason == "duplicate" and self.dropped[reason] % _MANY_DUPLICATES < count:
            self.notice(
                reason, f"{self.dropped[reason]:,} duplicates so far, such as {what}; has a publisher's seq restarted?"
            )
        if reason not in ROUTINE and reason not in self.notices:
            self.notice(reason, f"dropped {what} ({reason}): {REASONS[reason]}")

    def reset(self, reason: str, sentence: str, count: int = 1) -> None:
        """Count symbols that have lost something that they had learnt. The sentence says what."""
        self.resets[reason] += count
        if len(self.notices) < _MOST_NOTICES:
            self.notice(f"{RESET} {sentence}", sentence)

    def fail(self, part: str, sentence: str) -> None:
        self.notice(f"{FAILURE} {part}", f"{sentence}; please report this")

    def totals(self) -> dict[str, Any]:
        return {"dropped": dict(self.dropped), "never_arrived": self.never_arrived, "resets": dict(self.resets)}

    def restore(self, totals: Mapping[str, Any]) -> None:
        """Go back to these, as if nothing had happened since."""
        self.dropped, self.never_arrived = Counter(totals["dropped"]), totals["never_arrived"]
        self.resets, self.notices = Counter(totals.get("resets", {})), {}

    def notice(self, kind: str, sentence: str) -> None:
        self.notices.setdefault(kind, sentence)

    def take_notices(self) -> dict[str, str]:
        notices, self.notices = self.notices, {}
        return notices

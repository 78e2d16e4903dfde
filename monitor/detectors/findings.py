"""Defines what a detector hands to an alert: what it found, and why its episode ended."""

from typing import NamedTuple

from monitor.detectors.direction.patterns import Lag, Pattern, Probe, Word
from monitor.ticks.returns import RAW_TRADE

_BOUNCE = "In trade prices this may be mere bid-ask bounce"
_NOTABLE_SHARE = 0.025


class Start(NamedTuple):
    index: int  # type: ignore[assignment]
    time: int


class Trading(NamedTuple):
    """What a paper rule made."""

    trades: int
    edge_bp: float
    break_even_bp: float


class Finding(NamedTuple):
    """What a detector found. The alert's message is `headline`, then when it began, then any `note`."""

    kind: str
    headline: str
    start: int | Start = 1  # how many returns it has held for, or exactly where it began
    has_start: bool = True  # or else it reaches as far back as could be seen
    tests: tuple[str, ...] = ()  # if not just the detector's name
    note: str = ""
    guess: str = ""  # at the cause. It is left out if the tick rate or the time of day is a likelier one
    lag: int | None = None
    effect: float | None = None
    interval: tuple[float, float] | None = None
    rule: str | None = None
    trading: Trading | None = None
    probe: Probe | None = None  # what to measure again after the alert
    resembles: tuple[str, ...] = ()  # other kinds of finding that the same fault can give
    seen: float | None = None  # the figure that was found, and the symbol's habit
    usual: float | None = None
    peer: str | None = None  # the feed that it was compared with


class Ending(NamedTuple):
    reason: str
    headline: str
    note: str = ""
    trading: Trading | None = None


FADED = Ending("faded", "The evidence has faded")
CONSTANT_PRICE = Ending("constant", "The price has stopped moving")
FEED_AT_FAULT = Ending("superseded", "The prices are no longer what a market makes")
PAUSED = Ending("faded", "The market seems to have paused, so the evidence is set aside")
ANOTHER_FAULT = Ending("superseded", "Another fault has followed, which has an alert of its own")
FORGOTTEN = Ending("forgotten", "The symbol was silent for so long that it was forgotten")
UNWATCHED = Ending("unwatched", "The configuration no longer watches for this")
REDEFINED = Ending("redefined", "The configuration now defines returns differently")
RESTARTED = Ending("failed", "effmon failed on this symbol and started it afresh")


def _what_follows(word: Word, share: float, usual: float) -> str:
    if share - usual < _NOTABLE_SHARE:  # the bet was won by the size of the moves, and not by their number
        return f"moves {word.way} are the larger"
    against = f", against {usual:.0%} in general" if abs(usual - 0.5) > _NOTABLE_SHARE else ""
    return f"{word.way} follows {share:.0%} of the time{against}"


def pattern_finding(pattern: Pattern, flags: int, tests: tuple[str, ...] = ()) -> Finding:
    """Words a pattern of returns. `flags` are those of the return at which it was found."""
    probe, strength, interval, length, has_start, usual = pattern
    if not isinstance(probe, Lag):
        headline = f"Returns follow a pattern: after {probe.spell()}, {_what_follows(probe, strength, usual)}"
        return Finding("pattern", headline, length, has_start, tests, probe=probe)
    assert interval
    kind, (low, high) = "momentum" if strength > 0 else "reversal", interval
    headline = (
        f"Returns show {kind} at lag {probe.lag}: "
        f"autocorrelation {strength:+.2f} (90% interval {low:+.2f} to {high:+.2f})"
    )
    note = _BOUNCE if flags & RAW_TRADE and probe.lag == 1 and strength < 0 else ""
    return Finding(kind, headline, length, has_start, tests, note, "", probe.lag, strength, interval, probe=probe)

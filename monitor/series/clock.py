"""A symbol's clock: which leaps in time to doubt, and when to go back to the time of ticks that keep coming late.

A leap that was wrong leaves a stretch of time in which the symbol has no ticks, and those with the right time then fall
inside it. Old ticks that are merely sent again do not. `s` is a symbol's state in the gate.
"""

from typing import Any

from monitor.jit.compiled import step
from monitor.ticks import NO_SEQ
from monitor.ticks.marks import HOUR, REPEATED_HOUR
from monitor.ticks.times import DAY, NO_TIME, SECOND

# A leap is held back until the next tick bears it out, if it is longer than both of these. Holding one costs only a
# tick's delay, but a quarter of an hour spares the pauses of an ordinary day.
_LEAP = 900.0 * SECOND
_LEAP_IN_USUAL_GAPS = 20
_FIRST_LEAP = 400.0 * DAY  # before there is a usual gap, which may be a year
# A leap that was let through is remembered from this length. A shorter one makes few ticks late.
_SHORT_LEAP = 10.0 * SECOND
# It is undone by late ticks in a row: a few while it is fresh, or else so many that they are no stragglers.
_TICKS_TO_UNDO = 3
TICKS_TO_CHANGE_CLOCKS = 100
FRESH_FOR = 3
FRESH_IF_HELD = 10  # a long leap is the likelier to be wrong
_WIDEST = 4  # leaps that are kept beside the latest: enough for a clock that is set wrongly several times over
_OLDEST_BACKFILL = 30.0 * DAY  # no feed fills a gap with ticks older than this, so their clock is another
_SLIGHTLY_LATE = 60 * SECOND  # which in the hour that occurs twice is still the first pass

# The usual gap is near the longest of late. It fades by this much a tick, and rises at most so fast, so that one
# night's pause does not make a day's leap look usual.
_GAP_FADES = 0.99
_GAP_RISES_TIMES, _GAP_RISES_PLUS = 4, 60 * SECOND
NO_USUAL_GAP = -1.0

CLOCK_FIELDS = [
    ("usual_gap", "f8"),
    ("leap_from", "i8"),  # the latest leap. The first is from NO_TIME to the symbol's first tick
    ("leap_to", "i8"),
    ("leap_seq", "i8"),  # the highest seq before it
    ("leap_fresh_for", "i8"),  # this many more ticks
    ("ticks_inside_leap", "i8"),  # late ticks in a row, inside the fresh leap
    ("ticks_inside_any", "i8"),
    ("wide_from", "i8", _WIDEST),
    ("wide_to", "i8", _WIDEST),
    ("wide_seq", "i8", _WIDEST),
]


@step
def longest_step(s: Any) -> float:
    """Give the longest step in time that is not held back as a leap."""
    if s.usual_gap == NO_USUAL_GAP:
        return _FIRST_LEAP
    return float(max(_LEAP, _LEAP_IN_USUAL_GAPS * s.usual_gap))


@step
def advance(s: Any, time: int, fresh_for: int) -> None:
    """Move the clock on to a tick that is let through. If it makes a leap, that is fresh for so many ticks."""
    if time > s.newest:
        gap = _length(s.newest, time)
        if gap > max(_SHORT_LEAP, _LEAP_IN_USUAL_GAPS * s.usual_gap):
            _remember_leap(s, time, fresh_for)
        if s.newest != NO_TIME:
            s.usual_gap = _next_usual_gap(s.usual_gap, gap)
        s.newest = time
    s.leap_fresh_for = max(s.leap_fresh_for - 1, 0)
    s.ticks_inside_leap = s.ticks_inside_any = 0


@step
def _length(start: int, end: int) -> float:
    return float(end) - float(start)  # whole numbers would overflow from NO_TIME


@step
def _next_usual_gap(usual: float, gap: float) -> float:
    if usual == NO_USUAL_GAP:
        return gap
    return max(_GAP_FADES * usual, min(gap, _GAP_RISES_TIMES * usual + _GAP_RISES_PLUS))


@step
def _remember_leap(s: Any, time: int, fresh_for: int) -> None:
    if fresh_for >= s.leap_fresh_for:
        s.leap_from, s.leap_to, s.leap_seq = s.newest, time, s.seq
        s.leap_fresh_for = fresh_for + 1  # this tick counts too
    narrowest = 0
    for i in range(1, _WIDEST):
        if _length(s.wide_from[i], s.wide_to[i]) < _length(s.wide_from[narrowest], s.wide_to[narrowest]):
            narrowest = i
    if _length(s.newest, time) >= _length(s.wide_from[narrowest], s.wide_to[narrowest]):
        s.wide_from[narrowest], s.wide_to[narrowest], s.wide_seq[narrowest] = s.newest, time, s.seq


@step
def shows_clock_was_wrong(s: Any, tick: Any) -> bool:
    """Count a late tick against the leaps, and say whether the clock must now go back to it."""
    if s.leap_fresh_for and seq_goes_on(s, tick) and _is_inside(tick.time, s.leap_from, s.leap_to):
        s.ticks_inside_leap += 1
        return bool(s.ticks_inside_leap >= _TICKS_TO_UNDO)
    counts = _counts_against(s, tick, s.leap_from, s.leap_to, s.leap_seq)
    for i in range(_WIDEST):
        if _counts_against(s, tick, s.wide_from[i], s.wide_to[i], s.wide_seq[i]):
            counts = True
    if counts:
        s.ticks_inside_any += 1
    return bool(s.ticks_inside_any >= TICKS_TO_CHANGE_CLOCKS)


@step
def seq_goes_on(s: Any, tick: Any) -> bool:
    return bool(tick.seq == NO_SEQ or tick.seq > s.seq)


@step
def _is_inside(time: int, start: int, end: int) -> bool:
    """Tell whether a time lies inside a leap. One from just before its end is only out of order."""
    return bool(start < time < end - min(_LEAP, _length(start, end) / 2))


@step
def _counts_against(s: Any, tick: Any, start: int, end: int, seq_before: int) -> bool:
    if not _is_inside(tick.time, start, end):
        return False
    behind = _length(tick.time, end)
    # Any backlog lies before the first tick. The longer that a symbol has run, the more of one is excused.
    if start == NO_TIME and behind < min(_length(end, s.newest), _OLDEST_BACKFILL):
        return False
    # Ticks whose ids the leap skipped are filling a real gap. Lower ids are from a publisher that has started again.
    return bool(seq_goes_on(s, tick) or tick.seq <= seq_before or behind > _OLDEST_BACKFILL)


@step
def go_back(s: Any, time: int) -> None:
    s.newest = time
    s.usual_gap = NO_USUAL_GAP
    s.leap_to = s.leap_from
    s.leap_fresh_for = s.ticks_inside_leap = s.ticks_inside_any = 0
    for i in range(_WIDEST):
        s.wide_from[i], s.wide_to[i] = min(s.wide_from[i], time), min(s.wide_to[i], time)


@step
def is_second_pass(tick: Any, newest: int, highest_seq: int, usual_gap: float, reorder: int) -> bool:
    """Tell whether a tick is from the second pass through the hour that occurs twice as the clocks go back."""
    if not tick.flags & REPEATED_HOUR:
        return False
    if tick.seq != NO_SEQ and tick.seq <= highest_seq and (tick.seq < highest_seq or tick.time == newest):
        return bool(tick.time + HOUR <= newest)  # a redelivery is never the newest tick
    # Two ticks may share a second, but two hourly bars may not.
    return bool(tick.time + max(reorder, _SLIGHTLY_LATE) < newest or (tick.time == newest and usual_gap >= HOUR))

"""When a symbol that has stopped ticking is to be called silent. `s` is its row of `activity.ACTIVITY`.

The deadline follows from the symbol's own ticks, so it is the same whether the clock, the next tick or the end of the
tape shows that it has passed.
"""

import math
from typing import Any

from monitor.core.arrays import Records
from monitor.engine.activity import is_still, is_unseen_weekend, repeats_last_price, seconds_between
from monitor.engine.activity.dates import DAY_SLOTS, SLOT, end_of_holidays
from monitor.engine.activity.profile import LONGEST_PAUSE, TICKS, UNKNOWN, usual
from monitor.jit.compiled import step
from monitor.series.trading_days import after_open_seconds, open_seconds
from monitor.ticks import CLOCK, SET_ASIDE
from monitor.ticks.market import NIGHT
from monitor.ticks.returns import MAY_BE_CLOSED, MAY_BE_THE_BELL, SILENCE
from monitor.ticks.times import NO_TIME, SECOND

# A silence is reported once it passes all of these, in seconds.
SHORTEST_SILENCE = 60.0
_IN_MEAN_GAPS = 20.0
_IN_BUSY_GAPS, _AT_MOST = 300.0, 480.0  # a feed that has only become thin is not silent
_IN_USUAL_PAUSES = 3.0
_IN_RECENT_PAUSES = 20.0  # at a time of day that has not been seen before
_TRICKLE = 1.5  # ticks in a slot, the fewest that mean gaps are reckoned from
_FEWEST_GAPS = 50


@step
def _allowed_silence(s: Any, last_flags: int, has_hours: bool) -> float:
    """Give the seconds of open market after its latest tick, which had these flags, that a symbol may be silent for."""
    if s.gaps < _FEWEST_GAPS:
        return math.inf
    gap = max(s.gap, s.usual_gap)
    allowed = max(SHORTEST_SILENCE, _IN_MEAN_GAPS * gap, min(_IN_BUSY_GAPS * gap, _AT_MOST))
    allowed = max(allowed, _IN_USUAL_PAUSES * s.recent_pause)
    first = (s.time - has_hours) // SLOT  # a print at the bell belongs to the session
    ticks = usual(s, first, TICKS)
    if ticks != UNKNOWN:
        allowed = max(allowed, _IN_MEAN_GAPS * SLOT / SECOND / max(ticks, _TRICKLE))
    may_be_closed = last_flags & (MAY_BE_CLOSED | MAY_BE_THE_BELL) != 0 and not is_still(s, first)
    for slot in range(first, first + DAY_SLOTS):
        if slot > first + 1 and seconds_between(s.time, slot * SLOT) > allowed:
            break
        pause = usual(s, slot, LONGEST_PAUSE)
        allowed = max(allowed, _IN_RECENT_PAUSES * s.recent_pause if pause == UNKNOWN else _IN_USUAL_PAUSES * pause)
        if pause >= NIGHT / SECOND or (pause == UNKNOWN and allowed > SLOT / SECOND):
            may_be_closed = True
        may_be_closed |= repeats_last_price(s, slot) or is_unseen_weekend(s, slot)
        if has_hours:  # the later slots may lie outside them
            return allowed
        if may_be_closed:
            return max(allowed, seconds_between(s.time, end_of_holidays(s.time, s.opened)))
    return allowed


@step(inline=True)
def open_since(s: Any, time: int, spans: Records, has_hours: bool) -> float:
    """Give the seconds of open market from a symbol's latest tick to this time."""
    if s.time == NO_TIME or time <= s.time:
        return 0.0
    return open_seconds(spans, s.time, time) if has_hours else seconds_between(s.time, time)


@step
def _heard_until(s: Any, tick: Any) -> int:
    """Give the time, on the symbol's own clock, until which this tick or mark shows it to have been silent.

    effmon's own downtime is left out.
    """
    by_time = NO_TIME if tick.time == NO_TIME else tick.time - max(s.excused, 0)
    if tick.received == NO_TIME or s.received == NO_TIME:
        return int(tick.received - s.excused if tick.flags & CLOCK else by_time)
    by_arrival = s.time + (tick.received - s.received) - s.excused
    # A fresh tick after late ones ends a delay, and not a silence.
    is_fresh = abs(seconds_between(tick.time, tick.received)) < SHORTEST_SILENCE
    return int(by_arrival if is_fresh else max(by_time, by_arrival))


@step(inline=True)
def passed_deadline(s: Any, last: Any, tick: Any, spans: Records, has_hours: bool) -> int:
    """Give the deadline of a silence that this tick or mark shows to have passed it, or else NO_TIME."""
    if s.time == NO_TIME or s.is_silent:
        return NO_TIME
    until = _heard_until(s, tick)
    if seconds_between(s.time, until) <= SHORTEST_SILENCE:
        return NO_TIME
    allowed = _allowed_silence(s, last.flags, has_hours)
    if open_since(s, until, spans, has_hours) <= allowed:
        return NO_TIME
    return after_open_seconds(spans, s.time, math.ceil(allowed)) if has_hours else s.time + math.ceil(allowed) * SECOND


@step
def write_silence(s: Any, last: Any, tick: Any, deadline: int, seen: Any) -> None:
    """Fill in the row of ticks that tells of a silence, but for its `gap`."""
    seen.time, seen.index, seen.cause, seen.symbol = deadline, s.index, tick.cause, tick.symbol
    seen.received = NO_TIME if s.received == NO_TIME else s.received + s.excused + (deadline - s.time)
    seen.flags, seen.price = SILENCE | SET_ASIDE, last.price
    seen.change = seen.spread = seen.usual_spread = seen.skipped = seen.lone_moves = 0
    seen.usual_rate = 1 / max(usual(s, s.time // SLOT, LONGEST_PAUSE), s.recent_pause, 1e-9)
    seen.tick_gap, seen.usual_tick_gap = s.gap, s.usual_gap
    s.is_silent = 1

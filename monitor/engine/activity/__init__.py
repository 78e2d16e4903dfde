"""How fast a symbol ticks, how wide its quotes are, and whether its market may be closed.

All of it is learnt from the symbol's own ticks, through its profile. It quiets alerts, and never drops a tick.
"""

import math
from typing import Any

import numpy as np

from monitor.engine.activity import dates, profile
from monitor.engine.activity.dates import DAY_SLOTS, HOUR_SLOTS, SLOT, WEEK_SLOTS, is_weekend, slots_into_weekend
from monitor.engine.activity.profile import LONGEST_PAUSE, MEAN_SPREAD, MOVES, TICKS, UNKNOWN, forget, record, usual
from monitor.jit.compiled import step
from monitor.ticks import NO_SEQ
from monitor.ticks.market import NIGHT
from monitor.ticks.returns import AFTER_NIGHT, AT_SESSION_EDGE, MAY_BE_CLOSED, MAY_BE_THE_BELL
from monitor.ticks.times import DAY, NO_TIME, SECOND

_RECENT_TICKS = 100  # enough to know a rate to about 7%, and well within the returns that an alert takes
_USUAL_TICKS = 20_000
# A gap of over this many seconds counts as only ten mean gaps, so that one night hardly moves the rate.
_LONG_GAP = 1800.0

_STILL = 0.01  # of the moves in a busy slot: a slot with fewer is one in which the market is closed
_REPEATING = 20  # ticks a move, in such a slot: the feed goes on sending its last price
_OPEN = 0.15  # of the usual ticks: until a closed market has had so many in a slot, it may be a holiday
_MORE_THAN_A_TRICKLE = 10.0
_SHORTEST_SESSION, _LONGEST_SESSION = 3 * 3600 * SECOND, 14 * 3600 * SECOND
_FRIDAY_EVENING = 5 * HOUR_SLOTS  # by the end of which any market that closes for the weekend has
# A bell rings on a quarter hour. The last bar may be stamped before it, and the auction may print after it.
_AFTER_THE_BELL = 90 * SECOND
_BEFORE_THE_BELL, _ONE_BAR = 15.0, 75.0  # seconds
_FEWEST_QUOTES, _RECENT_QUOTES = 200, 2000
_OF_THE_WIDEST = 0.4  # the profile keeps the widest days, and counts only at times that are far wider than most
_WIDEST_LEARNT = 10.0  # usual spreads


ACTIVITY = np.dtype(
    [
        ("time", "i8"),  # of the latest tick that was in order
        ("received", "i8"),  # of the latest of any kind
        ("index", "i8"),
        ("seq", "i8"),
        ("flags", "i8"),  # what the profile says of this slot
        ("excused", "i8"),  # effmon's own downtime since the latest tick
        ("is_silent", "i8"),
        ("gaps", "i8"),
        ("gap", "f8"),  # the mean, in seconds
        ("usual_gap", "f8"),
        ("recent_pause", "f8"),  # about the longest of the last hour
        ("last_move", "i8"),
        ("stopped_at_bell", "i8"),  # whether that move may have been the session's last
        ("opened", "i8"),  # when the last night ended, or else the first tick came
        ("has_closed", "i8"),  # whether there has been a night
        ("shut_since", "i8"),  # when it was last seen open, if it has closed and not opened since, or else NO_TIME
        ("ticks_to_open", "f8"),  # in the present slot, which would show that it has
        ("slot_end", "i8"),
        ("ticks", "i8"),  # these five are of the present slot
        ("moves", "i8"),
        ("pause", "f8"),
        ("quotes", "i8"),
        ("spreads", "f8"),
        ("usual_moves", "f8"),  # in a busy slot
        ("usual_rate", "f8"),  # these two are the profile's, for the present slot
        ("usual_spread", "f8"),
        ("all_quotes", "i8"),
        ("recent_spread", "f8"),
        *profile.FIELDS,
    ]
)
UNSET = dict.fromkeys(("time", "received", "last_move", "opened", "shut_since", "slot_end"), NO_TIME) | {"seq": NO_SEQ}


@step
def seconds_between(start: int, end: int) -> float:
    return (float(end) - float(start)) / SECOND  # whole numbers would overflow from NO_TIME


@step
def _is_at_a_bell(s: Any, time: int) -> bool:
    before = round(SECOND * min(_BEFORE_THE_BELL + 5 * s.gap, max(_ONE_BAR, 1.1 * s.gap)))
    return bool((time + before) % SLOT <= before + _AFTER_THE_BELL)


@step
def _may_end_a_session(s: Any, time: int) -> bool:
    """Tell whether a price that stops at a bell may have closed. Few do on the odd quarters, and many freeze."""
    length, slot = time - s.opened, (time + SLOT // 2) // SLOT
    return bool(slot % 2 == 0 and length >= _SHORTEST_SESSION and (length <= _LONGEST_SESSION or is_weekend(slot)))


@step
def is_still(s: Any, slot: int) -> bool:
    """Tell whether the price hardly moves in this slot as a rule, which is what a closed market looks like."""
    return bool(UNKNOWN < usual(s, slot, MOVES) < _STILL * s.usual_moves)


@step
def repeats_last_price(s: Any, slot: int) -> bool:
    return is_still(s, slot) and usual(s, slot, TICKS) > _REPEATING * (usual(s, slot, MOVES) + 1)


@step
def is_unseen_weekend(s: Any, slot: int) -> bool:
    """Tell whether it is a weekend that the profile does not know, in a market that has not traded right into it."""
    if not is_weekend(slot) or s.profile[slot % WEEK_SLOTS, TICKS]:
        return False
    into = slots_into_weekend(s.last_move // SLOT)
    has_reopened = s.has_closed and s.last_move - s.opened < (into + 1) * SLOT
    return bool(has_reopened or not (s.usual_moves or s.moves) or not _FRIDAY_EVENING <= into < dates.WEEKEND_SLOTS)


@step
def _may_close_early(s: Any, slot: int) -> bool:
    """Tell whether the market may close at one end of this slot, for a holiday or because the clocks have changed."""
    hour_later = slot + slot % 2 + HOUR_SLOTS
    is_shifted = dates.may_clocks_have_changed(slot, 7) and is_still(s, hour_later) and not is_still(s, hour_later - 1)
    return bool(is_shifted or dates.may_be_a_half_day(slot, s.opened))


@step
def _close_slot(s: Any, time: int, gap: float) -> None:
    """Record the present slot, and those that the `gap` before this time has passed over."""
    slot, new = s.slot_end // SLOT - 1, time // SLOT
    if s.slot_end == NO_TIME or new < slot:
        forget(s, 0, WEEK_SLOTS)
    elif s.excused and new > slot + 1:
        forget(s, slot, new)
    else:
        is_night, is_closed = gap >= NIGHT / SECOND, s.flags & MAY_BE_CLOSED != 0
        ends_with_pause = s.time < s.slot_end - _AFTER_THE_BELL or gap < _LONG_GAP
        record(s, slot, TICKS, s.ticks, is_night or is_closed)
        record(s, slot, MOVES, s.moves, is_night or is_closed)
        record(s, slot, LONGEST_PAUSE, max(s.pause, gap * ends_with_pause), is_night or is_closed)
        record(s, slot, MEAN_SPREAD, s.spreads / max(s.quotes, 1) / profile.SPREAD_UNIT, is_closed)
        profile.record_pause(s, slot + 1, new, gap)
    if s.moves > s.usual_moves:
        s.usual_moves += (s.moves - s.usual_moves) * (1 / 8 if s.usual_moves else 1.0)
    elif s.moves:
        s.usual_moves += (s.moves - s.usual_moves) * s.moves / s.usual_moves / DAY_SLOTS
    s.recent_pause *= 0.8
    s.slot_end = (new + 1) * SLOT
    s.ticks = s.moves = s.quotes = 0
    s.pause = s.spreads = 0.0


@step
def _open_slot(s: Any, time: int, has_hours: bool) -> None:
    """Look up the habits and the flags of the slot that this time is in."""
    slot = time // SLOT
    ticks = usual(s, slot, TICKS)
    widest = max(usual(s, slot, MEAN_SPREAD), usual(s, slot + 1, MEAN_SPREAD), 0.0)
    s.usual_spread = _OF_THE_WIDEST * widest * profile.SPREAD_UNIT
    is_unseen = not has_hours and is_unseen_weekend(s, slot)
    is_friday = slots_into_weekend(slot) < _FRIDAY_EVENING
    s.flags = (
        MAY_BE_THE_BELL
        if is_unseen
        or (not has_hours and (min(ticks, usual(s, slot + 1, TICKS)) == UNKNOWN or _may_close_early(s, slot)))
        else 0
    )
    if is_still(s, slot) or repeats_last_price(s, slot + 1) or (is_unseen and not is_friday):
        s.flags |= MAY_BE_CLOSED
        s.shut_since, s.ticks_to_open = time if s.shut_since == NO_TIME else s.shut_since, math.inf
    else:
        s.ticks_to_open = max(_OPEN * ticks, min(_OPEN * s.usual_moves, _MORE_THAN_A_TRICKLE))
        is_open = has_hours or s.shut_since == NO_TIME or s.ticks > s.ticks_to_open
        if is_open or time > dates.end_of_holidays(s.shut_since, min(s.opened, s.shut_since)):
            s.shut_since = NO_TIME
        else:
            s.flags |= MAY_BE_CLOSED
    s.usual_rate = 0.0 if is_unseen or s.flags & MAY_BE_CLOSED else max(ticks, 0.0) * SECOND / SLOT
    if s.has_closed and not has_hours and s.usual_gap < _LONG_GAP:
        has_just_opened = time - s.opened < HOUR_SLOTS * SLOT
        if has_just_opened or is_still(s, slot) or is_still(s, slot + HOUR_SLOTS):
            s.flags |= AT_SESSION_EDGE


@step
def _keep_rate(s: Any, gap: float) -> None:
    if gap > _LONG_GAP:
        gap = min(gap, 10 * s.gap + _LONG_GAP * (s.gaps == 0) + 1)
    elif not s.is_silent:
        s.recent_pause = max(s.recent_pause, gap)
    s.gaps += 1
    s.gap += (gap - s.gap) * (1 / min(s.gaps, _RECENT_TICKS))
    s.usual_gap += (gap - s.usual_gap) * (1 / min(s.gaps, _USUAL_TICKS))


@step
def _keep_spread(s: Any, spread: float, may_be_the_bell: bool) -> None:
    s.quotes += 1
    s.spreads += spread
    if s.all_quotes < _FEWEST_QUOTES or spread < _WIDEST_LEARNT * max(s.recent_spread, s.usual_spread):
        s.all_quotes += 1
        s.recent_spread += (spread - s.recent_spread) * (1 / min(s.all_quotes, _RECENT_QUOTES))
    elif may_be_the_bell and not s.usual_spread:  # a first close
        s.recent_spread = spread


@step
def _keep_time(s: Any, time: int, gap: float, has_moved: bool, has_hours: bool) -> int:
    """Learn from a tick's time, and give the flags that it is to have."""
    flags, pause = 0, s.recent_pause
    if s.opened == NO_TIME or time < s.time:
        s.opened = s.last_move = time
    elif time - NIGHT >= (s.last_move if has_moved else s.time):
        s.opened, s.has_closed, flags = time, 1, AFTER_NIGHT
        s.shut_since = s.time if s.shut_since == NO_TIME else s.shut_since
    if NO_TIME < s.time <= time:
        _keep_rate(s, gap)
    if s.usual_gap >= NIGHT / SECOND:  # daily data have no time of day
        s.slot_end, s.flags, s.usual_rate = NO_TIME, 0, 0.0
    elif time >= s.slot_end or time < s.slot_end - SLOT:
        if (
            s.flags & MAY_BE_THE_BELL
            and s.shut_since == NO_TIME
            and pause < 3 * usual(s, s.time // SLOT, LONGEST_PAUSE)
        ):
            s.shut_since = s.time  # it was trading as usual, and must show that it still is
        _close_slot(s, time, gap)
        _open_slot(s, time, has_hours)
    else:
        s.pause = max(s.pause, gap)
    s.time = time
    s.ticks += 1
    s.moves += has_moved
    has_first_move = has_moved and s.moves == 1 and not s.usual_moves
    if s.slot_end != NO_TIME and (has_first_move or (s.shut_since != NO_TIME and s.ticks > s.ticks_to_open)):
        _open_slot(s, time, has_hours)
    flags |= s.flags if s.flags & MAY_BE_THE_BELL and _is_at_a_bell(s, time) else s.flags & ~MAY_BE_THE_BELL
    if has_moved or flags & AFTER_NIGHT:
        s.last_move, s.stopped_at_bell = time, flags & MAY_BE_THE_BELL and _may_end_a_session(s, time)
    elif s.stopped_at_bell and time - s.last_move < DAY - NIGHT:
        flags |= MAY_BE_CLOSED
    return int(flags)


@step
def learn(s: Any, seen: Any, has_hours: bool) -> None:
    """Learn from a tick's time, `gap`, `change` and `spread`, and give it its flags and the symbol's habits."""
    if seen.time != NO_TIME:
        seen.flags |= _keep_time(s, seen.time, seen.gap, seen.change != 0, has_hours)
    if seen.spread > 0 and seen.price > 0:
        _keep_spread(s, seen.spread / seen.price, seen.flags & MAY_BE_THE_BELL != 0)
    seen.usual_rate = s.usual_rate
    seen.usual_spread = max(s.recent_spread, s.usual_spread) if s.all_quotes >= _FEWEST_QUOTES else 0.0

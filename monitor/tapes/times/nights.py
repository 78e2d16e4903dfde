"""Gives calendar dates to ticks whose clock passes midnight under one date."""

import numpy as np

from monitor.core.arrays import Ints
from monitor.ticks.times import DAY, SECOND

_HOUR = 3600 * SECOND
_EVENING = 16 * _HOUR  # a trading day that opens later than this opens on the evening before
_MONDAY = 4  # of the days since 1970, modulo 7


def days_to_add(walls: Ints, *, is_dated: bool) -> Ints | None:
    """Finds the days that put one symbol's local times in order, or None if passing midnight does not explain them.

    Futures date a night session with the trading day that follows it. Other tapes keep the date on which they began.
    """
    days, clocks, steps = walls // DAY, walls % DAY, np.diff(walls, prepend=walls[0])
    is_new_day = np.diff(days, prepend=days[0] - 1) != 0
    is_wrap = (steps < -_HOUR) & ~is_new_day
    wraps = np.cumsum(is_wrap)
    if (clocks[np.flatnonzero(is_wrap) - 1] < _EVENING).any() or 3 * wraps[-1] > len(walls):
        return None
    if not is_dated:
        return None if (steps[is_wrap] > -12 * _HOUR).any() else wraps
    first = np.flatnonzero(is_new_day)[np.cumsum(is_new_day) - 1]  # for each row, the first of its date
    wraps -= wraps[first]
    if wraps.max() > 1 or (clocks >= clocks[first])[wraps == 1].any():
        return None
    is_night = (clocks[first] >= _EVENING) & bool((clocks[first][is_wrap] >= _EVENING).all())
    added = wraps - is_night
    # Monday's night session is on Friday if the market then shuts until morning, and on Sunday if it trades through.
    pauses = np.cumsum((np.diff(walls + DAY * added, prepend=0) > 3 * _HOUR) & ~is_new_day)
    last = np.append(np.flatnonzero(is_new_day)[1:] - 1, len(walls) - 1)[np.cumsum(is_new_day) - 1]
    on_friday = is_night & (days % 7 == _MONDAY) & (pauses == pauses[first]) & (pauses[last] > pauses[first])
    choices = (added - 2 * on_friday, added)
    return next((each for each in choices if (np.diff(walls + DAY * each) >= -_HOUR).all()), None)

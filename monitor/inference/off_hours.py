"""Finds the few prints outside a market's hours, where no hours are given."""

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.ticks.times import DAY, NO_TIME

_SLOTS = 288  # of five minutes, in a day
_SLOT, _WEEK = DAY // _SLOTS, 7 * _SLOTS
_FOUR_HOURS = 48  # slots: the least that a market with hours is taken to be open for, and closed for
_FEWEST_WHEN_BUSY = 4  # moves in a busy slot, without which thin ones cannot be told from chance
_THIN = 10  # times fewer moves than a busy slot has
_FEW = 0.25  # of all the moves
_WEIGHTY = 0.02  # of the returns, or of their variance


@kernel(nogil=True)
def _thin_slots(counts: Ints) -> NDArray[np.bool_]:
    """Flag the thin slots, from each one's moves by week, day and time of day.

    A time's usual moves are those of its second busiest day in the week, which follows daylight saving and no odd day.
    """
    is_thin, usual = np.zeros(counts.shape, np.bool_), np.empty(_SLOTS, np.int64)
    for week, own in enumerate(counts):
        days = closed = 0
        for day in range(7):
            days += own[day].any()
        for slot in range(_SLOTS):
            most = second = 0
            for day in range(7):
                most, second = max(most, own[day, slot]), max(second, min(most, own[day, slot]))
            usual[slot], closed = second if days > 2 else most, closed + (most == 0)
        for slot in range(_SLOTS if days and closed >= _FOUR_HOURS else 0):  # a currency's quiet night is no close
            busier, least = 0, max(_THIN * usual[slot] + 1, _FEWEST_WHEN_BUSY)
            for other in range(_SLOTS):
                busier += usual[other] >= least
            is_thin[week, :, slot] = busier >= _FOUR_HOURS
    return is_thin


def find_off_hours(values: Floats, times: Ints, move_times: Ints) -> NDArray[np.bool_]:
    """Flag the returns that start or end at a time of day with few moves, if they are enough to weigh on a test."""
    none = np.zeros(len(values), np.bool_)
    gaps = move_times[_FEWEST_WHEN_BUSY - 1 :] - move_times[: 1 - _FEWEST_WHEN_BUSY]
    if not len(values) or np.count_nonzero(gaps < _SLOT) < _FOUR_HOURS or np.ptp(move_times) < _FOUR_HOURS * _SLOT:
        return none  # such as daily data, whose slots would be far more than its moves
    if (first := min(move_times.min(), times.min())) == NO_TIME:
        return none
    sunday = first // _SLOT - (first // _SLOT + 4 * _SLOTS) % _WEEK
    slots = move_times // _SLOT - sunday
    counts = np.bincount(slots, minlength=(slots.max() // _WEEK + 1) * _WEEK)
    is_thin = _thin_slots(counts.reshape(-1, 7, _SLOTS)).ravel()
    if not is_thin.any() or counts[is_thin].sum() > _FEW * len(slots):
        return none
    flags = is_thin.take(times // _SLOT - sunday, mode="clip")
    flags[1:] |= flags[:-1] & (np.diff(times) <= DAY // 24)  # each starts where the last ended, but for a night
    return flags if flags.mean() > _WEIGHTY or values[flags] @ values[flags] > _WEIGHTY * (values @ values) else none

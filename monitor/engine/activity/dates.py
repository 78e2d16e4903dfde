"""What the date alone says of a market whose hours are not given: weekends, summer time, half days and holidays.

A *slot* is a quarter of an hour, counted from 1970 in UTC.
"""

from monitor.jit.compiled import step
from monitor.ticks.market import THURSDAY
from monitor.ticks.times import SECOND

SLOT = 900 * SECOND
HOUR_SLOTS, DAY_SLOTS, WEEK_SLOTS = 4, 96, 672

# Between Friday 20:00 UTC and Monday 00:00 most markets are closed, at least in part.
WEEKEND_SLOTS, _WEEKEND_STARTS = 52 * HOUR_SLOTS, (4 * 24 + 20) * HOUR_SLOTS
_LONGEST_HOLIDAY, _LONGEST_IN_EAST_ASIA = 2, 7  # sessions


@step
def slots_into_weekend(slot: int) -> int:
    """Gives how far a slot is into the weekend, which is WEEKEND_SLOTS or more on a weekday."""
    return (slot + THURSDAY * DAY_SLOTS - _WEEKEND_STARTS) % WEEK_SLOTS


@step
def is_weekend(slot: int) -> bool:
    return slots_into_weekend(slot) < WEEKEND_SLOTS


@step
def _is_within(slot: int, first: float, last: float) -> bool:
    """Tells whether a slot lies between two days of the year, which count from 0 and may span the New Year."""
    return (slot // DAY_SLOTS - first) % 365.2425 <= last - first


@step
def may_clocks_have_changed(slot: int, within_days: int) -> bool:
    """Tells whether summer time may have moved a market's hours, on a Sunday at most so many days before."""
    in_season = _is_within(slot, 66, 104) or _is_within(slot, 272, 318)
    return in_season and (slot // DAY_SLOTS + THURSDAY) % 7 < within_days


@step
def may_be_a_half_day(slot: int, opened: int) -> bool:
    """Tells whether it is about the 3rd of July, Thanksgiving, Christmas, or a New Year that this market keeps."""
    is_thanksgiving = _is_within(slot, 324, 334) and THURSDAY <= (slot // DAY_SLOTS + THURSDAY) % 7 <= THURSDAY + 1
    is_lunar_new_year = _is_in_east_asia(opened) and _is_within(slot, 18, 50)
    return is_thanksgiving or is_lunar_new_year or _is_within(slot, 182, 185.5) or _is_within(slot, 356, 365.75)


@step
def _is_in_east_asia(opened: int) -> bool:
    """Tells whether a market that opened at this time did so between 23:00 and 03:00 UTC."""
    return (opened // SLOT + HOUR_SLOTS) % DAY_SLOTS < 4 * HOUR_SLOTS


@step
def end_of_holidays(closed: int, opened: int) -> int:
    """Gives the time by which a market that has closed must be open again. It last opened at `opened`.

    That is two hours after it has missed two sessions and the start of a third. In East Asia it may miss seven,
    at either New Year, in Golden Week, and in early autumn.
    """
    slot, today = closed // SLOT, closed - opened < DAY_SLOTS * SLOT
    in_season = _is_within(slot, -7, 50) or _is_within(slot, 113, 124) or _is_within(slot, 250, 280)
    sessions = _LONGEST_IN_EAST_ASIA if in_season and today and _is_in_east_asia(opened) else _LONGEST_HOLIDAY
    slot = opened // SLOT if today else slot
    while sessions >= 0:
        slot += DAY_SLOTS
        sessions -= not is_weekend(slot)
    return (slot + 2 * HOUR_SLOTS) * SLOT

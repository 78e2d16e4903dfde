"""Which trading day a time belongs to. `dates` and `spans` are a `Schedule` that covers it."""

from typing import Any

from monitor.core.arrays import Records
from monitor.jit.compiled import step
from monitor.ticks.times import DAY, NO_TIME, SECOND

NO_DAY = NO_TIME
_JUST_AFTER_THE_BELL = 3600 * SECOND


@step
def date_row(dates: Records, time: int) -> int:
    """The row of the local date."""
    low, high = 0, len(dates)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if dates[middle].midnight <= time else (low, middle)
    return low


@step
def latest_span(spans: Records, time: int) -> int:
    """The row of the last to open by this time, or -1."""
    low, high = -1, len(spans)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if spans[middle].opens <= time else (low, middle)
    return low


@step
def date_of(dates: Records, row: int, day: int) -> Any:
    """The row of a day that is near that of `row`."""
    return dates[min(max(row + day - dates[row].day, 0), len(dates) - 1)]


@step
def day_in_hours(spans: Records, time: int) -> int:
    """NO_DAY if the market is closed. The instant of the bell counts, unless the next day starts with it."""
    latest = latest_span(spans, time)
    return spans[latest].day if latest >= 0 and time <= spans[latest].closes else NO_DAY


@step
def day_of_close(dates: Records, row: int, time: int, last_day: int) -> int:
    """The day, if any, whose close a tick of daily data is by its stamp: the date alone, or the bell."""
    date = dates[row]
    if time == date.midnight:
        return int(date.day)
    after_bell = date.closes != NO_TIME and time >= date.closes and date.day != last_day
    if time % DAY == 0 and time != date.closes:  # a date that was read with no zone
        return time // DAY
    return date.day if after_bell and time - date.closes <= _JUST_AFTER_THE_BELL else NO_DAY

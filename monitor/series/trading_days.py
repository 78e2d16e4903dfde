"""Which trading day a time belongs to. `dates` and `spans` are a `Schedule` that covers it."""

from typing import Any

from monitor.core.arrays import Records
from monitor.jit.compiled import step
from monitor.ticks.times import DAY, NO_TIME, SECOND

NO_DAY = NO_TIME
_JUST_AFTER_THE_BELL = 3600 * SECOND


@step
def date_row(dates: Records, time: int) -> int:
    """Find the row of a time's local date."""
    low, high = 0, len(dates)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if dates[middle].midnight <= time else (low, middle)
    return low


@step
def latest_span(spans: Records, time: int) -> int:
    """Find the row of the last span to open by this time, or -1."""
    low, high = -1, len(spans)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if spans[middle].opens <= time else (low, middle)
    return low


@step
def _open_until(spans: Records, time: int) -> float:
    latest = latest_span(spans, time)
    if latest < 0:
        return 0.0
    return float(spans[latest].earlier + (min(time, spans[latest].closes) - spans[latest].opens) / SECOND)


@step
def open_seconds(spans: Records, start: int, end: int) -> float:
    """Give the seconds for which the market was open between two times."""
    return _open_until(spans, end) - _open_until(spans, start)


@step
def after_open_seconds(spans: Records, start: int, seconds: int) -> int:
    """Give the time by which the market has been open for so many seconds since `start`."""
    left, time = seconds * SECOND, start
    for span in spans[max(latest_span(spans, start), 0) :]:
        time = max(time, span.opens)
        if time + left <= span.closes:
            break
        left -= max(span.closes - time, 0)
    return time + left


@step
def date_of(dates: Records, row: int, day: int) -> Any:
    """Give the row of a day that is near that of `row`."""
    return dates[min(max(row + day - dates[row].day, 0), len(dates) - 1)]


@step
def day_in_hours(spans: Records, time: int) -> int:
    """Give a time's trading day, or NO_DAY if the market is closed. The bell counts, unless a day starts with it."""
    latest = latest_span(spans, time)
    return spans[latest].day if latest >= 0 and time <= spans[latest].closes else NO_DAY


@step
def day_of_close(dates: Records, row: int, time: int, last_day: int) -> int:
    """Give the day whose close a tick of daily data is, if it is stamped with a date or the bell, or else NO_DAY."""
    date = dates[row]
    if time == date.midnight:
        return int(date.day)
    after_bell = date.closes != NO_TIME and time >= date.closes and date.day != last_day
    if time % DAY == 0 and time != date.closes:  # a date that was read with no zone
        return time // DAY
    return date.day if after_bell and time - date.closes <= _JUST_AFTER_THE_BELL else NO_DAY

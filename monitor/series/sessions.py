"""Market time: drops the ticks outside the hours, and gives bars the market's own days and sessions.

A daily close may be stamped with its date, or some time after the bell, when the market is shut. It is told from an
out-of-hours tick of a busy feed by the hours of silence before it.
"""

from typing import Any, NamedTuple

import numpy as np

from monitor.config.series import Series
from monitor.core.arrays import Records
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.series.bars import LAST_OF_BAR, OUT_OF_HOURS, Bars, end_on_grid
from monitor.series.drop_counts import note
from monitor.series.trading_days import NO_DAY, date_of, date_row, day_in_hours, day_of_close, latest_span
from monitor.ticks import AFTER_CLOSE, AFTER_OUTAGE, END, TICK
from monitor.ticks.drops import Drop
from monitor.ticks.market import NIGHT, Market
from monitor.ticks.times import DAY, NO_TIME, parse_duration

_STATE = np.dtype(
    [
        ("time", "i8"),  # of the last tick, kept or not
        ("time_of_day", "i8"),
        ("followed_silence", "i8"),
        ("day", "i8"),  # of the last tick that was kept
        ("finished_day", "i8"),  # the last whose bar has gone on
        ("closes", "i8"),  # the end of the span of trading that the last kept tick was in
        ("outage", "i8"),
        ("holding", "i8"),  # whether the first tick waits for the second, to show if the data are daily
    ]
)


class BarSize(NamedTuple):
    width: int  # 0 for no bars
    days: int  # 0 unless the width is whole days
    from_open: bool


@step
def _place(s: Any, dates: Records, spans: Records, row: int, time: int, is_silent: bool) -> tuple[int, bool]:
    """Give a tick's trading day or NO_DAY, and whether it is that day's close."""
    date, is_daily = dates[row], is_silent and s.followed_silence
    day = day_of_close(dates, row, time, s.day) if is_daily else NO_DAY
    if day != NO_DAY and day >= s.day:
        return (NO_DAY if date_of(dates, row, day).closes == NO_TIME else day), True
    day = day_in_hours(spans, time)
    if day != NO_DAY:
        on_the_dot = s.time != NO_TIME and (time % DAY == s.time % DAY or time - date.midnight == s.time_of_day)
        return day, time == date_of(dates, row, day).closes or (is_daily and on_the_dot)
    if is_silent and date.closes != NO_TIME and time > date.closes and date.day != s.day:
        return date.day, True
    return NO_DAY, False


@step
def _bar_end(dates: Records, row: int, day: int, bar_days: int) -> int:
    """Give the close of the last trading day in a bar of whole days."""
    last = (day // bar_days + 1) * bar_days - 1
    while last > day and date_of(dates, row, last).closes == NO_TIME:
        last -= 1
    return int(date_of(dates, row, last).closes)


@step
def _short_bar_end(dates: Records, spans: Records, row: int, time: int, bar: BarSize) -> int:
    """Give the end of a bar under a day long. A tick at the bell belongs to the bar before it."""
    latest = latest_span(spans, time)
    if latest >= 0 and time <= spans[latest].closes:
        opens, closes = spans[latest].opens, spans[latest].closes
    else:  # a daily close, stamped while the market is shut
        opens, closes = dates[row].midnight, date_of(dates, row, dates[row].day + 1).midnight
    time = min(time, closes - 1)
    return int(min(end_on_grid(time, opens, bar.width), closes) if bar.from_open else end_on_grid(time, 0, bar.width))


@step
def _skips_a_day(dates: Records, row: int, last_day: int, day: int) -> bool:
    for between in range(max(last_day + 1, day - 14), day):  # noqa: SIM110 (numba has no generators here)
        if date_of(dates, row, between).closes != NO_TIME:
            return True
    return False


@step
def _take(s: Any, dates: Records, spans: Records, tick: Any, is_silent: bool, bar: BarSize, counts: Records) -> bool:
    """Tell whether a tick is in market time. With bars, its time becomes the end of its bar."""
    time = tick.time
    if time < s.time:  # the gate has gone back to an earlier clock
        s.day = s.finished_day = s.closes = NO_DAY
    row = date_row(dates, time)
    day, is_close = _place(s, dates, spans, row, time, is_silent)
    is_over = bar.days > 0 and (day == s.finished_day or day < s.day)
    s.time, s.time_of_day, s.followed_silence = time, time - dates[row].midnight, is_silent
    s.outage |= tick.flags & AFTER_OUTAGE
    if day == NO_DAY or is_over:
        in_hours = day != NO_DAY and time < date_of(dates, row, day).closes
        note(counts, Drop.LATE.value if in_hours else Drop.CLOSED.value, tick, 1)
        tick.flags = OUT_OF_HOURS
        return False
    if bar.days:
        tick.time = _bar_end(dates, row, day, bar.days)
        if is_close and tick.time == date_of(dates, row, day).closes:
            tick.flags |= LAST_OF_BAR
            s.finished_day = day
        if s.outage and not _skips_a_day(dates, row, s.day, day):
            s.outage = 0
    elif bar.width:
        tick.time = _short_bar_end(dates, spans, row, time, bar)
    latest = latest_span(spans, time) if time > s.closes and not bar.days else -1
    if latest >= 0:
        tick.flags |= AFTER_CLOSE if NO_TIME < s.closes < spans[latest].opens else 0
        s.closes = spans[latest].closes
    tick.flags = tick.flags & ~AFTER_OUTAGE | s.outage
    s.day, s.outage = day, 0
    return True


@step
def _sort_out(
    states: Records,
    held: Records,
    dates: Records,
    spans: Records,
    ticks: Records,
    out: Records,
    bar: BarSize,
    counts: Records,
) -> int:
    made = 0
    for tick in ticks:
        s, is_timed = states[tick.symbol], tick.time != NO_TIME and not tick.flags & END
        if s.holding and (is_timed or tick.flags & END):
            out[made], s.holding = held[tick.symbol], 0
            first = out[made]
            first.symbol, first.cause = tick.symbol, tick.cause
            is_daily = not is_timed or tick.time - NIGHT >= first.time
            made += _take(s, dates, spans, first, is_daily, bar, counts)
        if is_timed and s.time == NO_TIME:
            row = date_row(dates, tick.time)
            if _place(s, dates, spans, row, tick.time, True) != _place(s, dates, spans, row, tick.time, False):
                held[tick.symbol], s.holding = tick, 1
                continue
        out[made] = tick
        is_silent = is_timed and tick.time - NIGHT >= s.time
        made += not is_timed or _take(s, dates, spans, out[made], is_silent, bar, counts) or bar.width > 0
    return made


class Sessions:
    def __init__(self, stores: Stores, market: Market, bar: BarSize) -> None:
        self._market, self._bar = market, bar
        unset = dict.fromkeys(("time", "day", "finished_day", "closes"), NO_TIME)
        self._states = stores.add("sessions", Table(_STATE, **unset, followed_silence=1))
        self._held = stores.add("first ticks", Table(TICK, received=NO_TIME))

    def push(self, ticks: Records, counts: Records) -> Records:
        states, held, slots = self._states.rows, self._held.rows, ticks["symbol"]
        times = np.append(ticks["time"][ticks["flags"] & END == 0], held["time"][slots[states["holding"][slots] != 0]])
        dates, spans = self._market.schedule(times[times != NO_TIME])
        out = np.empty(2 * len(ticks), TICK)
        return out[: _sort_out(states, held, dates, spans, ticks, out, self._bar, counts)]


def time_stages(stores: Stores, series: Series) -> list[Sessions | Bars]:
    """Make the stages for market hours and bars that the settings need."""
    market, width = series.market(), parse_duration(series.bar)
    days = width // DAY if market.is_set and not width % DAY else 0
    from_open = market.is_set if series.bars_from == "auto" else series.bars_from == "open"
    bar = BarSize(width, days, from_open and 0 < width < DAY)
    has_sessions = market.can_close or bar.days > 0 or bar.from_open
    stages: list[Sessions | Bars] = [Sessions(stores, market, bar)] if has_sessions else []
    if width:
        stages.append(Bars(stores, series, 0 if days else width, are_stamped=has_sessions))
    return stages

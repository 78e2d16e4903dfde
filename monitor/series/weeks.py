"""Complete calendar weeks of daily data, as Strandberg and Iglewicz use."""

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.series.drop_counts import note
from monitor.series.trading_days import NO_DAY, date_of, date_row, day_in_hours, day_of_close
from monitor.ticks import END, TICK
from monitor.ticks.drops import Drop
from monitor.ticks.market import THURSDAY, Market
from monitor.ticks.times import DAY, NO_TIME

DAYS = 5
_MONDAY, _SUNDAY = 0, 6


@step
def _day(dates: Records, spans: Records, time: int, stamped_at_end: bool) -> int:
    time -= stamped_at_end  # a bar that ends at midnight belongs to the day before
    if not len(dates):
        return time // DAY
    row = date_row(dates, time)
    day = NO_DAY if stamped_at_end else day_of_close(dates, row, time, NO_DAY)
    day = day_in_hours(spans, time) if day == NO_DAY else day
    return dates[row].day if day == NO_DAY else day


@step
def _starts_week(dates: Records, time: int, day: int) -> bool:
    if (day + THURSDAY) % 7 == _SUNDAY and len(dates):
        return bool(date_of(dates, date_row(dates, time), day + DAYS).closes == NO_TIME)  # no trading on Friday
    return (day + THURSDAY) % 7 == _MONDAY


@step
def _complete(
    weeks: Records,
    lengths: Ints,
    dates: Records,
    spans: Records,
    ticks: Records,
    at_end: bool,
    out: Records,
    counts: Records,
) -> int:
    made = 0
    for tick in ticks:
        slot = tick.symbol
        day, length = _day(dates, spans, 0 if tick.flags & END else tick.time, at_end), lengths[slot]
        last_day = _day(dates, spans, weeks[slot, max(length - 1, 0)].time, at_end)
        if tick.flags & END:
            kept, takes = 0, False
        elif length and 0 <= day - last_day <= 1:
            kept, takes = length - (day == last_day), True
        else:
            kept, takes = 0, _starts_week(dates, tick.time, day)
        note(counts, Drop.INCOMPLETE_WEEK, tick, length - kept + (not takes and not tick.flags & END))
        weeks[slot, kept], lengths[slot] = tick, kept + takes
        if lengths[slot] == DAYS:
            for weekday in range(DAYS):
                out[made] = weeks[slot, weekday]
                out[made].symbol, out[made].cause = slot, tick.cause
                made += 1
            lengths[slot] = 0
    return made


class CompleteWeeks:
    """Holds a week's ticks back until its last day, and lets them go only if it has all five."""

    def __init__(self, stores: Stores, market: Market, stamped_at_end: bool) -> None:
        self._market, self._stamped_at_end = market, stamped_at_end
        self._weeks = stores.add("weeks", Table((TICK, DAYS)))
        self._lengths = stores.add("week lengths", Table(np.int64))

    def push(self, ticks: Records, counts: Records) -> Records:
        is_dated = (ticks["flags"] & END == 0) & (ticks["time"] != NO_TIME) & self._market.is_set
        dates, spans = self._market.schedule(ticks["time"][is_dated])
        out = np.empty(DAYS * len(ticks), TICK)
        weeks, lengths = self._weeks.rows, self._lengths.rows
        return out[: _complete(weeks, lengths, dates, spans, ticks, self._stamped_at_end, out, counts)]

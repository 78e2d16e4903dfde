"""When a market is open, and where its days begin and end."""

import threading
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.ticks.calendars import Calendar
from monitor.ticks.hours import ALWAYS, Span, parse_hours
from monitor.ticks.times import DAY, EARLIEST, LATEST, NO_TIME, SECOND
from monitor.ticks.zones import time_zone

# A row for every date, numbered from 1970. `closes` is NO_TIME where there is no trading.
DATE = np.dtype([("day", "i8"), ("midnight", "i8"), ("closes", "i8")])
# A row for every unbroken stretch of trading. `earlier` is the length of all the rows before it, in seconds.
SPAN = np.dtype([("day", "i8"), ("opens", "i8"), ("closes", "i8"), ("earlier", "f8")])

THURSDAY = 3  # 1970-01-01
NIGHT = 6 * 3600 * SECOND  # the shortest pause between one day's trading and the next
_BLOCK_DAYS = 3650
_DAYS_BEHIND, _DAYS_AHEAD = 14, 400  # a bar can be a year long
_LONGEST_LOOK_BACK = 3650 * DAY / SECOND


class Schedule(NamedTuple):
    """A market's dates and spans of trading, in order, but only for the decades that have been asked about."""

    dates: Records
    spans: Records


class Market:
    """Knows a market's hours, and works out further years as they are asked about. Any thread may ask."""

    def __init__(self, timezone: str, hours: str, calendar: str) -> None:
        """Check the three settings. Raises ValueError, which starts with the key at fault."""
        self._settings, key = (timezone, hours, calendar), "calendar"
        try:
            self._calendar = Calendar(calendar) if calendar else None
            key, self.zone_name = "timezone", timezone or (self._calendar.zone_name if self._calendar else "")
            self._zone = time_zone(self.zone_name)
            key = "hours"
            self._hours = parse_hours(hours) if hours else None
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        self.is_set = bool(timezone or hours or calendar)
        self.can_close = bool(hours or calendar)
        self._blocks: dict[int, Schedule] = {}
        self._schedule = Schedule(np.zeros(0, DATE), np.zeros(0, SPAN))
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return market_of, self._settings  # its lock cannot be copied, and the rest can be worked out again

    def is_open(self, now: float) -> bool:
        """Tell whether the market is open at a time in seconds since 1970."""
        if not self.can_close:
            return True
        spans = self.schedule(np.array([time := int(now * SECOND)])).spans
        latest = int(np.searchsorted(spans["opens"], time, side="right")) - 1
        return bool(latest >= 0 and time < spans["closes"][latest])

    def open_seconds(self, start: Any, end: float) -> Any:
        """Give the seconds for which it was open between two such times, within ten years. `start` may be an array."""
        start = np.clip(start, end - _LONGEST_LOOK_BACK, end)
        if not self.can_close:
            return end - start
        spans = self.schedule((np.array([np.min(start, initial=end), end]) * SECOND).astype(np.int64)).spans
        opens, closes = spans["opens"] / SECOND, spans["closes"] / SECOND

        def total(until: Any) -> Any:
            latest = np.maximum(np.searchsorted(opens, until, side="right") - 1, 0)
            return spans["earlier"][latest] + np.clip(until, opens[latest], closes[latest]) - opens[latest]

        return total(end) - total(start) if len(spans) else start * 0.0

    def schedule(self, times: Ints) -> Schedule:
        """Give a schedule that covers these times, which are in nanoseconds."""
        if not len(times):
            return self._schedule
        first, last = (min(max(int(time), EARLIEST), LATEST) // DAY for time in (times.min(), times.max()))
        if self._calendar:
            self._calendar.tell_if_past_end(last)
        needed = set(range((first - _DAYS_BEHIND) // _BLOCK_DAYS, (last + _DAYS_AHEAD) // _BLOCK_DAYS + 1))
        if len(needed) > 3:  # one wild time must not cost the centuries between
            days = np.clip(times, EARLIEST, LATEST) // DAY
            needed = set(np.unique(np.array([days - _DAYS_BEHIND, days + _DAYS_AHEAD]) // _BLOCK_DAYS).tolist())
        with self._lock:
            if new := needed - self._blocks.keys():
                self._blocks |= {block: self._block(block) for block in new}
                blocks = [self._blocks[block] for block in sorted(self._blocks)]
                dates, spans = (np.concatenate(tables) for tables in zip(*blocks, strict=True))
                lengths = (spans["closes"] - spans["opens"]) / SECOND
                spans["earlier"] = lengths.cumsum() - lengths
                self._schedule = Schedule(dates, spans)
            return self._schedule

    def _time(self, day: int, minutes: int, zone: Any) -> int:
        return int((datetime(1970, 1, 1, tzinfo=zone) + timedelta(day, minutes=minutes)).timestamp()) * SECOND

    def _times(self, day: int, span: Span, zone: Any) -> tuple[int, int]:
        return self._time(day, span.opens, zone), self._time(day, span.closes, zone)

    def _block(self, block: int) -> Schedule:
        limit = 2**63 // DAY - 2
        first = max(block * _BLOCK_DAYS, -limit)
        days = range(max(first - _DAYS_BEHIND, -limit), min((block + 1) * _BLOCK_DAYS, limit))
        calendar, week, zone = self._calendar, self._hours or ALWAYS, self._zone
        sessions = calendar.sessions(days) if calendar else {}
        if calendar and not self._hours and (unknown := [day for day in days if not calendar.knows(day)]):
            week, zone = calendar.usual_week(unknown[0]), time_zone(calendar.zone_name)
        dates, spans = [], []
        waiting: list[tuple[int, int]] = []  # night sessions, until there is a trading day for them
        for day in days:
            today = [span for span in week if span.weekday == (day + THURSDAY) % 7]
            own = [self._times(day, span, zone) for span in today if not span.is_night]
            nights = [self._times(day, span, zone) for span in today if span.is_night]
            if calendar and calendar.knows(day):
                if (session := sessions.get(day)) is None or not self._hours:
                    own, nights = session.spans if session else [], []
                elif session.closes_early:
                    own, nights = [(opens, min(closes, session.spans[-1][1])) for opens, closes in own], []
            if own := [(opens, closes) for opens, closes in own if opens < closes]:
                own, waiting = waiting + own, []
            waiting += nights
            if day >= first:
                dates.append((day, self._time(day, 0, self._zone), own[-1][1] if own else NO_TIME))
                spans += [(day, opens, closes, 0.0) for opens, closes in own]
        return Schedule(np.array(dates, DATE), np.array(spans, SPAN))


@lru_cache(maxsize=256)
def market_of(timezone: str, hours: str, calendar: str) -> Market:
    return Market(timezone, hours, calendar)

"""Exchanges' holidays and hours, from the package exchange_calendars."""

import logging
import warnings
from datetime import date, timedelta
from typing import Any, NamedTuple

from monitor.core.errors import nearest
from monitor.ticks.hours import DAY_MINUTES, Span
from monitor.ticks.times import DAY, NO_TIME

log = logging.getLogger(__name__)

EPOCH = date(1970, 1, 1)


class Session(NamedTuple):
    spans: list[tuple[int, int]]  # the times of opening and closing; two pairs if there is a lunch break
    closes_early: bool


class Calendar:
    def __init__(self, name: str) -> None:
        """Look a calendar up by name, in any letter case. Raises ValueError."""
        try:
            import exchange_calendars
        except ImportError:
            raise ValueError("it needs the library exchange_calendars: pip install exchange-calendars") from None
        names = exchange_calendars.get_calendar_names()
        self._name = next((known for known in names if known.lower() == name.lower()), "")
        if not self._name:
            raise ValueError(f"{name!r} is not in exchange_calendars; {nearest(name.upper(), names)}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._kind: Any = type(exchange_calendars.get_calendar(self._name))
        self.zone_name = str(self._kind.tz)
        # pandas works out holidays as far as 2200.
        self._first = bound.date() if (bound := self._kind.bound_min()) else date(1800, 1, 1)
        self._last = bound.date() if (bound := self._kind.bound_max()) else date(2199, 12, 31)
        self._told_of_end = False

    def knows(self, day: int) -> bool:
        return (self._first - EPOCH).days <= day <= (self._last - EPOCH).days

    def tell_if_past_end(self, day: int) -> None:
        if not self._told_of_end and day > (self._last - EPOCH).days:
            self._told_of_end = True
            log.warning(
                "the calendar %s ends on %s, so later holidays count as open; upgrade exchange_calendars",
                self._name,
                self._last,
            )

    def _between(self, start: date, end: date) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas remarks on the speed of some calendars' rules
            return self._kind(start=start, end=end)

    def sessions(self, days: range) -> dict[int, Session]:
        """Give the session of each of these days that has one, by day since 1970."""
        start, end = max(EPOCH + timedelta(days[0]), self._first), min(EPOCH + timedelta(days[-1]), self._last)
        if start > end:
            return {}
        month = timedelta(31)  # it refuses a range with no session in it
        calendar = self._between(max(start - month, self._first), min(end + month, self._last))
        early = set(calendar.early_closes.as_unit("ns").asi8.tolist())
        columns = ("sessions", "opens", "break_starts", "break_ends", "closes")
        times = [getattr(calendar, f"{column}_nanos").tolist() for column in columns]
        return {
            day // DAY: Session(
                [(opens, pause), (resumes, closes)]
                if NO_TIME < opens < pause < resumes < closes
                else [(opens, closes)],
                day in early,
            )
            for day, opens, pause, resumes, closes in zip(*times, strict=True)
        }

    def usual_week(self, day: int) -> tuple[Span, ...]:
        """Give the hours at whichever end of the calendar `day` lies beyond."""
        is_before, month = day < (self._first - EPOCH).days, timedelta(31)
        calendar = self._between(
            *((self._first, self._first + month) if is_before else (self._last - month, self._last))
        )
        clocks = [
            times[0 if is_before else -1][1] if (times := getattr(calendar, f"{edge}_times")) else None
            for edge in ("open", "break_start", "break_end", "close")
        ]
        edges = [clock.hour * 60 + clock.minute for clock in clocks if clock is not None]
        edges[0] += calendar.open_offset * DAY_MINUTES
        edges[-1] += calendar.close_offset * DAY_MINUTES
        weekdays = [weekday for weekday, trades in enumerate(calendar.weekmask) if trades == "1"]
        return tuple(Span(weekday, *edges[i : i + 2]) for weekday in weekdays for i in range(0, len(edges), 2))

"""A week of trading hours, from text such as "Mon-Fri 09:30-16:00"."""

import re
from itertools import pairwise
from typing import NamedTuple

DAY_MINUTES = 1440
_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONDAY, _THURSDAY, _FRIDAY, _SUNDAY = 0, 3, 4, 6
_CLOCK = r"(\d{1,2}:\d\d)"
_DAYS = re.compile(r"([a-z]+)(?:-([a-z]+))?")
_DAILY = re.compile(rf"(?:({_DAYS.pattern}) )?{_CLOCK}-{_CLOCK}")
_UNBROKEN = re.compile(rf"([a-z]+) {_CLOCK}-([a-z]+) {_CLOCK}")
_SHORTEST_FIRST_DAY = 360
# Day sessions open before 14:00. Night sessions open from 19:00 or run past midnight, and are over by 06:30.
_AFTERNOON, _EVENING, _DAWN = 14 * 60, 19 * 60, DAY_MINUTES + 390


class Span(NamedTuple):
    """Minutes on the clock from the midnight that starts the trading day. The evening before is negative."""

    weekday: int
    opens: int
    closes: int
    is_night: bool = False  # then it counts towards the next day that has a session


ALWAYS = tuple(Span(weekday, 0, DAY_MINUTES) for weekday in range(7))


def _weekday(name: str) -> int:
    if len(name) < 3 or not (found := [i for i, full in enumerate(_NAMES) if full.startswith(name)]):
        raise ValueError(f"{name!r} is not a day such as Mon")
    return found[0]


def _weekdays(text: str) -> list[int]:
    first, last = _weekday(text.partition("-")[0]), _weekday(text.rpartition("-")[2])
    return [(first + i) % 7 for i in range((last - first) % 7 + 1)]


def _minutes(clock: str) -> int:
    hour, minute = map(int, clock.split(":"))
    if minute > 59 or hour * 60 + minute > DAY_MINUTES:
        raise ValueError(f"{clock} is not a time of day")
    return hour * 60 + minute


def _span(weekday: int, opens: int, closes: int) -> Span:
    """Make a span. One that crosses midnight belongs to the day that has most of it."""
    days = (opens + closes) // 2 // DAY_MINUTES
    return Span((weekday + days) % 7, opens - days * DAY_MINUTES, closes - days * DAY_MINUTES)


def _daily(weekdays: list[int], opens: int, closes: int, has_day_session: bool) -> list[Span]:
    closes += DAY_MINUTES * (closes <= opens)
    if has_day_session and opens >= (_AFTERNOON if closes > DAY_MINUTES else _EVENING) and closes <= _DAWN:
        return [Span(weekday, opens, closes, is_night=True) for weekday in weekdays]
    # Exchanges write the week from Sunday evening to Friday as Sun-Thu, as Sun-Fri and as Mon-Fri.
    if _span(0, opens, closes).weekday and weekdays in ([_SUNDAY, *range(_FRIDAY + 1)], [*range(_FRIDAY + 1)]):
        weekdays = [_SUNDAY, *range(_MONDAY, _THURSDAY + 1)]
    return [_span(weekday, opens, closes) for weekday in weekdays]


def _unbroken(first: int, opens: int, last: int, closes: int) -> list[Span]:
    """Cut into days at the time of its close."""
    end = (last - first) % 7 * DAY_MINUTES + closes
    end += 7 * DAY_MINUTES * (end <= opens)
    cuts = range(end - DAY_MINUTES, opens + _SHORTEST_FIRST_DAY - 1, -DAY_MINUTES)
    return [_span(first, *ends) for ends in pairwise([opens, *reversed(cuts), end])]


def parse_hours(text: str) -> tuple[Span, ...]:
    """Read hours into spans, in order through the week. Raises ValueError."""
    spans: list[Span] = []
    weekdays: list[int] = list(range(7))
    has_day_session = any(_minutes(clock) < _AFTERNOON for clock in re.findall(rf"{_CLOCK} *[-\u2013] *\d", text))
    listed: list[int] = []  # the days so far of "Mon,Wed,Fri 10:00-12:00"
    for part in re.split("[,;]", re.sub(r" ?[-\u2013] ?", "-", " ".join(text.lower().split()))):
        if _DAYS.fullmatch(part := part.strip()):
            listed += _weekdays(part)
        elif daily := _DAILY.fullmatch(part):
            weekdays, listed = (listed + _weekdays(daily[1]), []) if daily[1] else (weekdays, listed)
            spans += _daily(weekdays, _minutes(daily[4]), _minutes(daily[5]), has_day_session)
        elif whole := _UNBROKEN.fullmatch(part):
            spans += _unbroken(_weekday(whole[1]), _minutes(whole[2]), _weekday(whole[3]), _minutes(whole[4]))
        else:
            spans.clear()
            break
    if listed or not spans:
        raise ValueError(f'{text!r} is not like "Mon-Fri 09:30-16:00" or "Sun 17:00-Fri 17:00"')
    spans.sort()
    for one, following in pairwise([*spans, spans[0]._replace(weekday=spans[0].weekday + 7)]):
        if one.closes > (following.weekday - one.weekday) * DAY_MINUTES + following.opens:
            raise ValueError(f"{text!r} has spans that overlap")
    return tuple(spans)

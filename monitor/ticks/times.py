"""Converts times to and from nanoseconds since 1970. A time with no offset is in UTC, unless a zone is given."""

import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache

from monitor.ticks.zones import time_zone

NO_TIME = -(2**63)
SECOND = 10**9
DAY = 86_400 * SECOND
UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}

# The years 1700 to 2255, which leaves room for a bar's width within 64 bits.
EARLIEST = -8_520_336_000 * SECOND
LATEST = 9_000_000_000 * SECOND

_LATEST_SECOND = LATEST // SECOND
_NUMBERS = (int, float)
_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_SIXTY = [f"{number:02}" for number in range(60)]
_MICROSECOND = timedelta(microseconds=1)
_NANOSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")
_DURATION = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([a-zµ]*)\s*")
_DURATION_UNITS = UNITS | {"": SECOND, "µs": 10**3, "sec": SECOND, "m": 60 * SECOND, "min": 60 * SECOND}
_DURATION_UNITS |= {"h": 3600 * SECOND, "d": DAY}
_LONGEST_DURATION = 366 * DAY


def epoch_unit(size: float) -> int:
    """Gives the nanoseconds in the unit that puts a number of this size before the year 2255."""
    return SECOND if size < 9e9 else 10**6 if size < 9e12 else 10**3 if size < 9e15 else 1


def to_nanoseconds(time: object, unit: str = "auto", zone: tzinfo | None = None) -> int:
    """Converts an epoch number, ISO 8601 text, a date or a datetime. Raises ValueError."""
    if type(time) is int and unit == "auto" and 0 <= time < _LATEST_SECOND * 1000:  # the commonest, kept short
        return time * (SECOND if time < _LATEST_SECOND else 10**6)
    if isinstance(time, _NUMBERS) and type(time) is not bool:
        nanoseconds = _from_number(time, unit)
    elif isinstance(time, str):
        nanoseconds = _from_text(time.strip(), unit, zone)
    elif isinstance(time, datetime):
        nanoseconds = _from_datetime(time, zone) + getattr(time, "nanosecond", 0)
    elif isinstance(time, date):
        nanoseconds = _from_datetime(datetime(time.year, time.month, time.day), zone)
    else:
        raise ValueError(f"{time!r} is not a time")
    if not EARLIEST <= nanoseconds <= LATEST:
        raise ValueError(f"{time!r} is outside the years 1700 to 2255")
    return nanoseconds


def _from_number(number: float, unit: str) -> int:
    if not (size := abs(number)) < 1e19:
        raise ValueError(f"{number!r} is not a time")
    scale = epoch_unit(size) if unit == "auto" else UNITS[unit]
    if isinstance(number, int):
        return number * scale
    # A double holds today's date to a fraction of a microsecond, so finer digits are noise.
    whole = int(number)
    return whole * scale + round((number - whole) * scale / 1000) * 1000


def _from_text(text: str, unit: str, zone: tzinfo | None) -> int:
    if len(text) != 8 and text.replace(".", "", 1).isdecimal():  # eight digits are YYYYMMDD
        return _from_number(float(text) if "." in text else int(text), unit)
    nanoseconds = _from_datetime(datetime.fromisoformat(text), zone)
    if len(text) > 26 and (finer := _NANOSECONDS.search(text)):
        nanoseconds += int(finer[1].ljust(3, "0"))
    return nanoseconds


def _from_datetime(moment: datetime, zone: tzinfo | None) -> int:
    if zone and not moment.tzinfo:
        moment = moment.replace(tzinfo=zone)
    return (moment - (_EPOCH_UTC if moment.tzinfo else _EPOCH)) // _MICROSECOND * 1000


def format_time(time: int) -> str | None:
    """Writes a time in ISO 8601, with as many groups of three decimals as the time has."""
    if time == NO_TIME:
        return None
    seconds, fraction = divmod(time, SECOND)
    decimals = f".{fraction:09}".removesuffix("000").removesuffix("000") if fraction else ""
    minutes, seconds = divmod(seconds, 60)
    days, minutes = divmod(minutes, 1440)
    return f"{_format_day(days)}T{_SIXTY[minutes // 60]}:{_SIXTY[minutes % 60]}:{_SIXTY[seconds]}{decimals}Z"


@lru_cache(maxsize=16)
def _format_day(days: int) -> str:
    return (_EPOCH + timedelta(days)).date().isoformat()


def brief_time(time: str | None, zone: str = "") -> str:
    """Shortens a formatted time for people, in a zone that the caller should name: no midnight, no fraction."""
    if not time:
        return "-"
    local = datetime.fromisoformat(f"{time[:19]}Z").astimezone(time_zone(zone))
    return local.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")


@lru_cache(maxsize=64, typed=True)
def parse_duration(duration: str | float) -> int:
    """Gives the nanoseconds in "250ms", "5m" or a number of seconds. Raises ValueError."""
    match = _DURATION.fullmatch((duration if isinstance(duration, str) else f"{duration:f}").lower())
    if not match or match[2] not in _DURATION_UNITS or str(duration).endswith("M"):  # M is often a month
        raise ValueError(f'{duration!r} is not a duration such as "500ms", "1s", "5m", "2h" or "1d"')
    nanoseconds = float(match[1]) * _DURATION_UNITS[match[2]]
    if nanoseconds > _LONGEST_DURATION:
        raise ValueError(f"{duration!r} is past the limit of 366 days")
    return round(nanoseconds)

"""Flags a tick whose local hour occurs twice, or that merges trades. The gate settles both, and clears the flags."""

from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from monitor.ticks.times import NO_TIME, SECOND, to_nanoseconds

HOUR = 3600 * SECOND
REPEATED_HOUR = 1 << 4  # its local time occurs twice as the clocks go back, and it has been given the first
MERGED_SHIFT, _MOST_MERGED = 19, 4095  # the top bits: how many ids below its seq it stands for as well
MARKS = REPEATED_HOUR | _MOST_MERGED << MERGED_SHIFT

_FAR_ZONE = timezone(timedelta(hours=12))  # it moves any time that has no offset of its own
_QUARTER_HOUR = 900  # seconds; clocks change on one


@lru_cache(maxsize=256)
def _goes_back_within_an_hour(zone: tzinfo, quarter: int) -> bool:
    now, then = (datetime.fromtimestamp(quarter * _QUARTER_HOUR + ahead, zone) for ahead in (0, 3600))
    return now.replace(tzinfo=None) == then.replace(tzinfo=None)


def occurs_twice(written: object, time: int, zone: tzinfo | None) -> bool:
    """Whether what has been read as `time` is a local time that comes again an hour later."""
    if not zone or time == NO_TIME or not _goes_back_within_an_hour(zone, time // (_QUARTER_HOUR * SECOND)):
        return False
    return to_nanoseconds(written, "auto", _FAR_ZONE) != to_nanoseconds(written)


def merged_flags(count: int) -> int:
    """Gives the flags of a tick that stands for `count` trades, of which its seq is the last."""
    return min(max(count - 1, 0), _MOST_MERGED) << MERGED_SHIFT

"""The filters of a query for episodes, as they are written in a URL or on the command line."""

import re
import time
from collections.abc import Mapping
from typing import Any

from monitor.core.errors import InputError, nearest
from monitor.core.families import FAMILIES
from monitor.ticks.symbols import normal_symbol
from monitor.ticks.times import parse_duration, to_nanoseconds


def parse_moment(text: str, now: int | None = None) -> int:
    """Reads a time, or a duration such as "7d" that counts back from `now`. Raises ValueError."""
    if re.fullmatch(r"[\d.]+ ?[a-z]+", text):
        return (now or time.time_ns()) - parse_duration(text)
    return to_nanoseconds(re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", text))  # a URL's + reads as a space


def _count(text: str) -> int:
    if not 0 < int(text) < 2**63:
        raise ValueError
    return int(text)


_A_TIME = parse_moment, "a time such as 2024-01-31T09:30:00Z, or a duration such as 7d"
_A_TRUTH = {"true": True, "false": False}.__getitem__, "true or false"
_READERS: dict[str, tuple[Any, str]] = {
    "symbol": (normal_symbol, "a symbol"),
    "family": (lambda text: [FAMILIES[name].name for name in text.split(",")], f"among {', '.join(FAMILIES)}"),
    "since": _A_TIME,
    "until": _A_TIME,
    "confirmed": _A_TRUTH,
    "marked": _A_TRUTH,
    "after": (str, "an episode"),
    "limit": (_count, "a whole number above 0"),
}


def parse_filters(given: Mapping[str, str | None], now: int | None = None) -> dict[str, Any]:
    """Gives the keywords of `EpisodeStore.find`. Empty values are left out. Raises InputError."""
    filters: dict[str, Any] = {}
    for name, text in given.items():
        if name not in _READERS:
            raise InputError(f"there is no filter {name!r}; {nearest(name, list(_READERS))}")
        read, wanted = _READERS[name]
        try:
            filters |= {name: parse_moment(text, now) if read is parse_moment else read(text)} if text else {}
        except (ValueError, KeyError, OverflowError):
            raise InputError(f"{name} must be {wanted}, not {text!r}") from None
    return filters
